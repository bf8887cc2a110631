"""The work on one sample of a study: its quench, glasses, thermal runs and memory kernels."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import copy_file, read_record, write_record
from lmpvisco.errors import (
    InputError,
    Notice,
    argument,
    issue,
    notices_of,
    warn,
    warning_fields,
    with_new_kinds,
    withhold_warnings,
)
from lmpvisco.jobs.setup import start_job
from lmpvisco.kernels.run import (
    BLOCK,
    USUAL_DURATION,
    USUAL_MEMORY,
    measure_kernel,
    suitable_memory,
)
from lmpvisco.md.dynamics import (
    blaming_timestep,
    choose_dynamics,
    dynamics_record,
)
from lmpvisco.md.minimise import minimise, minimise_at_pressure, pressure_text
from lmpvisco.md.session import execute
from lmpvisco.md.system import Dynamics, System
from lmpvisco.runtime.parallel import Comm, on_root
from lmpvisco.runtime.progress import bar
from lmpvisco.runtime.stopping import stop_if_asked
from lmpvisco.structures.preparation import glass_title
from lmpvisco.studies.annealing import Annealing, AnnealingProgress
from lmpvisco.studies.clock import Clock
from lmpvisco.studies.folder import (
    FORMAT_VERSION,
    StudyFolder,
    advising_to_delete,
    load_result,
    lost_file_error,
)
from lmpvisco.studies.glass_checks import (
    check_is_glass,
    pair_distribution,
    refuse_boiling,
)
from lmpvisco.studies.melt import write_melt
from lmpvisco.studies.melt_checks import check_has_melted
from lmpvisco.studies.quench import STEPS_PER_READING, Quench
from lmpvisco.studies.settings import Settings, Stage
from lmpvisco.studies.substance import Substance
from lmpvisco.thermal_run.replicas import Restarts
from lmpvisco.thermal_run.result import Thermal
from lmpvisco.thermal_run.run import thermal
from lmpvisco.units import temperature_label

COOLING_BINS = 100  # of the cooling curve, between 0 K and the melt temperature


@dataclass
class _Checkpoint:
    """The step that a sample's quench has reached, and the sums for its averages so far.

    `cooling` has one row of sums per temperature bin. A row holds the number of readings, and the
    sums of the target temperature and of the four readings of `Quench.advance`. `hold` is one such
    row, with an extra entry for the squared pressure. The file stores these fields by name.
    """

    step: int = 0
    cooling: Array = field(default_factory=lambda: np.zeros((COOLING_BINS, 6)))
    hold: Array = field(default_factory=lambda: np.zeros(7))
    md_forces: str | None = None  # None until the forces of the dynamics are chosen
    vectorised_forces: Dynamics = None
    thinned_tables: Dynamics = None  # those on which an earlier release began the quench
    annealing: AnnealingProgress | None = None
    first_volume: float | None = None  # per atom, at the first reading of the melt
    warnings: Sequence[str] = ()  # from the dynamics; they apply to every later glass
    warning_codes: Sequence[str] = ()

    @classmethod
    def load(cls, path: Path) -> "_Checkpoint":
        stored = read_record(path, "checkpoint", FORMAT_VERSION)
        # A field that an earlier release did not store has its default.
        state = cls(**{item.name: stored[item.name] for item in fields(cls) if item.name in stored})
        state.cooling, state.hold = np.array(stored["cooling"]), np.array(stored["hold"])
        if state.annealing:
            state.annealing = AnnealingProgress(**stored["annealing"])
        return state

    def add_warnings(self, notices: list[Notice]) -> None:
        """Keep those warnings whose kind is new."""
        kept = warning_fields(with_new_kinds(notices_of(self), notices))
        self.warnings, self.warning_codes = kept["warnings"], kept["warning_codes"]

    def save(self, folder: StudyFolder, sample: int) -> None:
        """Write the checkpoint, and then remove the restart files of all other steps."""
        write_record(folder.checkpoint(sample), "checkpoint", FORMAT_VERSION, asdict(self))
        for restart in folder.sample(sample).glob("step*.restart"):
            if restart != folder.restart(sample, self.step):
                restart.unlink()


def _start_quench(
    comm: Comm, folder: StudyFolder, settings: Settings, substance: Substance, sample: int
) -> _Checkpoint:
    """Write the sample's first restart file, and keep a copy of it. All ranks must call it."""
    assert settings.timestep is not None
    seed, restart = settings.sample_seed(sample), folder.restart(sample, 0)
    with (
        withhold_warnings(),  # those about the structure were issued already
        blaming_timestep(settings.timestep),
        substance.open_start(comm, seed, settings.density) as system,
    ):
        write_melt(system, settings, seed, restart)
    on_root(comm, lambda: copy_file(restart, folder.melt_start(sample)))
    return _Checkpoint(annealing=AnnealingProgress() if settings.anneal else None)


def quench_sample(
    comm: Comm,
    folder: StudyFolder,
    settings: Settings,
    substance: Substance,
    sample: int,
    clock: Clock,
) -> None:
    """Run or resume a sample's quench, and write its glasses. All ranks must call it."""
    if on_root(comm, folder.checkpoint(sample).exists):
        state = on_root(comm, lambda: _Checkpoint.load(folder.checkpoint(sample)))
        latest = folder.restart(sample, state.step)
        if state.step < settings.stages()[-1][2] and not on_root(comm, latest.exists):
            raise lost_file_error(latest)
    else:
        state = _start_quench(comm, folder, settings, substance, sample)
    stages = [Stage(*stage) for stage in settings.stages()]
    if state.md_forces is None and state.step < stages[-1].last:
        restart = folder.restart(sample, state.step)
        with withhold_warnings(), substance.load(comm, restart) as system:
            choice = choose_dynamics(system, settings.melt_temperature, settings.md_forces)
        state.md_forces, state.vectorised_forces = dynamics_record(choice)["md_forces"], choice
    annealing = None
    if state.annealing is not None:
        seed = settings.sample_seed(sample)
        annealing = Annealing(substance.counts, settings.kelvin_per_step, seed, state.annealing)
    conditions = settings.atoms, settings.target_pressure
    quench = Quench(comm, substance.forces, *conditions, state.vectorised_forces, annealing)

    def observe(step: int, readings: Array) -> None:
        label = temperature_label(stage.temperature(step), settings.result_units)
        if step <= STEPS_PER_READING:
            state.first_volume = float(readings[3])
        if state.first_volume is not None:  # checkpoints of earlier releases lack it
            refuse_boiling(readings[3] / state.first_volume, label)
        row = np.array([1, stage.temperature(step), *readings])
        if stage.name == "cool":
            index = int(row[1] / settings.melt_temperature * COOLING_BINS)
            state.cooling[min(index, COOLING_BINS - 1)] += row
        elif stage.is_averaging(step):
            state.hold += [*row, readings[2] ** 2]
        annealed = bool(
            state.annealing
            and state.annealing.changes_per_atom
            and state.annealing.is_active(stage, step)
        )
        clock.tick(step - progress.n, annealed)
        activity = "anneal" if annealed else stage.name
        progress.set_postfix_str(f"{activity}, {label}", refresh=False)
        progress.update(step - progress.n)

    assert settings.timestep is not None
    with bar(f"sample {sample}", stages[-1].last) as progress:
        progress.n = progress.last_print_n = progress.initial = state.step
        for stage in stages:
            while state.step < stage.last:
                if state.step == stage.first:
                    state.hold[:] = 0
                source = folder.restart(sample, state.step)
                state.step = min(state.step + settings.checkpoint_steps, stage.last)
                target = folder.restart(sample, state.step)
                with withhold_warnings() as notices, blaming_timestep(settings.timestep):
                    quench.advance(stage, source, target, state.step, observe)
                state.add_warnings(notices)
                on_root(comm, lambda: state.save(folder, sample))
                stop_if_asked(comm)
            if stage.name == "hold":
                _complete_glass(comm, folder, substance, settings, sample, stage, state)


def _complete_glass(
    comm: Comm,
    folder: StudyFolder,
    substance: Substance,
    settings: Settings,
    sample: int,
    stage: Stage,
    state: _Checkpoint,
) -> None:
    """Write whichever files of a hold's glass are missing. All ranks must call it."""
    record, data, restart = (
        folder.glass(sample, stage.t_stop, s) for s in (".json", ".data", ".restart")
    )
    has_record, has_data, has_restart = on_root(
        comm, lambda: [p.exists() for p in (record, data, restart)]
    )
    if has_record and has_data:
        return
    if state.step == stage.last:
        _make_glass(comm, folder, substance, settings, sample, stage, state)
    elif has_record and has_restart:
        with withhold_warnings(), substance.load(comm, restart) as system:
            _minimise_glass(system, settings)
            _write_glass(system, data, settings, sample, stage)
    else:
        raise lost_file_error(data if has_record else record)


def _make_glass(
    comm: Comm,
    folder: StudyFolder,
    substance: Substance,
    settings: Settings,
    sample: int,
    stage: Stage,
    state: _Checkpoint,
) -> None:
    """Check the last state of a hold, minimise a copy of it, and write its files.

    All ranks must call it.
    """
    units, source = settings.result_units, folder.restart(sample, stage.last)
    readings, *_, pressure_sum, volume_sum, squared_sum = state.hold
    pressure, volume = pressure_sum / readings, volume_sum / readings
    noise = np.sqrt(max(squared_sum / readings - pressure**2, 0) / readings)
    data = folder.glass(sample, stage.t_stop)
    on_root(comm, lambda: copy_file(source, data.with_suffix(".restart")))
    # The warnings are issued later, with the sample's number.
    with withhold_warnings() as warnings, substance.load(comm, source) as system:
        issue(notices_of(state))
        _check_pressure(settings, pressure, noise)
        if on_root(comm, folder.melt_start(sample).exists):  # an earlier release kept none
            with substance.load(comm, folder.melt_start(sample)) as start:
                check_has_melted(start, system)
        _minimise_glass(system, settings)
        glass = system.configuration()
        mass = comm.allreduce(glass.masses.sum()) * units.to_density
        density, energy = mass / glass.volume, glass.energy / glass.atoms
        if system.forces.constraint:  # such a glass is not minimised
            density = energy = np.nan
        record: dict[str, Any] = {
            units.key("temperature", "temperature"): stage.t_stop,
            units.key("pressure", "modulus"): pressure,
            units.key("density", "density"): mass / (volume * glass.atoms),
            units.key("inherent_density", "density"): density,
            units.key("inherent_energy", "energy"): energy,
            **check_is_glass(system),
            "g": pair_distribution(system),
            **warning_fields(warnings),
        }
        _write_glass(system, data, settings, sample, stage)
    on_root(comm, lambda: write_record(data.with_suffix(".json"), "glass", FORMAT_VERSION, record))


def _check_pressure(settings: Settings, mean: float, noise: float) -> None:
    """Warn if the mean pressure of a hold is not the one that was asked for."""
    target, unit = settings.target_pressure, settings.result_units.modulus
    if target is not None and abs(mean - target) > 0.05 + 3 * noise:
        warn(
            "pressure-not-reached",
            f"the barostat did not reach {pressure_text(target, unit)}: the mean is {mean:.2g} "
            f"{unit}. Increase {argument('hold_time')}",
        )


def _minimise_glass(system: System, settings: Settings) -> None:
    """Minimise a glass, unless it has a constraint. All ranks must call it."""
    if system.forces.constraint:
        return
    execute(system.lmp, "velocity all set 0 0 0")  # LAMMPS writes them to the data file
    if settings.target_pressure is None:
        minimise(system, warn_if_far=False)
    else:
        minimise_at_pressure(system, settings.target_pressure)


def _write_glass(system: System, path: Path, settings: Settings, sample: int, stage: Stage) -> None:
    preparation = settings.preparation(stage.t_stop, sample)
    title = glass_title(list(settings.counts()), preparation, system.forces.constraint is None)
    system.forces.write_structure(system, path, title)


def is_finished(folder: StudyFolder, settings: Settings, sample: int, analyse: bool) -> bool:
    """Return whether a sample has its glasses and, with `analyse`, all its other results."""

    def has_results(temperature: float) -> bool:
        has_runs = analyse and settings.duration > 0
        paths = [folder.glass(sample, temperature, suffix) for suffix in (".json", ".data")]
        paths += [folder.spectrum(sample, temperature)] if analyse else []
        run = folder.thermal(sample, temperature)
        if not all(path.exists() for path in paths):
            return False
        return not has_runs or (
            run.exists()
            and _has_kernel(folder, sample, temperature)
            and load_result(run, Thermal).duration >= settings.duration * (1 - 1e-12)
        )

    return all(map(has_results, settings.temperatures))


def _has_kernel(folder: StudyFolder, sample: int, temperature: float) -> bool:
    """Return whether the kernel is stored, or is recorded as not needed because of a liquid."""
    if not (path := folder.kernel(sample, temperature, ".json")).exists():
        return False
    with advising_to_delete(path):
        is_needed = read_record(path, "kernel", FORMAT_VERSION)["lowest_omega"] is not None
    return not is_needed or folder.kernel(sample, temperature).exists()


def _equilibration_time(settings: Settings) -> float:
    """Return the argument `settle` of the thermal runs, in ps."""
    return min(settings.hold_time, 20.0)


def _kernel_times(settings: Settings, longest: float = USUAL_MEMORY) -> tuple[float, float]:
    """Return the memory time of the kernel and the duration of the run that computes it, in ps.

    The run can be short. Every atom contributes to the kernel, so it converges much sooner than
    the stress correlations do.
    """
    memory = min(max(settings.duration / 30, 0.2), longest)
    return memory, min(
        max(settings.duration / 3, 3 * BLOCK * memory), USUAL_DURATION / USUAL_MEMORY * longest
    )


def thermal_and_kernel_steps(settings: Settings) -> int:
    """Estimate the cost of `run_thermal_and_kernel` at all temperatures, in MD steps.

    The run for the kernel counts twice, because it has a shorter timestep and also minimises.
    """
    assert settings.timestep is not None
    time = settings.duration + 3 * _equilibration_time(settings) + 2 * _kernel_times(settings)[1]
    return round(len(settings.temperatures) * time / settings.timestep)


def _start_of_thermal_run(
    folder: StudyFolder, settings: Settings, sample: int, temperature: float
) -> Path:
    """Return the file from which a thermal run starts, or from which it has started."""
    restart, run = (
        folder.glass(sample, temperature, ".restart"),
        folder.thermal(sample, temperature),
    )
    if restart.exists():
        return restart
    if not (
        run.exists()
        and load_result(run, Thermal).provenance["inputs"]["structure"].endswith(".restart")
    ):
        return folder.glass(sample, temperature)  # a study of format version 1 has nothing else
    last = folder.restart(sample, settings.stages()[-1][2])
    if temperature != settings.temperatures[-1] or not last.exists():
        raise InputError(
            f"{restart} is missing, and {run} began from it. Restore it, or delete {run} to run "
            "again from the minimised glass"
        )
    copy_file(last, restart)
    return restart


def run_thermal_and_kernel(
    comm: Comm,
    engine: str,
    folder: StudyFolder,
    settings: Settings,
    substance: Substance,
    sample: int,
    temperature: float,
) -> None:
    """Run or resume a sample's thermal run at one temperature, then compute a solid's kernel.

    The warnings are only written to the files, from which the summary takes them.
    All ranks must call it.
    """
    output = folder.thermal(sample, temperature)
    seed = settings.sample_seed(sample) % 800_000_000 + 1
    forces: Any = substance.forces
    with withhold_warnings():
        structure = on_root(
            comm, lambda: _start_of_thermal_run(folder, settings, sample, temperature)
        )
        run = thermal(
            structure,
            forces,
            substance.names,
            temperature=temperature,
            duration=settings.duration,
            pressure=settings.target_pressure,
            settle=_equilibration_time(settings),
            timestep=settings.timestep,
            replicas=1,
            seed=seed,
            checkpoint_steps=settings.checkpoint_steps,
            output=output,
            md_forces=settings.md_forces,
            relax=False,
            engine=engine,
            comm=comm,
        )
    record_path = folder.kernel(sample, temperature, ".json")
    if on_root(comm, lambda: _has_kernel(folder, sample, temperature)):
        return

    stop_if_asked(comm)
    phase, samples = on_root(comm, lambda: (run.viscosity.state, run._records[0].samples))
    if phase != "solid":  # the harmonic theory has no use for a liquid's kernel
        empty = {"lowest_omega": None, **warning_fields([])}
        on_root(comm, lambda: write_record(record_path, "kernel", FORMAT_VERSION, empty))
        return

    state = Restarts.beside(output).path(0, samples)
    with (
        withhold_warnings(),
        start_job(comm, engine) as job,
        substance.load(comm, state) as system,
    ):
        memory, duration = _kernel_times(settings, suitable_memory(job, system))
        kernel = measure_kernel(
            job, system, temperature, memory, duration, seed, settings.md_forces
        )
    on_root(comm, lambda: kernel._save(folder.kernel(sample, temperature), record_path))
