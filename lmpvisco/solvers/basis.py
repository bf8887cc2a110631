"""A growing set of vectors whose rows are distributed over the ranks, for each of the engines."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.runtime.parallel import Comm, total

PANEL_COLUMNS = 2048


def most_columns(petsc: Any, rows: int) -> int:
    """Return how many vectors a BV of SLEPc can hold, if they have this many rows on all ranks.

    SLEPc requires that the product of the two fits in PETSc's index, which usually has 32 bits.
    """
    return int(np.iinfo(petsc.IntType).max) // rows


class Basis(ABC):
    """Nearly orthonormal vectors Q. Each rank holds its own rows, and must call every method."""

    count = 0  # the number of vectors so far

    @abstractmethod
    def append(self, block: Array) -> None:
        """Add the columns of `block`."""

    @abstractmethod
    def project_out(self, block: Array) -> Array:
        """Subtract Q Qᵀ block from `block` in place. Return the norm of Qᵀ v for each column v."""

    @abstractmethod
    def combine(self, coefficients: Array) -> Array:
        """Return this rank's rows of Q `coefficients`, which must be the same on every rank."""

    def release(self) -> None:  # noqa: B027  (only PETSc needs it)
        """Free the memory of the vectors."""


class ArrayBasis(Basis):
    """The basis as a NumPy array, with one row per vector."""

    def __init__(self, comm: Comm, rows: int, capacity: int) -> None:
        self.comm, self.vectors = comm, np.empty((capacity, rows))

    def append(self, block: Array) -> None:
        self.vectors[self.count : self.count + block.shape[1]] = block.T
        self.count += block.shape[1]

    def project_out(self, block: Array) -> Array:
        vectors = self.vectors[: self.count]
        overlaps = total(self.comm, vectors @ block)
        block -= vectors.T @ overlaps
        return np.linalg.norm(overlaps, axis=0)

    def combine(self, coefficients: Array) -> Array:
        return self.vectors[: self.count].T @ coefficients


class SlepcBasis(Basis):
    """The basis as SLEPc's BV objects.

    The size of one BV is limited, so the basis is a list of such panels. `keep` registers each
    object, so that it is destroyed even after an error.
    """

    def __init__(
        self,
        petsc: Any,
        slepc: Any,
        keep: Callable[[Any], Any],
        comm: Comm,
        rows: int,
        capacity: int,
    ) -> None:
        self.petsc, self.slepc, self.keep, self.comm = petsc, slepc, keep, comm
        self.sizes, self.capacity = (rows, comm.allreduce(rows)), capacity
        self.columns = min(PANEL_COLUMNS, most_columns(petsc, self.sizes[1]))
        self.panels: list[Any] = []
        self.blocks: dict[int, Any] = {}  # a BV for each width of block

    def append(self, block: Array) -> None:
        for vector in block.T:
            if self.count % self.columns == 0:
                self.panels.append(self._create(min(self.columns, self.capacity - self.count)))
            _set_column(self.panels[-1], self.count % self.columns, vector)
            self.panels[-1].setActiveColumns(0, self.count % self.columns + 1)
            self.count += 1

    def project_out(self, block: Array) -> Array:
        target, squares = self._holding(block), np.zeros(block.shape[1])
        for panel in self.panels:
            overlaps = target.dot(panel)
            squares += (overlaps.getDenseArray() ** 2).sum(axis=0)
            target.mult(-1.0, 1.0, panel, overlaps)
            overlaps.destroy()
        _read_columns(target, block)
        return np.sqrt(squares)

    def combine(self, coefficients: Array) -> Array:
        result = np.zeros((self.sizes[0], coefficients.shape[1]))
        target = self._holding(result)
        for number, panel in enumerate(self.panels):
            part = np.asfortranarray(coefficients[number * self.columns :][: self.columns])
            matrix = self.petsc.Mat().createDense(part.shape, array=part, comm=self.petsc.COMM_SELF)
            target.mult(1.0, 1.0, panel, matrix)
            matrix.destroy()
        _read_columns(target, result)
        return result

    def release(self) -> None:
        for item in (*self.panels, *self.blocks.values()):
            item.destroy()

    def _create(self, columns: int) -> Any:
        vectors = self.keep(self.slepc.BV().create(self.comm))
        vectors.setSizes(self.sizes, columns)
        vectors.setType("svec")
        return vectors

    def _holding(self, block: Array) -> Any:
        """Return a BV that holds a copy of `block`."""
        if (width := block.shape[1]) not in self.blocks:
            self.blocks[width] = self._create(width)
        for index, vector in enumerate(block.T):
            _set_column(self.blocks[width], index, vector)
        return self.blocks[width]


def _set_column(vectors: Any, index: int, values: Array) -> None:
    column = vectors.getColumn(index)
    column.array[:] = values
    vectors.restoreColumn(index, column)


def _read_columns(vectors: Any, out: Array) -> None:
    for index in range(out.shape[1]):
        column = vectors.getColumn(index)
        out[:, index] = column.array_r
        vectors.restoreColumn(index, column)
