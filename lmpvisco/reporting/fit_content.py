"""The part of a report that shows a fit."""

from pathlib import PurePath
from typing import Any

import numpy as np

from lmpvisco.reporting.charts import Chart, Series
from lmpvisco.reporting.content import Content
from lmpvisco.reporting.text import fit_tables

_MODELS = {"kohlrausch": (6, ":"), "markov": (4, "-."), "exponential": (2, "--"), "stretched": (1, "-")}
_PARTS = {"storage": "E′", "loss": "E″", "tan_delta": "tan δ"}


def fit_content(record: dict[str, Any]) -> Content:
    """From what `Fit.as_dict` gives."""
    content = Content(fit_tables(record), warnings=list(record["warnings"]), inputs={"fit": record["inputs"]})
    for curve in record["curves"]:
        content.add(Content(charts=_curve_charts(curve)))
    return content


def _curve_charts(curve: dict[str, Any]) -> dict[str, Chart]:
    name, unit, charts = PurePath(curve["name"]).name, curve["unit"], {}
    if "relaxation" in curve:
        time, measured, residuals = (np.array(curve["relaxation"][key]) for key in ("time_s", "measured", "residuals"))
        series = [
            Series("measured", time, measured, style="o"),
            Series("Kohlrausch", time, measured - residuals, colour=6),
        ]
        charts["fit_relaxation"] = Chart(f"{name}: relaxation", "t (s)", f"relaxation ({unit})", series, log_x=True)
        series = [Series("measured − Kohlrausch", time, residuals, style="o")]
        charts["fit_relaxation_residuals"] = Chart(
            f"{name}: residuals", "t (s)", f"residual ({unit})", series, log_x=True
        )

    sweep = curve["sweep"]
    omega, source = np.array(sweep["omega_rad_s"]), "measured" if "measured" in sweep else "kohlrausch"
    models = {model: look for model, look in _MODELS.items() if model in sweep and model != source}
    for part, target in sweep[source].items():
        label = _PARTS[part] if part == "tan_delta" else f"{_PARTS[part]} ({unit})"
        series = [Series("measured" if source == "measured" else "Kohlrausch, converted", omega, target, style="o")]
        misfits = []
        for model, (colour, style) in models.items():
            values = np.array(sweep[model][part], dtype=float)
            series.append(Series(model.capitalize(), omega, values, None, colour, style))
            misfits.append(Series(model.capitalize(), omega, np.array(target) - values, None, colour, style))
        charts[f"fit_{part}"] = Chart(f"{name}: {_PARTS[part]}", "ω (rad/s)", label, series, log_x=True)
        if misfits:
            title = f"{name}: residuals of {_PARTS[part]}"
            charts[f"fit_{part}_residuals"] = Chart(title, "ω (rad/s)", f"residual of {label}", misfits, log_x=True)
    return charts
