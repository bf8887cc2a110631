"""The Kohlrausch function through the stress relaxation of a thermal run."""

from dataclasses import replace

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike
from lmpvisco.errors import InputError, warn, withhold_warnings
from lmpvisco.experiment.kohlrausch import NAMES, Kohlrausch, fit_kohlrausch
from lmpvisco.experiment.measurement import Measurement
from lmpvisco.response.fluctuations import Response
from lmpvisco.response.relaxation import relaxation
from lmpvisco.response.thermal import Thermal, as_runs, deviations
from lmpvisco.units import METAL


def fit_simulated(source: Thermal | PathLike, modulus: str, zero_baseline: bool) -> tuple[Measurement, Kohlrausch]:
    """E(t) without its ringing, and its fit.

    The noise of E(t) is smooth, so the residuals say little of it. The uncertainties come from fitting again with
    each block of the run left out.
    """
    (run,) = as_runs(source)
    name = f"thermal run at {run.temperature:.4g} K" if isinstance(source, Thermal) else str(source)
    if run.units is not METAL:
        raise InputError(f"{name} is in reduced units, and a fit needs times in seconds")
    curve = relaxation(run, modulus=modulus, inertia=False)
    measurement = Measurement(name=name, time=1e-12 * curve.time, relaxation=curve.values, modulus=modulus)

    def parameters(response: Response) -> Array:
        values = response.after_a_step(curve.time, modulus, ringing=False)
        k = fit_kohlrausch(replace(measurement, relaxation=values), zero_baseline)
        return np.array([np.log(k.tau_s), k.beta, k.sigma_0, k.sigma_inf])

    with withhold_warnings():  # they judge by the residuals
        best, rows = fit_kohlrausch(measurement, zero_baseline), deviations(run, parameters)[1]
    covariance = rows.T @ rows
    deviation = np.sqrt(np.diag(covariance))
    loose = deviation > [0.7, 0.3 * best.beta, 0.5 * abs(best.sigma_0), 0.5 * np.ptp(curve.values)]
    undetermined = tuple(n for n, flag in zip(NAMES, loose, strict=True) if flag or n in best.undetermined)
    if undetermined:
        warn(f"{name}: the run does not determine {', '.join(undetermined)} of the Kohlrausch function")
    if (abs(best.residuals) > 3 * curve.standard_error).any():
        warn(f"{name}: the Kohlrausch fit misses E(t) by more than its noise, so its uncertainties are too small")
    errors = dict(zip(NAMES, (deviation * [best.tau_s, 1, 1, 1]).tolist(), strict=True))
    return measurement, replace(best, errors=errors, covariance=covariance, undetermined=undetermined)
