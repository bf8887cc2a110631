"""How a glass was made, as the first line of its data file records it."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from lmpvisco.disk.files import open_text
from lmpvisco.errors import InputError

# The settings of a study that the line records, with the type of each.
RECORDED: dict[str, Any] = {
    "composition": str,
    "rate": float,
    "anneal": lambda word: word == "True",
    "melt_temperature": float,
    "hold_time": float,
    "seed": int,
    "sample": int,
}


def glass_title(elements: Sequence[str], temperature: float, settings: Mapping[str, Any]) -> str:
    """Return the first line of the data file of a glass."""
    listed = " ".join(f"{name}={settings[name]}" for name in RECORDED)
    return f"lmpvisco glass of {' '.join(elements)}, minimised from {temperature:g} K, {listed}"


def preparation_of(structure: Any) -> dict[str, Any]:
    """Return what is known of how a structure was made. That is nothing unless `quench` made it.

    The key "temperature_K" has the temperature at which the glass was taken. The restart file of a
    glass has no room for this, so the data file beside it is read.
    """
    if not isinstance(structure, str | os.PathLike):
        return {}
    path = Path(structure)
    if re.fullmatch(r"glass_.*K\.restart", path.name):
        path = path.with_suffix(".data")
    with suppress(OSError, ValueError, InputError), open_text(path) as stream:
        line = stream.readline(1000)
        if found := re.match(r"lmpvisco glass of .*?, minimised from (\S+) K", line):
            words = dict(re.findall(r"(\w+)=([^\s,]+)", line))
            known = {name: kind(words[name]) for name, kind in RECORDED.items() if name in words}
            return {"temperature_K": float(found[1]), **known}
    return {}
