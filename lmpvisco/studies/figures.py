"""The figures and the HTML report of a study."""

from dataclasses import replace

import numpy as np

from lmpvisco.analysis.theory import TheorySource
from lmpvisco.disk.files import atomic_output, read_record, write_text
from lmpvisco.display.charts import LEAD, OPEN, Chart, Series, colours_from_hottest
from lmpvisco.display.content import Content
from lmpvisco.display.text import with_error
from lmpvisco.errors import Notice, notices_in, notices_of
from lmpvisco.kernels.models import Kernel
from lmpvisco.response.figures import moduli_content
from lmpvisco.response.headline import moduli_cells
from lmpvisco.response.moduli import moduli_of
from lmpvisco.response.source import Source
from lmpvisco.spectra.figures import minimised_estimates, spectra_content
from lmpvisco.spectra.spectrum import Spectrum, origin_label
from lmpvisco.studies.folder import STUDY_VERSION, StudyFolder
from lmpvisco.studies.settings import settings_of
from lmpvisco.studies.summary import study_sweep, theory, thermal_runs
from lmpvisco.studies.text import glass_table, material_name, preparation_sentences
from lmpvisco.studies.transition import transition_of
from lmpvisco.sweeps.result import Sweep
from lmpvisco.thermal_run.result import Thermal
from lmpvisco.thermal_run.source import ThermalSource
from lmpvisco.units import exact_temperature_label

_OVERVIEW = (
    "sweep_storage",
    "viscosity",
    "angell",
    "storage",
    "loss",
    "relaxation",
    "density",
    "reduced",
    "gamma",
    "tan_delta",
)


def study_content(
    folder: StudyFolder,
    kernel: Kernel | str | None,
    frequency_unit: str,
    sweep: Sweep | None = None,
) -> Content:
    """Return a study's report: moduli and spectra by temperature, the cooling curve and g(r).

    A caller that has already computed the study's `sweep` passes it, because that is slow.
    """
    summary = read_record(folder.summary, "summary", STUDY_VERSION)
    settings, states, cooling = summary["settings"], summary["states"], summary["cooling"]
    content = Content(inputs={"settings": settings})
    other_kernel_warnings: list[Notice] = []
    units = folder.units
    if units.key("young", "modulus") in states[0]:
        samples = range(1, settings["samples"] + 1)
        groups = {
            origin_label(t, units): [Spectrum.load(folder.spectrum(n, t)) for n in samples]
            for t in settings["temperatures"]
        }
        runs: dict[str, list[Thermal]] = {}
        predicted: dict[str, Source] = {}
        labels = {exact_temperature_label(t, units): t for t in settings["temperatures"]}
        for label, temperature in labels.items():
            if found := thermal_runs(folder, settings["samples"], temperature):
                runs[label] = found
                if harmonic := theory(
                    folder, temperature, groups[origin_label(temperature, units)], found
                ):
                    predicted[label] = harmonic
        simulated: dict[str, Source] = {
            label: ThermalSource(results) for label, results in runs.items()
        }
        assumed: dict[str, Source] = {}
        if assumed_kernel := kernel or settings["kernel"]:
            assumed = {
                label: TheorySource(results, [assumed_kernel]) for label, results in groups.items()
            }
        if assumed_kernel != settings["kernel"]:
            for label, source in assumed.items():
                known = {text for spectrum in groups[label] for text in spectrum.warnings}
                issued = notices_of(moduli_of(source))
                other_kernel_warnings += [n.about(label) for n in issued if n.message not in known]
        colours = colours_from_hottest(groups) | colours_from_hottest(labels)
        curves = moduli_content([simulated, predicted, assumed], frequency_unit, colours)
        if runs:
            curves.add(ThermalSource.report_section(runs, frequency_unit, colours))
        if sweep := sweep or study_sweep(list(runs.values())):  # its figures then open the page
            content.add(sweep._content(None, frequency_unit))
            curves.tables.pop("Viscosity", None)
            curves.charts = {name: replace(own, place=OPEN) for name, own in curves.charts.items()}
        content.add(curves)
        content.add(spectra_content(groups, frequency_unit, colours))
        if not runs:
            content.answers.append(_minimised_answer(*list(groups.items())[-1]))
    content.answers.append(" ".join(preparation_sentences(summary)))
    # The summary already holds every warning of the study, each labelled with its sample.
    content.warnings = notices_in(summary) + other_kernel_warnings
    content.tables["Glasses"] = glass_table(summary)
    energy = cooling[units.key("energy", "energy")]
    transition = transition_of(summary)
    temperatures = cooling[units.key("temperature", "temperature")]
    series = [Series("cooling", temperatures, energy["mean"], energy["sem"])]
    if transition is not None:
        ends = np.array([min(energy["mean"]), max(energy["mean"])])
        label = f"Tg = {with_error(*transition)} {units.temperature}"
        series.append(Series(label, np.full(2, transition[0]), ends, None, 6, "--"))
    axes = f"T ({units.temperature})", f"potential energy ({units.energy}/atom)"
    content.charts["cooling"] = Chart("Energy on cooling", *axes, series)
    coldest = states[-1]
    series = [
        Series(name, coldest[units.key("r", "length")], g["mean"], g["sem"], colour)
        for colour, (name, g) in enumerate(coldest["g"].items())
    ]
    title = f"g(r), {origin_label(settings['temperatures'][-1], units)}"
    if coldest[units.key("inherent_energy", "energy")]["mean"] is None:
        title = title.replace("minimised from", "at")
    content.charts["pair_distribution"] = Chart(title, f"r ({units.length})", "g(r)", series)
    if all(chart.place != LEAD for chart in content.charts.values()):
        main = next(iter(content.charts))
        content.charts[main] = replace(content.charts[main], place=LEAD)
    return content


def _minimised_answer(label: str, spectra: list[Spectrum]) -> str:
    """Return the main result of a study without thermal runs: the static moduli at 0 K."""
    young, shear, *_ = moduli_cells(minimised_estimates(spectra))
    units = spectra[0].units
    return (
        f"{label[0].upper()}{label[1:]}, the simulated glass has these static moduli at "
        f"{exact_temperature_label(0, units)}, in {units.modulus}: Young's, {young}; "
        f"shear, {shear}. No thermal run was made."
    )


def write_report(folder: StudyFolder, sweep: Sweep | None) -> None:
    """Write a study's `report.html`, and `overview.png` with its six main figures."""
    from lmpvisco.display.drawing import render  # Matplotlib is slow to import
    from lmpvisco.display.page import html_page

    content = study_content(folder, None, "rad/ps", sweep)
    settings = settings_of(content.inputs["settings"])
    how = "annealed" if settings.anneal else "quenched"
    title = f"{material_name(settings)}, {settings.atoms:,} atoms, "
    title += f"{how} at {settings.rate:g} {folder.units.cooling_rate}"
    write_text(folder.root / "report.html", html_page(title, content))
    with atomic_output(folder.root / "overview.png") as stream:
        charts = [content.charts[name] for name in _OVERVIEW if name in content.charts]
        stream.write(render(charts[:6], "png", columns=3, dpi=150))
