"""A force field given as LAMMPS commands."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lmpvisco.disk.files import PathLike, existing_file
from lmpvisco.errors import InputError
from lmpvisco.md.script import Command, read_script, unquote
from lmpvisco.md.session import Lammps, execute, quote
from lmpvisco.potentials.potential import potential_folders

_BEFORE_THE_BOX = {"units", "atom_style", "atom_modify", "boundary", "dimension", "newton", "package", "suffix"}
_STYLES = {"special_bonds"} | {f"{kind}_style" for kind in ("pair", "bond", "angle", "dihedral", "improper")}
_NOT_A_FORCE_FIELD = {
    *("clear", "create_atoms", "create_box", "dump", "jump", "minimize", "quit", "read_data", "read_dump"),
    *("read_restart", "replicate", "rerun", "run", "write_data", "write_dump", "write_restart"),
}
_CONSTRAINTS = ("shake", "rattle", "rigid", "poems", "setforce", "lineforce", "planeforce", "freeze", "nve/manifold")
_FIXES_OF_A_FORCE_FIELD = ("qeq", "acks2", "cmap", "property/atom")


@dataclass(frozen=True)
class ForceField:
    """Commands that define the forces. The styles come before the atoms, as a data file may hold coefficients."""

    name: str
    commands: list[Command]

    def setting(self, name: str) -> str | None:
        """The argument of the last `units`, `atom_style` or the like."""
        return next((c.words[1] for c in reversed(self.commands) if c.name == name and c.words[1:]), None)

    def prepare(self, lmp: Lammps) -> None:
        """Run what must precede the atoms. Collective."""
        self._run(lmp, [c for c in self.commands if c.name in _BEFORE_THE_BOX | _STYLES | {"variable"}])

    def apply(self, lmp: Lammps, with_styles: bool = False) -> None:
        """Run the rest. After a restart file, `with_styles` replaces its styles where there are coefficients."""
        again = {"special_bonds"} | {c.name.replace("_coeff", "_style") for c in self.commands if "_coeff" in c.name}
        done = _BEFORE_THE_BOX | (_STYLES - again if with_styles else _STYLES)
        self._run(lmp, [c for c in self.commands if c.name not in done])
        if lmp.extract_setting("q_flag") == 1:
            # Coulomb tables are looked up in single precision, which differences of forces would magnify.
            execute(lmp, "pair_modify table 0")

    def describe(self) -> dict[str, object]:
        """What a result records of its force field."""
        return {"force_field": [command.source for command in self.commands]}

    def _run(self, lmp: Lammps, commands: list[Command]) -> None:
        for command in commands:
            try:
                execute(lmp, command.text)
            except InputError as error:
                raise InputError(f"{command.place}: {error}") from None


def is_constraint(words: Sequence[str]) -> bool:
    """Whether a command is a `fix` that takes degrees of freedom away."""
    return len(words) > 3 and words[0] == "fix" and words[3].startswith(_CONSTRAINTS)


def refuse_constraint(words: Sequence[str], place: str) -> None:
    """Refuse such a command by name."""
    if is_constraint(words):
        raise InputError(
            f"{place}: fix {words[3]} is a constraint or a rigid body. It removes degrees of freedom that the "
            "Hessian would still count, so it is not supported; use stiff bonds instead"
        )


def defines_forces(words: Sequence[str]) -> bool:
    """Whether a command belongs to the force field."""
    if words[0] == "fix":
        return len(words) > 3 and words[3].startswith(_FIXES_OF_A_FORCE_FIELD)
    others = {"kspace_style", "kspace_modify", "pair_modify", "dielectric"}
    return words[0] in _STYLES | others or words[0].endswith("_coeff")


def read_force_field(path: PathLike) -> ForceField:
    """Read the commands of a file and of those that it includes."""
    commands = _read(existing_file(path, "force-field file"), depth=0)
    if not any(command.name in _STYLES for command in commands):
        raise InputError(f"the force-field file {path} has no pair_style or bond_style command")
    return ForceField(str(path), commands)


def _read(path: Path, depth: int) -> list[Command]:
    commands = []
    for command in read_script(path):
        words = command.words
        refuse_constraint(words, command.place)
        if command.name in _NOT_A_FORCE_FIELD or (command.name == "fix" and not defines_forces(words)):
            what = " ".join(words[:4:3]) if command.name == "fix" else command.name
            raise InputError(f"{command.place}: `{what}` is no part of a force field; keep styles and coefficients")
        if command.name == "include" and len(words) == 2:
            if depth > 8:
                raise InputError(f"{command.place}: the files include each other")
            commands += _read(existing_file(unquote(_located(words[1], path.parent)), "included file"), depth + 1)
        elif words:
            commands.append(with_files_found(command, path.parent))
    return commands


def with_files_found(command: Command, folder: Path) -> Command:
    """A pair command whose files may also lie in `folder` or among LAMMPS's potentials."""
    if command.name not in ("pair_coeff", "pair_style"):
        return command
    words = command.words
    return Command(command.place, command.source, " ".join(words[:2] + [_located(word, folder) for word in words[2:]]))


def _located(word: str, beside: Path) -> str:
    name = unquote(word)
    if not os.path.isfile(name):
        for folder in (beside, *potential_folders()):
            if os.path.isfile(folder / name):
                return quote(folder / name)
    return word
