"""The tables of an EAM potential as cubic pieces in r², small enough for the processor's cache."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.compiled.forces import ForceTables
from lmpvisco.compiled.lanes import aligned_zeros
from lmpvisco.compiled.neighbours import CLOSEST, RESOLUTION
from lmpvisco.compiled.vectors import ROW_BYTES
from lmpvisco.potentials.potential import Potential
from lmpvisco.potentials.splines import build_splines

# Smaller coefficients are set to zero. They would lead to subnormal numbers, which are slow.
NEGLIGIBLE = 1e-15


@dataclass(frozen=True, eq=False)
class VectorTables:
    """An EAM potential in the form that the vectorised kernels read."""

    functions: ForceTables
    species: Array  # (types + 1,) the species of each type, which is counted from 1
    cutoff: float  # Å
    density_cutoff: float  # Å, beyond which all density tables are zero

    @property
    def codes(self) -> Array:
        """For each type, the offset of its species in a function of distance, in bytes."""
        return (self.species * ROW_BYTES * self.functions.distance.shape[3]).astype(np.int32)


@lru_cache(maxsize=1)  # a run needs the tables again after each checkpoint
def vector_tables(potential: Potential, intervals: int) -> VectorTables:
    """Interpolate the potential on this number of intervals.

    At the ends of each interval, the value and the slope are those of LAMMPS's own splines. The
    forces are therefore continuous, and are the gradient of the energy.
    """
    splines = build_splines(potential)
    cutoff = max(float(splines.reach.max()), 1.0)
    per_interval = float(np.float32(intervals * (RESOLUTION / cutoff) ** 2))
    width = RESOLUTION**2 / per_interval  # of an interval, in Å²
    r = np.sqrt(width * np.arange(intervals + 1)).clip(CLOSEST / 2, cutoff)
    per_t = width / (2 * r)

    product, product_slope = _evaluate(splines.pair, r, splines.distance_step)  # this is r φ
    half_pair = _pieces(product / r / 2, (product_slope - product / r) / r / 2 * per_t)
    density, density_slope = _evaluate(splines.density, r, splines.distance_step)
    given = _pieces(density, density_slope * per_t)
    received = given.swapaxes(0, 1)

    count = len(splines.embedding)
    distance = aligned_zeros(count, 3, count, intervals + 1, 4, dtype=np.float32)
    distance[..., :-1, :] = np.stack([half_pair, received, given], axis=1)
    distance[..., r < CLOSEST, :] = np.nan
    last_used = np.flatnonzero(given.any(axis=(0, 1, 3))).max(initial=0)
    functions = ForceTables(
        distance=distance,
        embedding=np.ascontiguousarray(splines.embedding),
        per_interval=per_interval,
        per_density=1 / float(splines.density_step),
        highest_density=float(splines.highest_density),
        is_symmetric=np.array_equal(given, received),
    )
    return VectorTables(functions, np.append(0, splines.species), cutoff, float(r[last_used + 1]))


def _evaluate(pieces: Array, r: Array, step: float) -> tuple[Array, Array]:
    """Return the values and the slopes of splines. Beyond their end, both are constant."""
    piece = np.minimum((r / step).astype(int), pieces.shape[-2] - 1)
    p = np.minimum(r / step - piece, 1)
    c0, c1, c2, c3 = np.moveaxis(pieces[..., piece, :], -1, 0)
    return ((c3 * p + c2) * p + c1) * p + c0, ((3 * c3 * p + 2 * c2) * p + c1) / step


def _pieces(values: Array, slopes: Array) -> Array:
    """Return the rows of the cubic Hermite pieces, as `ForceTables` defines them."""
    rise, left, right = np.diff(values), slopes[..., :-1], slopes[..., 1:]
    quadratic, cubic = 3 * rise - 2 * left - right, left + right - 2 * rise
    rows = np.stack([values[..., :-1], left, 2 * quadratic, 3 * cubic], axis=-1)
    return np.where(abs(rows) < NEGLIGIBLE, 0, rows)
