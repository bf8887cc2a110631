"""Compute the lowest modes, using only products with the dynamical matrix."""

import math
from collections.abc import Callable

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.compiled.lanes import WIDTH, aligned_zeros
from lmpvisco.errors import InputError, argument, warn
from lmpvisco.harmonic.model import HarmonicModel, multiply_columns, project_out, random_signs
from lmpvisco.runtime.memory import require_memory
from lmpvisco.runtime.parallel import Comm, total
from lmpvisco.runtime.progress import bar
from lmpvisco.solvers.engine import Engine, Operator
from lmpvisco.solvers.lanczos import probe_nodes
from lmpvisco.spectra.spectrum import ZERO_MODE_THRESHOLD


def check_size_for_lowest(comm: Comm, group: Comm, atoms: int, count: int, name: str) -> None:
    """Refuse a number of modes, given as the argument `name`, that is out of range or too large.

    Each `group` of the ranks of `comm` computes that many modes. All ranks must call it.
    """
    if not 1 <= count <= 3 * atoms - 3:
        raise InputError(
            f"the number of modes ({argument(name)}) must lie between "
            f"1 and 3N − 3 = {3 * atoms - 3}, not {count}"
        )
    needed = 8.0 * 3 * atoms * 5 * count / group.size
    require_memory(comm, needed, f"{count} modes of {atoms:,} atoms", "ask for fewer modes")


def lowest_products(model: HarmonicModel, count: int) -> float:
    """Estimate how many vectors `lowest_modes` will multiply for a glass."""
    return (20 + 10 * count) * float(np.cbrt(model.modes / count))


def lowest_modes(model: HarmonicModel, engine: Engine, count: int) -> tuple[Array, Array]:
    """Return the lowest eigenvalues of D, ascending, and their eigenvectors, shape (3n, count).

    The translations are left out. The eigensolver is applied to a Chebyshev polynomial of D. This
    filter has a magnitude of at most one for eigenvalues above `cut`, and grows for those below. It
    replaces most of the orthogonalisation by products with D, which are cheap.

    All ranks must call it.
    """
    comm, translations = model.comm, model.translations()
    width = 1 if model.costly or count < WIDTH else WIDTH
    steps = int(np.clip(8 * np.cbrt(model.modes / count), 24, 200))
    survey = probe_nodes(model, translations, 1, steps)
    bottom = survey.eigenvalues[0]
    top = survey.eigenvalues[-1] + 0.02 * abs(survey.eigenvalues).max() + 1e-30
    cumulative, wanted = np.cumsum(survey.weights), 1.3 * count + 12
    values, vectors = np.zeros(0), np.zeros((model.rows, 0))
    with bar("lowest modes", None, " products") as progress:
        for attempt in range(4 * count + 8):
            index = np.searchsorted(cumulative, wanted) + WIDTH // 2
            cut = (
                survey.eigenvalues[index]
                if index < len(cumulative) and wanted < model.modes / 3
                else None
            )
            found = np.column_stack([translations, vectors])
            operator = _chebyshev_filter(model, found, bottom, cut, top, progress.update)
            start = project_out(
                comm, random_signs(model.configuration.ids, width, 100 + attempt), found
            )
            if len(values) >= count:
                # Each start vector finds only one mode of a degenerate set, so check whether any
                # lower mode was missed.
                if len(values) == model.modes:
                    break
                rough = engine.largest(comm, operator, start, 1, 1e-2)
                if (
                    not rough.shape[1]
                    or _ritz(model, rough)[0][0] >= values[count - 1] - 1e-9 * top
                ):
                    break
            missing = (
                count - len(values)
                if len(values) < count
                else min(WIDTH, model.modes - len(values))
            )
            new = engine.largest(comm, operator, start, missing, max(1e-9, 5 * model.noise))
            if new.shape[1] == 0:
                raise _unconverged_error(len(values), count)
            new_values, new, _ = _ritz(model, new)
            # Above the cut, the polynomial does not separate the modes.
            if cut is not None and new_values[-1] > cut:
                wanted, new = 2 * wanted, new[:, new_values < cut]
            values, vectors, residuals = _ritz(model, np.column_stack([vectors, new]))
    if len(values) < count:
        raise _unconverged_error(len(values), count)
    if (worst := residuals[:count].max() / top) > 1e-4 + 5 * model.noise:
        warn(
            "modes-unconverged",
            f"the lowest modes are not converged: a residual is {worst:.1g} times the largest "
            "eigenvalue",
        )
    if values[0] < -ZERO_MODE_THRESHOLD * top:
        warn(
            "unstable-modes",
            "the lowest modes include unstable ones, which are reported with negative ω",
        )
    return values[:count], vectors[:, :count]


def _unconverged_error(converged: int, count: int) -> InputError:
    return InputError(
        f"the eigensolver converged only {converged} of {count} modes: check any options that "
        f"were given in {argument('petsc_options')}"
    )


def _chebyshev_filter(
    model: HarmonicModel,
    found: Array,
    bottom: float,
    cut: float | None,
    top: float,
    count_products: Callable[[int], object],
) -> Operator:
    """Return the operator T_m((top + cut − 2D)/(top − cut)), with the Chebyshev polynomial T_m.

    If `cut` is None, the operator is (top − D)/top. It is zero on the modes in `found`.
    """
    if cut is None:
        degree, centre, radius = 1, top, top
    else:
        degree = min(math.ceil(math.sqrt((top - bottom) / max(cut - bottom, 1e-6 * top))), 400)
        centre, radius = (top + cut) / 2, (top - cut) / 2
    found = np.asfortranarray(found)

    def apply(columns: Array) -> Array:
        rows, width = columns.shape
        shape = (rows,) if width == 1 else (rows, WIDTH)  # a model accepts only these two shapes
        previous, current, product = (aligned_zeros(*shape) for _ in range(3))
        np.atleast_2d(current.T)[:width] = project_out(model.comm, columns, found).T
        for order in range(degree):
            model.multiply(current, product)
            product -= centre * current
            product *= (-2 if order else -1) / radius
            previous, current = current, np.subtract(product, previous, out=previous)
        count_products(degree * width)
        return project_out(model.comm, np.atleast_2d(current.T)[:width].T, found)

    return apply


def _ritz(model: HarmonicModel, basis: Array) -> tuple[Array, Array, Array]:
    """Return the Ritz values, Ritz vectors and residual norms of D in an orthonormal basis."""
    products = multiply_columns(model, basis)
    projected = total(model.comm, basis.T @ products)
    values, rotation = model.comm.bcast(np.linalg.eigh((projected + projected.T) / 2))
    vectors = basis @ rotation
    squares = total(model.comm, ((products @ rotation - vectors * values) ** 2).sum(axis=0))
    return values, vectors, np.sqrt(squares)
