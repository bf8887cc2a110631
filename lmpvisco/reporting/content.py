"""What a report holds, and its part for spectra."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmpvisco.arrays import mean_and_error
from lmpvisco.reporting.charts import Chart, Series
from lmpvisco.reporting.text import Rows, with_error
from lmpvisco.response.density import density_of_states
from lmpvisco.response.isotropic import MODULUS_NAMES, isotropic_moduli
from lmpvisco.response.spectrum import Spectrum


@dataclass(frozen=True)
class Panel:
    """Paragraphs and a table, in a section that is folded."""

    section: str
    title: str
    paragraphs: list[str]
    rows: Rows = field(default_factory=list)


@dataclass
class Content:
    """Tables are rows of text under a heading row; charts are known by a name that suits a file."""

    tables: dict[str, Rows] = field(default_factory=dict)
    charts: dict[str, Chart] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)
    answers: list[str] = field(default_factory=list)  # paragraphs that open the page
    panels: list[Panel] = field(default_factory=list)

    def add(self, other: "Content") -> None:
        """Take in another's parts, numbering any whose name is taken."""
        for name in ("tables", "charts", "inputs"):
            own = getattr(self, name)
            for key, value in getattr(other, name).items():
                own[next(k for k in (key, *(f"{key}_{n}" for n in range(2, len(own) + 3))) if k not in own)] = value
        self.warnings += other.warnings
        self.answers += other.answers
        self.panels += other.panels


def spectra_content(groups: dict[str, list[Spectrum]]) -> Content:
    """One curve for each group of samples."""
    units = next(iter(groups.values()))[0].units
    omega, modulus = f"ω ({units.frequency})", f"({units.modulus})"
    coupling = f"{units.energy}²/({units.length}² {units.mass})"
    charts = {
        "density": Chart("Density of states", omega, f"D(ω) ({units.time})"),
        "reduced": Chart("Boson peak; dashed, the Debye level", omega, f"D(ω)/ω² ({units.time}³)"),
        "gamma": Chart("Coupling to strain", omega, f"Γ(ω) ({coupling})", note="solid: normal\ndashed: shear"),
    }
    heading = [
        "",
        "samples",
        "atoms",
        *(f"{name} {modulus}" for name in MODULUS_NAMES),
        "Poisson",
        f"boson peak ({units.frequency})",
    ]
    content = Content({"Static moduli at the minimum": [heading]}, charts)
    for colour, (label, samples) in enumerate(groups.items()):
        d = density_of_states(samples)
        curves = {
            "density": (d.omega, d.density, d.standard_error["density"]),
            "reduced": (d.omega, d.reduced, d.standard_error["reduced"]),
        }
        for name, (x, y, error) in curves.items():
            charts[name].series.append(Series(label, x, y, error, colour))
        level = Series(f"{label}, Debye level", d.omega[[0, -1]], np.full(2, d.debye_level), None, colour, "--", False)
        charts["reduced"].series.append(level)
        for name, part, style in (("normal", slice(0, 3), "-"), ("shear", slice(3, 6), "--")):
            y, error = (
                np.diagonal(g, axis1=1, axis2=2)[:, part].mean(axis=1) for g in (d.gamma, d.standard_error["gamma"])
            )
            charts["gamma"].series.append(
                Series(
                    label, d.omega, y, error, colour, style, in_legend=name == "normal", table_label=f"{label}, {name}"
                )
            )

        static = isotropic_moduli(np.array([sample.relaxed for sample in samples]))
        cells = [with_error(*map(float, mean_and_error(values))) for values in static.values()]
        if any(sample.unstable_modes for sample in samples):
            cells = [f"{cell} (unstable)" for cell in cells]
        atoms = "/".join(map(str, sorted({sample.atoms for sample in samples})))
        content.tables["Static moduli at the minimum"].append(
            [label, str(len(samples)), atoms, *cells, with_error(d.boson_peak)]
        )
        content.warnings += [f"{label}: {message}" for sample in samples for message in sample.warnings]
        content.inputs[label] = [sample.provenance for sample in samples]
    return content
