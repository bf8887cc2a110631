"""The report of several materials: a row of one table, and a curve of each figure, for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmpvisco.analysis.theory import ILLUSTRATIVE_KERNEL, TheorySource
from lmpvisco.arrays import mean_and_error
from lmpvisco.display.charts import LEAD, OPEN, Chart, Series, distinct_colours
from lmpvisco.display.content import Content
from lmpvisco.display.text import Rows, counted_noun, with_error
from lmpvisco.errors import notices_in, notices_of
from lmpvisco.kernels.models import Kernel
from lmpvisco.response.figures import moduli_content
from lmpvisco.response.headline import LOWER_BOUND_NOTE, Estimates, modulus_cell
from lmpvisco.response.isotropic import MODULUS_SYMBOLS, is_determined
from lmpvisco.response.labels import Parameter, labels_of, parameter_of, shared_description
from lmpvisco.response.material import Material
from lmpvisco.response.source import Source
from lmpvisco.spectra.figures import minimised_estimates, spectra_content
from lmpvisco.spectra.spectrum import Spectrum, by_origin
from lmpvisco.studies.result import Study
from lmpvisco.studies.transition import transition_of
from lmpvisco.thermal_run.groups import SAME_TEMPERATURE, by_temperature, mean_viscosity
from lmpvisco.thermal_run.result import Thermal, isotropic_estimates, static_error_is_lower_bound
from lmpvisco.thermal_run.source import ThermalSource
from lmpvisco.thermal_run.viscosity import viscosity_table
from lmpvisco.units import METAL, Units, temperature_label

_SHOWN = ("young", "shear", "bulk")
Estimate = tuple[float, float]


@dataclass(frozen=True)
class _Entry:
    """The results of one material, at the temperature at which it is compared."""

    label: str
    material: Material
    studies: list[Study]
    runs: list[Thermal]
    spectra: list[Spectrum]

    @property
    def samples(self) -> int:
        in_studies = sum(study.summary["settings"]["samples"] for study in self.studies)
        return max(len(self.runs), len(self.spectra), in_studies)


def comparison_content(
    groups: Sequence[Sequence[tuple[Material, Any]]],
    kernel: Kernel | str | None,
    frequency_unit: str,
) -> Content:
    """Compare groups of studies, thermal runs and spectra, each of one material.

    The groups must already hold the samples of their studies, and no repeats.
    """
    entries = _entries(groups)
    samples: list[Any] = [sample for entry in entries for sample in (*entry.runs, *entry.spectra)]
    units = samples[0].units if samples else entries[0].studies[0]._folder.units
    colours = distinct_colours([entry.label for entry in entries])
    runs = {entry.label: entry.runs for entry in entries if entry.runs}
    spectra = {entry.label: entry.spectra for entry in entries if entry.spectra}
    warm = {label: isotropic_estimates(own) for label, own in runs.items()}
    cold = {label: minimised_estimates(own) for label, own in spectra.items()}

    content = Content(tables={"Materials": _table(entries, warm, cold, units)})
    content.answers.append(_explanation(entries, units))
    if parameter := parameter_of([entry.material for entry in entries]):
        content.charts |= _against(parameter, entries, warm, cold, units)
    simulated: dict[str, Source] = {label: ThermalSource(own) for label, own in runs.items()}
    assumed = kernel or (None if runs else ILLUSTRATIVE_KERNEL)
    theory: dict[str, Source] = {
        label: TheorySource(own, [assumed]) for label, own in spectra.items() if assumed
    }
    curves = moduli_content([simulated, theory], frequency_unit, colours)
    if content.charts:  # the moduli against the parameter lead the page
        curves.charts = {name: replace(own, place=OPEN) for name, own in curves.charts.items()}
    content.add(curves)
    if spectra:
        vibrations = spectra_content(spectra, frequency_unit, colours, by_element=False)
        content.add(replace(vibrations, tables={}))
        content.remarks.append("The vibrations are those of the minimised glasses.")
    viscosities = [(label, mean_viscosity(own)) for label, own in runs.items()]
    if any(found.state != "solid" for _, found in viscosities):
        content.tables["Viscosity"] = viscosity_table(viscosities)
    content.charts |= _study_charts(entries, colours, units)
    content.inputs |= {f"{label}, thermal": [r.provenance for r in runs[label]] for label in runs}
    for entry in entries:
        _add_study_warnings(content, entry)
    return content


def _entries(groups: Sequence[Sequence[tuple[Material, Any]]]) -> list[_Entry]:
    """Label the materials, and choose the lowest temperature at which all have thermal runs."""
    states = [by_temperature(_of_type(group, Thermal))[::-1] for group in groups]

    def runs_at(own: list[list[Thermal]], temperature: float) -> list[Thermal]:
        ratios = ((runs, runs[0].temperature / temperature) for runs in own)
        return next((runs for runs, r in ratios if 1 / SAME_TEMPERATURE < r < SAME_TEMPERATURE), [])

    candidates = sorted(runs[0].temperature for own in states for runs in own)
    shared = [t for t in candidates if all(runs_at(own, t) for own in states if own)]
    # The first member of a group may be a file that records less than a later one.
    materials = [
        max((m for m, _ in group), key=lambda m: len(m.preparation) + len(m.counts))
        for group in groups
    ]
    entries = []
    for label, material, group, own in zip(
        labels_of(materials), materials, groups, states, strict=True
    ):
        runs = runs_at(own, shared[0]) if shared else next(iter(own), [])
        if runs and not shared:
            label += f", {temperature_label(runs[0].temperature, runs[0].units)}"
        coldest = list(by_origin(_of_type(group, Spectrum)).values())[-1:]
        entries.append(
            _Entry(label, material, _of_type(group, Study), runs, next(iter(coldest), []))
        )
    return entries


def _of_type(group: Sequence[tuple[Material, Any]], kind: type) -> list[Any]:
    return [item for _, item in group if isinstance(item, kind)]


def _table(
    entries: list[_Entry], warm: dict[str, Estimates], cold: dict[str, Estimates], units: Units
) -> Rows:
    """Return the table. A column for which no material has a value is left out."""
    columns = {"samples": [str(entry.samples) for entry in entries]}
    density = "density (g/cm³)" if units is METAL else "density"
    columns[density] = [with_error(*_density(entry, units)) for entry in entries]
    columns[f"Tg ({units.temperature})"] = [with_error(*_transition(entry)) for entry in entries]
    at_zero = " at 0 K" if units is METAL else " at T = 0"
    every = (*_SHOWN, "poisson")
    cold_names = ("shear",) if cold.keys() <= warm.keys() else every
    for estimates, suffix, names in ((warm, "", every), (cold, at_zero, cold_names)):
        for name in names:
            heading = f"{MODULUS_SYMBOLS.get(name)}{suffix} ({units.modulus})"
            columns[f"Poisson{suffix}" if name == "poisson" else heading] = [
                modulus_cell(name, *estimates[entry.label][name])
                if entry.label in estimates
                else "–"
                for entry in entries
            ]
    columns = {name: cells for name, cells in columns.items() if set(cells) != {"–"}}
    labels = [entry.label + " *" * _is_lower_bound(entry) for entry in entries]
    return [["", *columns], *map(list, zip(labels, *columns.values(), strict=True))]


def _is_lower_bound(entry: _Entry) -> bool:
    return bool(entry.runs) and static_error_is_lower_bound(entry.runs)


def _density(entry: _Entry, units: Units) -> Estimate:
    """Return the density of the thermal runs, or else of the minimised glasses."""
    if samples := entry.runs or entry.spectra:
        mean, error = mean_and_error(
            np.array([units.to_density * s.mass / s.volume for s in samples])
        )
        return float(mean), float(error)
    stored = (
        study.summary["states"][-1][units.key("inherent_density", "density")]
        for study in entry.studies
    )
    return _combined([(own["mean"], own["sem"]) for own in stored])


def _transition(entry: _Entry) -> Estimate:
    return _combined([found for study in entry.studies if (found := transition_of(study.summary))])


def _combined(estimates: list[Any]) -> Estimate:
    """Return the mean of independent estimates, with the larger of two measures of its error."""
    if not estimates:
        return np.nan, np.nan
    values, errors = np.array(estimates, float).T
    mean, scatter = mean_and_error(values)
    return float(mean), float(np.fmax(scatter, np.linalg.norm(errors) / len(errors)))


def _explanation(entries: list[_Entry], units: Units) -> str:
    """Say what the columns of the table are of."""
    sentences = [f"This report compares {counted_noun(len(entries), 'material')}."]
    if common := shared_description([entry.material for entry in entries]):
        sentences.append(f"Common to all: {common}.")
    if runs := [run for entry in entries for run in entry.runs]:
        temperatures = {
            temperature_label(own[0].temperature, units) for own in by_temperature(runs)
        }
        state = temperatures.pop() if len(temperatures) == 1 else "the temperature of each row"
        shortest = min(run.duration for run in runs)
        sentences.append(
            f"E, G and K are the static Young's, shear and bulk moduli. They and the density are "
            f"simulated at {state}, over at least {shortest:.3g} {units.time}."
        )
    else:
        sentences.append("The density is that of the minimised glasses.")
    if any(entry.spectra for entry in entries):
        sentences.append("The moduli at zero temperature are those of the minimised glasses.")
    if any(entry.samples == 1 for entry in entries):
        sentences.append(
            "A single sample does not show how much its glasses scatter, so it is weak evidence "
            "of a difference."
        )
    if any(map(_is_lower_bound, entries)):
        sentences.append(f"In the rows marked *, {LOWER_BOUND_NOTE}.")
    return " ".join(sentences)


def _against(
    parameter: Parameter,
    entries: list[_Entry],
    warm: dict[str, Estimates],
    cold: dict[str, Estimates],
    units: Units,
) -> dict[str, Chart]:
    """Return a chart of each static modulus against the number by which the materials differ."""
    temperatures = by_temperature([run for entry in entries for run in entry.runs])
    kinds = {"minimised": cold}
    if len(temperatures) == 1:  # otherwise the temperature differs too
        kinds = {temperature_label(temperatures[0][0].temperature, units): warm, **kinds}
    charts = {}
    for name in _SHOWN:
        series = []
        for colour, (label, estimates) in enumerate(kinds.items()):
            rows = sorted(
                (x, *estimates[entry.label][name])
                for x, entry in zip(parameter.values, entries, strict=True)
                if entry.label in estimates and is_determined(name, *estimates[entry.label][name])
            )
            if rows:
                x, y, error = np.transpose(rows)
                series.append(Series(label, x, y, error, colour, "o"))
        if series:
            charts[f"compared_{name}"] = Chart(
                f"Static {name} modulus".replace("young", "Young's"),
                parameter.label,
                f"{MODULUS_SYMBOLS[name]} ({units.modulus})",
                series,
                log_x=parameter.is_logarithmic,
                note=series[0].label if len(series) == 1 else "",
                place=OPEN if name == "bulk" else LEAD,
            )
    return charts


def _study_charts(entries: list[_Entry], colours: dict[str, str], units: Units) -> dict[str, Chart]:
    """Return the energy on cooling and g(r), from the first study of each material."""
    cooling, distribution, key = [], [], units.key
    for entry in entries:
        for study in entry.studies[:1]:
            curve, coldest = study.summary["cooling"], study.summary["states"][-1]
            energy, g = curve[key("energy", "energy")], coldest["g"]["total"]
            # Other elements or potentials have other zeros of the energy.
            zero = coldest[key("inherent_energy", "energy")]["mean"] or min(energy["mean"])
            label, colour, above = (
                entry.label,
                colours[entry.label],
                np.subtract(energy["mean"], zero),
            )
            cooling.append(
                Series(
                    label, curve[key("temperature", "temperature")], above, energy["sem"], colour
                )
            )
            distribution.append(
                Series(label, coldest[key("r", "length")], g["mean"], g["sem"], colour)
            )
    if not cooling:
        return {}
    energy_axis = f"energy − minimum ({units.energy}/atom)"
    return {
        "cooling": Chart("Energy on cooling", f"T ({units.temperature})", energy_axis, cooling),
        "pair_distribution": Chart(
            "g(r) of the minimised glasses", f"r ({units.length})", "g(r)", distribution
        ),
    }


def _add_study_warnings(content: Content, entry: _Entry) -> None:
    """Add the warnings of a material's studies. They replace the same ones of single samples."""
    for study in entry.studies:
        stated = [item.about(entry.label) for item in notices_in(study.summary)]
        own = {i.about(entry.label) for s in (*entry.runs, *entry.spectra) for i in notices_of(s)}
        content.warnings[:] = [
            item
            for item in content.warnings
            if not (item in own and any(known.text.endswith(item.text) for known in stated))
        ] + stated
        content.inputs[f"{entry.label}, settings of {study.folder}"] = study.summary["settings"]
