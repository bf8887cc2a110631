"""Read and format temperatures, as written in an argument, a heading, a title or a file name."""

import re
from collections.abc import Iterator
from typing import TypeVar

from lmpvisco.arrays import Array
from lmpvisco.errors import InputError, argument
from lmpvisco.measured_tables.vocabulary import OTHER_TEMPERATURES

ZERO_CELSIUS = 273.15
_Value = TypeVar("_Value", float, Array)
_WITH_UNIT = r"(\d+(?:[.,]\d+)?) ?(?:°|deg ?|o)?([CK])"
_IN_TEXT = r"(?<![\d.])(\d+(?:[.,]\d+)?) ?(?:(?:°|deg ?|o)?([CK])|° ?([CFcf]))(?![A-Za-z/])"


def to_kelvin(value: _Value, unit: str) -> _Value:
    """Convert a temperature to K from the unit "C", "F" or "K"."""
    if unit == "F":
        return (value - 32) / 1.8 + ZERO_CELSIUS
    return value + ZERO_CELSIUS if unit == "C" else value


def as_kelvin(temperature: str | float, name: str | None = None) -> float:
    """Return a temperature in K, given a number in K or a text such as "360C" or "633K".

    `name` is the Python argument that it came from, which an error then names.
    """
    where = "" if name is None else f" in {argument(name)}"
    if isinstance(temperature, str):
        found = re.fullmatch(
            rf"\s*([+-]?){_WITH_UNIT}\s*", temperature.replace("−", "-"), re.IGNORECASE
        )
        if found is None:
            raise InputError(
                f"cannot read {temperature!r}{where}: write a temperature that carries its unit, "
                "such as 360C or 633K"
            )
        kelvin = _kelvin_of(found)
    else:
        kelvin = float(temperature)
    if not 0 < kelvin < 1e6:
        raise InputError(
            f"the temperature {temperature}{where} is not above absolute zero, or is not finite"
        )
    return kelvin


def scale_of(*temperatures: str | float | None) -> str:
    """Return "C" if any of these arguments is a text such as "360C", and otherwise "K"."""
    return "C" if any(str(own).strip().upper().endswith("C") for own in temperatures) else "K"


def temperature_in(text: str) -> tuple[float, str] | None:
    """Return the temperature in a text, in K, and the unit in which it was written.

    The result is None unless the text has exactly one temperature, and its sign is beyond doubt.
    """
    found = set(_temperatures(text))
    return found.pop() if len(found) == 1 else None


def has_doubtful_sign(text: str) -> bool:
    """Return whether a text has a temperature such as T-20C, whose dash may be a minus sign."""
    return None in _temperatures(text)


def without_temperature(text: str) -> str:
    """Return the text without anything that looks like a temperature."""
    return re.sub(rf"(?:(?<!\w)[-+])?{_IN_TEXT}", " ", text)


def _temperatures(text: str) -> Iterator[tuple[float, str] | None]:
    """Yield each temperature in K with its unit, or None for one whose sign is in doubt."""
    text = re.sub("[−–]", "-", text)
    for found in re.finditer(_IN_TEXT, text):
        value, unit = float(found[1].replace(",", ".")), found[2] or found[3].upper()
        before, after = text[: found.start()], text[found.end() :]
        if _is_something_else(found[0], unit, value, before, after):
            continue
        is_negative = re.search(r"(?i)((^|[\s_=:(\[,;])-|minus[\s_]?|neg[\s_]?|[=:] ?- )$", before)
        is_doubtful = before.endswith("-") or re.search(r"(?i)(^|[\W_]|t)[mn]$", before)
        if unit == "K" or to_kelvin(-value, unit) <= 0 or value == 0:
            is_negative = is_doubtful = None
        if is_doubtful and not is_negative:
            yield None
        elif (kelvin := to_kelvin(-value if is_negative else value, unit)) > 0:
            yield kelvin, unit


def _is_something_else(written: str, unit: str, value: float, before: str, after: str) -> bool:
    """Return whether a number with C or K is a rate, a molar mass, a name or a heat treatment."""
    if re.match(r"(?i)[\s_-]?(per|min)(?![a-z])", after) or re.search(
        rf"(?i)(?<![a-z])({OTHER_TEMPERATURES})[\s_=:-]*(at[\s_]*)?$|\d[\s_]?to[\s_]?$", before
    ):
        return True
    is_announced = re.search(r"(?i)((?<![a-z])(t|at)|temp\w*)[\s_=:-]*$", before)
    if is_announced or re.search("[ °]|deg", written):
        return False
    is_negative = re.search(r"(?i)(minus|neg|(^|[\W_]|t)[mn])$", before)
    if (before[-1:].isalpha() and not is_negative) or after[:1].isdigit():
        return True  # it is no word of its own, as in PS100K or Fe80P13C7
    if unit == "K":  # PEG_35K is a molar mass
        return value < 77
    return value < 10 and bool(re.search(r"\d_$", before))  # as in 25_5C


def temperature_text(kelvin: float, unit: str = "K") -> str:
    """Format a temperature to a tenth of a degree, in K if that is the `unit`, or else in °C."""
    if unit == "K":
        return f"{round(kelvin, 1):g} K"
    return f"{round(kelvin - ZERO_CELSIUS, 1) + 0:g} °C"


def _kelvin_of(found: re.Match[str]) -> float:
    return to_kelvin(float((found[1] or "") + found[2].replace(",", ".")), found[3].upper())
