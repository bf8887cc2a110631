"""The result `SweepComparison`: a sweep for each of several materials."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmpvisco.disk.files import PathLike
from lmpvisco.disk.tables import write_table
from lmpvisco.display.charts import LEAD, Chart, Series, distinct_colours
from lmpvisco.display.content import Content
from lmpvisco.display.result import WIDTH, PlottableResult, WithWarnings
from lmpvisco.display.text import Rows, aligned, counted_noun
from lmpvisco.errors import Notice, notices_of, warning_fields
from lmpvisco.response.labels import Parameter, labels_of, parameter_of
from lmpvisco.response.material import Material
from lmpvisco.sweeps.result import Sweep, default_omega, sweep_of
from lmpvisco.sweeps.text import sweep_tables, transition_sentence
from lmpvisco.thermal_run.groups import SAME_TEMPERATURE, by_temperature
from lmpvisco.thermal_run.result import Thermal
from lmpvisco.units import temperature_label

_COMPARED_CHARTS = ("sweep_storage", "sweep_loss", "sweep_tan_delta", "viscosity", "relaxation_map")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SweepComparison(WithWarnings, PlottableResult):
    """The sweeps of several materials at the same frequencies, from `sweep`.

    Attributes
    ----------
    materials : dict of Sweep
        The sweep of each material. Its label names what differs, such as the composition.
    warnings : tuple of str
        The text of each warning, after the label of its material.
    warning_codes : tuple of str
        The code of each warning, in the same order.
    """

    materials: dict[str, Sweep]
    _parameter: Parameter | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the comparison as a dictionary.

        Returns
        -------
        dict
            The same keys and values that ``lmpvisco sweep --json`` prints.
        """
        sweeps = {label: sweep.as_dict() for label, sweep in self.materials.items()}
        return {"materials": sweeps, **warning_fields(notices_of(self))}

    def save(self, path: PathLike) -> None:
        """Write the sweeps to one CSV file, whose first column names the material.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced atomically.
        """
        columns: dict[str, list[Any]] = {"material": []}
        for label, sweep in self.materials.items():
            for name, values in sweep._columns().items():
                columns.setdefault(name, []).extend(values)
            columns["material"] += [label] * len(values)
        write_table(path, columns)

    def _tables(self) -> dict[str, Rows]:
        """Return the tables of the sweeps, joined, with the material before each row."""
        tables: dict[str, Rows] = {}
        for label, sweep in self.materials.items():
            for title, (headings, *rows) in sweep_tables(sweep).items():
                joined = tables.setdefault(title, [headings])
                joined += [[f"{label}, {row[0]}", *row[1:]] for row in rows]
        if all(
            own.state == "solid" for sweep in self.materials.values() for own in sweep.viscosity
        ):
            del tables["Viscosity"]
        return tables

    def _sentences(self) -> list[str]:
        """Return the sentence on Tg of each material that has a viscosity."""
        return [
            f"{label}: {transition_sentence(sweep)}"
            for label, sweep in self.materials.items()
            if any(found.state == "liquid" for found in sweep.viscosity)
        ]

    def _text(self) -> str:
        tables = [f"{title}\n{aligned(rows)}" for title, rows in self._tables().items()]
        return "\n\n".join([*tables, *(textwrap.fill(text, WIDTH) for text in self._sentences())])

    def _summary(self) -> list[str]:
        first = next(iter(self._tables().values()))
        return [counted_noun(len(self.materials), "material"), aligned(first)]

    def _content(self, kernel: object, frequency_unit: str) -> Content:
        charts: dict[str, Chart] = {}
        colours = distinct_colours(list(self.materials))
        for label, sweep in self.materials.items():
            own = sweep._at_last_frequency()._content(kernel, frequency_unit).charts
            for name in (name for name in _COMPARED_CHARTS if name in own):
                first, colour = own[name].series[0], colours[label]
                chart = replace(own[name], series=[], note=first.label)
                series = charts.setdefault(name, chart).series
                if first.label == charts[name].note:  # and not a lower bound, for example
                    line = replace(first, error=None, colour=colour, style=":", in_legend=False)
                    series.append(replace(first, label=label, colour=colour))
                    series.append(replace(line, label=f"{label}, line"))
        charts = self._against_parameter(charts["sweep_storage"]) | charts
        return Content(
            answers=self._sentences(),
            tables=self._tables(),
            charts=charts,
            warnings=notices_of(self),
        )

    def _against_parameter(self, storage: Chart) -> dict[str, Chart]:
        """Return the storage modulus against the parameter, at each temperature that all share."""
        if self._parameter is None:
            return {}
        sweeps = list(self.materials.values())
        series: list[Series] = []
        for kelvin in sweeps[0].temperature:
            rows = [
                (x, sweep.storage[row, -1], sweep.standard_error["storage"][row, -1])
                for x, sweep in zip(self._parameter.values, sweeps, strict=True)
                for row in np.flatnonzero(
                    abs(sweep.temperature / kelvin - 1) < SAME_TEMPERATURE - 1
                )
            ]
            if len(rows) == len(sweeps):
                x, y, error = np.transpose(sorted(rows))
                label = temperature_label(kelvin, sweeps[0].units)
                series.append(Series(label, x, y, error, len(series), "o"))
        chart = Chart(
            "Storage modulus of each material",
            self._parameter.label,
            storage.ylabel,
            series,
            log_x=self._parameter.is_logarithmic,
            note=storage.note,
            place=LEAD,
        )
        return {"compared_storage": chart} if series else {}


def compare_sweeps(
    groups: Sequence[Sequence[tuple[Material, Thermal]]],
    omega: ArrayLike | None,
    modulus: str,
    prestress: bool,
    notices: list[Notice],
) -> SweepComparison:
    """Compute a sweep for each group of runs, which is of one material. This issues no warnings."""
    materials = [group[0][0] for group in groups]
    if omega is None:
        omega = default_omega([run for group in groups for _, run in group])
    sweeps = {
        label: sweep_of(by_temperature([run for _, run in group]), omega, modulus, prestress)
        for label, group in zip(labels_of(materials), groups, strict=True)
    }
    own = [item.about(label) for label, sweep in sweeps.items() for item in notices_of(sweep)]
    return SweepComparison(
        materials=sweeps, _parameter=parameter_of(materials), **warning_fields(notices + own)
    )
