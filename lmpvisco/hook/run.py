"""Running a LAMMPS input script that has hook lines in it."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lmpvisco.disk.files import PathLike, existing_file
from lmpvisco.errors import InputError
from lmpvisco.hook.attach import Fix
from lmpvisco.hook.fix import define_variables, publish, remove_fix
from lmpvisco.hook.lines import make_request, parse_hook_line
from lmpvisco.hook.other_fixes import spoils_fluctuations
from lmpvisco.hook.spectra import analyse
from lmpvisco.hook.staging import FAILED, Staging, has_variable
from lmpvisco.md.copy import template_of
from lmpvisco.md.script import Command, parse_script, read_script, unquote
from lmpvisco.md.session import Lammps, communicator, execute, lammps_errors, scratch, start
from lmpvisco.runtime.failure import Alarm
from lmpvisco.runtime.parallel import on_root


class _Quit(Exception):
    """The script's `quit`, with its status."""


def _check_hook(command: Command) -> None:
    if not any(map(has_variable, command.words)):
        try:
            parse_hook_line(command.words)
        except InputError as error:
            raise InputError(f"{command.place}: {error}") from None


class _ScriptFix(Fix):
    """A staged script looks at a variable after each run, and returns to Python if the fix has failed."""

    def fail(self, error: BaseException) -> None:
        super().fail(error)
        publish(self.lmp, {FAILED: 1})


class _Driver:
    """Lets LAMMPS run a staged script, and does what it hands over."""

    def __init__(self, lmp: Lammps, folder: Path) -> None:
        self.lmp, self.comm = lmp, communicator(lmp)
        self.staging = Staging(folder, _check_hook)
        self.alarm = Alarm(self.comm)
        self.hooks: dict[str, Fix] = {}
        self.force_commands: list[Command] = []
        self.thermostats: dict[str, str] = {}
        define_variables(lmp, [FAILED])

    def run(self, script: Path, label: str | None = None) -> None:
        """Run a staged script to its end, from a label."""
        while True:
            with lammps_errors():
                self.lmp.file(str(on_root(self.comm, lambda: self.staging.entry(script, label))))  # noqa: B023
            for fix in self.hooks.values():
                fix.raise_failure()
            if (trap := self._read_journal()) is None:
                return
            command, script, label = trap
            try:
                if command.name == "jump":
                    script, label = self._stage(command), next(iter(command.words[2:]), None)
                elif command.name != "include":
                    self._obey(command)
            except InputError as error:
                raise InputError(f"{command.place}: {error}") from None
            if command.name == "include":
                self.run(self._stage(command))

    def history(self) -> list[Command]:
        """The commands that have defined the forces so far."""
        self._read_journal()
        return self.force_commands

    def fix_styles(self) -> dict[str, str]:
        """Of the thermostats that spoil fluctuations."""
        self._read_journal()
        return self.thermostats

    def _stage(self, command: Command) -> Path:
        return on_root(self.comm, lambda: self.staging.stage_file(Path(unquote(command.words[1]))))

    def _read_journal(self) -> tuple[Command, Path, str] | None:
        """Take in the notes; return the trap that ended them, if one did."""
        trap = None
        for command, script, label in on_root(self.comm, lambda: self.staging.read_journal()):
            trap = None if script is None else (command, script, label)
            if command.name == "clear":
                self.force_commands, self.hooks, self.thermostats = [], {}, {}
            elif command.name == "fix" and script is None and spoils_fluctuations(command.words[3]):
                self.thermostats[command.words[1]] = command.words[3]
            elif script is None and command.words:
                self.force_commands.append(command)
        return trap

    def _obey(self, command: Command) -> None:
        argument = next(iter(command.words[1:]), "")
        if command.name == "quit":
            raise _Quit(int(argument) if argument.isdecimal() else 0)
        if command.name == "unfix":
            if argument in self.hooks:
                remove_fix(self.lmp, self.hooks.pop(argument).request.name)
            else:
                execute(self.lmp, command.text)
                self.thermostats.pop(argument, None)
                self.force_commands = [c for c in self.force_commands if c.words[:2] != ["fix", argument]]
            return
        name, every, keywords = parse_hook_line(command.words)
        request = make_request(self.lmp, name, keywords, self.history, self.fix_styles)
        if every is None:
            request.prepare(self.lmp)
            with template_of(self.lmp) as template:
                analyse(self.lmp, request, template, None)
        else:
            self.hooks[name] = _ScriptFix(self.lmp, every, request, self.alarm)


def run(script: PathLike | None, switches: Sequence[str] = (), *, comm: MPI.Comm | None = None) -> int:
    """Run a script as `lmp` would, with `fix visco` and `visco` added to its language. Collective.

    `switches` are `lmp`'s own, such as `["-var", "T", "300"]`. With no script, standard input is read. It returns
    the status that the script's `quit` gave, or 0.
    """
    world: Any = MPI.COMM_WORLD if comm is None else comm
    commands = on_root(
        world,
        lambda: (
            parse_script(sys.stdin.read(), "standard input")
            if script is None
            else read_script(existing_file(script, "input script"))
        ),
    )
    switches = [*switches, "-in", os.devnull]  # `-partition` insists on the switch; the library does not read it
    with start(world, switches) as lmp, scratch(communicator(lmp)) as folder:
        driver = _Driver(lmp, folder)
        try:
            driver.run(on_root(driver.comm, lambda: driver.staging.stage(commands)))
        except _Quit as status:
            return int(status.args[0])
        finally:
            driver.alarm.comm.Free()
    return 0
