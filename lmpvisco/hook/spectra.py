"""Compute the spectrum of the current state, for `measure spectrum`.

The work is done on a copy of the state in a second LAMMPS instance.
"""

import math
import os

from lmpvisco.errors import InputError, notice, show
from lmpvisco.harmonic.model import HarmonicModel
from lmpvisco.hook.fix import publish_moduli
from lmpvisco.hook.other_fixes import check_forces_of, has_monte_carlo
from lmpvisco.hook.request import Request, name_at_step
from lmpvisco.jobs.hessian import hessian_of, standalone_model
from lmpvisco.jobs.setup import Job, start_job
from lmpvisco.md.configuration import (
    ReferenceState,
    counts_of,
    potential_energy,
    reference_state_of,
)
from lmpvisco.md.copy import Template, load_copy
from lmpvisco.md.minimise import minimise
from lmpvisco.md.session import Lammps, communicator
from lmpvisco.md.system import System
from lmpvisco.response.isotropic import isotropic_moduli
from lmpvisco.runtime.parallel import Comm, on_root
from lmpvisco.runtime.progress import log
from lmpvisco.spectra.spectrum import Spectrum


def analyse(
    lmp: Lammps, request: Request, template: Template, reference_state: ReferenceState | None
) -> Spectrum:
    """Compute the spectrum of the current state, write it, and set the hook's variables.

    The spectrum is that of a copy in a second LAMMPS instance. The copy must agree with
    `reference_state`, if that is given. All ranks must call it.
    """
    comm, step = communicator(lmp), lmp.extract_global("ntimestep")
    with start_job(comm, request.engine) as job, request.explaining_force_mismatch():
        check_forces_of(request.fixes.styles())
        forces, elements = request.forces()
        with load_copy(
            lmp, template, forces, elements, lambda n: request.method.route(job, n), reference_state
        ) as system:
            if request.structure == "inherent":
                minimise(system, warn_if_far=False)
            checked = reference_state is not None and reference_state.is_running
            system.inputs.update(
                timestep=step, relaxed=request.structure == "inherent", checked=checked
            )
            system.inputs["counts"] = counts_of(system.configuration())
            if request.hessian or request.callback:
                model = _export_hessian(job, system, request, step)
            else:
                model = job.model(system, request.method.products)
            result = request.method.solve(job, model, job.provenance(system))
    if path := name_at_step(request.file, step):
        if on_root(comm, lambda: _holds_another_state(path, result)):
            warn_of_replacing(comm, path)
        on_root(comm, lambda: result.save(path))
    publish_moduli(lmp, request.name, result.relaxed, result.unstable_modes)
    shear = isotropic_moduli(result.relaxed)["shear"]
    note = f"step {step}: shear modulus {shear:.4g} {result.units.modulus}"
    log.info(f"{note}, {path}" if path else note)
    return result


def _export_hessian(job: Job, system: System, request: Request, step: int) -> HarmonicModel:
    """Write the Hessian and pass it to the callback, as requested. Return its harmonic model."""
    model = standalone_model(system)
    hessian = hessian_of(job, system, model)
    if path := name_at_step(request.hessian, step):
        if on_root(job.comm, lambda: os.path.isfile(path)):
            warn_of_replacing(job.comm, path)
        hessian.save(path)
    if request.callback:
        request.callback(hessian)
    return model


def _holds_another_state(path: str, result: Spectrum) -> bool:
    """Return whether the file exists and holds anything but a spectrum of the same state."""
    if not os.path.isfile(path):
        return False
    try:
        stored = Spectrum.load(path)
    except InputError:
        return True
    pairs = (
        (stored.energy, result.energy),
        (stored.volume, result.volume),
        (stored.mass, result.mass),
    )
    return not all(math.isclose(*pair, rel_tol=1e-9) for pair in pairs)


def warn_of_replacing(comm: Comm, path: str) -> None:
    """Warn the user that a file is being replaced. The warning is not stored in the new result."""
    if comm.rank == 0:
        advice = "To keep both, put a variable, or `*` for the step number, in the file name"
        show(
            notice(
                "file-replaced",
                f"{path} holds an earlier result, which is being replaced. {advice}",
            )
        )


class SpectrumAnalysis:
    """Computes a spectrum each time the hook is called. All ranks must use it together."""

    def __init__(self, lmp: Lammps, request: Request, template: Template) -> None:
        self.lmp, self.request, self.template = lmp, request, template
        self.latest: Spectrum | None = None
        self._last: tuple[int, float] | None = None

    def process_step(self) -> None:
        """Analyse the current step, unless it has been analysed already.

        That happens because a run starts on the step at which the previous run ended. Monte Carlo
        fixes also call the hook, first for the state before their moves. LAMMPS keeps the energy of
        that first call for the rest of the step, so the same test skips the trial moves.
        """
        lmp = self.lmp
        step, energy = lmp.extract_global("ntimestep"), potential_energy(lmp)
        if self._last is None or self._last[0] != step or not math.isclose(self._last[1], energy):
            reference_state = reference_state_of(
                lmp, with_stress=not has_monte_carlo(self.request.fixes.styles())
            )
            self.latest = analyse(lmp, self.request, self.template, reference_state)
            self._last = (step, energy)

    def after_commands(self) -> None:
        """Do nothing, because each spectrum is written at once."""

    def finish(self) -> str | None:
        """If there is no result, return the reason."""
        return (
            None if self.latest else "no MD run reached a step that is a multiple of its interval"
        )
