"""The analysis of a temperature sweep: its transitions, its activation energy, its master curve.

With several frequencies, each row is shifted by its own temperature, to ω a(T) with an Arrhenius
law for a. The activation energy is the one with which the rows lie best on one smooth curve. No
shape is assumed for that curve. The Kohlrausch function is fitted to it afterwards.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from lmpvisco.arrays import Array
from lmpvisco.curves.kohlrausch import Kohlrausch, fit_kohlrausch
from lmpvisco.curves.measurement import Measurement
from lmpvisco.curves.ramp import Ramp, frequency_levels, joined
from lmpvisco.errors import warn
from lmpvisco.fitting.laws import LN10, Arrhenius
from lmpvisco.fitting.master import MasterCurve
from lmpvisco.fitting.transitions import Smoothed, compressed, spline_design
from lmpvisco.measured_tables.temperatures import ZERO_CELSIUS, temperature_text
from lmpvisco.units import BOLTZMANN

MAX_POINTS = 400  # per frequency; a longer ramp is averaged
MAIN_PEAK = 0.15  # the activation energy comes from rows whose loss is above this share of its peak
ENERGIES = np.geomspace(0.05, 40, 45)  # eV; the search starts from the best of these
MIN_OVERLAP = 0.05  # of the ranges of neighbouring frequencies, once they are shifted
SIGNIFICANT_SHIFT = 50  # the drop of χ² that shows a shift; noise reaches about half of this
MAX_MISFIT = 0.03  # of the superposition, beyond the noise
MAX_DECADES = 30  # rows that are shifted further than this are left out of the master curve


@dataclass(frozen=True, eq=False)
class RampFit:
    """What one temperature sweep determines."""

    record: dict[str, Any]  # an item of `Fit.temperature_sweeps`
    master: MasterCurve | None = None  # None unless the sweep determines an activation energy
    arrhenius: Arrhenius | None = None  # of the Kohlrausch τ


def fit_ramp(ramp: Ramp, reference: float | None, zero_baseline: bool, relative: bool) -> RampFit:
    """Analyse a sweep. Without a `reference` temperature, use one near its main loss peak."""
    analysed = [_one_frequency(_averaged(own)) for own in ramp.by_frequency()]
    entries, main, central = zip(*analysed, strict=True)
    record: dict[str, Any] = {
        "name": ramp.name,
        "unit": ramp.unit,
        "modulus": ramp.modulus,
        "scale": ramp.scale,
        "notes": ramp.notes,
        "frequencies": list(entries),
    }
    if others := [
        (e["other_loss_peaks_K"][0], e["omega_rad_s"]) for e in entries if e["other_loss_peaks_K"]
    ]:
        text = (
            f"the loss has a second, weaker peak near {temperature_text(others[0][0], ramp.scale)}"
        )
        if len(entries) > 1:
            text += (
                ". The fits leave out the rows beyond the minimum between the peaks, but the tail "
                "of the second may still bias them by more than their errors"
            )
        warn("second-loss-peak", text, ramp.name)
    if len(entries) == 1:
        return RampFit(record)
    near_peak = joined(list(central))
    energy, error, misfit = _activation_energy(near_peak)
    if not error < energy / 2:
        text = (
            "the curves do not shift clearly with the frequency, so they give no activation energy"
        )
        warn("activation-energy-uncertain", text, ramp.name)
        return RampFit(record)
    if misfit > MAX_MISFIT:
        text = (
            f"the frequencies superpose only to {misfit:.0%} with one activation energy, so that "
            "is an apparent value for the main transition"
        )
        warn("no-superposition", text, ramp.name)
    centre = 1 / np.mean(1 / near_peak.temperature)
    if reference is None:
        zero = ZERO_CELSIUS if ramp.scale == "C" else 0.0
        reference = round(centre - zero) + zero
    elif not ramp.temperature.min() <= reference <= ramp.temperature.max():
        text = "the reference lies outside the sweep, so its time scale is extrapolated"
        warn("reference-extrapolated", text, ramp.name)
    shifts = Arrhenius(
        energy, error, -energy / (BOLTZMANN * reference * LN10), 0.0, misfit > MAX_MISFIT
    )
    master = _master(joined(list(main)), shifts, reference, centre, zero_baseline, relative)
    law = replace(shifts, intercept=shifts.intercept + float(np.log10(master.kohlrausch.tau_s)))
    record |= {
        "activation_energy_eV": energy,
        "activation_energy_error_eV": error,
        "log10_prefactor": law.intercept,
        "reference_K": reference,
        "kohlrausch": {
            name: getattr(master.kohlrausch, name)
            for name in ("beta", "tau_s", "errors", "undetermined")
        },
    }
    return RampFit(record, master, law)


def _averaged(ramp: Ramp) -> Ramp:
    """Average the rows of one frequency, in ascending temperature, over short ranges."""
    if len(ramp.temperature) <= 1.5 * MAX_POINTS:
        return ramp
    edges = np.linspace(ramp.temperature[0], ramp.temperature[-1], MAX_POINTS + 1)[:-1]
    starts = np.unique(np.searchsorted(ramp.temperature, edges))

    def means(values: Array) -> Array:
        return np.add.reduceat(values, starts) / np.diff([*starts, len(values)])

    parts = {name: means(values) for name, values in ramp.parts.items()}
    return replace(ramp, temperature=means(ramp.temperature), omega=means(ramp.omega), parts=parts)


def _one_frequency(ramp: Ramp) -> tuple[dict[str, Any], Ramp, Ramp]:
    """Return the record of one frequency, the rows of its main process, and those near its peak."""
    temperature, parts = ramp.temperature, dict(ramp.parts)
    if {"storage", "loss"} <= set(parts) and (parts["storage"] > 0).all():
        parts["tan_delta"] = parts["loss"] / parts["storage"]
    has_range = np.ptp(temperature) > 0
    curves = {name: Smoothed(temperature, values) for name, values in parts.items() if has_range}
    peaks = {name: curves[name].peaks() if name in curves else [] for name in ("loss", "tan_delta")}
    if any(
        found and curves[n].is_coarse and curves[n].rows_in_peak < 4 for n, found in peaks.items()
    ):
        warn(
            "steps-too-coarse",
            "fewer than four temperatures lie in the peak, so its position is rough, and the onset "
            "and any activation energy may be wrong by more than their errors",
            ramp.name,
        )
    main, central = np.ones((2, len(temperature)), bool)
    others = []
    if loss := curves.get("loss"):
        # A peak below the end of a rising curve is not the main one, which lies beyond the sweep.
        if peaks["loss"] and peaks["loss"][0].height < loss.values.max() / 1.05:
            others, peaks["loss"] = peaks["loss"], []
        others = others or peaks["loss"][1:]
        top = loss.temperature[loss.values.argmax()]
        for other in others:
            valley = loss.valley(top, other.temperature)
            main &= (temperature - valley) * (top - valley) >= 0
        level = np.interp(temperature, loss.temperature, loss.values)
        central = main & (level >= MAIN_PEAK * loss.values.max())
    onset, onset_error = curves["storage"].onset() if "storage" in curves else (None, None)
    record = {
        "omega_rad_s": float(np.median(ramp.omega)) if np.isfinite(ramp.omega).all() else None,
        "storage_onset_K": onset,
        "storage_onset_error_K": onset_error,
        **{
            f"{name}_peak{suffix}_K": getattr(found[0], part) if found else None
            for name, found in peaks.items()
            for suffix, part in (("", "temperature"), ("_error", "error"))
        },
        "other_loss_peaks_K": [peak.temperature for peak in others],
        "temperature_K": temperature,
        **parts,
    }
    return record, ramp[main], ramp[central if central.sum() >= 8 else main]


def _reduced(ramp: Ramp, energy: float) -> Array:
    """Return ln(ω a(T)) divided by the activation energy, apart from a constant."""
    return 1 / (BOLTZMANN * ramp.temperature) + np.log(ramp.omega) / energy


def _overlap(ramp: Ramp, energy: float) -> float:
    """Return the median share of their range that neighbouring frequencies have in common."""
    x, levels = _reduced(ramp, energy), frequency_levels(ramp.omega)
    low, high = np.transpose(
        [(x[levels == n].min(), x[levels == n].max()) for n in np.unique(levels)]
    )
    shared = np.minimum(high[1:], high[:-1]) - np.maximum(low[1:], low[:-1])
    return float(np.median(shared / (np.minimum((high - low)[1:], (high - low)[:-1]) + 1e-300)))


def _activation_energy(ramp: Ramp) -> tuple[float, float, float]:
    """Return the activation energy in eV, its error, and the relative misfit beyond the noise.

    The rows must be those of one frequency after another, each in ascending temperature.
    """
    targets = np.column_stack([compressed(values)[0] for values in ramp.parts.values()])
    intervals = int(np.clip(len(targets) // 8, 2, 16))
    if len(targets) < intervals + 8:
        return np.nan, np.nan, np.nan

    def residuals(log_energy: float) -> Array:
        design, _ = spline_design(_reduced(ramp, np.exp(log_energy)), intervals)
        return (targets - design @ np.linalg.lstsq(design, targets, rcond=1e-10)[0]).T.ravel()

    def squares(log_energy: float) -> float:
        return float(np.sum(residuals(log_energy) ** 2))

    # With too small an energy the frequencies no longer overlap, and each fits a curve of its own.
    grid = np.log([energy for energy in ENERGIES if _overlap(ramp, energy) > MIN_OVERLAP])
    if len(grid) < 3:
        return np.nan, np.nan, np.nan
    start = int(np.argmin([squares(value) for value in grid]))
    bounds = grid[max(start - 1, 0)], grid[min(start + 1, len(grid) - 1)]
    best = minimize_scalar(squares, bounds=bounds, options={"xatol": 1e-7}).x
    if not grid[0] + 1e-3 < best < grid[-1] - 1e-3:
        return np.nan, np.nan, np.nan
    # Noise alone has a best energy too. The curve must explain most of the variation, and must
    # do so much better than it does with hardly any shift.
    least, variation = squares(best), np.sum((targets - targets.mean(axis=0)) ** 2)
    if (
        least > variation / 2
        or squares(grid[-1]) - least < SIGNIFICANT_SHIFT * least / targets.size
    ):
        return np.nan, np.nan, np.nan
    left, slope = residuals(best), (residuals(best + 1e-4) - residuals(best - 1e-4)) / 2e-4
    # The sandwich estimate allows for uneven noise. Correlated residuals count as fewer points.
    spent = len(targets) / (len(targets) - intervals - 4)
    variance = spent * np.sum((slope * left) ** 2) / (slope @ slope + 1e-300) ** 2
    correlation = float(np.clip(left[1:] @ left[:-1] / (left @ left + 1e-300), 0, 0.98))
    error = np.sqrt(variance * (1 + correlation) / (1 - correlation))
    energy = float(np.exp(best))
    return energy, float(energy * error), float(np.sqrt(correlation * np.mean(left**2)))


def _master(
    ramp: Ramp,
    shifts: Arrhenius,
    reference: float,
    centre: float,
    zero_baseline: bool,
    relative: bool,
) -> MasterCurve:
    """Shift the rows to the reference temperature, and fit the Kohlrausch function to them.

    The error of the activation energy moves τ in proportion to the distance from `centre`.
    """
    ramp = ramp[abs(shifts(ramp.temperature) - shifts(np.array(centre))) < MAX_DECADES]
    log10_shift = shifts(ramp.temperature)
    omega = ramp.omega * 10 ** log10_shift.clip(-200, 200)
    parts: dict[str, Any] = ramp.parts
    measurement = Measurement(
        name=f"{ramp.name}, shifted to {temperature_text(reference, ramp.scale)}",
        omega=omega,
        **parts,
        unit=ramp.unit,
        modulus=ramp.modulus,
        temperature=reference,
    )
    fitted: Kohlrausch = fit_kohlrausch(measurement, zero_baseline, relative)
    moved = fitted.tau_s * shifts.error / BOLTZMANN * (1 / reference - 1 / centre)
    errors = fitted.errors | {"tau_s": float(np.hypot(fitted.errors["tau_s"], moved))}
    return MasterCurve(
        reference=reference,
        temperature=ramp.temperature,
        log10_shift=log10_shift,
        log10_shift_error=abs(log10_shift) * shifts.error / shifts.energy,
        arrhenius=shifts,
        wlf=None,
        measurement=measurement,
        source=np.argsort(omega, kind="stable"),
        kohlrausch=replace(fitted, errors=errors),
        superposes=not shifts.misses,
    )
