"""Turn the curves in an instrument's file into measurements, and choose their zero of time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import minimize_scalar

from lmpvisco.arrays import Array
from lmpvisco.curves.kohlrausch import fit_kohlrausch
from lmpvisco.curves.measurement import Measurement, thinned_rows
from lmpvisco.curves.ramp import Ramp
from lmpvisco.disk.files import PathLike
from lmpvisco.disk.tables import FORMAT_COLUMN
from lmpvisco.errors import InputError, argument, warn, withhold_warnings
from lmpvisco.measured_tables.curves import curves_in
from lmpvisco.measured_tables.heading_units import parse_quantity
from lmpvisco.measured_tables.isotherms import (
    TEMPERATURE_TOLERANCE,
    temperature_spread,
    typical_temperature,
)
from lmpvisco.measured_tables.ramps import dynamic_parts
from lmpvisco.measured_tables.steps import Curve
from lmpvisco.measured_tables.trace import ReadOptions, Trace

# A fitted zero of time is accepted only if it lowers χ² by this much: five standard deviations.
SIGNIFICANT_DROP = 25
# A first time of up to this many sampling intervals gives no reason to doubt the clock, and one of
# more than this many is a strong reason.
FEW_STEPS, MANY_STEPS = 5, 50
_Read = TypeVar("_Read")


def read_measurement(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    time_unit: str | None = None,
    frequency_unit: str | None = None,
    modulus_unit: str | None = None,
    strain: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    temperature_unit: str | None = None,
    time_origin: str | float | None = None,
    curve: int | None = None,
) -> Measurement:
    """Read one stress relaxation or frequency sweep from a text table or a workbook.

    The columns, units and temperature are taken from the file. The keywords are needed only where
    the file is unclear, and an error then names the keyword to give.

    Parameters
    ----------
    path : str or path-like
        A text table, such as a CSV file or an instrument's export, or an xlsx or xls workbook.
    columns : sequence of str, default None
        What each column holds, in order: "time", "stress", "modulus", "frequency", "storage",
        "loss", "tan_delta", "magnitude", "phase", "temperature", "strain", or "_" to skip a
        column. Curves side by side repeat their responses. By default the headings decide.
    time_unit : str, default None
        The unit of the times: "fs", "ps", "ns", "us", "ms", "s", "min", "h" or "d". If they count
        timesteps, give the length of one, such as "4fs". By default it is read from the heading.
    frequency_unit : str, default None
        The unit of the frequencies: "mHz", "Hz", "kHz", "MHz", "GHz", "THz", "rad/s" or "rad/ps".
        By default it is read from the heading.
    modulus_unit : str, default None
        The unit of the moduli or stresses: "Pa", "kPa", "MPa", "GPa", "psi", "ksi", "dyn/cm2",
        "bar" or "atm". By default it is read from the heading. If the heading has none, the values
        are in arbitrary units.
    strain : float, default None
        The step of strain, as a fraction. A stress is divided by it to give a modulus. By default
        a stress stays a stress.
    sheet : str, default None
        The name of the sheet to read from a workbook. By default all sheets are searched, and only
        one of them may hold curves.
    decimal : {"point", "comma"}, default None
        The decimal mark. By default it is inferred from the numbers.
    temperature_unit : {"C", "K"}, default None
        The unit of a column of temperatures. By default it is read from the heading.
    time_origin : float or str, default None
        The time at which the strain was applied, on the clock of the file. It is a number in s, or
        a text such as ``"2min"``. By default it is found from the data.
    curve : int, default None
        Which of several curves to read, counted from 1. By default it is the first, with a warning
        if there are more. `lmpvisco.fit` reads all the curves of a file.

    Returns
    -------
    Measurement
        The curve, in s or rad/s, and in GPa if its unit is known. Its `notes` say what was taken
        from the file, and what was left out.

    Examples
    --------
    >>> import lmpvisco
    >>> measurement = lmpvisco.read_measurement("relaxation.csv", curve=1)
    >>> measurement.name
    'relaxation.csv, 340 °C'
    >>> round(measurement.temperature)  # in K
    613
    >>> measurement.unit, measurement.strain
    ('GPa of stress', 0.004)
    """
    reading = ReadOptions(
        columns=columns,
        time_unit=time_unit,
        frequency_unit=frequency_unit,
        modulus_unit=modulus_unit,
        strain=strain,
        sheet=sheet,
        decimal=decimal,
        temperature_unit=temperature_unit,
        time_origin=time_origin,
        curve=curve,
    )
    curves, _ = curves_in(path, reading)
    if not curves:
        raise InputError(f"{path} holds a temperature sweep, which only `fit` can read")
    if len(sheets := dict.fromkeys(found.trace.table.sheet for found in curves.values())) > 1:
        raise InputError(
            f"{path} has curves on the sheets {', '.join(sheets)}: "
            f"choose one with {argument('sheet')}"
        )
    if len(curves) > 1:
        warn(
            "several-curves",
            f"{path} holds {len(curves)} curves, and only the first is returned. "
            f"Choose one with {argument('curve')}, or pass the file to `fit`, which takes all",
        )
    return _measurement(*next(iter(curves.items())), reading)


def read_curves(path: PathLike, reading: ReadOptions) -> list[Measurement | Ramp]:
    """Return all the curves in a file that `reading` selects, and then its temperature sweeps."""
    curves, ramps = curves_in(path, reading)
    found = each_usable(list(curves), lambda name: _measurement(name, curves[name], reading))
    return [*(measurement for measurement in found if measurement is not None), *ramps]


def each_usable(items: Sequence[Any], read: Callable[[Any], _Read]) -> list[_Read | None]:
    """Read each item. One that is refused gives None and a warning, unless all are refused."""
    results: list[_Read | None] = []
    errors = []
    for item in items:
        try:
            results.append(read(item))
        except InputError as error:
            results.append(None)
            errors.append(error)
    if errors and len(errors) == len(items):
        raise errors[0]
    for refusal in errors:
        warn("input-skipped", f"left out, because {refusal}")
    return results


def _measurement(name: str, curve: Curve, reading: ReadOptions) -> Measurement:
    """Convert a curve to a measurement. For a relaxation, this chooses the zero of time."""
    trace, loading = curve
    if trace.axis == "frequency":
        return _sweep(name, trace)
    if reading.time_origin is not None:
        origin = parse_quantity(reading.time_origin, "time", "time_origin")
        return _relaxation(
            name, trace.with_note(f"time counts from {origin:g} s, as given"), origin
        )
    if loading is not None:
        return _after_loading(name, trace, *loading)
    measurement = _relaxation(name, trace, 0.0)
    late_steps = 0 if FORMAT_COLUMN in trace.table.names else steps_before_first_time(trace.x)
    if late_steps <= FEW_STEPS or not (origin := best_origin(measurement, default=0.0)):
        return measurement
    # A curve of another shape also fits better from another origin. That is no evidence, unless
    # the clock is very late or the KWW function then describes the curve within its noise.
    is_very_late = late_steps > MANY_STEPS or trace.x[-1] < 10 * trace.x[0]
    if not is_very_late and not _fits_within_noise(_relaxation(name, trace, origin)):
        return measurement
    warn(
        "time-origin-fitted",
        "the clock seems to have started before the step of strain, so time counts from the "
        f"origin that fits best. Give {argument('time_origin')} if you know it",
        name,
    )
    note = f"time counts from {origin:.6g} s, which was fitted"
    return replace(_relaxation(name, trace.with_note(note), origin), origin_fitted=True)


def _after_loading(name: str, trace: Trace, start: float, end: float) -> Measurement:
    """Return a relaxation whose strain was applied between the times `start` and `end`.

    Time counts from the end of the loading, unless an earlier moment of it fits clearly better.
    """
    wait = best_origin(_relaxation(name, trace, start), default=end - start)
    origin = end if wait >= end - start else start + wait
    values = trace.values[trace.responses[0]]
    is_resolved = end - start > 1.5 * (trace.x[1] - end)
    early_change = abs(np.interp(2 * end - start, trace.x, values) - values[0])
    if is_resolved and early_change > 0.15 * np.ptp(values):
        warn(
            "slow-loading",
            "the sample relaxes considerably within the time that loading took, so the start of "
            "the curve is not the response to a sudden step of strain",
            name,
        )
    note = (
        f"the strain was applied from {start:.6g} to {end:.6g} s, "
        f"and time counts from {origin:.6g} s"
    )
    return replace(
        _relaxation(name, trace.with_note(note), origin), origin_fitted=start < origin < end
    )


def _relaxation(name: str, trace: Trace, origin: float) -> Measurement:
    """Return the measurement of a relaxation, with time counted from `origin`."""
    values = trace.values
    fields: dict[str, Any] = {"time": trace.x - origin, "relaxation": values[trace.responses[0]]}
    if fields["time"].min() < 0:
        raise InputError(
            f"{name} has negative times. If they are logarithms, begin their heading with log; "
            f"if the data start before the step of strain, give {argument('time_origin')}"
        )
    if (fields["relaxation"] < 0).mean() > 0.9:
        trace = trace.with_note("the values are negative, as in compression, and so are σ₀ and σ∞")
    has_strain = trace.strain_from and np.isfinite(values.get("strain", np.nan)).any()
    if trace.unit == "GPa of stress" and has_strain and (strain := np.nanmedian(values["strain"])):
        fields["strain"] = float(strain)
        trace = trace.with_note(f"strain: {strain:.4g}, from {trace.strain_from}")
    if np.isfinite(values.get("error", np.nan)).all():
        fields["standard_error"] = values["error"]
    return Measurement(**fields, **_descriptive_fields(name, trace))


def _sweep(name: str, trace: Trace) -> Measurement:
    """Return the measurement of a frequency sweep."""
    if trace.x.min() < 0:
        raise InputError(
            f"{name} has negative frequencies. If they are logarithms, begin their heading with log"
        )
    if not trace.x.all():
        trace = trace.with_note(f"{(trace.x == 0).sum()} rows at zero frequency are left out")
    fields: dict[str, Any] = dynamic_parts(trace)
    return Measurement(omega=trace.x, **fields, **_descriptive_fields(name, trace))


def _descriptive_fields(name: str, trace: Trace) -> dict[str, Any]:
    """Return the fields that describe any measurement, and warn if it is not isothermal."""
    if temperature_spread(trace) > TEMPERATURE_TOLERANCE:
        warn(
            "not-isothermal",
            f"the temperature changes by more than {TEMPERATURE_TOLERANCE:g} degrees, so the curve "
            "is not an isotherm",
            name,
        )
    kelvin = typical_temperature(trace) if trace.temperature_unit else None
    return {
        "name": name,
        "unit": trace.unit,
        "modulus": trace.modulus,
        "temperature": kelvin,
        "notes": trace.notes,
        "_note_on": trace.note_on,
        "_scale": "K" if trace.temperature_unit in (None, "K") else "C",
    }


def steps_before_first_time(time: Array) -> float:
    """Return how late the first time is, in sampling intervals.

    It is zero if logarithmic sampling explains the delay.
    """
    distinct = np.unique(time)
    first, second = distinct[:2]
    if first == 0:
        return 0.0
    ratios = np.diff(np.log(distinct))
    is_logarithmic = (
        time[-1] >= 10 * first and 1 / 3 < np.median(ratios[:3]) / np.median(ratios[-10:]) < 3
    )
    return 0.0 if is_logarithmic else float(first / (second - first))


def _fits_within_noise(measurement: Measurement) -> bool:
    """Return whether the residuals of a KWW fit are negligible, or uncorrelated."""
    sample = measurement._rows(thinned_rows(measurement._x - measurement._x[0], 300))
    with withhold_warnings():
        fitted = fit_kohlrausch(sample, zero_baseline=False)
    residuals = fitted.residuals
    return bool(fitted.rms < 1e-4 or residuals[1:] @ residuals[:-1] < 0.3 * residuals @ residuals)


def best_origin(measurement: Measurement, default: float) -> float:
    """Return the zero of time with which a KWW function fits best.

    It is sought between zero and the first measured time. The result is `default` unless another
    origin fits significantly better.
    """
    rows = thinned_rows(measurement._x - measurement._x[0], 300)
    time = measurement._x[rows]
    if not time[0] or len(np.unique(time)) < 12:
        return default
    sample = measurement._rows(rows)

    def misfit(origin: float) -> float:
        with withhold_warnings():
            return fit_kohlrausch(replace(sample, time=time - origin), zero_baseline=False).rms ** 2

    def origin_for(log_wait: float) -> float:
        return float(max(time[0] - np.exp(log_wait), 0))

    bounds = np.log(min(time[0], np.unique(time)[1] - time[0])) - 7, np.log(time[0])
    found = minimize_scalar(
        lambda log_wait: misfit(origin_for(log_wait)), bounds=bounds, options={"xatol": 1e-3}
    )
    best = min([0.0, float(time[0]), origin_for(found.x)], key=misfit)
    if misfit(default) > max(misfit(best), 1e-12) * (1 + SIGNIFICANT_DROP / (len(time) - 5)):
        return best
    return default
