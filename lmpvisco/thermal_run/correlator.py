"""Block sums of the stress and its correlations over an equilibrium run.

Here a "sample" is one reading of the stress. The run is divided into blocks of time for the
jackknife, and the memory grows only as the logarithm of its length.

The stress is correlated by the multiple-τ method. Level 0 is the series of samples. Each further
level holds the means of pairs of values from the level before. Each level is correlated with itself
over `LAGS` of its own steps, in the form ½ Δσ Δσᵀ, where Δσ is the change of the stress over the
lag. This form does not need the mean stress, which in a glass is not zero and drifts.

The viscosity of a liquid is an integral to long lags, in which the small errors of that form add
up. The plain products of the shear stresses are therefore summed too.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lmpvisco.arrays import Array

LAGS = 128
MAX_BLOCKS = 20  # when this many blocks are full, neighbouring blocks are merged in pairs
FIRST_BLOCK = 8  # the number of samples per block at the start of a run
# The largest number of samples per evaluation of the affine term. The noise of that term is then
# still far below the noise of the correlations.
LONGEST_CHUNK = 64

UPPER = np.triu_indices(6)  # symmetric matrices are kept as these 21 entries

# With this matrix between them, two stresses give a tenth of the product of their deviators.
_SHEAR_PRODUCT = (np.diag([1.0, 1, 1, 2, 2, 2]) - np.pad(np.full((3, 3), 1 / 3), (0, 3))) / 10

# The quantities that are summed over the samples of a block, with their shapes.
# `BlockSums.origin` is subtracted from each stress first.
SUMS: dict[str, tuple[int, ...]] = {
    "samples": (),
    "temperature": (),
    "energy": (),  # the potential energy per atom
    "affine": (6, 6),
    "stress": (6,),  # the virial plus the kinetic stress
    "stress_squared": (6, 6),
    "virial": (6,),
    "virial_squared": (6, 6),
}


def level_lags(level: int) -> Array:
    """Return the lags at which a level is correlated, in its own steps.

    Above level 0, the short lags are left out because the level before resolves them more finely.
    Lag 1 is kept, since it gives the variance that the next level loses by averaging.
    """
    return np.arange(1, LAGS) if level == 0 else np.r_[1, LAGS // 2 : LAGS]


def block_sums_bytes(samples: int) -> float:
    """Return the largest size of the `BlockSums` of a trajectory with this many samples."""
    return 8.0 * MAX_BLOCKS * samples.bit_length() * LAGS * (len(UPPER[0]) + 2)


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples, with the energy per atom and the affine term at one of them.

    The stresses are in the unit of the moduli.
    """

    virial: Array  # (n, 6)
    kinetic: Array  # (n, 6) the kinetic stress, which is a compression
    temperature: Array  # (n,)
    energy: float
    affine: Array  # (6, 6)


def _no_sums() -> dict[str, Array]:
    return {name: np.zeros((0, *shape)) for name, shape in SUMS.items()}


@dataclass(eq=False)
class BlockSums:
    """The sums that are kept of one trajectory, for each block of time. `add` extends them."""

    volume: float
    # A stress near the mean. It is subtracted from each sample to keep the squares small.
    origin: Array = field(default_factory=lambda: np.zeros(6))
    # (blocks, ...) for each quantity in `SUMS`.
    sums: dict[str, Array] = field(default_factory=_no_sums)
    # (blocks, levels, lags) the number of pairs of values that were correlated.
    pairs: Array = field(default_factory=lambda: np.zeros((0, 0, LAGS)))
    # (blocks, levels, lags, 21) the sum of ½ Δσ Δσᵀ over those pairs.
    spreads: Array = field(default_factory=lambda: np.zeros((0, 0, LAGS, 21)))
    # (blocks, levels, lags) the sum of the products of the shear stresses over those pairs, as a
    # mean of the five components. It is None in a run that an earlier release began.
    products: Array | None = field(default_factory=lambda: np.zeros((0, 0, LAGS)))
    # (levels, lags, 6) the latest values of each level.
    tails: Array = field(default_factory=lambda: np.zeros((0, LAGS, 6)))
    # The fraction of crystalline atoms at the start of the run, and at the latest check.
    crystalline: Array = field(default_factory=lambda: np.zeros(2))
    # The number of samples during which the atoms kept leaving their places. See `Recorder`.
    mobile_samples: float = 0

    @property
    def samples(self) -> int:
        return int(self.sums["samples"].sum())

    @property
    def block_length(self) -> int:
        """The number of samples in each block. The last block may have fewer."""
        return int(self.sums["samples"][0]) if self.samples else FIRST_BLOCK

    @property
    def next_chunk(self) -> int:
        """The number of samples that `add` takes next."""
        return min(self.block_length, LONGEST_CHUNK)

    def has_trajectory_of(self, other: "BlockSums") -> bool:
        """Return whether the other sums are of the same trajectory, which may be longer or shorter.

        Two trajectories are the same if they begin with the same stress, to a small fraction of its
        fluctuation.
        """
        fluctuation = np.sqrt(np.trace(self.sums["stress_squared"][0]) / self.sums["samples"][0])
        is_same_start = abs(self.origin - other.origin).max() <= 1e-4 * fluctuation
        return bool(is_same_start and np.isclose(self.volume, other.volume, rtol=1e-6))

    def add(self, chunk: Chunk) -> None:
        """Add the next samples. A pair of samples counts in the block of the later one."""
        before, count = self.samples, len(chunk.virial)
        assert count == self.next_chunk
        stress = chunk.virial + chunk.kinetic
        if not before:
            self.origin = stress.mean(axis=0)
        self._grow(blocks=before // self.block_length + 1, levels=(before + count).bit_length())
        stress, virial = stress - self.origin, chunk.virial - self.origin
        terms = {
            "samples": count,
            "temperature": chunk.temperature.sum(),
            "energy": count * chunk.energy,
            "affine": count * chunk.affine,
            "stress": stress.sum(axis=0),
            "stress_squared": stress.T @ stress,
            "virial": virial.sum(axis=0),
            "virial_squared": virial.T @ virial,
        }
        for name, term in terms.items():
            self.sums[name][-1] += term
        self._correlate(0, before, stress)
        if self.samples == MAX_BLOCKS * self.block_length:
            self.sums = {name: sums[::2] + sums[1::2] for name, sums in self.sums.items()}
            self.pairs = self.pairs[::2] + self.pairs[1::2]
            self.spreads = self.spreads[::2] + self.spreads[1::2]
            if self.products is not None:
                self.products = self.products[::2] + self.products[1::2]

    def _correlate(self, level: int, before: int, values: Array) -> None:
        """Add `values` to a level that has already received `before` values.

        The means of pairs of values are then added to the next level.
        """
        series = np.concatenate([self.tails[level], values])
        lags = level_lags(level)
        # `earlier[k, n]` is the stress that came `lags[k]` steps before `values[n]`.
        earlier = sliding_window_view(series, values.shape)[LAGS - lags, 0]
        # At the start of a run, there is no such value for the longer lags.
        missing = before + np.arange(len(values)) < lags[:, None]
        self.pairs[-1, level, lags] += len(values) - missing.sum(axis=1)
        steps = values - earlier
        steps[missing] = 0
        self.spreads[-1, level, lags] += (steps.swapaxes(1, 2) @ steps)[:, *UPPER] / 2
        if self.products is not None:
            shear = (values + self.origin) @ _SHEAR_PRODUCT
            products = np.einsum("lvi,vi->lv", earlier, shear) + shear @ self.origin
            products[missing] = 0
            self.products[-1, level, lags] += products.sum(axis=1)
        self.tails[level] = series[-LAGS:]
        unpaired = series[LAGS - before % 2 :]
        if count := len(unpaired) // 2:
            self._correlate(
                level + 1, before // 2, unpaired[: 2 * count].reshape(count, 2, 6).mean(axis=1)
            )

    def _grow(self, blocks: int, levels: int) -> None:
        def padded(array: Array, *lengths: int) -> Array:
            shape = (*lengths, *array.shape[len(lengths) :])
            if shape == array.shape:
                return array
            larger = np.zeros(shape, array.dtype)
            larger[tuple(map(slice, array.shape))] = array
            return larger

        self.sums = {name: padded(sums, blocks) for name, sums in self.sums.items()}
        self.pairs = padded(self.pairs, blocks, levels)
        self.spreads = padded(self.spreads, blocks, levels)
        if self.products is not None:
            self.products = padded(self.products, blocks, levels)
        self.tails = padded(self.tails, levels)
