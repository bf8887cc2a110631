"""Checks and settings that k-space solvers need when a cell is strained or copied."""

import re

from lmpvisco.errors import InputError
from lmpvisco.md.script import Command
from lmpvisco.md.session import Lammps, communicator, execute, quote, scratch
from lmpvisco.runtime.parallel import on_root

_ORTHOGONAL_ONLY = (
    "pppm/disp",
    "pppm/dipole",
    "pppm/stagger",
    "pppm/dielectric",
    "ewald/dipole",
    "scafacos",
)
# For each keyword of `kspace_modify`: the label of its value in the log, as a regular expression.
_LOGGED = {"mesh": "grid", "kmax/ewald": "kxmax kymax kzmax", "gewald": r"G vector \(1/distance\)"}


def _solver(commands: list[Command]) -> str:
    return next(
        (c.words[1] for c in reversed(commands) if c.name == "kspace_style" and c.words[1:]), "none"
    )


def check_solver_allows_shear(name: str, commands: list[Command]) -> None:
    """Refuse a k-space solver that LAMMPS does not support in triclinic cells."""
    solver = _solver(commands)
    settings = " ".join(" ".join(c.words) for c in commands if c.name == "kspace_modify")
    if solver.startswith("pppm") and re.findall(r"\bdiff (\w+)", settings)[-1:] == ["ad"]:
        solver, remedy = "pppm with `diff ad`", "use `diff ik`"
    elif solver.startswith(_ORTHOGONAL_ONLY):
        remedy = "use ewald/disp, ewald or pppm"
    else:
        return
    raise InputError(
        f"{name}: shear needs a triclinic cell, which LAMMPS's {solver} does not support: {remedy}"
    )


def long_range_error(lmp: Lammps, commands: list[Command]) -> float:
    """Return the energy per atom by which two set-ups of the k-space solver may differ.

    The solver's accuracy is relative to the force between two unit charges that are one unit of
    length apart. If the cell has changed since the set-up, the solver is less accurate than that.
    """
    line = next((c.words for c in reversed(commands) if c.name == "kspace_style"), [])
    try:
        accuracy = abs(float(line[2]))
    except (IndexError, ValueError):
        return 0.0
    return 3 * accuracy * (1.0 if lmp.extract_global("units") == "lj" else 14.4)


def pin_grid(lmp: Lammps, commands: list[Command]) -> None:
    """Fix the k-space solver's grid and Ewald parameter at their current values.

    LAMMPS would otherwise choose them again at each strain. All ranks must call it.
    """
    if not _solver(commands).startswith(("pppm", "msm", "ewald")):
        return
    with scratch(comm := communicator(lmp)) as folder:  # LAMMPS reports them only in its log
        execute(lmp, f"log {quote(folder / 'log')}", "run 0 post no", "log none")
        log = on_root(comm, (folder / "log").read_text)
    for keyword, heading in _LOGGED.items():
        if found := re.search(rf"^ *{heading} *= *([-+\d.e ]+)$", log, re.MULTILINE):
            execute(lmp, f"kspace_modify {keyword} {found[1]}")
