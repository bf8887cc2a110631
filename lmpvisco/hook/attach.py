"""The hook: spectra or stress fluctuations of a LAMMPS that belongs to someone else, taken without disturbing it."""

import functools
import os
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lmpvisco.disk.files import PathLike
from lmpvisco.errors import require_positive
from lmpvisco.hook.fix import add_fix, remove_fix
from lmpvisco.hook.other_fixes import fixes_defined
from lmpvisco.hook.recording import Recording
from lmpvisco.hook.request import Request
from lmpvisco.hook.spectra import Spectra
from lmpvisco.jobs.setup import Elements, PotentialFiles, read_forces
from lmpvisco.jobs.spectrum import Method
from lmpvisco.md.copy import fix_styles, refuse_constraints, template_of
from lmpvisco.md.script import Command, parse_script, read_script
from lmpvisco.md.session import Lammps, communicator, execute
from lmpvisco.response.spectrum import Spectrum
from lmpvisco.response.thermal import Thermal
from lmpvisco.runtime.failure import Alarm


class Fix:
    """The analysis as a fix of a LAMMPS. Making and removing it are collective.

    No exception can leave a callback, so an error ends the run and is kept in `failure` for whoever started it.
    """

    def __init__(self, lmp: Lammps, every: int, request: Request, alarm: Alarm) -> None:
        require_positive(every=every)
        self.lmp, self.request, self.alarm = lmp, request, alarm
        self.failure: BaseException | None = None
        request.prepare(lmp)
        files = ExitStack()
        template = files.enter_context(template_of(lmp))
        weakref.finalize(self, files.close)
        add_fix(lmp, request.name, every, self.fire)
        thermal = request.measure == "thermal"
        self.work = Recording(lmp, every, request, template) if thermal else Spectra(lmp, request, template)

    def fire(self) -> None:
        """Do this step's work."""
        if self.failure is not None or not self.lmp.has_id("fix", self.request.name):
            return
        try:
            self.work.take()
        except BaseException as error:  # ctypes would print it and go on
            self.fail(error)

    def fail(self, error: BaseException) -> None:
        """End the run on all ranks."""
        self.alarm.meet(error)
        self.failure = error
        self.lmp.force_timeout()

    def raise_failure(self) -> None:
        """Between runs: raise what ended the last one, and let LAMMPS run again."""
        if self.failure is not None:
            failure, self.failure = self.failure, None
            execute(self.lmp, "timer timeout off")
            raise failure


class Hook:
    """What `attach` returns."""

    def __init__(self, fix: Fix, styles: dict[str, str]) -> None:
        self._fix, self._fix_ids, self._styles = fix, fix.lmp.available_ids("fix"), styles
        self._methods = {
            name: getattr(fix.lmp, name) for name in ("command", "commands_list", "commands_string", "file")
        }
        for name, method in self._methods.items():
            setattr(fix.lmp, name, self._checked(method))

    @property
    def latest(self) -> Spectrum | Thermal | None:
        """The last spectrum taken, or the thermal run so far, on every rank."""
        return self._fix.work.latest

    def detach(self) -> None:
        """Remove the fix. Collective."""
        lmp = self._fix.lmp
        remove_fix(lmp, self._fix.request.name)
        for name, method in self._methods.items():
            if getattr(getattr(lmp, name), "__wrapped__", None) == method:
                setattr(lmp, name, method)
        if self._fix.alarm.comm:
            self._fix.alarm.comm.Free()

    def _checked(self, method: Callable[..., Any]) -> Callable[..., Any]:
        """A method of the lammps object that, once LAMMPS has returned, raises what the callback could not."""

        @functools.wraps(method)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if self._fix.request.measure == "thermal" and arguments:  # one call may both add a thermostat and run
                self._styles.update(fixes_defined(_commands(method.__name__, arguments[0])))
            result, lmp = method(*arguments, **keywords), self._fix.lmp
            if not lmp.is_running:
                self._fix.raise_failure()
                before, self._fix_ids = self._fix_ids, lmp.available_ids("fix")
                if self._fix_ids != before and self._fix.request.name in self._fix_ids:
                    self._styles.update(fix_styles(lmp))
                    refuse_constraints({name: self._styles.get(name, "") for name in self._fix_ids})
            return result

        return call


def _commands(method: str, argument: Any) -> list[Command]:
    """What a call of this method of the lammps object is about to run, as far as that can be read."""
    if method == "file":
        return read_script(Path(argument)) if os.path.isfile(argument) else []
    return parse_script("\n".join(argument) if method == "commands_list" else argument or "", method)


def attach(
    lmp: Lammps,
    potential: PotentialFiles = None,
    elements: Elements = None,
    *,
    every: int,
    file: PathLike | None = None,
    structure: str = "inherent",
    force_field: PathLike | None = None,
    fix_id: str = "visco",
    engine: str = "auto",
    measure: str = "spectrum",
    **method: Any,
) -> Hook:
    """Take a spectrum every `every` steps of your own `lammps` object. Collective on its communicator.

    A `*` in `file` is the timestep. `structure` is "inherent" (minimised in a second LAMMPS) or
    "instantaneous". Other keywords are those of `spectrum`: method, solver, low, tolerance, friction and
    max_steps. With `measure="thermal"` it samples the stress instead, and `file` is as that of `thermal`.
    An error ends the run and is raised, on every rank, by the call that started the run.
    """
    forces = read_forces(communicator(lmp), potential, None, force_field)
    names = elements.split() if isinstance(elements, str) else elements
    path = None if file is None else os.fspath(file)
    styles = fix_styles(lmp)
    request = Request(
        fix_id, path, lambda: (forces, names), structure, engine, Method(**method), measure, lambda: styles
    )
    return Hook(Fix(lmp, every, request, Alarm(communicator(lmp))), styles)
