"""The part of a report that shows a fit: a summary first, and the details in collapsed sections."""

from dataclasses import replace

from lmpvisco.display.charts import LEAD, OFF_PAGE
from lmpvisco.display.content import Content, Panel
from lmpvisco.errors import argument, notices_of
from lmpvisco.fitting.charts import (
    PARTS,
    curve_charts,
    master_charts,
    overlay_charts,
    temperature_charts,
)
from lmpvisco.fitting.ramp_content import sweep_charts
from lmpvisco.fitting.text import (
    all_sweep_tables,
    curve_labels,
    fit_answer,
    kernel_tables,
    kohlrausch_table,
    prony_text,
    reading_notes,
    temperature_tables,
)
from lmpvisco.fitting.values import FittedValues

# If a fit has more curves than this, the page does not show separate figures for each curve.
MAX_SEPARATE_CURVES = 4

_KOHLRAUSCH = (
    "The Kohlrausch (KWW) function is σ(t) = σ∞ + σ₀ exp(−(t/τ)^β). A frequency sweep is fitted "
    "with its transform. Errors are one standard deviation, and the rms misfit is relative to {}."
)
_SHIFTS = (
    "The shift factor is a = τ(T)/τ(reference). The Arrhenius law is ln a = E/kT + constant. "
    "The Williams-Landel-Ferry (WLF) law is log₁₀ a = −C₁ ΔT/(C₂ + ΔT)."
)
_KERNELS = (
    "The kernels are a constant friction ν, ν₀ exp(−t/τ_m), and ν₀ exp(−(t/τ_m)^b), where "
    "r = τ_m^(−b). The time shift is the number of picoseconds in the theory per second of the "
    "experiment."
)
_RESCALED = (
    "The model is E′ = E_A − A Re S and E″ = −B Im S, where S is the sum over the modes, scaled "
    "to 1 at zero frequency. So E_A is the modulus at high frequency, A is the decrease of the "
    "storage modulus from there to zero frequency, and B is the scale of the loss modulus. In the "
    "theory, B equals A. All three are in the unit of the data."
)


def fit_content(fit: FittedValues) -> Content:
    """Return what a report shows of a fit."""
    curves = fit.curves
    content = Content(
        answers=[fit_answer(fit)],
        panels=_panels(fit),
        warnings=notices_of(fit),
        inputs={"fit": fit.inputs},
    )
    for sweep in fit.temperature_sweeps:
        content.add(Content(charts=sweep_charts(sweep)))
    content.tables |= all_sweep_tables(fit)
    lead_names = []
    for part in PARTS:
        if found := overlay_charts(fit, part):
            chart, residuals = found
            content.charts[f"fit_all_{part}"] = chart
            if residuals is not None:
                lead_names.append(f"fit_all_{part}")
                content.charts[f"fit_all_{part}_residuals"] = replace(
                    residuals, place="Kohlrausch fits"
                )
    if fit.master:
        shifted = master_charts(fit, fit.master)
        lead_names = list(shifted)
        content.charts = {**shifted, **content.charts}
    for name in lead_names[: 2 if fit._has_isotherms else 0]:
        content.charts[name] = replace(content.charts[name], place=LEAD)
    content.charts |= temperature_charts(fit)
    for label, curve in zip(curve_labels(fit), curves, strict=True):
        charts = curve_charts(curve, label)
        is_shown = curve.kernels and len(curves) <= MAX_SEPARATE_CURVES
        shown = [
            name
            for name in charts
            if is_shown and "relaxation" not in name and "delta_res" not in name
        ]
        placed = {
            name: replace(chart, place="Kernels" if name in shown else OFF_PAGE)
            for name, chart in charts.items()
        }
        content.add(Content(charts=placed))
    return content


def _panels(fit: FittedValues) -> list[Panel]:
    """Return the tables and the explanations for the collapsed sections."""
    size = "each value" if fit.inputs.get("relative") else "the range of the data"
    panels = [Panel("Kohlrausch fits", "", [_KOHLRAUSCH.format(size)], kohlrausch_table(fit))]
    if not fit.curves:
        panels = []
    if tables := temperature_tables(fit):
        panels.append(Panel("Across temperatures", "", [_SHIFTS]))
        panels += [Panel("Across temperatures", title, [], rows) for title, rows in tables.items()]
    if series := fit.prony:
        terms = zip(series.tau, series.moduli, strict=True)
        rows = [
            ["τ (s)", "modulus (GPa)"],
            *([f"{1e-12 * tau:.4g}", f"{modulus:.4g}"] for tau, modulus in terms),
        ]
        rows.append(["∞", f"{series.long_term:.4g}"])
        panels.append(Panel("Prony series", "", [prony_text(series, fit.inputs["relative"])], rows))
    if tables := kernel_tables(fit):
        texts = [_KERNELS, _RESCALED] if fit.inputs["form"] == "rescaled" else [_KERNELS]
        if len(fit.curves) > MAX_SEPARATE_CURVES:
            texts.append(
                "For a figure of each curve with its kernels, run lmpvisco report with "
                f"{argument('figures')}."
            )
        panels.append(Panel("Kernels", "", texts))
        panels += [Panel("Kernels", title, [], rows) for title, rows in tables.items()]
    if notes := reading_notes(fit):
        panels.append(Panel("What was read", "", notes))
    return panels
