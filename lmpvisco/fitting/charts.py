"""The charts of a fit.

They show all curves together, the master curve, each curve with its kernels, and the dependence on
temperature. A "part" is one of the responses in `PARTS`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.curves.measurement import Measurement
from lmpvisco.display.charts import BLACK, Chart, Series, temperature_colours
from lmpvisco.fitting.master import MasterCurve
from lmpvisco.fitting.text import KERNELS, curve_labels
from lmpvisco.fitting.values import FittedCurve, FittedValues
from lmpvisco.measured_tables.temperatures import ZERO_CELSIUS
from lmpvisco.response.isotropic import MODULUS_SYMBOLS

PARTS = ("relaxation", "storage", "loss", "tan_delta")
# For each model: the index of its colour, and its line style.
_MODELS = {
    "kohlrausch": (6, ":"),
    "markov": (4, "-."),
    "exponential": (2, "--"),
    "stretched": (1, "-"),
}
_MAX_IN_LEGEND = 8


class _Points(NamedTuple):
    """The measured and the fitted values of one part of one curve."""

    x: Array
    measured: Array | None  # None for a sweep that is only the transform of a fitted relaxation
    fitted: Array


def overlay_charts(fit: FittedValues, part: str) -> tuple[Chart, Chart | None] | None:
    """Return a chart of all curves that have this part, and a chart of their residuals.

    Each curve is drawn with its Kohlrausch fit. The second chart is None if the part was not
    measured, but only computed from the fits. Return None if no curve has the part.
    """
    curves = fit.curves
    found = {
        index: points for index, curve in enumerate(curves) if (points := _points(curve, part))
    }
    if not found:
        return None
    is_scaled = len({curves[index].measurement.unit for index in found}) > 1 and part != "tan_delta"
    series, misfits = [], []
    for index, template in _series_templates(fit).items():
        if index in found:
            x, measured, fitted = found[index]
            size = abs(fitted).max() if is_scaled else 1
            line = replace(
                template, x=x, y=fitted / size, table_label=f"{template.label}, Kohlrausch"
            )
            if measured is not None:
                series.append(replace(template, x=x, y=measured / size, style="o"))
                misfits.append(replace(template, x=x, y=(measured - fitted) / size, style="o"))
                line = replace(
                    line, in_legend=False, colour=BLACK if len(found) <= 5 else template.colour
                )
            series.append(line)
    first = curves[next(iter(found))].measurement
    title, xlabel, ylabel = _labels(first, part, "over its largest" if is_scaled else None)
    origin = " or ".join(sorted({_origin(curves[index]) for index in found}))
    description = "from the Kohlrausch fits"
    if misfits:
        description = f"{origin} points, with the Kohlrausch fits as lines"
    chart = _with_log_axes(Chart(f"{title}: {description}", xlabel, ylabel, series))
    residuals = Chart(
        f"{title}: {origin} minus fitted", xlabel, f"residual of {ylabel}", misfits, log_x=True
    )
    return chart, residuals if misfits else None


def master_charts(fit: FittedValues, master: MasterCurve) -> dict[str, Chart]:
    """Return a chart of each part of the master curve, with the points coloured by temperature.

    The line is the Prony series if there is one, and otherwise the Kohlrausch fit.
    """
    charts, curve = {}, master.measurement
    x, columns = curve._x, {name: getattr(curve, name) for name in curve._arrays}
    line = np.geomspace(x[x > 0][0], x[-1], 200)
    label, model = _master_model(fit, master, line)
    for part, values in _with_tan_delta(columns).items():
        if part in PARTS:
            series = []
            for index, template in _series_templates(fit).items():
                rows = master.source == index if fit._has_isotherms else slice(None)
                series.append(replace(template, x=x[rows], y=values[rows], style="o"))
            title, _, ylabel = _labels(curve, part)
            xlabel = "t / a (s)" if part == "relaxation" else "ω a (rad/s)"
            series.append(Series(label, line, model[part], colour=BLACK, in_legend=False))
            charts[f"fit_master_{part}"] = _with_log_axes(
                Chart(f"Master curve. {title}; the line is {label}", xlabel, ylabel, series)
            )
    return charts


def curve_charts(curve: FittedCurve, label: str) -> dict[str, Chart]:
    """Return the charts of one curve with all its fitted models, and their residuals."""
    charts = {}
    if (points := _points(curve, "relaxation")) and points.measured is not None:
        x, measured, fitted = points
        _, xlabel, ylabel = _labels(curve.measurement, "relaxation")
        series = [
            Series(_origin(curve), x, points.measured, style="o"),
            Series("Kohlrausch", x, fitted, colour=BLACK),
        ]
        charts["fit_relaxation"] = _with_log_axes(
            Chart(f"{label}: relaxation", xlabel, ylabel, series)
        )
        series = [Series(f"{_origin(curve)} − Kohlrausch", x, measured - fitted, style="o")]
        charts["fit_relaxation_residuals"] = Chart(
            f"{label}: residuals", xlabel, f"residual of {ylabel}", series, True
        )

    omega, sweep = curve.sweep.omega, curve._parts_by_model()
    source = "measured" if "measured" in sweep else "kohlrausch"
    models = {
        model: _with_tan_delta(sweep[model])
        for model in _MODELS
        if model in sweep and model != source
    }
    for part, target in _with_tan_delta(sweep[source]).items():
        title, xlabel, ylabel = _labels(curve.measurement, part)
        target_label = "measured" if source == "measured" else "Kohlrausch, converted"
        series = [Series(target_label, omega, target, style="o")]
        misfits = []
        for model, values in models.items():
            name = KERNELS.get(model, model).capitalize()
            series.append(Series(name, omega, values[part], None, *_MODELS[model]))
            misfits.append(Series(name, omega, target - values[part], None, *_MODELS[model]))
        charts[f"fit_{part}"] = _with_log_axes(Chart(f"{label}. {title}", xlabel, ylabel, series))
        if misfits:
            charts[f"fit_{part}_residuals"] = Chart(
                f"{label}. {title}: residuals", xlabel, f"residual of {ylabel}", misfits, True
            )
    return charts


def _origin(curve: FittedCurve) -> str:
    """Return "simulated" or "measured". The second word is only for data from a laboratory."""
    return "simulated" if curve._is_simulated else "measured"


def _series_templates(fit: FittedValues) -> dict[int, Series]:
    """Return an empty series with the label and the colour of each curve, by its index.

    They are ordered from the coldest curve to the hottest. If there are many curves, only some of
    them appear in the legend.
    """
    labels = curve_labels(fit)
    order = sorted(range(len(labels)), key=lambda k: fit.curves[k].measurement.temperature or 0)
    named = np.linspace(0, len(order) - 1, _MAX_IN_LEGEND).round()
    return {
        k: Series(labels[k], np.zeros(0), np.zeros(0), colour=colour, in_legend=place in named)
        for place, (k, colour) in enumerate(
            zip(order, temperature_colours(len(order)), strict=True)
        )
    }


def _points(curve: FittedCurve, part: str) -> _Points | None:
    """Return the points of one part of a curve, or None if the curve lacks that part."""
    if part == "relaxation":
        if (time := curve.measurement.time) is None:
            return None
        return _Points(time, curve.measurement.relaxation, curve.kohlrausch.relaxation(time))
    sweep = curve._parts_by_model()
    fitted = _with_tan_delta(sweep["kohlrausch"])
    if part not in fitted:
        return None
    return _Points(
        curve.sweep.omega, _with_tan_delta(sweep.get("measured", {})).get(part), fitted[part]
    )


def _with_tan_delta(parts: dict[str, Array]) -> dict[str, Array]:
    """Add tan δ to the parts, if both the storage and the loss are there."""
    arrays = dict(parts)
    if {"storage", "loss"} <= set(arrays):
        storage = arrays["storage"]
        arrays["tan_delta"] = arrays["loss"] / np.where(storage != 0, storage, np.nan)
    return arrays


def _master_model(fit: FittedValues, master: MasterCurve, x: Array) -> tuple[str, dict[str, Array]]:
    """Return the name of the model of the master curve, and its parts at `x`."""
    is_time = master.measurement.time is not None
    if series := fit.prony:
        label = "the Prony series"
        tau = 1e-12 * series.tau
        shapes = np.exp(-x[:, None] / tau) if is_time else 1 / (1 - 1j / (x[:, None] * tau))
        values = series.long_term + shapes @ series.moduli
    else:
        function = master.kohlrausch
        label = "the Kohlrausch fit"
        values = function.relaxation(x) if is_time else function.modulus(x)
    if is_time:
        return label, {"relaxation": values}
    return label, _with_tan_delta({"storage": values.real, "loss": values.imag})


def _labels(curve: Measurement, part: str, unit: str | None = None) -> tuple[str, str, str]:
    """Return the title of a chart and the labels of its x and y axes."""
    unit = unit or curve.unit
    letter = "σ" if unit.endswith(" of stress") else MODULUS_SYMBOLS.get(curve.modulus, "E")
    unit = unit.removesuffix(" of stress")
    return {
        "relaxation": ("Relaxation", "t (s)", f"{letter}(t) ({unit})"),
        "storage": ("Storage", "ω (rad/s)", f"{letter}′ ({unit})"),
        "loss": ("Loss", "ω (rad/s)", f"{letter}″ ({unit})"),
        "tan_delta": ("Loss factor", "ω (rad/s)", "tan δ"),
    }[part]


def _with_log_axes(chart: Chart) -> Chart:
    """Make the x axis logarithmic, and also the y axis if the data are positive and span decades.

    The data points alone set the limits of a logarithmic y axis, so that a model that is far from
    them does not stretch it.
    """
    markers = [series.y for series in chart.series if series.style == "o"]
    values = np.concatenate(markers or [series.y for series in chart.series])
    values = values[np.isfinite(values)]
    if len(values) and values.min() > 0 and values.max() > 20 * values.min():
        return replace(
            chart, log_x=True, log_y=True, y_limits=(values.min() / 1.5, values.max() * 1.5)
        )
    return replace(chart, log_x=True)


def temperature_charts(fit: FittedValues) -> dict[str, Chart]:
    """Return the charts of the shift factors, τ and β against temperature, if the fit has them."""
    zero, xlabel = (ZERO_CELSIUS, "T (°C)") if fit._scale == "C" else (0.0, "T (K)")
    charts: dict[str, Chart] = {}
    if not fit._has_isotherms:
        return charts
    if master := fit.master:
        kelvin, shifts, errors = master.temperature, master.log10_shift, master.log10_shift_error
        line = np.linspace(kelvin.min(), kelvin.max(), 60)
        series = [Series("from the overlap", kelvin - zero, shifts, errors, style="o")]
        series.append(Series("Arrhenius", line - zero, master.arrhenius(line), colour=1))
        if law := master.wlf:
            series.append(Series("WLF", line - zero, law(line), colour=2, style="--"))
        charts["fit_shift"] = Chart("Shift factors", xlabel, "log$_{10}$ a", series)
    if fit.arrhenius:
        kelvin, tau, error = _determined_values(fit, "tau_s")
        line = np.linspace(kelvin.min(), kelvin.max(), 60)
        series = [Series("Kohlrausch τ", 1000 / kelvin, tau, error, style="o")]
        series.append(Series("Arrhenius", 1000 / line, 10 ** fit.arrhenius(line), colour=1))
        charts["fit_tau"] = Chart("Relaxation time", "1000/T (1/K)", "τ (s)", series, log_y=True)
    kelvin, beta, error = _determined_values(fit, "beta")
    if len(set(kelvin.round())) > 1:
        series = [Series("Kohlrausch β", kelvin - zero, beta, error, style="o")]
        charts["fit_beta"] = Chart(
            "Stretching exponent", xlabel, "β", series, y_limits=(0, max(1, 1.1 * beta.max()))
        )
    return charts


def _determined_values(fit: FittedValues, name: str) -> Array:
    """Return a (3, n) array of the temperatures, values and errors of a Kohlrausch parameter.

    It has only the curves that have a temperature and that determine both this parameter and τ.
    """
    rows = []
    for curve in fit.curves:
        kelvin, fitted = curve.measurement.temperature, curve.kohlrausch
        if kelvin and not {name, "tau_s"} & set(fitted.undetermined):
            rows.append((kelvin, getattr(fitted, name), fitted.errors[name]))
    return np.reshape(rows, (-1, 3)).T
