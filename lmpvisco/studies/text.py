"""The plan and the results of a study, as text and tables."""

import textwrap
from typing import Any

import numpy as np

from lmpvisco.display.text import Rows, aligned, counted_noun, to_digits, with_error
from lmpvisco.response.headline import LOWER_BOUND_NOTE, Estimates, moduli_cells, moduli_headings
from lmpvisco.response.isotropic import MODULUS_NAMES
from lmpvisco.studies.summary import summary_key
from lmpvisco.studies.transition import transition_of
from lmpvisco.thermal_run.viscosity import viscosity_from, viscosity_table
from lmpvisco.units import METAL

Summary = dict[str, Any]  # the content of summary.json


def plan_text(plan: dict[str, Any]) -> str:
    """Return the text of a dry run: the settings, the stages and the amount of work."""
    settings = plan["settings"]
    stages = [["stage", "from (K)", "to (K)", "steps", "ps"]]
    for stage in plan["legs"]:
        steps = stage["last"] - stage["first"]
        numbers = f"{stage['from_K']:g}", f"{stage['to_K']:g}", f"{steps:,}"
        stages.append([stage["name"], *numbers, f"{steps * settings['timestep']:g}"])
    listed = {
        name: value if isinstance(value, tuple) else [value]
        for name, value in settings.items()
        if value is not None
    }
    rows = [
        [name, " ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in values)]
        for name, values in listed.items()
    ]
    return f"{aligned(rows)}\n\n{aligned(stages)}\n\n{work_text(plan)}"


def work_text(plan: dict[str, Any]) -> str:
    """Return a text that says how much work a study is, and how much of it is done."""
    settings = plan["settings"]
    ranks = counted_noun(plan["ranks"], "rank")
    atoms = ", ".join(f"{count:,} {element}" for element, count in plan["counts"].items())
    work = f"{settings['samples']} × {plan['steps_per_sample']:,} steps of {atoms} on {ranks}; "
    work += f"{sum(plan['steps_done']):,} steps are done"
    if duration := settings["duration"]:
        work += f"\nthen, at each temperature, a thermal run of {duration:g} ps and a memory kernel"
    return work


def preparation_sentences(summary: Summary) -> list[str]:
    """Return sentences that say how the glasses were made, and what their Tg is."""
    settings, transition = summary["settings"], transition_of(summary)
    samples = counted_noun(settings["samples"], "sample")
    text = f"{settings['composition']}: {samples} of {settings['atoms']:,} atoms, "
    text += f"cooled at {settings['rate']:g} K/s"
    if annealed := [entry for entry in summary.get("annealing", []) if entry["changes_per_atom"]]:
        hot, cold = (np.mean([entry[key] for entry in annealed]) for key in ("from_K", "to_K"))
        text += f" and annealed from {hot:.0f} to {cold:.0f} K"
    sentences = [f"{text}."]
    if not annealed and settings.get("anneal"):
        sentences.append("Annealing changed no atom, so this is plain cooling.")
    if transition:
        return [*sentences, f"The simulated Tg is {with_error(*transition)} K."]
    return [*sentences, "The energy on cooling shows no clear Tg."]


def glass_table(summary: Summary) -> Rows:
    """Return a table of the densities, energy and crystalline fraction at each temperature."""
    columns = {
        "density_g_cm3": "density (g/cm³)",
        "inherent_density_g_cm3": "minimised (g/cm³)",
        "inherent_energy_eV": "minimised (eV/atom)",
    }
    rows = [["", *columns.values(), "crystalline"]]
    for state in summary["states"]:
        cells = (with_error(state[key]["mean"], state[key]["sem"]) for key in columns)
        rows.append([_label(state), *cells, f"{state['crystalline_fraction']['mean']:.0%}"])
    return rows


def study_text(summary: Summary) -> str:
    """Return the results as text: the thermal moduli, the moduli at 0 K, and the glasses."""
    states = summary["states"]
    headings = ["", *moduli_headings(METAL)]
    tables: dict[str, Rows] = {}
    thermal = states[0].get("thermal", {})
    if "storage" in thermal:  # older summaries lack it
        title = f"Simulated storage moduli at ω = {thermal['storage']['omega_rad_ps']:g} rad/ps"
        tables[title] = [headings, *(_row(s, s["thermal"]["storage"]) for s in states)]
    if thermal:
        observed = thermal["observation_time_ps"]
        title = f"Simulated static moduli, observed over {to_digits(observed, 3)} ps"
        if any(state["thermal"].get("static_error_is_lower_bound") for state in states):
            title += f"\n({LOWER_BOUND_NOTE})"
        tables[title] = [headings, *(_row(s, s["thermal"]) for s in states)]
    if any(state.get("thermal", {}).get("state", "solid") != "solid" for state in states):
        found = [(_label(state), viscosity_from(state["thermal"], METAL)) for state in states]
        tables["Viscosity"] = viscosity_table(found)
    if "young_GPa" in states[0]:
        rows = [[*_row(s, s), with_error(s["boson_peak_rad_ps"])] for s in states]
        title = "Static moduli at 0 K, of the glasses minimised from each temperature"
        tables[title] = [[*headings, "boson peak (rad/ps)"], *rows]
    tables["The glasses"] = glass_table(summary)
    parts = [f"{title}\n{aligned(rows)}" for title, rows in tables.items()]
    if "sweep" in summary:
        parts.append(textwrap.fill(summary["sweep"]["summary"], 100))
    return "\n\n".join(["\n".join(preparation_sentences(summary)), *parts])


def _label(state: dict[str, Any]) -> str:
    return f"{state['temperature_K']:g} K"


def _row(state: dict[str, Any], moduli: dict[str, Any]) -> list[str]:
    entries = {name: moduli[summary_key(name)] for name in (*MODULUS_NAMES, "poisson")}
    estimates: Estimates = {name: (entry["mean"], entry["sem"]) for name, entry in entries.items()}
    return [_label(state), *moduli_cells(estimates)]
