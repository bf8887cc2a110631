"""Rewriting a script so that LAMMPS, while it interprets it, reports some commands and hands others to Python.

A *note* is a `print` that appends a command's number, and the values of its variables, to a journal. A *trap*
is a note and a `jump` to an empty file, which returns control to Python; a label after it is where the script
resumes. Variables, conditions and loops stay LAMMPS's business.
"""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from lmpvisco.disk.files import existing_file
from lmpvisco.errors import InputError
from lmpvisco.hook.other_fixes import spoils_fluctuations
from lmpvisco.md.force_field import defines_forces, is_constraint
from lmpvisco.md.script import Command, read_script, unquote
from lmpvisco.md.session import quote

SEPARATOR = "<,>"
FAILED = "lmpvisco_failed"  # a variable, which a hook sets to end the script


def is_hook(words: list[str]) -> bool:
    """Whether a command is `visco ...` or `fix ID group visco ...`."""
    return words[:1] == ["visco"] or (words[:1] == ["fix"] and words[3:4] == ["visco"])


def has_variable(word: str) -> bool:
    """Whether LAMMPS will substitute into this word; it leaves quoted ones alone."""
    return "$" in word and unquote(word) == word


def inner_commands(command: Command) -> dict[int, Command]:
    """The commands quoted inside an `if` or a `run ... every`, by the position of their word."""
    words = command.words
    if command.name == "if":
        places = [i for i in range(3, len(words)) if words[i] not in ("elif", "else") and words[i - 1] != "elif"]
    elif command.name == "run" and "every" in words:
        places = list(range(words.index("every") + 2, len(words)))
    else:
        places = []
    return {i: Command(command.place, unquote(words[i]), unquote(words[i]).strip()) for i in places}


def named_script(command: Command) -> Path | None:
    """The file that an `include` or a `jump` names, if it can be known and read beforehand."""
    if command.name not in ("include", "jump") or len(command.words) < 2:
        return None
    name = unquote(command.words[1])
    return Path(name) if "$" not in name and os.path.isfile(name) else None


def note_text(number: int, command: Command) -> str:
    """The text of a note: LAMMPS fills in the variables as it prints it."""
    return SEPARATOR.join([str(number), *filter(has_variable, command.words)])


def with_values(command: Command, values: list[str]) -> Command:
    """The command as LAMMPS ran it, given what the note printed for each word that has a variable."""
    filled = iter(values)
    text = " ".join(next(filled) if has_variable(word) else word for word in command.words)
    return Command(command.place, text, text)


@dataclass
class Staging:
    """The rewritten scripts of one run, in a scratch folder. It lives on rank 0."""

    folder: Path
    check_hook: Callable[[Command], None]  # raises if a hook line is wrong
    noted: list[tuple[Command, Path | None]] = field(default_factory=list)  # with the file, for a trap
    staged: dict[tuple[str, bool], Path] = field(default_factory=dict)

    def stage_file(self, path: Path, may_trap: bool = True) -> Path:
        """The rewritten copy of a script file."""
        return self.stage(read_script(existing_file(path, "input script")), may_trap)

    def stage(self, commands: list[Command], may_trap: bool = True) -> Path:
        """The rewritten copy of a script. The scripts that it names are checked now, before anything runs."""
        key = "\n".join(command.source for command in commands), may_trap
        if key not in self.staged:
            self.staged[key] = target = self.folder / f"script{len(self.staged)}"
            lines, after_next = [], False
            last_jump = max((i for i, command in enumerate(commands) if "jump" in command.text), default=-1)
            for index, command in enumerate(commands):
                obstacle = (
                    "between `next` and its `jump`"
                    if after_next and index < last_jump and "jump" not in command.text
                    else None
                )
                lines += self._rewrite(command, target, obstacle if may_trap else "in a file included at that place")
                after_next = command.name == "next" or (after_next and "jump" not in command.text)
            target.write_text("\n".join(lines) + "\n")
        return self.staged[key]

    def entry(self, script: Path, label: str | None) -> Path:
        """A file that starts a staged script at a label."""
        for name in ("return", "journal"):
            (self.folder / name).touch()
        (self.folder / "entry").write_text(f"jump {quote(script)} {label or ''}\n")
        return self.folder / "entry"

    def read_journal(self) -> list[tuple[Command, Path | None, str]]:
        """What was noted since the last call: each command, its script if it is a trap, and its label."""
        journal = self.folder / "journal"
        entries = []
        for line in journal.read_text().split("\n")[:-1]:
            number, *values = line.split(SEPARATOR)
            command, script = self.noted[int(number)]
            entries.append((with_values(command, values), script, f"lmpvisco_{number}"))
        journal.write_text("")
        return entries

    def _rewrite(self, command: Command, script: Path, obstacle: str | None) -> list[str]:
        """The lines that stand for a command at the top level of a script."""
        first = len(self.noted)
        lines = self._replace(command, script, obstacle) or [command.source]
        if command.name in ("run", "if", "partition", "include") and re.search(r"\b(run|include)\b", command.text):
            leave = quote(f"jump {quote(self.folder / 'return')}")
            lines.append(f'if "${{{FAILED}}}" then {leave} {leave}')  # the first is skipped after an exhausted `next`
        traps = [number for number in range(first, len(self.noted)) if self.noted[number][1] == script]
        if any(self.noted[number][0].name == "jump" for number in traps):
            # After an exhausted `next`, LAMMPS skips the jump. This note then shows that the trap did not fire.
            lines.append(self._note(Command(command.place, "", ""), None))
        return [*lines, *(f"label lmpvisco_{number}" for number in traps)]

    def _replace(self, command: Command, script: Path, obstacle: str | None) -> list[str] | None:
        """The commands that stand for one, or None to leave it alone."""
        words = command.words
        if command.name == "partition" and is_hook(words[3:]):
            raise InputError(f"{command.place}: a visco line cannot stand in a `partition` command")
        if inner := inner_commands(command):
            return self._replace_inner(command, inner, script, obstacle)
        if is_hook(words):
            if obstacle:
                raise InputError(f"{command.place}: a visco line cannot stand {obstacle}; give it a line of its own")
            self.check_hook(command)
        elif command.name in ("include", "jump") and words[1:2] not in ([], ["SELF"]):
            if (path := named_script(command)) is not None:
                copy = self.stage_file(path, may_trap=not obstacle)
                if obstacle:
                    return [" ".join([command.name, quote(copy), *words[2:]])]
        elif command.name == "clear" or (words and (defines_forces(words) or is_constraint(words))):
            return [self._note(command, None), command.text]
        elif command.name == "fix" and len(words) > 3 and spoils_fluctuations(words[3]):
            named = " ".join(words[:4])  # without its arguments, which LAMMPS must evaluate only once
            return [self._note(Command(command.place, named, named), None), command.text]
        elif command.name not in ("quit", "unfix"):
            return None
        if obstacle:
            return None
        # An exhausted `next` makes LAMMPS skip one jump, which may only ever be the script's own.
        jumps = [f"jump {quote(self.folder / 'return')}"] * (1 if command.name == "jump" else 2)
        return [self._note(command, script), *jumps]

    def _replace_inner(
        self, command: Command, inner: dict[int, Command], script: Path, obstacle: str | None
    ) -> list[str] | None:
        words = command.words
        for position, part in inner.items():
            if command.name == "run":
                inside = "inside `run ... every`"
            elif position + 1 in inner or inner_commands(part):
                inside = "in a nested `if`, or before other commands of its branch"
            else:
                inside = None
            if (replacement := self._replace(part, script, obstacle or inside)) is not None:
                words[position] = " ".join(map(quote, replacement))
        return None if words == command.words else [" ".join(words)]

    def _note(self, command: Command, script: Path | None) -> str:
        self.noted.append((command, script))
        text = note_text(len(self.noted) - 1, command)
        return f'print "{text}" append {quote(self.folder / "journal")} screen no'
