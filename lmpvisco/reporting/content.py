"""What a report holds, and its parts for spectra and for a study."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmpvisco.arrays import mean_and_error
from lmpvisco.campaign.folder import FORMAT_VERSION, StudyFolder
from lmpvisco.disk.files import read_record
from lmpvisco.reporting.charts import Chart, Series
from lmpvisco.reporting.text import glass_table, with_error
from lmpvisco.response.density import density_of_states
from lmpvisco.response.isotropic import MODULUS_NAMES, isotropic_moduli
from lmpvisco.response.kernels import Kernel
from lmpvisco.response.moduli import moduli
from lmpvisco.response.spectrum import Spectrum


@dataclass
class Content:
    """Tables are rows of text under a heading row; charts are known by a name that suits a file."""

    tables: dict[str, list[list[str]]] = field(default_factory=dict)
    charts: dict[str, Chart] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)

    def add(self, other: "Content") -> None:
        """Take in another's parts, numbering any whose name is taken."""
        for name in ("tables", "charts", "inputs"):
            own = getattr(self, name)
            for key, value in getattr(other, name).items():
                own[next(k for k in (key, *(f"{key}_{n}" for n in range(2, len(own) + 3))) if k not in own)] = value
        self.warnings += other.warnings


def spectra_content(groups: dict[str, list[Spectrum]], kernel: Kernel | str) -> Content:
    """One curve for each group of samples."""
    units = next(iter(groups.values()))[0].units
    omega, modulus = f"ω ({units.frequency})", f"({units.modulus})"
    charts = {
        "density": Chart("Density of states", omega, f"D(ω) ({units.time})"),
        "reduced": Chart("Boson peak; dashed, the Debye level", omega, f"D(ω)/ω² ({units.time}³)"),
        "gamma": Chart("Coupling to strain", omega, f"Γ(ω) ({units.energy}²/({units.length}² {units.mass}))"),
        "storage": Chart("Storage modulus (Young's)", omega, f"E′ {modulus}", log_x=True),
        "loss": Chart("Loss modulus (Young's)", omega, f"E″ {modulus}", log_x=True, log_y=True),
        "tan_delta": Chart("Loss factor", omega, "tan δ", log_x=True, log_y=True),
    }
    heading = [
        "",
        "samples",
        "atoms",
        *(f"{name} {modulus}" for name in MODULUS_NAMES),
        "Poisson",
        f"boson peak ({units.frequency})",
    ]
    content = Content({"Static moduli": [heading]}, charts)
    for colour, (label, samples) in enumerate(groups.items()):
        d, m = density_of_states(samples), moduli(samples, kernel)
        curves = {
            "density": (d.omega, d.density, d.standard_error["density"]),
            "reduced": (d.omega, d.reduced, d.standard_error["reduced"]),
            "storage": (m.omega, m.young.real, m.standard_error["young"].real),
            "loss": (m.omega, m.young.imag, m.standard_error["young"].imag),
            "tan_delta": (m.omega, m.young.imag / m.young.real, None),
        }
        for name, (x, y, error) in curves.items():
            charts[name].series.append(Series(label, x, y, error, colour))
        level = Series(f"{label}, Debye level", d.omega[[0, -1]], np.full(2, d.debye_level), None, colour, "--", False)
        charts["reduced"].series.append(level)
        for name, part, style in (("normal", slice(0, 3), "-"), ("shear", slice(3, 6), "--")):
            y, error = (
                np.diagonal(g, axis1=1, axis2=2)[:, part].mean(axis=1) for g in (d.gamma, d.standard_error["gamma"])
            )
            charts["gamma"].series.append(Series(f"{label}, {name}", d.omega, y, error, colour, style))

        static = isotropic_moduli(np.array([sample.relaxed for sample in samples]))
        cells = [with_error(*map(float, mean_and_error(values))) for values in static.values()]
        if any(sample.unstable_modes for sample in samples):
            cells = [f"{cell} (unstable)" for cell in cells]
        atoms = "/".join(map(str, sorted({sample.atoms for sample in samples})))
        content.tables["Static moduli"].append([label, str(len(samples)), atoms, *cells, with_error(d.boson_peak)])
        content.warnings += [f"{label}: {message}" for message in m.warnings]
        content.inputs |= {"kernel": m.kernel, label: [sample.provenance for sample in samples]}
    return content


def study_content(folder: StudyFolder, kernel: Kernel | str | None) -> Content:
    """The spectra of a study by temperature, and what its quench showed."""
    summary = read_record(folder.summary, "summary", FORMAT_VERSION)
    settings, states, cooling = summary["settings"], summary["states"], summary["cooling"]
    content = Content(inputs={"settings": settings})
    if "young_GPa" in states[0]:
        samples = range(1, settings["samples"] + 1)
        groups = {f"{t:g} K": [Spectrum.load(folder.spectrum(n, t)) for n in samples] for t in settings["temperatures"]}
        content.add(spectra_content(groups, kernel or settings["kernel"]))
    # The summary has the same warnings, with the sample that each belongs to.
    fresh = [
        text
        for text in content.warnings
        if not any(known.endswith(text.partition(": ")[2]) for known in summary["warnings"])
    ]
    content.warnings = summary["warnings"] + fresh

    content.tables["Glasses"] = glass_table(summary)
    energy, transition = cooling["energy_eV"], summary["glass_transition_K"]
    series = [Series("cooling", cooling["temperature_K"], energy["mean"], energy["sem"])]
    if transition is not None:
        ends = np.array([min(energy["mean"]), max(energy["mean"])])
        series.append(Series(f"Tg = {transition:.0f} K", np.full(2, transition), ends, None, 6, "--"))
    content.charts["cooling"] = Chart("Energy on cooling", "T (K)", "potential energy (eV/atom)", series)
    coldest = states[-1]
    series = [
        Series(name, coldest["r_A"], g["mean"], g["sem"], colour)
        for colour, (name, g) in enumerate(coldest["g"].items())
    ]
    content.charts["pair_distribution"] = Chart(
        f"g(r), minimised from {coldest['temperature_K']:g} K", "r (Å)", "g(r)", series
    )
    return content
