"""Convert the columns of a table to quantities in known units, before it is split into curves."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import InputError, argument, require_choice, require_positive, warn
from lmpvisco.measured_tables.columns import (
    Columns,
    NotACurveError,
    find_columns,
    given_columns,
    kind_of_curve,
)
from lmpvisco.measured_tables.heading_units import (
    Reading,
    UnclearHeadingError,
    frequency_in,
    parse_quantity,
    read_heading,
    temperature_unit,
)
from lmpvisco.measured_tables.quantities import MODULI, modulus_of, unit_rules_out
from lmpvisco.measured_tables.reptate import reptate_parameters, with_reptate_units
from lmpvisco.measured_tables.table import Table
from lmpvisco.measured_tables.temperatures import (
    has_doubtful_sign,
    temperature_in,
    temperature_text,
    to_kelvin,
)
from lmpvisco.measured_tables.vocabulary import UNITS

# Matches the title of a block, or a line that gives the temperature of the test. It does not match
# other temperatures, such as the limit of a furnace.
_ABOUT_TEMPERATURE = re.compile(
    r"(?i)^\W*((test|sample|reference) )?(t\b|temp\w*|isotherm\w*|[-+\d])|\bat -?\d"
)
_SYMBOLS = {"C": "°C", "F": "°F", "K": "K"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The user's instructions for reading a file: the keywords of `read_measurement`."""

    columns: Sequence[str] | None = None
    time_unit: str | None = None
    frequency_unit: str | None = None
    modulus_unit: str | None = None
    temperature_unit: str | None = None
    strain: float | None = None
    sheet: str | None = None
    decimal: str | None = None
    time_origin: str | float | None = None
    curve: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        choices = {f"{kind}_unit": tuple(units) for kind, units in UNITS.items()}
        choices |= {"temperature_unit": ("C", "K"), "decimal": ("point", "comma")}
        if re.match(r"[\d.]", str(self.time_unit)):  # such as 4fs, the length of a timestep
            require_positive(time_unit=parse_quantity(str(self.time_unit), "time", "time_unit"))
            if str(self.time_unit)[-1].isalpha():
                del choices["time_unit"]
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), allowed)
        if self.strain is not None:
            require_positive(strain=self.strain)


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """Rows of a table as quantities in known units, in the order of the file."""

    table: Table
    axis: str  # "time" or "frequency"
    responses: list[str]  # the quantities that were measured along the axis
    response_column: int  # the index of the first response, which tells curves side by side apart
    # The column of each quantity, in s, rad/s, GPa and K. "line" has the line number of each row.
    values: dict[str, Array]
    unit: str  # the unit of the responses
    modulus: str
    temperature_unit: str | None  # the unit of temperature in the file, if it has one
    notes: tuple[str, ...]
    note_on: dict[str, str]  # the notes that say where the modulus and the temperature came from
    strain_from: str | None  # where the strain was read; None if its size is unknown
    is_master: bool  # whether the file says that it holds a master curve

    @property
    def x(self) -> Array:
        """The times in s, or the angular frequencies in rad/s."""
        return self.values[self.axis]

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Array) -> "Trace":
        return replace(self, values={name: column[rows] for name, column in self.values.items()})

    def with_note(self, note: str) -> "Trace":
        """Return a copy with one more note."""
        return replace(self, notes=(*self.notes, note))


def traces_of(table: Table, reading: ReadOptions) -> list[Trace]:
    """Return the traces of a table. There is only one, unless curves stand side by side."""
    if table.bare_labels and (unit := reading.temperature_unit):
        pairs = zip(table.names, table.bare_labels, strict=True)
        named = [f"{name} {label} {_SYMBOLS[unit]}" if label else name for name, label in pairs]
        table = replace(table, names=named)
    if reading.columns is not None:
        if table.misaligned is not None and not reptate_parameters(table):
            table = replace(table, names=[""] * len(table.names))  # nor can their units be trusted
        return [_trace(table, found, reading) for found in given_columns(table, reading.columns)]
    table = with_reptate_units(table)
    sets = find_columns(table, has_strain=reading.strain is not None)
    return [_trace(table, found, reading) for found in sets]


def _trace(table: Table, found: Columns, reading: ReadOptions) -> Trace:
    """Read the columns of one trace, and leave out the rows that lack an axis or response value."""
    kind = kind_of_curve(list(found))
    assert kind is not None
    axis, responses = kind[0], list(kind[1])
    heading = table.names[found[responses[0]]]
    readings = _readings(table, found, [axis, *responses], reading)
    values = {name: _column(table, found[name], how) for name, how in readings.items()}
    known = ~np.isnan(list(values.values()))
    if (partial := known.any(axis=0) & ~known.all(axis=0)).any():
        warn(
            "rows-skipped",
            f"{table.path}: left out {partial.sum()} rows with an empty cell, "
            f"the first at line {table.lines[partial][0]}",
        )
    described = [_describe_column(table, found[name], name, how) for name, how in readings.items()]
    notes = [*table.notes, "columns: " + "; ".join(described)]
    if (empty := ~known.any(axis=0)).any():
        notes.append(
            f"{empty.sum()} rows have nothing in these columns, from line {table.lines[empty][0]}"
        )
    if axis not in values:
        frequency, note = _stated_frequency(table, heading)
        values[axis] = np.full(len(table.rows), frequency)
        notes.append(note)

    has_unit = responses[0] in MODULI and readings[responses[0]].unit is not None
    unit = "GPa" if has_unit else "arbitrary units"
    if responses == ["stress"] and reading.strain is not None:
        values["stress"] /= reading.strain
        notes.append(f"strain: {reading.strain:g}, as given")
    elif responses == ["stress"] and has_unit:
        unit = "GPa of stress"
    values |= _hints(table, found, axis, values, readings[responses[0]].factor)
    strain_from = None
    if axis == "time":
        strain, strain_from = _strain(table, found, is_needed=unit == "GPa of stress")
        values |= {"strain": strain} if np.isfinite(strain).any() else {}
    responses = _resolve_phase(values, responses)

    modulus = modulus_of(heading, table)
    note_on = {"modulus": _modulus_note(modulus)}
    is_master = _is_master_curve(table, found, values[axis])
    temperature = temperature_of(table, found, heading, is_master, reading.temperature_unit)
    if temperature.values is not None:
        values["temperature"] = temperature.values
    if temperature.source:
        note_on["temperature"] = f"temperature: {temperature.source}"
    trace = Trace(
        table=table,
        axis=axis,
        responses=responses,
        response_column=found[kind[1][0]],
        values={**values, "line": table.lines},
        unit=unit,
        modulus=modulus[0] if modulus else "young",
        temperature_unit=temperature.unit,
        notes=(*notes, *note_on.values()),
        note_on=note_on,
        strain_from=strain_from,
        is_master=is_master,
    )
    return trace if known.all() else trace[np.flatnonzero(known.all(axis=0))]


def _modulus_note(modulus: tuple[str, str] | None) -> str:
    """Return the note that says which modulus was taken, and why."""
    if modulus:
        return f"modulus: {modulus[0]}, according to {modulus[1]}"
    return (
        "modulus: young is assumed, as the file does not say; "
        f"to fit another, give {argument('modulus')}"
    )


def _readings(
    table: Table, found: Columns, names: list[str], options: ReadOptions
) -> dict[str, Reading]:
    """Return how to read the column of each quantity. Only a response may have no unit."""
    readings = {}
    for name in (name for name in names if name in found):
        heading, kind = table.names[found[name]], "modulus" if name in MODULI else name
        option = f"give {argument(f'{kind}_unit')}" if kind in UNITS else "correct the heading"
        try:
            how = read_heading(heading, kind, getattr(options, f"{kind}_unit", None))
        except UnclearHeadingError as error:
            raise InputError(f"{table.path}: {error}: {option}") from None
        if how.unit is None and _counts_steps(heading):
            raise InputError(
                f"the lags in {table.path} are numbers of timesteps: give the length of one as "
                f"{argument('time_unit')}, such as 4fs"
            )
        if how.unit is None and name in ("time", "frequency"):
            if unit_rules_out(heading, name):
                raise NotACurveError(f"the unit of {heading!r} is not a unit of {name}")
            under = f" in a way that is understood ({heading!r})" if heading else ""
            raise InputError(
                f"{table.path} does not say the unit of its {name}{under}: {option}, one of "
                f"{', '.join(UNITS[name])}"
            )
        if how.unit is None and name == "phase":
            if not np.nanmax(table.column(found[name]), initial=0) > 2:
                raise InputError(
                    f"{table.path} does not say whether its phase is in degrees or in radians: "
                    "add (deg) or (rad) to its heading"
                )
            how = Reading("degrees, since it is too large for radians", np.pi / 180)
        readings[name] = how
    if len({how.unit is None for name, how in readings.items() if name in MODULI}) > 1:
        raise InputError(
            f"{table.path} gives a unit for only one of storage and loss: "
            f"give {argument('modulus_unit')}"
        )
    return readings


def _counts_steps(heading: str) -> bool:
    """Return whether a column holds the lags of LAMMPS's `fix ave/correlate`."""
    return heading.startswith("TimeDelta")


def _column(table: Table, index: int, how: Reading, strict: bool = True) -> Array:
    """Return a column in s, rad/s, GPa or radians, or as a plain ratio."""
    values = table.column(index, strict)
    if how.base:
        if np.nanmax(values, initial=0) > 90:
            raise InputError(
                f"{table.path}: the numbers under {table.names[index]!r} are too large to be "
                "logarithms"
            )
        values = how.base**values
    return values * how.factor


def _describe_column(table: Table, index: int, role: str, how: Reading) -> str:
    """Describe how a column was read, for a note."""
    heading = table.names[index]
    text = f"“{heading}”" if heading else f"column {index + 1}"
    text += f" as {role.replace('_', ' ')}"
    if _counts_steps(heading):
        text += f" in timesteps, each taken as {'1 ' * (how.unit in UNITS['time'])}{how.unit}"
    elif how.unit or role in MODULI:
        text += f" in {how.unit or 'arbitrary units'}"
    return text + (f", from logarithms to base {how.base:.3g}" if how.base else "")


def _resolve_phase(values: dict[str, Array], responses: list[str]) -> list[str]:
    """Replace a magnitude and a phase in `values` by storage, loss or tan δ. Return the names."""
    if responses[0] == "magnitude":
        size, angle = (values.pop(name) for name in responses)
        angle = angle if responses[1] == "phase" else np.arctan(angle)
        values["storage"], values["loss"] = size * np.cos(angle), size * np.sin(angle)
        return ["storage", "loss"]
    if "phase" in responses:
        values["tan_delta"] = np.tan(values.pop("phase"))
    return [name.replace("phase", "tan_delta") for name in responses]


def _hints(
    table: Table, found: Columns, axis: str, taken: dict[str, Array], factor: float
) -> dict[str, Array]:
    """Read the columns that help to interpret the rows. A bad cell does not remove its row."""
    wanted = ("label", "stress", "error") if axis == "time" else ("label",)
    values = {
        name: table.column(found[name], strict=False) * (factor if name == "error" else 1)
        for name in wanted
        if name in found and name not in taken
    }
    return {name: column for name, column in values.items() if np.isfinite(column).any()}


def _strain(table: Table, found: Columns, is_needed: bool) -> tuple[Array, str | None]:
    """Return the strain of each row, or NaN, and where it was read.

    A strain in an unknown unit still shows when it was applied, but it has no source.
    """
    if "strain" not in found:
        gamma = reptate_parameters(table).get("gamma", "")
        value = float(gamma) if re.fullmatch(r"\d*\.?\d+", gamma) else np.nan
        return np.full(len(table.rows), value), "RepTate's first line"
    heading = table.names[found["strain"]]
    try:
        how = read_heading(heading, "strain")
    except UnclearHeadingError as error:
        if is_needed:
            text = f"{error}, so the stress is not divided by it. Give {argument('strain')}"
            warn("column-ignored", f"{table.path}: {text}")
        return table.column(found["strain"], strict=False), None
    unit = f"in {how.unit}" if how.unit else "taken as a fraction"
    return _column(table, found["strain"], how, strict=False), f"“{heading}”, {unit}"


def _stated_frequency(table: Table, heading: str) -> tuple[float, str]:
    """Return the frequency of a table that has no column of it, or NaN, and a note."""
    for source, text in _places(table, heading, " ; ".join).items():
        if frequency := frequency_in(text):
            return frequency, f"frequency: from {source}"
    return np.nan, "frequency: the file does not state it"


def _places(table: Table, heading: str, select: Callable[[list[str]], str]) -> dict[str, str]:
    """Return the texts that may state a condition of the test, from the nearest to the farthest."""
    return {
        "its heading": heading,
        "the text above it": select(table.above),
        "the sheet's name": table.sheet,
        "the text at the top": select(table.preamble),
        "the file's name": table.path.stem,
    }


class Temperatures(NamedTuple):
    """The temperature of each row of a table, and where it was found."""

    values: Array | None  # in K if the unit is known, and otherwise as the file has them
    unit: str | None  # the unit in the file
    source: str  # completes the note "temperature: ..."


def temperature_of(
    table: Table, found: Columns, heading: str, is_master: bool, unit: str | None
) -> Temperatures:
    """Return the temperatures of a table.

    They come from a column if there is one. Otherwise they come from the heading of the response,
    the text above the table, or the name of the sheet or file.
    """
    if "temperature" in found:
        name = table.names[found["temperature"]]
        column = table.column(found["temperature"], strict=False)
        unit = unit or temperature_unit(name) or ("C" if reptate_parameters(table) else None)
        # A master curve may list the temperatures at which its points were measured.
        if np.nan_to_num(column).any() and not (np.nanstd(column) > 1 and is_master):
            if unit is None:
                source = f"from “{name}”, which needs {argument('temperature_unit')}"
                return Temperatures(column, None, source)
            source = f"from “{name}”, in {_SYMBOLS[unit]}"
            return Temperatures(to_kelvin(column, unit), unit, source)
    stated = reptate_parameters(table).get("T", "")
    places = _places(table, heading, _about_temperature)
    if re.fullmatch(r"-?\d*\.?\d+", stated):
        places = {"its heading": heading, "RepTate's first line": f"{stated} C"} | places
    for source, text in places.items():
        if named := temperature_in(text):
            kelvin, unit = named
            # A number in a name may also be something else, so the note shows what was taken.
            is_name = text in (table.sheet, table.path.stem)
            value = temperature_text(kelvin, unit) if is_name else f"in {_SYMBOLS[unit]}"
            source = f"from {source}, {value}"
            return Temperatures(np.full(len(table.rows), kelvin), unit, source)
        if has_doubtful_sign(text):
            doubt = f"unknown, because {source} does not make clear whether it has a minus sign"
            return Temperatures(None, None, doubt)
    return Temperatures(None, None, "")


def _is_master_curve(table: Table, found: Columns, axis: Array) -> bool:
    """Return whether a table is a master curve, made by time-temperature superposition."""
    is_shifted = "shift" in found or "reduced" in str(table.names).lower()
    has_new_points = len(np.unique(axis)) > 0.6 * len(axis)
    return table.path.suffix.lower() == ".tts" or (is_shifted and has_new_points)


def _about_temperature(lines: list[str]) -> str:
    """Join the lines that may state the temperature of the test."""
    return " ; ".join(
        re.sub(r",(?!\d+ ?°)|;", " ", line) for line in lines if _ABOUT_TEMPERATURE.search(line)
    )
