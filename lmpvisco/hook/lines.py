"""Parse the hook lines of a script, `visco ...` and `fix ID all visco N ...`, into a `Request`."""

from collections.abc import Sequence
from typing import Any

from lmpvisco.errors import InputError, require_choice
from lmpvisco.hook.history import History
from lmpvisco.hook.other_fixes import UserFixes
from lmpvisco.hook.request import MEASURES, STRUCTURES, ForcesAndElements, Request
from lmpvisco.jobs.setup import read_forces
from lmpvisco.jobs.spectrum import Method
from lmpvisco.md.script import unquote
from lmpvisco.md.session import Lammps, communicator
from lmpvisco.solvers.engine import ENGINES

_METHOD_KEYWORDS = {name: type(default) for name, default in vars(Method()).items()}
_KEYWORDS = {
    "file",
    "hessian",
    "measure",
    "structure",
    "engine",
    "potential",
    "elements",
    "force_field",
    *_METHOD_KEYWORDS,
}


def is_hook(words: Sequence[str]) -> bool:
    """Return whether a command is `visco ...` or `fix ID group visco ...`."""
    return list(words[:1]) == ["visco"] or (
        list(words[:1]) == ["fix"] and list(words[3:4]) == ["visco"]
    )


def parse_keywords(words: Sequence[str]) -> dict[str, Any]:
    """Check `file NAME` and the other keywords of a hook line, and return their values.

    `potential` and `elements` take several values. The keywords that say how to compute a spectrum
    are returned together, as a `Method` under the key "method".
    """
    given: dict[str, Any] = {}
    rest = list(words)
    while rest:
        key = rest.pop(0)
        if key not in _KEYWORDS:
            raise InputError(
                f"unknown visco keyword {key!r}; the keywords are {', '.join(sorted(_KEYWORDS))}"
            )
        if not rest:
            raise InputError(f"the visco keyword {key} needs a value")
        given[key] = unquote(rest.pop(0))
        if key in ("potential", "elements"):
            given[key] = [given[key]]
            while rest and rest[0] not in _KEYWORDS:
                given[key].append(unquote(rest.pop(0)))
    if "file" not in given and "hessian" not in given:
        raise InputError("visco needs `file NAME`, such as `file spectrum.*.h5`")
    require_choice("structure", given.get("structure", "inherent"), STRUCTURES)
    require_choice("measure", given.get("measure", "spectrum"), MEASURES)
    require_choice("engine", given.get("engine", "auto"), ENGINES)
    try:
        settings = {
            key: kind(given.pop(key)) for key, kind in _METHOD_KEYWORDS.items() if key in given
        }
    except ValueError as error:
        raise InputError(f"a visco keyword has a value of the wrong type: {error}") from None
    return {**given, "method": Method(**settings)}


def parse_hook_line(words: Sequence[str]) -> tuple[str, int | None, dict[str, Any]]:
    """Return the fix ID, the interval in steps and the keywords of a hook line.

    The interval is None for `visco ...`, which computes a single spectrum.
    """
    if words[0] == "visco":
        keywords = parse_keywords(words[1:])
        if keywords.get("measure") == "thermal":
            raise InputError(
                "`measure thermal` records the stress during a run, so it needs "
                "`fix ID all visco N ...`"
            )
        return "visco", None, keywords
    if words[2] != "all":
        raise InputError(f"fix visco must be applied to the group all, not {words[2]}")
    if len(words) < 5 or not words[4].isdecimal() or int(words[4]) == 0:
        raise InputError("write `fix ID all visco N file NAME`, with N a positive number of steps")
    return words[1], int(words[4]), parse_keywords(words[5:])


def make_request(
    lmp: Lammps,
    name: str,
    keywords: dict[str, Any],
    history: History,
    fixes: UserFixes,
) -> Request:
    """Return the request for a hook line.

    Its forces are those that the keywords name. If they name none, the forces come from `history`.
    """
    keywords = {"file": None, **keywords}
    potential, elements, force_field = (
        keywords.pop(key, None) for key in ("potential", "elements", "force_field")
    )

    def forces() -> ForcesAndElements:
        if potential or force_field:
            return read_forces(communicator(lmp), potential, None, force_field), elements
        return history.forces()

    return Request(
        name,
        forces=forces,
        fixes=fixes,
        possible_changes=history.possible_changes,
        **keywords,
    )
