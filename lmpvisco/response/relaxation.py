"""The relaxation modulus E(t): the stress after a step of strain."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lmpvisco.arrays import Array, mean_and_error
from lmpvisco.disk.files import PathLike
from lmpvisco.disk.tables import write_table
from lmpvisco.errors import InputError, collect_warnings, require_choice, warn
from lmpvisco.response.isotropic import MODULUS_NAMES
from lmpvisco.response.kernels import Kernel, as_kernel, friction
from lmpvisco.response.mode_sum import isotropic_response
from lmpvisco.response.spectrum import Samples, Spectrum, as_samples
from lmpvisco.units import Units

# Bromwich's integral by the trapezoid rule, with Euler's acceleration (Abate and Whitt 1995). The contour at
# Re s = _SHIFT/2t leaves an error of e^(−_SHIFT).
_SHIFT, _TERMS, _AVERAGED = 20.0, 24, 14
_MOST_RINGING_TERMS = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class Relaxation:
    """A relaxation modulus, in GPa, as a mean over the samples."""

    time: Array  # (n,) ps
    values: Array  # (n,)
    standard_error: Array  # (n,) NaN for one sample
    long_term: float  # the relaxed modulus
    modulus: str
    units: Units
    warnings: tuple[str, ...]

    def save(self, path: PathLike) -> None:
        """Write a CSV table."""
        key = self.units.key
        columns = {key(self.modulus, "modulus"): self.values, key("sem", "modulus"): self.standard_error}
        write_table(path, {key("t", "time"): self.time, **columns})


def relaxation(
    spectra: Samples,
    kernel: Kernel | str,
    time: ArrayLike | None = None,
    *,
    modulus: str = "young",
    inertia: bool = True,
) -> Relaxation:
    """E(t), the inverse Laplace transform of E*(ω = −is)/s. A callable kernel must take complex ω.

    It starts at the affine modulus, rings for a few picoseconds and creeps to the relaxed one. Without
    `inertia`, ω² is left out of the mode sum, which leaves the creep alone.
    """
    require_choice("modulus", modulus, MODULUS_NAMES)
    with collect_warnings() as notes:
        samples, kernel = as_samples(spectra), as_kernel(kernel)
        if any(sample.unstable_modes for sample in samples):
            raise InputError("the spectrum has unstable modes, so its stress after a step grows without bound")
        times = _default_times(samples[0], kernel) if time is None else np.array(time, dtype=float, ndmin=1)
        if times.ndim != 1 or not times.size or not ((times > 1e-100) & (times < 1e100)).all():
            raise InputError("times must be one or more positive numbers")
        for message in (message for sample in samples for message in sample.warnings):
            warn(message)
        mean, error = mean_and_error(np.array([_invert(s, kernel, times, modulus, inertia) for s in samples]))
    return Relaxation(
        time=times,
        values=mean,
        standard_error=error,
        long_term=float(np.mean([isotropic_response(s, modulus)(np.zeros(1, complex)).real for s in samples])),
        modulus=modulus,
        units=samples[0].units,
        warnings=tuple(notes),
    )


def _default_times(spectrum: Spectrum, kernel: Kernel) -> Array:
    """From within the fastest vibration to beyond the slowest creep, ten points a decade."""
    softest = spectrum.eigenvalues[~spectrum.floppy].min(initial=1.0)
    memory = np.max(getattr(kernel, "tau", 0)) * 7 ** (1 / getattr(kernel, "b", 1))
    slowest = max(memory, 10 * abs(friction(kernel, np.zeros(1))[0]) / softest, 100 / np.sqrt(softest))
    ends = np.log10([0.1 / spectrum.omega.max(initial=1.0), slowest])
    return np.logspace(ends[0], ends[1], int(10 * np.ptp(ends)) + 1)


def _invert(spectrum: Spectrum, kernel: Kernel, times: Array, modulus: str, inertia: bool) -> Array:
    response = isotropic_response(spectrum, modulus)
    band = np.array([spectrum.omega.max()])
    fastest = 1.1 * np.sqrt(band**2 + abs(band * friction(kernel, band).imag))[0] if inertia else 0.0
    horizon = _MOST_RINGING_TERMS * np.pi / fastest if inertia else np.inf
    trusted = min(horizon, spectrum.provenance.get("steps", 0) / band[0] if spectrum.residuals.any() else np.inf)
    if inertia and (times > trusted).any():
        damping = friction(kernel, np.linspace(0.05, 1, 20) * fastest).real.min() / 2
        if damping * times[times > trusted].min() < 5:
            warn(
                f"the modes still ring after t = {trusted:.3g} {spectrum.units.time}, and E(t) does not resolve that: "
                "there it is right only as a mean over the vibrations. Leaving out inertia gives that mean"
            )
    weights = np.array([math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)]) / 2**_AVERAGED
    values = np.empty(len(times))
    for index, t in enumerate(times):
        k = np.arange(_TERMS + _AVERAGED + (int(fastest * t / np.pi) if t <= horizon else 0))
        s = (_SHIFT + 2j * np.pi * k) / (2 * t)
        z = -s * friction(kernel, -1j * s) - (s**2 if inertia else 0)
        terms = (-1.0) ** k * (response(z) / s).real
        values[index] = np.exp(_SHIFT / 2) / t * (np.cumsum(terms)[-len(weights) :] - terms[0] / 2) @ weights
    return values
