"""The two engines for linear algebra: PETSc with SLEPc, and SciPy.

They differ only in how ghost values are exchanged, in what holds a Krylov basis, and in which
eigensolver finds the lowest modes. The physics is the same code for both.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import InputError, argument, require_choice
from lmpvisco.runtime.launcher import start_mpi
from lmpvisco.runtime.parallel import Comm
from lmpvisco.runtime.stack import has_petsc, load_petsc
from lmpvisco.solvers.basis import ArrayBasis, Basis, SlepcBasis, most_columns
from lmpvisco.solvers.block_krylov import largest_by_blocks

ENGINES = ("auto", "petsc", "scipy")
PREFIX = "lmpvisco_"  # the prefix of this program's PETSc options
WIDEST_BLOCK = 256  # an upper bound on the columns that a solver passes to a `Basis` at once

# A symmetric operator, applied to this rank's rows of up to eight columns. All ranks must call it.
Operator = Callable[[Array], Array]


@dataclass(frozen=True)
class Engine:
    """An engine. It holds the PETSc and SLEPc modules, which are None for the SciPy engine."""

    petsc: Any = None
    slepc: Any = None
    objects: list[Any] = field(default_factory=list)

    @property
    def name(self) -> str:
        return "scipy" if self.petsc is None else "petsc"

    @property
    def has_scalapack(self) -> bool:
        return self.petsc is not None and bool(self.petsc.Sys.hasExternalPackage("scalapack"))

    def slepc_can_hold(self, rows: int, columns: int) -> bool:
        """Return whether SLEPc is there, and can hold this many vectors with these global rows."""
        return self.petsc is not None and columns <= most_columns(self.petsc, rows)

    def destroy_later(self, item: Any) -> Any:
        """Register a PETSc object to be destroyed when `session` ends, and return the object.

        The garbage collector could destroy it on one rank and not on another. PETSc would then hang
        at exit.
        """
        self.objects.append(item)
        return item

    def forest(self, comm: Comm) -> Any:
        """Return a PETSc star forest for a halo exchange, or None for the SciPy engine.

        All ranks must call it.
        """
        return None if self.petsc is None else self.destroy_later(self.petsc.SF().create(comm))

    def basis(self, comm: Comm, rows: int, capacity: int) -> Basis:
        """Return an empty basis with room for `capacity` vectors. All ranks must call it."""
        if not self.slepc_can_hold(comm.allreduce(rows), WIDEST_BLOCK):
            return ArrayBasis(comm, rows, capacity)
        return SlepcBasis(self.petsc, self.slepc, self.destroy_later, comm, rows, capacity)

    def versions(self) -> dict[str, str]:
        modules = {"petsc": self.petsc, "slepc": self.slepc}
        return {
            name: ".".join(map(str, module.Sys.getVersion()))
            for name, module in modules.items()
            if module
        }

    def largest(
        self, comm: Comm, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        """Return the eigenvectors, as columns, for the `count` largest eigenvalues.

        Fewer columns are returned if the iteration stalls. SLEPc starts from the first column of
        `start`, and the SciPy engine from all of its columns. The latter also takes over if SLEPc's
        basis would be too large for its indices. All ranks must call it.
        """
        if not self.slepc_can_hold(comm.allreduce(len(start)), _basis_size(count) + 2):
            return largest_by_blocks(comm, operator, start, count, tolerance)
        return _krylov_schur(self, comm, operator, start[:, 0], count, tolerance)

    @contextmanager
    def session(self, text: str | None) -> Iterator[None]:
        """Set PETSc options, such as `-lmpvisco_eps_ncv 200`, for the duration of a `with` block.

        At the end, remove the options that were added, and destroy the registered PETSc objects.
        """
        if text and self.petsc is None:
            raise InputError(
                "PETSc options were given, but the engine is scipy: leave out "
                f"{argument('petsc_options')}, or use {argument('engine', 'petsc')}"
            )
        before = self.petsc.Options().getAll() if text else {}
        if text:
            self.petsc.Options().insertString(text)
        try:
            yield
        except Exception as error:
            # slepc4py 3.26 wraps some of PETSc's errors in a SystemError.
            cause = error.__cause__ if isinstance(error, SystemError) else error
            if self.petsc is not None and isinstance(cause, self.petsc.Error):
                raise InputError("PETSc: " + " ".join(str(cause).splitlines()[-2:])) from None
            raise
        finally:
            while self.objects:
                self.objects.pop().destroy()
            given = {word[1:] for word in (text or "").split() if word.startswith("-")}
            for name in given - set(before):
                if name[:1].isalpha():
                    self.petsc.Options().delValue(name)


def choose_engine(name: str, comm: Comm) -> Engine:
    """Return the named engine. "auto" means PETSc if it is installed. All ranks must call it."""
    require_choice("engine", name, ENGINES)
    start_mpi()
    if name == "petsc" or (name == "auto" and has_petsc()):
        return Engine(*load_petsc(comm))
    return Engine()


class _Shell:
    """A PETSc shell matrix, which is defined only by its product with a vector."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self.operator(np.array(x.array_r)[:, None])[:, 0]


def _basis_size(count: int) -> int:
    """Return the number of vectors with which SLEPc looks for `count` eigenvectors."""
    return max(2 * count + 10, 20)


def _krylov_schur(
    engine: Engine, comm: Comm, operator: Operator, start: Array, count: int, tolerance: float
) -> Array:
    size = comm.allreduce(len(start))
    matrix = engine.destroy_later(
        engine.petsc.Mat().createPython(((len(start), size),) * 2, _Shell(operator), comm=comm)
    )
    matrix.setUp()
    vector = engine.destroy_later(matrix.createVecRight())
    vector.array[:] = start
    solver = engine.destroy_later(engine.slepc.EPS().create(comm))
    solver.setOptionsPrefix(PREFIX)
    solver.setOperators(matrix)
    solver.setProblemType(engine.slepc.EPS.ProblemType.HEP)
    solver.setWhichEigenpairs(engine.slepc.EPS.Which.LARGEST_REAL)
    solver.setDimensions(count, min(_basis_size(count), size))
    solver.setTolerances(tolerance, 500)
    solver.setInitialSpace([vector])
    solver.setFromOptions()
    solver.solve()
    vectors = np.empty((len(start), min(solver.getConverged(), count)))
    for index in range(vectors.shape[1]):
        solver.getEigenvector(index, vector)
        vectors[:, index] = vector.array_r
    solver.destroy()  # at once, because its basis takes much memory
    return vectors
