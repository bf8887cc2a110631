"""From the words of a script to a hook's `Request`: its keywords, and the script's own potential."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lmpvisco.errors import InputError, require_choice
from lmpvisco.hook.request import MEASURES, STRUCTURES, Forces, Request
from lmpvisco.jobs.setup import read_forces
from lmpvisco.jobs.spectrum import Method
from lmpvisco.md.configuration import type_masses
from lmpvisco.md.force_field import ForceField, refuse_constraint, with_files_found
from lmpvisco.md.script import Command, unquote
from lmpvisco.md.session import Lammps, communicator
from lmpvisco.potentials.potential import eam_style, element_names
from lmpvisco.solvers.engine import ENGINES

_METHOD_KEYWORDS = {name: type(default) for name, default in vars(Method()).items()}
_KEYWORDS = {"file", "measure", "structure", "engine", "potential", "elements", "force_field", *_METHOD_KEYWORDS}


def parse_keywords(words: Sequence[str]) -> dict[str, Any]:
    """`file NAME` and the other keywords, checked. `potential` and `elements` take several values."""
    given: dict[str, Any] = {}
    rest = list(words)
    while rest:
        key = rest.pop(0)
        if key not in _KEYWORDS:
            raise InputError(f"unknown visco keyword {key!r}; the keywords are {', '.join(sorted(_KEYWORDS))}")
        if not rest:
            raise InputError(f"the visco keyword {key} needs a value")
        given[key] = unquote(rest.pop(0))
        if key in ("potential", "elements"):
            given[key] = [given[key]]
            while rest and rest[0] not in _KEYWORDS:
                given[key].append(unquote(rest.pop(0)))
    if "file" not in given:
        raise InputError("visco needs `file NAME`, such as `file spectrum.*.h5`")
    require_choice("structure", given.get("structure", "inherent"), STRUCTURES)
    require_choice("measure", given.get("measure", "spectrum"), MEASURES)
    require_choice("engine", given.get("engine", "auto"), ENGINES)
    try:
        settings = {key: kind(given.pop(key)) for key, kind in _METHOD_KEYWORDS.items() if key in given}
    except ValueError as error:
        raise InputError(f"a visco keyword has a value of the wrong kind: {error}") from None
    return {**given, "method": Method(**settings)}


def parse_hook_line(words: Sequence[str]) -> tuple[str, int | None, dict[str, Any]]:
    """The ID, the interval (None for a one-off) and the keywords of `fix ID all visco N ...` or `visco ...`."""
    if words[0] == "visco":
        keywords = parse_keywords(words[1:])
        if keywords.get("measure") == "thermal":
            raise InputError("`measure thermal` follows a run, so it needs `fix ID all visco N ...`")
        return "visco", None, keywords
    if words[2] != "all":
        raise InputError(f"fix visco acts on the group all, not {words[2]}")
    if len(words) < 5 or not words[4].isdecimal() or int(words[4]) == 0:
        raise InputError("write `fix ID all visco N file NAME`, with N a positive number of steps")
    return words[1], int(words[4]), parse_keywords(words[5:])


def make_request(
    lmp: Lammps,
    name: str,
    keywords: dict[str, Any],
    history: Callable[[], list[Command]],
    fix_styles: Callable[[], dict[str, str]],
) -> Request:
    """A request whose forces are those named by its keywords, or else by the commands in `history`."""
    keywords = dict(keywords)
    potential, elements, force_field = (keywords.pop(key, None) for key in ("potential", "elements", "force_field"))

    def forces() -> Forces:
        if potential or force_field:
            return read_forces(communicator(lmp), potential, None, force_field), elements
        return _script_forces(lmp, history())

    return Request(name, forces=forces, fix_styles=fix_styles, **keywords)


def _script_forces(lmp: Lammps, history: list[Command]) -> Forces:
    """The analytic model's potential where the style is plain EAM; else the commands, for finite differences."""
    commands: list[Command] = []
    for command in history:
        refuse_constraint(command.words, command.place)
        earlier = [c.words[:2] for c in commands if c.name == command.name]
        if command.name.endswith("_style") and earlier and earlier[-1] != command.words[:2]:
            kind = command.name.removesuffix("style")  # a new style discards the coefficients of the one before
            commands = [c for c in commands if not c.name.startswith(kind)]
        commands.append(command)
    named = [command.words[1] for command in commands if command.name == "pair_style"]
    style = eam_style(lmp.extract_global("pair_style") or "".join(named[-1:]))  # older releases do not tell
    lines = [[unquote(word) for word in c.words[1:]] for c in commands if c.name == "pair_coeff"]
    further = lmp.extract_global("nbonds") or any(c.name == "kspace_style" for c in commands)
    if style is None or further or lmp.extract_global("units") != "metal":
        return ForceField("the input script", [with_files_found(c, Path()) for c in commands]), None
    if not lines:
        raise InputError("found no pair_coeff in the script: give visco the keywords `potential FILE elements ...`")
    if style != "eam":
        return read_forces(communicator(lmp), lines[-1][2], style, None), lines[-1][3:]
    types = range(1, len(type_masses(lmp)) + 1)
    chosen = {n: line[2] for line in lines for n in types if _covers(line[0], n) and _covers(line[1], n)}
    files = read_forces(communicator(lmp), [chosen[n] for n in types if n in chosen], style, None)
    assert isinstance(files, list)
    return files, element_names(files)


def _covers(span: str, number: int) -> bool:
    """Whether a type range such as 2, *, 1*3 or 2* holds the number."""
    low, star, high = span.partition("*")
    if not (low + high + "0").isdecimal():
        raise InputError(f"visco cannot follow the type label {span}: give it `potential FILE... elements ...`")
    return int(low or 1) <= number <= int((high or number) if star else low)
