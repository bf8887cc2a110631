"""The hook inside a stock `lmp`, started by `lammps_inputs/visco.lmp`."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from lmpvisco.hook.attach import Fix
from lmpvisco.hook.lines import make_request, parse_hook_line
from lmpvisco.hook.other_fixes import fixes_defined
from lmpvisco.hook.staging import SEPARATOR, named_script, note_text, with_values
from lmpvisco.md.copy import fix_styles
from lmpvisco.md.force_field import defines_forces
from lmpvisco.md.script import Command, parse_script, read_script
from lmpvisco.md.session import Lammps, communicator, execute, quote, scratch
from lmpvisco.runtime.failure import Alarm
from lmpvisco.runtime.parallel import on_root
from lmpvisco.runtime.progress import show_messages


class _StockFix(Fix):
    """No Python started the run, so there is no one to raise an error to."""

    def fail(self, error: BaseException) -> None:
        self.alarm.stop(error)


def start(pointer: Any) -> Callable[..., None]:
    """Attach the hook, and return the function for `fix python/invoke`. Collective.

    Older releases of that fix skip the first step of a run, so the hook's own `fix external` stays to cover it.
    A step is analysed once, by whichever comes first.
    """
    from lammps import lammps

    lmp = lammps(ptr=pointer)
    comm = communicator(lmp)
    alarm = Alarm(comm)
    show_messages(comm.rank == 0, logging.WARNING)
    try:
        every, file, keywords = (_printed(lmp, f"${{visco_{name}}}") for name in ("every", "file", "keywords"))
        line = parse_script(f"fix visco all visco {every} file {quote(file)} {keywords}", "visco.lmp")[0]
        name, steps, settings = parse_hook_line(line.words)
        before, after = on_root(comm, _script)
        history = [
            with_values(command, _printed(lmp, note_text(0, command)).split(SEPARATOR)[1:])
            for command in before
            if command.words and defines_forces(command.words) and not {"potential", "force_field"} & set(settings)
        ]
        styles = fix_styles(lmp) | fixes_defined(after)
        fix = _StockFix(lmp, steps or 0, make_request(lmp, name, settings, lambda: history, lambda: styles), alarm)
    except BaseException as error:  # LAMMPS would add a traceback and an error of its own on every rank
        alarm.stop(error)
    return lambda *_: fix.fire()


def _printed(lmp: Lammps, text: str) -> str:
    """A text with its variables substituted by LAMMPS."""
    with scratch(comm := communicator(lmp)) as folder:
        execute(lmp, f'print "{text}" file {quote(folder / "text")} screen no')
        return on_root(comm, (folder / "text").read_text).removesuffix("\n")


def _script() -> tuple[list[Command], list[Command]]:
    """The lines above the include and those below it, in the script that `lmp -in` names.

    Where they are conditional, the forces taken from them are a guess, but one that the comparison with the running
    LAMMPS proves.
    """
    switches = Path("/proc/self/cmdline").read_text().split("\0")
    scripts = [switches[i + 1] for i, switch in enumerate(switches[:-1]) if switch in ("-in", "-i")]
    commands = list(_flattened(Path(scripts[-1]))) if scripts else []
    for index, command in enumerate(commands):
        unread_include = command.name == "include" and "visco" in command.text and named_script(command) is None
        if unread_include or command.words[:2] == ["python", "lmpvisco_start"]:
            return commands[:index], commands[index:]
    return commands, []


def _flattened(path: Path, depth: int = 0) -> Iterator[Command]:
    for command in read_script(path):
        yield command
        if command.name == "include" and depth < 16 and (included := named_script(command)):
            yield from _flattened(included, depth + 1)
