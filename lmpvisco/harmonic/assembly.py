"""Assemble the matrices of a harmonic model for PETSc, for SciPy or for a file."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np
from mpi4py import MPI
from scipy import sparse

from lmpvisco.arrays import Array, voigt_to_matrix
from lmpvisco.disk import hdf5
from lmpvisco.disk.files import PathLike, atomic_output, to_json
from lmpvisco.display.result import Result, WithWarnings
from lmpvisco.errors import InputError, notices_of
from lmpvisco.harmonic.eam import EamModel
from lmpvisco.harmonic.petsc_file import all_entries, matrix_bytes, vector_bytes
from lmpvisco.harmonic.sparse import SparseModel
from lmpvisco.runtime.parallel import (
    Comm,
    deferred_errors,
    follow_atoms,
    in_id_order,
    on_root_in_turn,
    send_to,
    total,
    write_streamed,
)
from lmpvisco.runtime.stack import load_petsc

FORMAT_VERSION = 1
ROWS_PER_BLOCK = 3000  # that are sent to rank 0 at a time; about 50 MB for an EAM potential


class _Factors(NamedTuple):
    """This rank's rows of H = K + Bᵀ diag(F'') B. B is zero unless the potential is EAM."""

    stiffness: sparse.csr_matrix  # K, 3n × 3N
    gradient: sparse.csr_matrix  # B, n × 3N
    curvature: Array  # (n,) F''


def _factors(model: EamModel | SparseModel, numbers: Array) -> _Factors:
    """Return this rank's rows of the factors.

    `numbers` gives each owned atom its index among all N atoms, which determines its columns.
    """
    if isinstance(model, EamModel):
        return _eam_factors(model, numbers)
    pattern, n, size = model.pattern, len(numbers), 3 * model.configuration.atoms
    columns = pattern.with_ghosts(numbers)[pattern.column]
    rows = sparse.bsr_matrix(
        (model.blocks, columns, pattern.first), (3 * n, size), blocksize=(3, 3)
    ).tocsr()
    rows.sort_indices()
    return _Factors(rows, sparse.csr_matrix((n, size)), np.zeros(n))


def _eam_factors(model: EamModel, numbers: Array) -> _Factors:
    bonds, n, size = model.bonds, len(numbers), 3 * model.configuration.atoms
    place = np.zeros(len(model.positions))
    place[:n] = numbers
    model.halo(place)
    atom = np.repeat(np.arange(n), np.diff(bonds.first))
    d = model.positions[bonds.neighbour] - model.positions[atom]
    column = place[bonds.neighbour].astype(np.int64)
    near = np.arange(len(atom)) - bonds.first[atom] < np.diff(bonds.first_near)[atom]

    def rows(blocks: Array, starts: Array, columns: Array, own: Array) -> sparse.csr_matrix:
        shape = (n * own.shape[1], size)
        between = sparse.bsr_matrix(
            (blocks, columns, starts), shape, blocksize=own.shape[1:]
        ).tocsr()
        between.sum_duplicates()  # adds up the periodic images of each pair
        diagonal = sparse.bsr_matrix(
            (own, numbers, np.arange(n + 1)), shape, blocksize=own.shape[1:]
        ).tocsr()
        return between + diagonal

    a, b = bonds.springs[:, 0, None, None], bonds.springs[:, 1, None, None]
    k = a * d[:, :, None] * d[:, None, :] + b * np.eye(3)
    own_stiffness = np.moveaxis(voigt_to_matrix(bonds.own_stiffness.T), -1, 0).copy()
    return _Factors(
        rows(-k, bonds.first, column, own_stiffness),
        rows(
            (bonds.inward[:, None] * d[near])[:, None],
            bonds.first_near,
            column[near],
            bonds.own_gradient[:, None],
        ),
        bonds.curvature,
    )


@dataclass(frozen=True, eq=False, repr=False)
class Hessian(WithWarnings, Result):
    """The Hessian H = ∂²U/∂x∂x of a structure, as `lmpvisco.hessian` returns it.

    H has three rows per atom, and is in eV/Å² or in reduced units. Of the N atoms, each MPI rank
    holds n. Under MPI, call each method on every rank.

    Attributes
    ----------
    ids : ndarray, shape (n,)
        The IDs of this rank's atoms, in the order of its rows in the PETSc matrices.
    masses : ndarray, shape (n,)
        The masses of the same atoms, in amu or in reduced units.
    provenance : dict
        A record of the inputs and the software that gave this result. Its key ``"hessian"``
        is ``"analytic"`` for an EAM potential, and ``"sparse"`` for a force field.
    warnings : tuple of str
        The warnings that were issued while the Hessian was computed.
    warning_codes : tuple of str
        The code of each warning, in the same order.

    Examples
    --------
    >>> import lmpvisco
    >>> hessian = lmpvisco.hessian("glass.data", "CuZr_mm.eam.fs")
    >>> hessian.to_scipy().shape  # three rows for each of the 128 atoms
    (384, 384)
    """

    _model: EamModel | SparseModel
    provenance: dict[str, Any]

    @property
    def ids(self) -> Array:
        """The IDs of this rank's atoms, in the order of its rows in the PETSc matrices."""
        return self._model.configuration.ids

    @property
    def masses(self) -> Array:
        """The masses of this rank's atoms, in amu or in reduced units, in the order of `ids`."""
        return self._model.configuration.masses

    def petsc_factors(self) -> tuple[Any, Any, Any, Any]:
        """Return the factors of H = K + Bᵀ diag(F'') B, and the affine force, as PETSc objects.

        Without an EAM potential, K is H, and B and F'' are zero. Each rank holds the rows of its
        own atoms, in the order of `ids`. The caller must destroy the four objects. Under MPI, call
        it on every rank.

        Returns
        -------
        stiffness : petsc4py.PETSc.Mat
            K, an AIJ matrix of shape (3N, 3N), in the units of H.
        gradient : petsc4py.PETSc.Mat
            B, an AIJ matrix of shape (N, 3N). It is the derivative of the electron density at
            each atom with respect to the positions.
        curvature : petsc4py.PETSc.Vec
            F'', the second derivative of the embedding function at each of the N atoms.
        affine_force : petsc4py.PETSc.Mat
            Ξ, a dense matrix of shape (3N, 6). It is the force on the atoms per unit affine
            strain, in eV/Å or in reduced units. Its columns are in Voigt order.
        """
        model, comm, n = self._model, self._model.comm, len(self.ids)
        petsc, _ = load_petsc(comm)
        atoms = model.configuration.atoms
        factors = _factors(model, comm.scan(n) - n + np.arange(n))
        largest_index = total(comm, max(3 * atoms, 5 * factors.stiffness.nnz), MPI.MAX)
        if largest_index > np.iinfo(petsc.IntType).max:
            raise InputError(
                "the matrices are too large for 32-bit indices: build PETSc with the option "
                "--with-64-bit-indices"
            )
        stiffness, gradient = (
            petsc.Mat().createAIJ(
                ((per_atom * n, per_atom * atoms), (3 * n, 3 * atoms)),
                bsize=(per_atom, 3),
                csr=(
                    rows.indptr.astype(petsc.IntType),
                    rows.indices.astype(petsc.IntType),
                    rows.data,
                ),
                comm=comm,
            )
            for per_atom, rows in ((3, factors.stiffness), (1, factors.gradient))
        )
        curvature = gradient.createVecLeft()
        curvature.array[:] = factors.curvature
        affine_force = petsc.Mat().createDense(((3 * n, 3 * atoms), (None, 6)), comm=comm)
        affine_force.setUp()
        affine_force.getDenseArray()[:] = model.affine_force
        affine_force.assemble()
        return stiffness, gradient, curvature, affine_force

    def to_petsc(self) -> Any:
        """Return H as a PETSc matrix that is distributed over the ranks.

        The caller must destroy the matrix. Under MPI, call it on every rank.

        Returns
        -------
        petsc4py.PETSc.Mat
            H = K + Bᵀ diag(F'') B, an AIJ matrix of shape (3N, 3N). Each rank holds the rows of
            its own atoms, in the order of `ids`.
        """
        stiffness, gradient, curvature, affine_force = self.petsc_factors()
        weighted = gradient.copy()
        weighted.diagonalScale(L=curvature)
        hessian = gradient.transposeMatMult(weighted)
        hessian.axpy(1.0, stiffness)
        for part in (stiffness, gradient, curvature, affine_force, weighted):
            part.destroy()
        return hessian

    def to_scipy(self) -> sparse.csr_matrix | None:
        """Return H as a SciPy sparse matrix on rank 0.

        Under MPI, call it on every rank.

        Returns
        -------
        scipy.sparse.csr_matrix or None
            On rank 0, the matrix of shape (3N, 3N), with the atoms in order of ascending ID.
            On the other ranks, None.
        """
        comm = self._model.comm
        blocks = list(_blocks_on_root(comm, self._rows_by_id()))
        return sparse.vstack(blocks, format="csr") if comm.rank == 0 else None

    def save(self, path: PathLike) -> None:
        """Write H, the affine force Ξ and the masses to a file, in order of ascending atom ID.

        The rows are written one rank at a time, so no rank has to hold the whole matrix. Under MPI,
        call it on every rank.

        Parameters
        ----------
        path : str or path-like
            The file to write. If its name ends in ``.petsc``, it has PETSc's binary format.
            Otherwise it is an HDF5 file.
        """
        if os.fspath(path).endswith(".petsc"):
            write_streamed(self._model.comm, path, self._petsc_bytes())
        else:
            self._save_hdf5(path)

    def _petsc_bytes(self) -> Iterator[bytes]:
        comm, size = self._model.comm, 3 * self._model.configuration.atoms
        rows = self._rows_by_id()
        rows.sort_indices()
        yield from matrix_bytes(
            (size, size), int(total(comm, rows.nnz)), lambda: _blocks_on_root(comm, rows)
        )

        def by_id(values: Array) -> Iterator[Array]:
            return (batch for _, batch in in_id_order(comm, self.ids, values))

        affine_force = self._model.affine_force.reshape(-1, 18)
        yield from matrix_bytes(
            (size, 6),
            6 * size,
            lambda: (all_entries(b.reshape(-1, 6)) for b in by_id(affine_force)),
        )
        yield from vector_bytes(size, by_id(np.repeat(self.masses[:, None], 3, axis=1)))

    def _save_hdf5(self, path: PathLike) -> None:
        model, comm, names = self._model, self._model.comm, self._model.configuration.units
        force = f"{names.energy}/{names.length}"
        units = {"data": f"{force}^2", "affine_force": force, "masses": names.mass}

        def pieces() -> Iterator[dict[str, Array]]:
            entries = 0
            yield {"indptr": np.zeros(1, np.int64)}
            for block in _blocks_on_root(comm, self._rows_by_id()):
                indices, ends = block.indices.astype(np.int64), block.indptr[1:].astype(np.int64)
                yield {"data": block.data, "indices": indices, "indptr": entries + ends}
                entries += block.nnz
            per_atom = np.column_stack([self.masses, model.affine_force.reshape(-1, 18)])
            for ids, rows in in_id_order(comm, self.ids, per_atom):
                yield {"ids": ids, "masses": rows[:, 0], "affine_force": rows[:, 1:].reshape(-1, 6)}

        stream = pieces()
        with deferred_errors(comm, stream):
            if comm.rank == 0:
                with atomic_output(path) as output, h5py.File(output, "w") as file:
                    file.attrs.update(format="lmpvisco.hessian", format_version=FORMAT_VERSION)
                    file["provenance"] = to_json(self.provenance)
                    hdf5.write_warnings(file, notices_of(self))
                    for piece in stream:
                        for name, values in piece.items():
                            _append(file, name, values)
                    for name, unit in units.items():
                        file[name].attrs["unit"] = unit

    def _rows_by_id(self) -> sparse.csr_matrix:
        """Return this rank's equal share of the rows of H, numbered by ascending atom ID."""
        model, comm = self._model, self._model.comm
        size = 3 * model.configuration.atoms
        limit = int(total(comm, self.ids.max(initial=0), MPI.MAX)) + 1
        held = np.sort(send_to(comm, self.ids * comm.size // limit, self.ids)[0])
        numbers = follow_atoms(
            comm, held, comm.scan(len(held)) - len(held) + np.arange(len(held)), self.ids
        )
        stiffness, gradient, curvature = _factors(model, numbers)
        own_rows = (3 * numbers[:, None] + np.arange(3)).ravel()
        touched, compact = np.unique(gradient.indices, return_inverse=True)
        narrow = sparse.csr_matrix(
            (gradient.data, compact, gradient.indptr), (len(numbers), len(touched))
        )
        embedding = (narrow.T.tocsr() @ gradient.multiply(curvature[:, None]).tocsr()).tocoo()
        pairs = stiffness.tocoo()
        rows = np.concatenate([own_rows[pairs.row], touched[embedding.row]])
        columns = np.concatenate([pairs.col, embedding.col])
        values = np.concatenate([pairs.data, embedding.data])
        share = -(-size // comm.size)
        if comm.size > 1:
            rows, columns, values = send_to(
                comm, rows // share, rows, columns.astype(np.int64), values
            )
        count = int(np.clip(size - comm.rank * share, 0, share))
        return sparse.csr_matrix((values, (rows - comm.rank * share, columns)), (count, size))

    def _summary(self) -> list[str]:
        atoms = self._model.configuration.atoms
        return [f"{atoms:,} atoms and {3 * atoms:,} rows; {self.provenance['hessian']}"]


def _blocks_on_root(comm: Comm, rows: sparse.csr_matrix) -> Iterator[sparse.csr_matrix]:
    """Yield the rows of all ranks, in blocks of limited size, on rank 0 only.

    All ranks must iterate over it.
    """
    starts = range(0, rows.shape[0], ROWS_PER_BLOCK)
    return on_root_in_turn(comm, (rows[start : start + ROWS_PER_BLOCK] for start in starts))


def _append(file: h5py.File, name: str, values: Array) -> None:
    if name not in file:
        file.create_dataset(name, data=values, maxshape=(None, *values.shape[1:]), chunks=True)
    elif len(values):
        file[name].resize(len(file[name]) + len(values), axis=0)
        file[name][-len(values) :] = values
