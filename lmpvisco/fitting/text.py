"""Sentences and tables that describe a fit."""

import numpy as np

from lmpvisco.curves.kohlrausch import Kohlrausch
from lmpvisco.display.text import Rows, aligned, counted_noun, with_error
from lmpvisco.fitting.kernel_fit import KernelFit
from lmpvisco.fitting.labels import group_label, short_names
from lmpvisco.fitting.laws import Arrhenius
from lmpvisco.fitting.master import MasterCurve
from lmpvisco.fitting.ramp_content import sweep_answer, sweep_tables
from lmpvisco.fitting.values import FittedValues
from lmpvisco.measured_tables.temperatures import temperature_text
from lmpvisco.response.prony import PronySeries

SYMBOLS = {
    "beta": "β",
    "tau_s": "τ",
    "sigma_0": "σ₀",
    "sigma_inf": "σ∞",
    "nu": "ν",
    "nu0": "ν₀",
    "tau": "τ_m",
}
KERNELS = {"markov": "Markovian", "exponential": "exponential", "stretched": "stretched"}
_KERNEL_PARAMETERS = {
    "nu": "ν (1/ps)",
    "nu0": "ν₀ (1/ps²)",
    "tau": "τ_m (ps)",
    "b": "b",
    "r": "r",
    "time_shift": "time shift (ps/s)",
    "E_A": "E_A",
    "A": "A",
    "B": "B",
    "floor": "E(0)/A",
}


def curve_labels(fit: FittedValues) -> list[str]:
    """Return a label for each curve: its temperature if these all differ, or else its name."""
    kelvins = [curve.measurement.temperature for curve in fit.curves]
    labels = [temperature_text(kelvin, fit._scale) for kelvin in kelvins if kelvin]
    if 1 < len(kelvins) == len(set(labels)):
        return labels
    return short_names([curve.measurement.name for curve in fit.curves])


def fit_answer(fit: FittedValues) -> str:
    """Summarise a fit in two or three sentences.

    They say what was found, which kernels fit, and which parameters the data do not determine.
    """
    sweeps = fit.temperature_sweeps
    names = short_names([sweep["name"] for sweep in sweeps])
    answers = [
        (f"{name}: " if len(sweeps) > 1 else "") + sweep_answer(sweep)
        for name, sweep in zip(names, sweeps, strict=True)
    ]
    if fit._has_isotherms:
        answers.insert(0, _describe_curves(fit))
    elif fit.curves and fit.kernels:
        answers.append(f"{_describe_kernels(fit)}.")
    return " ".join(answers)


def _describe_curves(fit: FittedValues) -> str:
    sentences = [_describe_relaxation(fit)]
    if fit.master:
        sentences.append(_describe_master(fit.master, fit._scale))
    elif fit.arrhenius:
        sentences[0] += f", which gives an activation energy of {_energy(fit.arrhenius)}"
    if fit.kernels:
        sentences.append(_describe_kernels(fit))
    undetermined = _describe_undetermined(fit)
    if len(sentences) == 3:
        sentences[-1] += f"; the data {undetermined}"
    else:
        sentences.append(f"The data {undetermined}")
    return " ".join(f"{sentence}." for sentence in sentences)


def _estimate(value: float | None, error: float | None, is_undetermined: bool) -> str:
    """Format a fitted parameter with its error, or mark it as undetermined."""
    return f"{value:.2g} (undetermined)" if is_undetermined else with_error(value, error)


def _value(fitted: Kohlrausch, name: str) -> str:
    return _estimate(getattr(fitted, name), fitted.errors.get(name), name in fitted.undetermined)


def _kernel_value(fitted: KernelFit, name: str) -> str:
    if name == "r" and fitted._rate:  # it follows from τ_m and b, and has no error of its own
        is_undetermined = {"tau", "b"} & set(fitted.undetermined)
        return _estimate(fitted._rate, None, True) if is_undetermined else f"{fitted._rate:.3g}"
    value, error = fitted.parameters.get(name), fitted.errors.get(name)
    return _estimate(value, error, name in fitted.undetermined)


def _percent(share: float) -> str:
    if share < 1e-5:
        return "under 0.001%"
    return f"{100 * share:.2g}%" if share < 0.99 else f"{share:.0%}"


def _energy(law: Arrhenius) -> str:
    return f"{with_error(law.energy, law.error)} eV"


def _describe_relaxation(fit: FittedValues) -> str:
    """Return a sentence on the Kohlrausch β and τ, without its full stop."""

    def beta_and_tau(fitted: Kohlrausch) -> str:
        return f"β = {_value(fitted, 'beta')} and τ = {_value(fitted, 'tau_s')} s"

    curves = [
        (curve.measurement.temperature or 0, label, curve.kohlrausch)
        for label, curve in zip(curve_labels(fit), fit.curves, strict=True)
    ]
    known = sorted(
        (c for c in curves if not {"beta", "tau_s"} & set(c[2].undetermined)), key=lambda c: c[0]
    )
    if len(curves) == 1 and known:
        fitted = known[0][2]
        return (
            f"A Kohlrausch function with {beta_and_tau(fitted)} fits the curve with an rms misfit "
            f"of {_percent(fitted.rms)}"
        )
    if not known:
        subject = "The curve does not" if len(curves) == 1 else "No single curve can"
        return f"{subject} determine both β and τ of a Kohlrausch function"
    ends = [
        f"{beta_and_tau(fitted)} {'at' if kelvin else 'for'} {label}"
        for kelvin, label, fitted in (known[0], known[-1])
    ]
    subject = (
        "The Kohlrausch fits"
        if len(known) == len(curves)
        else f"The {len(known)} Kohlrausch fits that determine both β and τ"
    )
    return (
        f"Only one curve determines both β and τ of a Kohlrausch function: {ends[0]}"
        if len(known) == 1
        else f"{subject} go from {ends[0]} to {ends[1]}"
    )


def _describe_master(master: MasterCurve, scale: str) -> str:
    """Return a sentence on the master curve, without its full stop."""
    verdict = "superpose" if master.superposes else "superpose only roughly"
    return (
        f"With shifts to {temperature_text(master.reference, scale)} that span "
        f"{np.ptp(master.log10_shift):.1f} decades, the curves {verdict}, with an activation "
        f"energy of {_energy(master.arrhenius)}"
    )


def _worst_misfits(fit: FittedValues) -> dict[str, float]:
    """Return the largest rms misfit of each family of kernels on any curve."""
    return {family: max(curve.kernels[family].rms for curve in fit.curves) for family in KERNELS}


def _describe_kernels(fit: FittedValues) -> str:
    """Return a sentence on which kernels fit, without its full stop.

    Each family is judged by its largest rms misfit on any curve. It fits if that is at most 0.3%,
    or at most 1.5 times that of the best family. It never fits if that is more than 5%.
    """
    worst = _worst_misfits(fit)
    limit = min(max(1.5 * min(worst.values()), 0.003), 0.05)
    good = [family for family in worst if worst[family] <= limit]
    bad = [
        f"{KERNELS[family]} ({_percent(rms)})"
        for family, rms in worst.items()
        if family not in good
    ]
    if not good:
        best = min(worst, key=worst.__getitem__)
        return (
            f"No kernel fits: the best is the {KERNELS[best]} kernel, "
            f"with an rms misfit of {_percent(worst[best])}"
        )
    text = f"The {_listed([KERNELS[family] for family in good])}"
    text += " kernel fits" if len(good) == 1 else " kernels fit"
    text += f" (rms {_percent(max(worst[family] for family in good))})"
    if bad:
        text += f", and the {_listed(bad)} {'does' if len(bad) == 1 else 'do'} not"
    return text


def _describe_undetermined(fit: FittedValues) -> str:
    """Return the words after "The data" that say which parameters are undetermined."""

    def names(fits: list[Kohlrausch] | list[KernelFit]) -> list[str]:
        return list(
            dict.fromkeys(
                SYMBOLS.get(name, name) for fitted in fits for name in fitted.undetermined
            )
        )

    curves = fit.curves
    parts = []
    uncertain = [curve.kohlrausch for curve in curves if curve.kohlrausch.undetermined]
    if found := names(uncertain):
        where = (
            "each curve"
            if len(uncertain) == len(curves)
            else f"{len(uncertain)} of the {len(curves)} curves"
        )
        parts.append(_listed(found) if len(curves) == 1 else f"some of {_listed(found)} in {where}")
    if fit.kernels:
        best = min(KERNELS, key=_worst_misfits(fit).__getitem__)
        if found := names([curve.kernels[best] for curve in curves]):
            parts.append(f"{_listed(found)} of the {KERNELS[best]} kernel")
    return f"leave open {', and '.join(parts)}" if parts else "determine every parameter"


def _listed(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def kohlrausch_table(fit: FittedValues) -> Rows:
    """Return the Kohlrausch parameters, with a row for each curve and one for the master curve."""

    def row(label: str, fitted: Kohlrausch, unit: str) -> list[str]:
        cells = (_value(fitted, name) for name in ("beta", "tau_s", "sigma_0", "sigma_inf"))
        return [label, *cells, _percent(fitted.rms), unit]

    rows = [["", "β", "τ (s)", "σ₀", "σ∞", "rms", "unit of σ"]]
    for label, curve in zip(curve_labels(fit), fit.curves, strict=True):
        rows.append(row(label, curve.kohlrausch, curve.measurement.unit))
    if fit.master and fit._has_isotherms:
        rows.append(row("master curve", fit.master.kohlrausch, fit.master.measurement.unit))
    return rows


def kernel_tables(fit: FittedValues) -> dict[str, Rows]:
    """Return a table for each curve, by title, with a column for each family of kernels."""
    tables: dict[str, Rows] = {}
    for label, curve in zip(curve_labels(fit), fit.curves, strict=True):
        if fits := curve.kernels.values():
            rows = [["", *curve.kernels], ["rms", *(_percent(fitted.rms) for fitted in fits)]]
            for name, heading in _KERNEL_PARAMETERS.items():
                if name == "r" or any(name in fitted.parameters for fitted in fits):
                    rows.append([heading, *(_kernel_value(fitted, name) for fitted in fits)])
            title = f"Kernels for {label} ({fit.inputs['form']})"
            tables[f"{len(tables) + 1}. {title}" if title in tables else title] = rows
    return tables


def temperature_tables(fit: FittedValues) -> dict[str, Rows]:
    """Return the tables of the Arrhenius and WLF laws and of the shift factors, by title."""
    laws = [["", "parameters", "rms (decades)"]]
    tables: dict[str, Rows] = {}
    if not fit._has_isotherms:
        return tables
    if law := fit.arrhenius:
        laws.append(["Arrhenius for τ", _energy(law), f"{law.rms:.3f}"])
    if master := fit.master:
        law = master.arrhenius
        laws.append(["Arrhenius for the shifts", _energy(law), f"{law.rms:.3f}"])
        if wlf := master.wlf:
            c1, c2 = (
                _estimate(getattr(wlf, name), wlf.errors[name], wlf.undetermined)
                for name in ("c1", "c2")
            )
            laws.append(["WLF", f"C₁ = {c1}, C₂ = {c2} K", f"{wlf.rms:.3f}"])
        shifts = zip(curve_labels(fit), master.log10_shift, master.log10_shift_error, strict=True)
        tables["Shift factors"] = [
            ["", "log₁₀ a"],
            *([label, with_error(*shift)] for label, *shift in shifts),
        ]
    return {"Temperature dependence": laws, **tables} if len(laws) > 1 else {}


def all_sweep_tables(fit: FittedValues) -> dict[str, Rows]:
    """Return the tables of all temperature sweeps, by title."""
    names = short_names([sweep["name"] for sweep in fit.temperature_sweeps])
    return {
        title: rows
        for name, sweep in zip(names, fit.temperature_sweeps, strict=True)
        for title, rows in sweep_tables(sweep, name).items()
    }


def prony_text(series: PronySeries, relative: bool) -> str:
    """Return a sentence with the number of terms of the Prony series and its largest error."""
    terms, error = counted_noun(len(series.tau), "term"), _percent(series.error)
    size = "each value" if relative else "the largest value"
    return f"The Prony series has {terms}, and its error is at most {error} of {size}."


def reading_notes(fit: FittedValues) -> list[str]:
    """Return the notes on what was read from the files, and what was left out."""
    curves = [curve.measurement for curve in fit.curves] if fit._has_isotherms else []
    items = [(curve.name, curve.notes) for curve in curves]
    items += [(sweep["name"], sweep["notes"]) for sweep in fit.temperature_sweeps]
    names = [name for name, _ in items]
    curves_of: dict[str, list[str]] = {}
    for name, own_notes in items:
        for note in dict.fromkeys(own_notes):
            curves_of.setdefault(note, []).append(name)
    notes = [
        note if len(members) == len(names) else f"{group_label(members, names)}: {note}"
        for note, members in curves_of.items()
    ]
    labels = short_names([curve.name for curve in curves])
    temperatures = [
        (label, temperature_text(curve.temperature, fit._scale))
        for label, curve in zip(labels, curves, strict=True)
        if curve.temperature
    ]
    # A curve that is named by its temperature needs no such note.
    listed = [f"{label} is at {text}" for label, text in temperatures if not label.endswith(text)]
    return notes + (["; ".join(listed)] if listed else [])


def fit_text(fit: FittedValues) -> str:
    """Return the text that the command `lmpvisco fit` prints."""
    tables = {
        **all_sweep_tables(fit),
        **({"Kohlrausch fit": kohlrausch_table(fit)} if fit.curves else {}),
        **temperature_tables(fit),
        **kernel_tables(fit),
    }
    parts = [
        "\n".join(reading_notes(fit)),
        *(f"{title}\n{aligned(rows)}" for title, rows in tables.items()),
    ]
    if fit.prony:
        parts.append(prony_text(fit.prony, fit.inputs["relative"]))
    return "\n\n".join(filter(None, [*parts, fit_answer(fit)]))
