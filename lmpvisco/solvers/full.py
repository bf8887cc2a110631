"""Compute all modes: with LAPACK on one node, or with block Lanczos or ScaLAPACK on all ranks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.compiled.lanes import WIDTH, aligned_zeros
from lmpvisco.display.text import counted_noun
from lmpvisco.errors import InputError, argument, require_choice
from lmpvisco.harmonic.model import HarmonicModel
from lmpvisco.runtime.memory import memory_shortage
from lmpvisco.runtime.parallel import Comm, gather_rows, on_root, shared_errors, total
from lmpvisco.runtime.progress import bar, log
from lmpvisco.runtime.threads import node_cores, use_whole_node
from lmpvisco.solvers.engine import PREFIX, Engine
from lmpvisco.solvers.krylov import MAX_NOISE, krylov_bytes, krylov_spectrum
from lmpvisco.solvers.lanczos import density_nodes
from lmpvisco.solvers.nodes import as_spectrum, exact_nodes
from lmpvisco.spectra.density import gaussian_sums
from lmpvisco.spectra.spectrum import Spectrum, signed_root

FULL_SOLVERS = ("auto", "lapack", "krylov", "scalapack")

# Eigenvectors are computed only if D has at most this many rows. They give the exact share of each
# element in a mode, but take three times as long and need more memory.
EIGENVECTORS_UP_TO = 4500


def choose_full_solver(
    comm: Comm, group: Comm, engine: Engine, atoms: int, asked: str, model: HarmonicModel | None
) -> str:
    """Return the fastest solver that suits the model, is installed and fits in memory.

    Each `group` of the ranks of `comm` computes one spectrum, all at the same time. Without a
    `model`, assume exact products and evenly spread atoms. Raise an error if no solver fits. All
    ranks must call it.
    """
    require_choice("solver", asked, FULL_SOLVERS)
    if asked == "scalapack" and not engine.has_scalapack:
        raise InputError(
            "the scalapack solver needs a PETSc and SLEPc built with ScaLAPACK: "
            f"use {argument('solver', 'krylov')}"
        )
    size = 3 * atoms
    can_use_scalapack = engine.has_scalapack and engine.slepc_can_hold(size, size + 2)
    if asked == "scalapack" and not can_use_scalapack:
        raise InputError(
            f"the eigenvectors of {atoms:,} atoms are too large for the scalapack solver with "
            f"PETSc's 32-bit indices: use {argument('solver', 'krylov')}"
        )
    matrix = 8.0 * size**2
    lapack_bytes = matrix * (4 if size <= EIGENVECTORS_UP_TO else 1) + size * 8000
    needs = {
        "lapack": lapack_bytes if group.rank == 0 else 0,
        "krylov": krylov_bytes(size / group.size if model is None else model.rows, size),
        # ScaLAPACK stores the matrix, its eigenvectors, SLEPc's copy of the eigenvectors, and the
        # workspace for redistributing them.
        "scalapack": 6 * matrix / group.size,
    }
    if model is not None and model.noise > MAX_NOISE and asked in ("auto", "krylov"):
        if asked == "krylov" and comm.rank == 0:
            log.warning(
                "the products by finite differences are too noisy for the krylov solver "
                f"({model.noise:.1g}), so a dense solver is used"
            )
        candidates = ["lapack", *(["scalapack"] if can_use_scalapack else [])]
    elif asked == "auto":
        candidates = ["krylov", "lapack"] if size > EIGENVECTORS_UP_TO else ["lapack", "krylov"]
    else:
        candidates = [asked]
    shortages = {}
    for solver in candidates:
        if (shortage := memory_shortage(comm, needs[solver])) is None:
            return solver
        shortages[solver] = shortage
    needed, free = shortages.get("krylov") or min(shortages.values())
    remedy = f"{argument('solver', 'krylov')} on several nodes"
    if "krylov" in shortages:
        remedy = _enough_for_krylov(comm, group, size, needed, free)
    if group.size < comm.size:
        remedy += ", for each sample"
    raise InputError(
        f"the full spectrum of {atoms:,} atoms needs {needed / 1e9:,.1f} GB of memory on a node, "
        f"and {free / 1e9:,.1f} GB is free: use {argument('method', 'lanczos')}, or {remedy}"
    )


def _enough_for_krylov(comm: Comm, group: Comm, size: int, needed: float, free: float) -> str:
    """Say how many ranks and nodes would do, if each rank had as much memory as it has now."""
    on_node = comm.bcast(node_cores(comm)[1])
    available = krylov_bytes(size / group.size, size) * free / needed
    fixed = krylov_bytes(0, size)
    if available <= fixed:
        return "nodes with more memory per rank"
    ranks = math.ceil(1.1 * (krylov_bytes(size, size) - fixed) / (available - fixed))
    nodes = counted_noun(math.ceil(ranks / on_node), "node")
    return f"{ranks:,} ranks with as much memory each, which is {nodes} like this one"


def full_spectrum(model: HarmonicModel, engine: Engine, solver: str) -> Spectrum:
    """Return the spectrum of all modes, with their couplings to strain. All ranks must call it."""
    vectors, details = np.column_stack([model.weighted_affine_force(), model.translations()]), {}
    with_shares = len(model.species.counts) > 1 and model.modes + 3 <= EIGENVECTORS_UP_TO
    if solver == "krylov":
        result = krylov_spectrum(model, engine, vectors, with_shares)
        eigenvalues, components, shares = result.eigenvalues, result.components, result.shares
        details = result.details
    elif solver == "lapack":
        eigenvalues, components, shares = _lapack(model, vectors, with_shares)
    else:
        eigenvalues, components, shares = _scalapack(model, engine, vectors)
    if shares is None:
        shares = _estimated_shares(model, eigenvalues)
    kept = _without_translations(components[:, 6:])
    nodes = exact_nodes(eigenvalues[kept], components[kept, :6], shares[kept])
    return replace(as_spectrum(model, "full", nodes), provenance=details)


def _columns(model: HarmonicModel) -> Iterator[tuple[int, Array]]:
    """Yield this rank's rows of D, eight columns at a time, with the index of the first column.

    These O(N) products take negligible time compared with the O(N³) eigensolver.
    """
    size, first = model.modes + 3, model.comm.scan(model.rows) - model.rows
    unit, out = aligned_zeros(model.rows, WIDTH), aligned_zeros(model.rows, WIDTH)
    with bar("dynamical matrix", size, " columns") as progress:
        for start in range(0, size, WIDTH):
            own = np.arange(max(start, first), min(start + WIDTH, first + model.rows))
            unit[own - first, own - start] = 1
            model.multiply(unit, out)
            unit[own - first, own - start] = 0
            yield start, out[:, : size - start]
            progress.update(WIDTH)


def _without_translations(overlaps: Array) -> Array:
    """Return the indices of all modes except the three translations.

    The translations are identified by their eigenvectors. Their eigenvalues are not a safe guide,
    because a soft mode can have a lower one.
    """
    return np.sort(np.argsort((overlaps**2).sum(axis=1))[:-3])


def _matrix_on_root(model: HarmonicModel) -> Array:
    """Return the lower triangle of D, in column-major order, on rank 0."""
    comm, size = model.comm, model.modes + 3
    with shared_errors(comm):
        matrix = np.zeros((size, size) if comm.rank == 0 else (0, 0), order="F")
    for start, columns in _columns(model):
        whole = gather_rows(comm, columns)
        if comm.rank == 0:
            matrix[start:, start : start + WIDTH] = whole[start:]
    return matrix


def _lapack(
    model: HarmonicModel, vectors: Array, with_shares: bool
) -> tuple[Array, Array, Array | None]:
    """Return the eigenvalues λ_p, the components φ_pᵀ `vectors`, and the elements' shares."""
    from scipy.linalg import eigh  # SciPy is slow to import

    from lmpvisco.solvers.two_stage import eigenvalues_and_components

    comm, elements = model.comm, len(model.species.counts)
    matrix, vectors, node = _matrix_on_root(model), gather_rows(comm, vectors), node_cores(comm)
    members = gather_rows(comm, np.repeat(model.species.index, 3))[:, None] == np.arange(elements)

    def without_eigenvectors() -> tuple[Array, Array]:
        with use_whole_node(*node) as threads:
            return eigenvalues_and_components(matrix, vectors, threads)

    def with_eigenvectors() -> tuple[Array, Array, Array]:
        with use_whole_node(*node):
            eigenvalues, modes = eigh(matrix, overwrite_a=True, driver="evd")
            return eigenvalues, modes.T @ vectors, np.square(modes, out=modes).T @ members

    if with_shares:
        return on_root(comm, with_eigenvectors)
    return *on_root(comm, without_eigenvectors), None


def _estimated_shares(model: HarmonicModel, eigenvalues: Array) -> Array:
    """Estimate the share of each element in each mode, from random probe vectors.

    The estimate is an average over the modes of similar frequency. All ranks must call it.
    """
    if len(model.species.counts) == 1:
        return np.ones((len(eigenvalues), 1))
    nodes, omega = density_nodes(model, model.translations()), signed_root(eigenvalues)
    order = np.argsort(nodes.eigenvalues)
    weights = (nodes.shares * nodes.weights[:, None])[order]
    near = gaussian_sums(
        signed_root(nodes.eigenvalues[order]), weights, omega, abs(omega).max() / 150
    )
    near += 1e-100 * model.species.counts
    return near / near.sum(axis=1, keepdims=True)


def _scalapack(model: HarmonicModel, engine: Engine, vectors: Array) -> tuple[Array, Array, Array]:
    from scipy import sparse

    comm, petsc, size = model.comm, engine.petsc, model.modes + 3
    # SLEPc 3.18 accepts only the AIJ matrix format for this solver.
    rows = sparse.hstack(
        [sparse.csc_matrix(columns) for _, columns in _columns(model)], format="csc"
    ).tocsr()
    csr = rows.indptr.astype(petsc.IntType), rows.indices.astype(petsc.IntType), rows.data
    matrix = engine.destroy_later(
        petsc.Mat().createAIJ(((model.rows, size),) * 2, csr=csr, comm=comm)
    )
    solver = engine.destroy_later(engine.slepc.EPS().create(comm))
    solver.setOptionsPrefix(PREFIX + "full_")
    solver.setOperators(matrix)
    solver.setProblemType(engine.slepc.EPS.ProblemType.HEP)
    solver.setType("scalapack")
    solver.setDimensions(size)
    solver.setFromOptions()
    solver.solve()
    if solver.getConverged() != size:
        raise InputError(
            f"ScaLAPACK converged {solver.getConverged()} of {size} modes: "
            f"use {argument('solver', 'lapack')}"
        )
    mode = engine.destroy_later(matrix.createVecRight())
    eigenvalues, components = np.empty(size), np.empty((size, vectors.shape[1]))
    shares = np.empty((size, len(model.species.counts)))
    for index in range(size):
        eigenvalues[index] = solver.getEigenpair(index, mode).real
        components[index] = mode.array_r @ vectors
        shares[index] = model.species.sums((mode.array_r**2).reshape(-1, 3).sum(axis=1))
    return eigenvalues, total(comm, components), total(comm, shares)
