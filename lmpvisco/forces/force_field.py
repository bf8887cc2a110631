"""A force field given as LAMMPS commands."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lmpvisco.disk.files import PathLike, existing_file
from lmpvisco.errors import InputError
from lmpvisco.md.configuration import define_energy_and_virial
from lmpvisco.md.script import Command, read_script, unquote
from lmpvisco.md.session import Lammps, execute, is_threaded, quote, use_threads
from lmpvisco.potentials.potential import potential_folders
from lmpvisco.runtime.parallel import Comm
from lmpvisco.structures.structure import Header

_BEFORE_THE_BOX = {
    "units",
    "atom_style",
    "atom_modify",
    "boundary",
    "dimension",
    "newton",
    "package",
    "suffix",
}
_STYLES = {"special_bonds"} | {
    f"{kind}_style" for kind in ("pair", "bond", "angle", "dihedral", "improper")
}
_NOT_A_FORCE_FIELD = {
    "clear",
    "create_atoms",
    "create_box",
    "dump",
    "jump",
    "minimize",
    "quit",
    "read_data",
    "read_dump",
    "read_restart",
    "replicate",
    "rerun",
    "run",
    "write_data",
    "write_dump",
    "write_restart",
}
_CONSTRAINTS = (
    "shake",
    "rattle",
    "rigid",
    "poems",
    "setforce",
    "lineforce",
    "planeforce",
    "freeze",
    "nve/manifold",
)
_CHARGE_FIXES = ("qeq", "acks2")
FIXES_OF_A_FORCE_FIELD = (*_CHARGE_FIXES, "cmap", "property/atom")
# The forces of these pair styles have a random part, or depend on the velocities.
_DISSIPATIVE = ("dpd", "edpd", "mdpd", "tdpd", "sdpd", "sph", "brownian", "lubricate", "gran")


@dataclass(frozen=True)
class ForceField:
    """The LAMMPS commands that define the forces.

    Once `with_coefficients` has added those of a data file, the commands define the forces
    completely. A restart file is then never relied on for a style that they give coefficients for.
    """

    name: str
    commands: list[Command]

    @property
    def elements(self) -> list[str]:
        """The element of each type, for a structure without type numbers.

        The list is empty here, because LAMMPS commands do not state the elements.
        """
        return []

    def setting(self, name: str) -> str | None:
        """Return the first argument of the last command with this name, such as `units`."""
        return next(
            (c.words[1] for c in reversed(self.commands) if c.name == name and c.words[1:]), None
        )

    @property
    def dissipative_style(self) -> str | None:
        """The pair style whose forces are not a function of the positions, if there is one."""
        styles = [word for c in self.commands if c.name == "pair_style" for word in c.words[1:]]
        return next((style for style in styles if style.startswith(_DISSIPATIVE)), None)

    def with_coefficients(self, header: Header) -> "ForceField":
        """Return the force field with the coefficients of a data file, as commands.

        Each goes directly after its style, so that the force field's own coefficients override it.
        """
        commands = [command for command in self.commands if command.source]
        for added in reversed(coefficient_commands(header)):
            style = added.name.replace("_coeff", "_style")
            if places := [n for n, command in enumerate(commands) if command.name == style]:
                commands.insert(places[-1] + 1, added)
        return replace(self, commands=commands)

    def prepare(self, lmp: Lammps, comm: Comm, atoms: int | None) -> None:
        """Choose the threads, and run the commands that must come before the box is created.

        All ranks must call it.
        """
        if not self.setting("package"):  # the force field's own suffix may also need the package
            use_threads(lmp, comm, 0 if self.setting("suffix") else atoms)
        if self._adds_suffix(lmp):
            execute(lmp, "suffix omp")
        self._run(lmp, [c for c in self.commands if c.name in _BEFORE_THE_BOX | {"variable"}])

    def define_styles(self, lmp: Lammps) -> None:
        """Set the styles, which a data file with coefficients needs. All ranks must call it."""
        self._run(lmp, [c for c in self.commands if c.name in _STYLES | {"variable"}])

    def _adds_suffix(self, lmp: Lammps) -> bool:
        """Return whether lmpvisco itself selects the OPENMP variants of the styles."""
        is_users_choice = self.setting("package") or self.setting("suffix")
        allows_suffix = self.setting("pair_style") != "hybrid/scaled"
        return is_threaded(lmp) and allows_suffix and not is_users_choice

    def fixes(self, style: str) -> list[Command]:
        """Return the `fix` commands whose style begins with `style`."""
        return [c for c in self.commands if c.name == "fix" and c.words[3].startswith(style)]

    def prepare_for_sections(self, lmp: Lammps, sections: Sequence[str], data_file: str) -> str:
        """Define the fixes that read the extra sections of a data file.

        Return the arguments of `read_data` that assign each section to its fix. The CMAP section
        belongs to fix cmap. The other sections go to the property/atom fixes, in order. All ranks
        must call it.
        """
        words = []
        unused_fixes = {style: iter(self.fixes(style)) for style in ("cmap", "property/atom")}
        for section in sections:
            style, count = ("cmap", "crossterm") if section == "CMAP" else ("property/atom", "NULL")
            if (fix := next(unused_fixes[style], None)) is None:
                raise InputError(
                    f"{data_file} has a section {section}, but {self.name} has no fix {style} to "
                    "read it"
                )
            self._run(lmp, [fix])
            words += ["fix", fix.words[1], count, quote(section)]
        return " ".join(words)

    def apply(self, lmp: Lammps, with_styles: bool = False) -> None:
        """Run the commands that come after the atoms. All ranks must call it.

        Without `with_styles`, `define_styles` must have run before the atoms were read. With it,
        each style for which the force field has coefficients is set again, and any other style
        stays as a restart file gave it.
        """
        repeated = {"special_bonds"} | {
            c.name.replace("_coeff", "_style") for c in self.commands if "_coeff" in c.name
        }
        already_run = _BEFORE_THE_BOX | (_STYLES - repeated if with_styles else _STYLES)
        # These fixes already exist, because they hold sections of the data file.
        existing = [c for c in self.fixes("") if lmp.has_id("fix", c.words[1])]
        remaining = [c for c in self.commands if c.name not in already_run and c not in existing]
        self._run(lmp, [c for c in remaining if c.source or with_styles])
        if lmp.extract_setting("q_flag") == 1:
            # LAMMPS looks up Coulomb tables in single precision. Finite differences of the forces
            # would magnify that error, so switch the tables off.
            execute(lmp, "pair_modify table 0")
        for fix in self.fixes("cmap"):
            execute(lmp, f"fix_modify {fix.words[1]} energy yes virial yes")
            define_energy_and_virial(lmp, with_fixes=True)

    def describe(self) -> dict[str, object]:
        """Return the description of the force field that a result stores in its provenance."""
        return {"force_field": [command.source for command in self.commands if command.source]}

    def _run(self, lmp: Lammps, commands: list[Command]) -> None:
        for command in commands:
            words, lines = command.words, [command.text]
            if skips_charge_updates(words):
                # The charges must follow each displacement, whatever the step number is.
                lines = [" ".join([*words[:4], "1", *words[5:]])]
            elif words[0] == "kspace_style" and words[1:2] != ["pppm"] and self._adds_suffix(lmp):
                # The OPENMP variants of most other solvers refuse the tilted cell that shear needs.
                lines = ["suffix off", command.text, "suffix on"]
            try:
                execute(lmp, *lines)
            except InputError as error:
                raise InputError(f"{command.place}: {error}") from None


def coefficient_commands(header: Header) -> list[Command]:
    """Return the coefficients of a data file as commands. They have no `source`."""
    return [
        Command(header.name, "", " ".join(quote(word) if "$" in word else word for word in words))
        for words in header.coefficients
    ]


def skips_charge_updates(words: Sequence[str]) -> bool:
    """Return whether a command is a fix that equilibrates the charges only on some steps."""
    is_charge_fix = len(words) > 4 and words[0] == "fix" and words[3].startswith(_CHARGE_FIXES)
    return is_charge_fix and words[4] != "1"


def is_constraint(words: Sequence[str]) -> bool:
    """Return whether a command is a `fix` that removes degrees of freedom."""
    return len(words) > 3 and words[0] == "fix" and words[3].startswith(_CONSTRAINTS)


def refuse_constraint(words: Sequence[str], place: str) -> None:
    """Refuse a `fix` that removes degrees of freedom. `place` is its file and line."""
    if is_constraint(words):
        raise InputError(
            f"{place}: fix {words[3]} is a constraint or a rigid body. It removes degrees of "
            "freedom that the Hessian would still count, so it is not supported; use stiff bonds "
            "instead"
        )


def defines_forces(words: Sequence[str]) -> bool:
    """Return whether a command belongs to the force field."""
    if words[0] == "fix":
        return len(words) > 3 and words[3].startswith(FIXES_OF_A_FORCE_FIELD)
    if words[0] == "comm_modify":
        return list(words[1:2]) == ["cutoff"]
    others = {"kspace_style", "kspace_modify", "pair_modify", "dielectric"}
    return words[0] in _STYLES | others or words[0].endswith("_coeff")


def read_force_field(path: PathLike) -> ForceField:
    """Read the commands of a force-field file, and of the files that it includes."""
    commands = _read(existing_file(path, "force-field file"), depth=0)
    if not any(command.name in _STYLES for command in commands):
        raise InputError(f"the force-field file {path} has no pair_style or bond_style command")
    return ForceField(str(path), commands)


def _read(path: Path, depth: int) -> list[Command]:
    commands = []
    for command in read_script(path):
        words = command.words
        refuse_constraint(words, command.place)
        if command.name in _NOT_A_FORCE_FIELD or (
            command.name == "fix" and not defines_forces(words)
        ):
            what = " ".join(words[:4:3]) if command.name == "fix" else command.name
            raise InputError(
                f"{command.place}: `{what}` is not part of a force field: remove it, and keep "
                "only the styles and their coefficients"
            )
        if command.name == "include" and len(words) == 2:
            if depth > 8:
                raise InputError(f"{command.place}: the files include each other")
            commands += _read(
                existing_file(
                    unquote(_resolve_file(words[1], (Path(), path.parent))), "included file"
                ),
                depth + 1,
            )
        elif words:
            commands.append(with_resolved_paths(command, Path(), path.parent))
    return commands


def with_resolved_paths(command: Command, *folders: Path) -> Command:
    """Return the command with the paths at which its files are found.

    Files are looked up in `folders` first, and then in LAMMPS's potential folders.
    """
    first = {"pair_style": 2, "fix": 4}.get(
        command.name, 2 if command.name.endswith("_coeff") else len(command.words)
    )
    words = command.words[:first] + [_resolve_file(word, folders) for word in command.words[first:]]
    return (
        command
        if words == command.words
        else Command(command.place, command.source, " ".join(words))
    )


def _resolve_file(word: str, folders: Sequence[Path]) -> str:
    """Return the quoted path of the file that a word names, or the word if it needs no change."""
    for folder in (*folders, *potential_folders()):
        if os.path.isfile(path := folder / unquote(word)):
            return word if folder.absolute() == Path.cwd() else quote(path)
    return word
