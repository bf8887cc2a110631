"""`measure spectrum`: the spectrum of the present state, from a copy in a second LAMMPS."""

import math
from dataclasses import replace
from typing import Any

from lmpvisco.harmonic.eam import eam_model
from lmpvisco.hook.fix import publish_moduli
from lmpvisco.hook.request import Request
from lmpvisco.jobs.setup import start_job
from lmpvisco.md.configuration import Configuration, snapshot
from lmpvisco.md.copy import Template, check_same_forces, load_copy
from lmpvisco.md.minimise import minimise
from lmpvisco.md.session import Lammps, communicator
from lmpvisco.potentials.potential import Potential
from lmpvisco.response.isotropic import isotropic_moduli
from lmpvisco.response.spectrum import Spectrum
from lmpvisco.runtime.parallel import look_up, on_root
from lmpvisco.runtime.progress import log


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
            check_same_forces(running, copy)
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
    publish_moduli(lmp, request.name, result.relaxed, result.unstable_modes)
    note = f"step {step}: shear modulus {isotropic_moduli(result.relaxed)['shear']:.4g} {result.units.modulus}"
    log.info(f"{note}, {path}" if path else note)
    return result


class Spectra:
    """A spectrum at each call. Collective."""

    def __init__(self, lmp: Lammps, request: Request, template: Template | None) -> None:
        self.lmp, self.request, self.template = lmp, request, template
        self.latest: Spectrum | None = None
        self._last: tuple[int, float] | None = None

    def take(self) -> None:
        """Analyse this step, unless that is done: a run starts on the step at which the last one ended."""
        lmp = self.lmp
        running, step = snapshot(lmp, communicator(lmp), with_forces=False), lmp.extract_global("ntimestep")
        if self._last is None or self._last[0] != step or not math.isclose(self._last[1], running.energy):
            self.latest, self._last = analyse(lmp, self.request, self.template, running), (step, running.energy)
