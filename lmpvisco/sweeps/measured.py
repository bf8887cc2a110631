"""The relaxation times that the fit of a measurement gives, for the relaxation map."""

from lmpvisco.fitting.ramp_content import relaxation_times
from lmpvisco.fitting.result import Fit


def measured_times(fit: Fit) -> list[tuple[float, float]]:
    """Return pairs of a temperature in K and a Kohlrausch τ in s.

    The shifts of a master curve are preferred to the fits of single isotherms, because an isotherm
    seldom spans the whole relaxation.
    """
    pairs = [pair for sweep in fit.temperature_sweeps for pair in relaxation_times(sweep)]
    curves = [curve for curve in fit.curves if not curve._is_simulated]
    if not fit._has_isotherms or not curves:
        return pairs
    if (master := fit.master) and "tau_s" not in master.kohlrausch.undetermined:
        times = master.kohlrausch.tau_s * 10**master.log10_shift
        return [*pairs, *zip(master.temperature.tolist(), times.tolist(), strict=True)]
    return pairs + [
        (curve.measurement.temperature, curve.kohlrausch.tau_s)
        for curve in curves
        if curve.measurement.temperature and "tau_s" not in curve.kohlrausch.undetermined
    ]
