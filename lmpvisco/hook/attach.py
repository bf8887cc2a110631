"""The hook: spectra of a LAMMPS that belongs to someone else, taken without disturbing it."""

import functools
import math
import os
import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

from lmpvisco.disk.files import PathLike
from lmpvisco.errors import InputError, require_choice, require_positive
from lmpvisco.harmonic.eam import eam_model
from lmpvisco.hook.fix import add_fix, define_variables, publish, remove_fix
from lmpvisco.jobs.setup import Elements, PotentialFiles, read_forces, start_job
from lmpvisco.jobs.spectrum import Method
from lmpvisco.md.configuration import Configuration, snapshot
from lmpvisco.md.copy import Template, load_copy, refuse_constraints, template_of
from lmpvisco.md.force_field import ForceField
from lmpvisco.md.minimise import minimise
from lmpvisco.md.session import Lammps, communicator, execute
from lmpvisco.potentials.eam_file import EamFile
from lmpvisco.potentials.potential import Potential
from lmpvisco.response.isotropic import MODULUS_NAMES, isotropic_moduli
from lmpvisco.response.spectrum import Spectrum
from lmpvisco.runtime.failure import Alarm
from lmpvisco.runtime.parallel import look_up, on_root
from lmpvisco.runtime.progress import log

STRUCTURES = ("inherent", "instantaneous")

Forces = tuple[list[EamFile] | ForceField, Sequence[str] | None]  # with the element of each type


@dataclass(frozen=True)
class Request:
    """What to compute, and where to put it."""

    name: str  # the fix ID, and the prefix of the variables
    file: str | None
    forces: Callable[[], Forces]  # collective; asked at each analysis, as a script may change its potential
    structure: str = "inherent"
    engine: str = "auto"
    method: Method = field(default_factory=Method)

    def path(self, step: int) -> str | None:
        return self.file.replace("*", str(step)) if self.file else None

    def prepare(self, lmp: Lammps) -> None:
        """Refuse now what would fail later, and define the variables. Collective."""
        require_choice("structure", self.structure, STRUCTURES)
        with start_job(communicator(lmp), self.engine) as job:
            job.check_output(self.path(lmp.extract_global("ntimestep")))
        refuse_constraints(lmp)
        define_variables(lmp, [f"{self.name}_{key}" for key in (*MODULUS_NAMES, "poisson", "unstable")])


def analyse(lmp: Lammps, request: Request, template: Template | None, running: Configuration | None) -> Spectrum:
    """Analyse the present state through a copy in a second LAMMPS. Collective.

    `running` is what the first LAMMPS computed on this step; between runs there is none to be had.
    """
    comm, step = communicator(lmp), lmp.extract_global("ntimestep")
    forces, elements = request.forces()
    with (
        start_job(comm, request.engine) as job,
        load_copy(lmp, template, forces, elements, lambda atoms: request.method.route(job, atoms)) as system,
    ):
        copy = system.configuration()
        if running is not None:
            _check_same_forces(running, copy)
        if request.structure == "inherent":
            minimise(system, warn_if_far=False)
        if request.structure != "inherent" and running is not None and isinstance(system.forces, Potential):
            # The running LAMMPS's own forces include those of its thermostat and other fixes.
            assert copy.forces is not None
            running = replace(running, forces=look_up(comm, copy.ids, copy.forces, running.ids))
            model: Any = eam_model(running, system.forces, job.engine.forest(comm))
        else:
            model = job.model(system)
        system.inputs.update(timestep=step, relaxed=request.structure == "inherent")
        result = request.method.solve(job, model, job.provenance(system))
    if path := request.path(step):
        on_root(comm, lambda: result.save(path))
    static: dict[str, Any] = {**isotropic_moduli(result.relaxed), "unstable": result.unstable_modes}
    publish(lmp, {f"{request.name}_{key}": float(value) for key, value in static.items()})
    note = f"step {step}: shear modulus {static['shear']:.4g} {result.units.modulus}"
    log.info(f"{note}, {path}" if path else note)
    return result


def _check_same_forces(running: Configuration, copy: Configuration) -> None:
    # Loose enough for a Coulomb table and another k-space grid; no other potential comes this close.
    allowed = 1e-5 * (1 + abs(running.energy) / running.atoms)
    energy_gap = abs(running.energy - copy.energy) / running.atoms
    stress_gap = abs(running.stress - copy.stress).max() * running.spacing**3
    if not max(energy_gap, stress_gap / 100) <= allowed:
        raise InputError(
            f"the running LAMMPS has an energy of {running.energy:.10g}, and the hook's potential gives "
            f"{copy.energy:.10g} (the virials differ by {stress_gap:.2g} an atom): they are not the same potential "
            "with the same elements"
        )


class Fix:
    """The analysis as a fix of a LAMMPS. Making and removing it are collective.

    No exception can leave a callback, so an error ends the run and is kept in `failure` for whoever started it.
    """

    def __init__(self, lmp: Lammps, every: int, request: Request, alarm: Alarm) -> None:
        require_positive(every=every)
        self.lmp, self.request, self.alarm = lmp, request, alarm
        self.latest: Spectrum | None = None
        self.failure: BaseException | None = None
        self._last: tuple[int, float] | None = None
        request.prepare(lmp)
        files = ExitStack()
        self._template = files.enter_context(template_of(lmp))
        weakref.finalize(self, files.close)
        add_fix(lmp, request.name, every, self.fire)

    def fire(self) -> None:
        """Analyse this step, unless that is done: a run starts on the step at which the last one ended."""
        lmp = self.lmp
        if self.failure is not None or not lmp.has_id("fix", self.request.name):
            return
        try:
            running, step = snapshot(lmp, communicator(lmp), with_forces=False), lmp.extract_global("ntimestep")
            if self._last is None or self._last[0] != step or not math.isclose(self._last[1], running.energy):
                self.latest, self._last = analyse(lmp, self.request, self._template, running), (step, running.energy)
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

    def __init__(self, fix: Fix) -> None:
        self._fix, self._fix_ids = fix, fix.lmp.available_ids("fix")
        self._methods = {
            name: getattr(fix.lmp, name) for name in ("command", "commands_list", "commands_string", "file")
        }
        for name, method in self._methods.items():
            setattr(fix.lmp, name, self._checked(method))

    @property
    def latest(self) -> Spectrum | None:
        """The last spectrum taken, on every rank."""
        return self._fix.latest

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
            result, lmp = method(*arguments, **keywords), self._fix.lmp
            if not lmp.is_running:
                self._fix.raise_failure()
                before, self._fix_ids = self._fix_ids, lmp.available_ids("fix")
                if self._fix_ids != before and self._fix.request.name in self._fix_ids:
                    refuse_constraints(lmp)
            return result

        return call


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
    **method: Any,
) -> Hook:
    """Take a spectrum every `every` steps of your own `lammps` object. Collective on its communicator.

    A `*` in `file` is the timestep. `structure` is "inherent" (minimised in a second LAMMPS) or
    "instantaneous". Other keywords are those of `spectrum`: method, solver, low, tolerance, friction and
    max_steps. An error ends the run and is raised, on every rank, by the call that started the run.
    """
    forces = read_forces(communicator(lmp), potential, None, force_field)
    names = elements.split() if isinstance(elements, str) else elements
    path = None if file is None else os.fspath(file)
    request = Request(fix_id, path, lambda: (forces, names), structure, engine, Method(**method))
    return Hook(Fix(lmp, every, request, Alarm(communicator(lmp))))
