"""Record the stress fluctuations of a user's own run, for `measure thermal`."""

import copy
import math
import os
import time
from dataclasses import replace

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import (
    InputError,
    Notice,
    collect_warnings,
    issue,
    notice,
    notices_of,
    warning_fields,
    with_new_kinds,
    withhold_warnings,
)
from lmpvisco.hook.ensemble import EnsembleCheck, has_thermostat
from lmpvisco.hook.fix import publish_moduli
from lmpvisco.hook.other_fixes import check_forces_of
from lmpvisco.hook.request import Request, name_at_step
from lmpvisco.hook.spectra import warn_of_replacing
from lmpvisco.md.configuration import (
    check_periodic,
    counts_of,
    potential_energy,
    snapshot,
    type_masses,
)
from lmpvisco.md.copy import Template
from lmpvisco.md.dynamics import volume_of
from lmpvisco.md.session import Lammps, communicator, execute
from lmpvisco.md.system import header_of
from lmpvisco.runtime.parallel import on_root, total
from lmpvisco.runtime.stack import versions
from lmpvisco.thermal_run.checks import run_warnings
from lmpvisco.thermal_run.correlator import BlockSums
from lmpvisco.thermal_run.recorder import Recorder, sample_within_step
from lmpvisco.thermal_run.result import MIN_STRESS_SAMPLES, Thermal, resolves_vibrations
from lmpvisco.units import lammps_units

WRITE_INTERVAL = 60.0  # seconds between writes; the file is also written when a run ends


class StressRecording:
    """Records the stress over one or more runs, as long as they form one continuous trajectory.

    All ranks must create it and call its methods together.
    """

    def __init__(self, lmp: Lammps, every: int, request: Request, template: Template) -> None:
        self.lmp = lmp
        self.comm = communicator(lmp)
        self.every = every
        self.request = request
        self.template = template
        self.latest: Thermal | None = None
        self._segment: _Segment | None = None
        self._step, self._energy = 0, math.nan
        self._issued: list[Notice] = []
        self._is_root = self.comm.rank == 0  # read early, because `finish` may follow MPI's end
        self._interruptions = 0
        execute(
            lmp,
            f"variable {request.name}_share equal ramp(0,1)",
            f"variable {request.name}_steps equal elaplong",
            f"variable {request.name}_elapsed equal elapsed",
        )

    def process_step(self) -> None:
        """Sample the current step, unless it has been sampled already.

        That happens because a run starts from the state in which the previous run ended.
        """
        lmp, segment = self.lmp, self._segment
        step, energy = lmp.extract_global("ntimestep"), potential_energy(lmp)
        is_next_sample = step == self._step + self.every
        # Compare the energies, because `reset_timestep` may have changed the step number.
        is_same_state = not is_next_sample and math.isclose(energy, self._energy, rel_tol=1e-11)
        self._step, self._energy = step, energy
        if (
            segment is None
            or not (is_next_sample or is_same_state)
            or segment.timestep_and_atoms != _timestep_and_atoms(lmp)
            or segment.thermostat_has_changed()
        ):
            if segment is not None:
                self._end_segment(segment, step)
            # Do not sample this step. It may be the first of a run, where the velocities are not
            # the half-step velocities that `sample_within_step` expects.
            self._segment = _Segment(lmp, self.every, self.request, self.template)
        elif is_next_sample and segment.sample():
            run_is_ending = self._steps_left() < segment.recorder.record.next_chunk * self.every
            if run_is_ending or self.comm.bcast(
                time.monotonic() - segment.last_write_time > WRITE_INTERVAL
            ):
                segment.recorder.update_crystalline_fraction()
                self.write(with_warnings=run_is_ending)

    def _end_segment(self, segment: "_Segment", step: int) -> None:
        for name, style in self.request.fixes.styles().items():
            if style == "dt/reset" and segment.timestep_and_atoms != _timestep_and_atoms(self.lmp):
                raise InputError(
                    f"fix {name} (dt/reset) changes the timestep, but the stress must be sampled "
                    "at equal intervals: remove it with `unfix` first"
                )
        self._interruptions += 1
        self.write()
        if segment.recorder.record.samples >= MIN_STRESS_SAMPLES:
            text = (
                f"the atoms, the timestep or the thermostat changed before step {step}, so the "
                "hook discards the earlier samples and starts a new recording there"
            )
            self._warn_once([notice("trajectory-broken", text)])

    def _steps_left(self) -> int:
        """Return the number of steps that remain in the current run."""
        fraction_done, steps = (
            self.lmp.extract_variable(f"{self.request.name}_{key}", None, 0)
            for key in ("share", "steps")
        )
        return round(steps / fraction_done - steps) if fraction_done > 0 else 0

    def write(self, with_warnings: bool = True) -> None:
        """Update `latest`, the file and the LAMMPS variables, if there are enough new samples."""
        if (segment := self._segment) is None or not segment.has_new_result:
            return
        self.latest = result = segment.result()
        if path := name_at_step(self.request.file, segment.first_step):
            if not segment.samples_written and on_root(self.comm, lambda: os.path.isfile(path)):
                warn_of_replacing(self.comm, path)
            on_root(self.comm, lambda: result.save(path))
        segment.samples_written = segment.recorder.record.samples
        segment.last_write_time = time.monotonic()
        publish_moduli(self.lmp, self.request.name, result.static, unstable=0)
        if with_warnings:
            self._warn_once(notices_of(result))

    def after_commands(self) -> None:
        """Write what a run has recorded, however that run ended."""
        self.write()
        if self.latest is not None:
            self._warn_once(notices_of(self.latest))

    def finish(self) -> str | None:
        """Save any last samples. If there is no result, return the reason.

        This uses neither LAMMPS nor MPI, so that it also works as the process exits.
        """
        segment = self._segment
        if segment is not None and segment.has_new_result:
            self.latest = segment.result()
            if self._is_root and (path := name_at_step(self.request.file, segment.first_step)):
                self.latest.save(path)
        if self.latest is not None:
            self._warn_once(notices_of(self.latest))
            return None
        reason = f"it needs {MIN_STRESS_SAMPLES * self.every:,} steps of continuous MD"
        if self._interruptions:
            reason += ", but the atoms, the timestep or the thermostat changed too soon"
        return reason

    def _warn_once(self, notices: list[Notice]) -> None:
        """Issue the warnings whose kind has not been issued before."""
        count, self._issued = len(self._issued), with_new_kinds(self._issued, notices)
        with collect_warnings(quiet=not self._is_root):
            issue(self._issued[count:])


def _timestep_and_atoms(lmp: Lammps) -> tuple[float, int]:
    """Return the timestep and the number of atoms, which must not change within a segment."""
    return lmp.extract_global("dt"), lmp.get_natoms()


class _Segment:
    """The recording of one continuous trajectory."""

    def __init__(self, lmp: Lammps, every: int, request: Request, template: Template) -> None:
        self.lmp = lmp
        self.comm = communicator(lmp)
        self.every = every
        self.request = request
        self.timestep_and_atoms = _timestep_and_atoms(lmp)
        self.first_step = lmp.extract_global("ntimestep")
        self.last_write_time = time.monotonic()
        self.units = lammps_units(lmp.extract_global("units"))
        name = f"the run from step {self.first_step}"
        self.interval = every * lmp.extract_global("dt") * self.units.time
        check_periodic(lmp, name)
        given, elements = request.forces()
        header = header_of(lmp, name)
        given.check_header(header)
        forces = given.for_types(header, elements, masses_given=True)
        self.recorder = Recorder(lmp, self.comm, forces, template, BlockSums(volume_of(lmp)))
        state = snapshot(lmp, self.comm, with_forces=False)
        self.mass = total(self.comm, state.masses.sum())
        counts = counts_of(replace(state, type_names=forces.type_names({})))
        self.provenance = {
            "inputs": {
                "structure": name,
                **forces.describe(),
                "masses": type_masses(lmp),
                "counts": counts,
            },
            "ranks": self.comm.size,
            "versions": {**versions(), "lammps": str(lmp.version())},
        }
        self.samples_written = 0
        self.ensemble = EnsembleCheck(lmp, has_thermostat(request.fixes.active()))
        self.pending: list[Array] = []
        self.notices: list[Notice] = []

    def sample(self) -> bool:
        """Sample the current step. Return True if this added a full chunk to the record."""
        self.pending.append(sample_within_step(self.lmp, self.comm))
        if len(self.pending) < self.recorder.record.next_chunk:
            return False
        with withhold_warnings() as found:
            check_forces_of(self.request.fixes.styles())
        self.notices = with_new_kinds(self.notices, found)
        samples = np.array(self.pending)
        self.ensemble.add(self.request.fixes.active(), samples[:, 6:9].sum(axis=1))
        with self.request.explaining_force_mismatch():
            self.recorder.add(samples)
        self.pending.clear()
        return True

    def thermostat_has_changed(self) -> bool:
        """Return whether a thermostat was added or removed. It is checked as each run starts."""
        is_first_sample = (
            self.lmp.extract_variable(f"{self.request.name}_elapsed", None, 0) <= self.every
        )
        return is_first_sample and self.ensemble.has_thermostat != has_thermostat(
            self.request.fixes.active()
        )

    @property
    def has_new_result(self) -> bool:
        """Whether there are enough samples for a result, and some have not been written."""
        return self.recorder.record.samples > max(self.samples_written, MIN_STRESS_SAMPLES - 1)

    def result(self) -> Thermal:
        """Return the thermal run that has been recorded so far. This needs no LAMMPS and no MPI."""
        record = copy.deepcopy(self.recorder.record)
        units = self.units.results
        atoms = self.timestep_and_atoms[1]
        temperature = float(record.sums["temperature"].sum() / record.samples)
        result = Thermal(
            _records=(record,),
            temperature=temperature,
            interval=self.interval,
            isothermal=self.ensemble.is_isothermal,
            atoms=atoms,
            mass=self.mass,
            units=units,
            provenance=self.provenance,
        )
        found = [
            *self.notices,
            *self.ensemble.warnings(),
            *self.recorder.warnings,
            *run_warnings(result),
        ]
        if not resolves_vibrations(result):
            found.append(
                notice(
                    "sampling-too-sparse",
                    f"samples that are {self.interval:.3g} {units.time} apart do not follow the "
                    "vibrations. The static moduli and E(t) are valid, but the loss modulus is too "
                    "high: sample five times per period of the fastest vibration",
                )
            )
        return replace(result, **warning_fields(found))
