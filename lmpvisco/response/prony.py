"""A Prony series of the relaxation modulus, for finite-element codes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike
from lmpvisco.disk.tables import write_table
from lmpvisco.errors import require_positive, warn
from lmpvisco.response.kernels import Kernel
from lmpvisco.response.relaxation import relaxation
from lmpvisco.response.spectrum import Samples, as_samples
from lmpvisco.units import Units


@dataclass(frozen=True, eq=False, kw_only=True)
class PronySeries:
    """E(t) = long_term + Σ moduliₖ exp(−t/tauₖ), with no negative term."""

    tau: Array  # (k,) ps
    moduli: Array  # (k,) GPa
    long_term: float
    error: float  # the largest misfit over the times fitted, as a fraction of E(t)
    units: Units

    def __call__(self, time: ArrayLike) -> Array:
        return self.long_term + np.exp(-np.asarray(time)[..., None] / self.tau) @ self.moduli

    def save(self, path: PathLike) -> None:
        """Write a CSV table. `g` is each term over the instantaneous modulus, as finite-element codes take it."""
        key, instantaneous = self.units.key, self.long_term + self.moduli.sum()
        columns = {
            key("tau", "time"): self.tau,
            key("modulus", "modulus"): self.moduli,
            "g": self.moduli / instantaneous,
        }
        if self.units.time == "ps":
            columns["tau_s"] = self.tau * 1e-12
        constants = {key("instantaneous", "modulus"): instantaneous, key("long_term", "modulus"): self.long_term}
        constants["largest_relative_error"] = self.error
        write_table(path, {**columns, **{name: [value] * len(self.tau) for name, value in constants.items()}})


def prony_series(
    spectra: Samples,
    kernel: Kernel | str,
    time: ArrayLike | None = None,
    *,
    modulus: str = "young",
    terms_per_decade: float = 2,
) -> PronySeries:
    """A Prony series of E(t) over the range of `time`. It leaves out inertia: no such series can ring."""
    from scipy.optimize import nnls  # slow to import

    require_positive(terms_per_decade=terms_per_decade)
    samples = as_samples(spectra)
    ends = np.log10(relaxation(samples, kernel, time, modulus=modulus, inertia=False).time)
    low, high = ends.min(), max(ends.max(), ends.min() + 1)
    times = np.logspace(low, high, int(max(10, 4 * terms_per_decade) * (high - low)) + 1)
    curve = relaxation(samples, kernel, times, modulus=modulus, inertia=False)
    tau = np.logspace(low - 0.5, high + 0.5, int(terms_per_decade * (high - low + 1)) + 1)
    design = np.exp(-times[:, None] / tau) / curve.values[:, None]
    moduli = nnls(design, 1 - curve.long_term / curve.values, maxiter=100 * len(tau))[0]
    kept = (moduli > 1e-7 * curve.values.max()) | (np.arange(len(tau)) == moduli.argmax())
    error = float(abs(design[:, kept] @ moduli[kept] + curve.long_term / curve.values - 1).max())
    if error > 0.01:
        warn(f"the Prony series misses E(t) by up to {error:.1%}: give it more terms a decade")
    return PronySeries(tau=tau[kept], moduli=moduli[kept], long_term=curve.long_term, error=error, units=curve.units)
