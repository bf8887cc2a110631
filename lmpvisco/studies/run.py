"""The functions `quench` and `study`.

A study is one job that can be resumed: the quench, the spectra, the thermal runs, the moduli and
the report. `quench` does only the first of these.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lmpvisco.analysis.functions import moduli, relaxation
from lmpvisco.disk.files import PathLike, read_record, write_record
from lmpvisco.disk.lock import FolderInUse, in_turn
from lmpvisco.errors import (
    InputError,
    issue,
    naming_keys,
    notices_in,
    notices_of,
    warning_fields,
    withhold_warnings,
)
from lmpvisco.jobs.setup import Job, start_job
from lmpvisco.jobs.spectrum import Method, spectrum
from lmpvisco.kernels.models import as_kernel
from lmpvisco.response.moduli import moduli_of
from lmpvisco.runtime.launcher import is_task_of_array
from lmpvisco.runtime.memory import require_memory
from lmpvisco.runtime.parallel import Comm, broadcast_results, on_root, shared_errors, split
from lmpvisco.runtime.progress import log
from lmpvisco.runtime.stopping import resumable_from, stop_if_asked
from lmpvisco.spectra.spectrum import Spectrum
from lmpvisco.studies.clock import Clock
from lmpvisco.studies.figures import write_report
from lmpvisco.studies.folder import STUDY_VERSION, StudyFolder
from lmpvisco.studies.result import Study, glass_files, plan_of, stored_results
from lmpvisco.studies.sample import (
    is_finished,
    quench_sample,
    run_thermal_and_kernel,
    thermal_and_kernel_steps,
)
from lmpvisco.studies.settings import Settings, describes_settings, given_settings, settings_in
from lmpvisco.studies.substance import Substance, prepare_study
from lmpvisco.studies.summary import study_sweep, summarise, theory
from lmpvisco.thermal_run.result import Thermal

REPORT_SECONDS = 15  # the approximate time to compile the solvers and draw the figures
FEWEST_ATOMS_PER_RANK = 250  # with fewer, further ranks hardly make the MD of a sample faster
LEAST_BYTES_PER_ATOM = 2000  # for the quench and the Hessian of an EAM potential


@describes_settings
def quench(
    output: PathLike,
    *,
    preset: str | None = None,
    config: PathLike | None = None,
    dry_run: bool = False,
    calculator: Any = None,
    comm: MPI.Comm | None = None,
    **settings: Any,
) -> Study:
    """Make glasses by melting a random mixture or a structure, and cooling it.

    The melt is cooled at a pressure, which is zero by default, or at a fixed volume.

    This is the first part of `study`, and it takes the same settings. `study` can continue in the
    same folder. If it is called again with the same settings, it resumes from the last checkpoint.
    Under MPI, call it on every rank. The tasks of a job array share the samples, as in `study`.

    Parameters
    ----------
    output : path
        The folder to write to. It is created if it does not exist.
    preset : {"cui2017"}, default None
        A named set of settings. ``"cui2017"`` is the protocol of Cui et al. (2017). By default it
        is the preset that `config` names, if any.
    config : path, default None
        A TOML file of settings, which override the preset. By default no file is read.
    dry_run : bool, default False
        If True, only check the settings and return the plan. Nothing is written to `output`.
    calculator : ase.calculators.calculator.Calculator, default None
        An ASE calculator that gives the forces, in place of `potential` or `force_field`.
    comm : mpi4py.MPI.Comm, default None
        The ranks that do the work. By default this is ``COMM_WORLD``. The samples are divided among
        groups of these ranks.
    **settings
        The settings under `Other Parameters`. They override `config` and `preset`, unless they are
        None. If `timestep`, `duration` or `kernel` is neither here nor in `config`, a folder that
        is resumed keeps its own value.

    Returns
    -------
    Study
        The files of the glasses, and a summary with their densities, energies and g(r).

    Other Parameters
    ----------------
    {settings}

    Examples
    --------
    >>> import lmpvisco
    >>> result = lmpvisco.quench("tiny", atoms=54, rate=1e15, melt_time=1, hold_time=1)
    >>> [path.as_posix() for path in result.glasses[300]]
    ['tiny/sample1/glass_300K.data']
    """
    with resumable_from(output), start_job(comm, "scipy") as job:
        prepare = partial(_prepare, job.comm, preset, config, calculator, settings)
        return _run(job, output, prepare, dry_run, analyse=False)


@describes_settings
def study(
    output: PathLike,
    *,
    preset: str | None = None,
    config: PathLike | None = None,
    dry_run: bool = False,
    calculator: Any = None,
    engine: str = "auto",
    comm: MPI.Comm | None = None,
    **settings: Any,
) -> Study:
    """Quench glasses, compute their moduli at each temperature and at 0 K, and write a report.

    The glasses are made as by `quench`. For each of them, the study computes the spectrum of the
    minimised structure, a thermal run, and the memory kernel. The report is
    ``report.html`` in the folder `output`.

    If it is called again with the same settings, it resumes from the last checkpoint. A longer
    `duration` extends the thermal runs. Under MPI, call it on every rank.

    The tasks of a Slurm job array may make the same call. Each then takes samples on which no other
    is working. The last to finish writes the report, and the others return only the plan.

    Parameters
    ----------
    output : path
        The folder to write to. It is created if it does not exist.
    preset : {"cui2017"}, default None
        A named set of settings. ``"cui2017"`` is the protocol of Cui et al. (2017). By default it
        is the preset that `config` names, if any.
    config : path, default None
        A TOML file of settings, which override the preset. By default no file is read.
    dry_run : bool, default False
        If True, only check the settings and return the plan. Nothing is written to `output`.
    calculator : ase.calculators.calculator.Calculator, default None
        An ASE calculator that gives the forces, in place of `potential` or `force_field`.
    engine : {"auto", "petsc", "scipy"}, default "auto"
        The linear algebra to use. ``"auto"`` takes PETSc and SLEPc if they are installed.
    comm : mpi4py.MPI.Comm, default None
        The ranks that do the work. By default this is ``COMM_WORLD``. The samples are divided among
        groups of these ranks.
    **settings
        The settings under `Other Parameters`. They override `config` and `preset`, unless they are
        None. If `timestep`, `duration` or `kernel` is neither here nor in `config`, a folder that
        is resumed keeps its own value.

    Returns
    -------
    Study
        The files of the glasses, their spectra and thermal runs, and a summary over the samples.

    Other Parameters
    ----------------
    {settings}

    Examples
    --------
    >>> import lmpvisco
    >>> result = lmpvisco.study("run", atoms=500, temperatures=[600, 300], dry_run=True)
    >>> result.plan["counts"]
    {'Cu': 250, 'Zr': 250}
    >>> [stage["name"] for stage in result.plan["legs"]]
    ['melt', 'cool', 'hold', 'cool', 'hold']
    """
    with resumable_from(output), start_job(comm, engine) as job:
        prepare = partial(_prepare, job.comm, preset, config, calculator, settings)
        return _run(job, output, prepare, dry_run, analyse=True)


def _prepare(
    comm: Comm,
    preset: str | None,
    config: PathLike | None,
    calculator: Any,
    options: dict[str, Any],
    folder: StudyFolder,
) -> tuple[Substance, Settings]:
    """Read the settings, the forces and the structure. All ranks must call it."""
    atoms = options.get("structure")
    if atoms is None or isinstance(atoms, str | os.PathLike):
        atoms = None
    else:
        options = options | {"structure": "the Atoms object"}
    from_file = on_root(comm, lambda: settings_in(config))
    with naming_keys({name: str(config) for name in from_file if options.get(name) is None}):
        given = on_root(
            comm, lambda: given_settings(preset, from_file, options, folder.stored_settings())
        )
        if kernel := given.get("kernel"):
            on_root(comm, lambda: as_kernel(kernel))  # refuse an invalid kernel before the quench
        return prepare_study(comm, given, atoms, calculator)


def _run(
    job: Job,
    output: PathLike,
    prepare: Callable[[StudyFolder], tuple[Substance, Settings]],
    dry_run: bool,
    analyse: bool,
) -> Study:
    """Run a study, or only its quench if `analyse` is False. All ranks must call it."""
    comm = job.comm
    substance, settings = prepare(StudyFolder(Path(output)))
    folder, forces = StudyFolder(Path(output), settings.result_units), substance.forces
    if analyse and forces.constraint:
        raise forces.constraint.hessian_error()
    method = Method(settings.method, settings.solver, low=settings.low)
    on_root(comm, lambda: folder.check_settings(settings, forces))
    plan = on_root(comm, lambda: plan_of(folder, settings, comm.size))
    find_unfinished = partial(_unfinished, folder, settings, analyse)
    unfinished = on_root(comm, partial(find_unfinished, range(1, settings.samples + 1)))
    is_shared = is_task_of_array()
    # A task of an array leaves to the other tasks the samples that it has no spare ranks for.
    at_once = comm.size * FEWEST_ATOMS_PER_RANK // settings.atoms if is_shared else settings.samples
    at_once = min(max(at_once, 1), settings.samples)
    if unfinished:
        with split(comm, at_once) as (group, _):
            if analyse:
                method.route(job, settings.atoms, group=group)
            if not dry_run:
                needed = LEAST_BYTES_PER_ATOM * settings.atoms / group.size
                require_memory(
                    comm, needed, f"samples of {settings.atoms:,} atoms", "use more nodes"
                )
    if dry_run:
        return Study(folder=folder.root, plan=plan)

    with ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(folder.lock(settings, forces, is_shared)))
        if any(done := plan["steps_done"]):
            total_steps = plan["steps_per_sample"] * settings.samples
            log.info(f"resuming: {sum(done):,} of {total_steps:,} steps are done")
        with split(comm, at_once) as (group, turns):
            own = unfinished if is_shared else [n for n in unfinished if n - 1 in turns]
            timed = own[:1] if is_shared else own
            clock = _clock(settings, [done[sample - 1] for sample in timed], analyse)
            for sample in own:
                with _claim(group, folder, sample, is_shared) as is_claimed:
                    if is_claimed:
                        _run_sample(group, job, folder, settings, substance, sample, clock, analyse)
        if is_shared and on_root(comm, partial(find_unfinished, unfinished)):
            return Study(folder=folder.root, plan=plan)
        with shared_errors(comm):
            spectra, runs, summary = (
                _write_results(folder, settings, analyse) if comm.rank == 0 else ({}, {}, {})
            )
    summary = comm.bcast(summary)
    issue(notices_in(summary))

    return Study(
        folder=folder.root,
        plan=plan,
        glasses=glass_files(folder, settings),
        spectra=_on_other_ranks(comm, spectra),
        thermal=_on_other_ranks(comm, runs),
        summary=summary,
        **warning_fields(job.warnings),
    )


def _unfinished(
    folder: StudyFolder, settings: Settings, analyse: bool, samples: Iterable[int]
) -> list[int]:
    return [sample for sample in samples if not is_finished(folder, settings, sample, analyse)]


def _on_other_ranks(comm: Comm, results: dict[float, list[Any]]) -> dict[float, list[Any]]:
    """Return rank 0's results at each temperature. All ranks must call it."""
    temperatures = comm.bcast(list(results))
    return {t: list(broadcast_results(comm, results.get(t, []))) for t in temperatures}


@contextmanager
def _claim(comm: Comm, folder: StudyFolder, sample: int, may_skip: bool) -> Iterator[bool]:
    """Lock a sample, and yield True. If another job has it, yield False or raise an error."""
    with ExitStack() as stack:
        is_claimed = True
        try:
            on_root(comm, lambda: stack.enter_context(folder.lock_sample(sample)))
        except FolderInUse:
            if not may_skip:
                raise
            is_claimed = False
        yield is_claimed


def _run_sample(
    comm: Comm,
    job: Job,
    folder: StudyFolder,
    settings: Settings,
    substance: Substance,
    sample: int,
    clock: Clock,
    analyse: bool,
) -> None:
    """Do whatever work on a sample is left. All ranks of its group `comm` must call it."""
    engine = job.engine.name
    quench_sample(comm, folder, settings, substance, sample, clock)
    if analyse:
        _compute_spectra(comm, engine, folder, settings, substance, sample)
    if analyse and settings.duration > 0:
        for temperature in settings.temperatures:
            run_thermal_and_kernel(comm, engine, folder, settings, substance, sample, temperature)


def _clock(settings: Settings, done: list[int], analyse: bool) -> Clock:
    """Return a `Clock` for the samples that one group of ranks runs in turn.

    `done` has the number of steps that each of these samples has already run.
    """
    steps = settings.stages()[-1][2]
    left = [steps - step for step in done if step < steps]
    # Annealing usually spans about 40% of the melt temperature, at the end of the cooling.
    span = min(0.4, 1 - min(settings.temperatures) / settings.melt_temperature)
    annealed = settings.anneal * span * settings.melt_temperature / settings.kelvin_per_step
    annealed = sum(min(annealed, count) for count in left)
    thermal_steps = (
        len(left) * thermal_and_kernel_steps(settings) if analyse and settings.duration > 0 else 0
    )
    return Clock(sum(left) - annealed + thermal_steps, annealed, REPORT_SECONDS if analyse else 0)


def _compute_spectra(
    comm: Comm,
    engine: str,
    folder: StudyFolder,
    settings: Settings,
    substance: Substance,
    sample: int,
) -> None:
    """Compute those spectra of a sample's glasses that are missing. All ranks must call it."""
    forces: Any = substance.forces
    for temperature in settings.temperatures:
        output = folder.spectrum(sample, temperature)
        if not on_root(comm, output.exists):
            stop_if_asked(comm)
            # The warnings are stored in the file. The summary reports them with their sample.
            with withhold_warnings():
                spectrum(
                    folder.glass(sample, temperature),
                    forces,
                    substance.names,
                    method=settings.method,
                    solver=settings.solver,
                    low=settings.low,
                    output=output,
                    engine=engine,
                    comm=comm,
                )


def _write_results(folder: StudyFolder, settings: Settings, analyse: bool) -> tuple[Any, Any, Any]:
    """Average over the samples, and write the tables, the summary and the report.

    Return the spectra, the thermal runs and the summary.
    """
    spectra, runs = stored_results(folder, settings)
    summary = summarise(folder, settings, spectra, runs)
    with in_turn(folder.root), withhold_warnings():
        for temperature, samples in spectra.items():
            thermal_runs = runs.get(temperature, [])
            results: list[Spectrum | Thermal] = [*samples, *thermal_runs]
            known = {message for result in results for message in result.warnings}
            tables = _tables(folder, settings, temperature, samples, thermal_runs)
            subject = f"at {settings.label(temperature)}"
            for name, table in tables.items():
                table.save(folder.root / f"{name}_{folder.tag(temperature)}.csv")
                new = [n.about(subject) for n in notices_of(table) if n.message not in known]
                summary |= warning_fields(notices_in(summary) + new)
                known |= set(table.warnings)
        if sweep := study_sweep(list(runs.values())):
            sweep.save(folder.root / "sweep.csv")
            record = sweep.as_dict()
            transition = folder.units.key("extrapolated_tg_range", "temperature")
            keys = "laws", transition, "extrapolated_fragility_range", "summary"
            summary["sweep"] = {key: record[key] for key in keys}
        _tell_if_damaged(folder.summary)
        write_record(folder.summary, "summary", STUDY_VERSION, summary)
        if analyse:
            write_report(folder, sweep)
    return spectra, runs, summary


def _tell_if_damaged(summary: Path) -> None:
    try:
        if summary.exists():
            read_record(summary, "summary", STUDY_VERSION)
    except InputError:
        log.warning(f"{summary} was damaged, and is written again from the samples")


def _tables(
    folder: StudyFolder,
    settings: Settings,
    temperature: float,
    spectra: list[Spectrum],
    runs: list[Thermal],
) -> dict[str, Any]:
    """Return the results at one temperature. Each key begins the name of a CSV file."""
    tables: dict[str, Any] = {}
    if runs:
        tables["measured" if settings.kernel else "moduli"] = moduli(runs)
        tables["relaxation"] = relaxation(runs)
        if predicted := theory(folder, temperature, spectra, runs):
            tables["theory"] = moduli_of(predicted)
    if settings.kernel:
        tables["moduli"] = moduli(spectra, settings.kernel)
    return tables
