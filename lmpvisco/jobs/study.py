"""The whole study as one restartable job: quench, spectra, moduli and report."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lmpvisco.campaign.folder import FORMAT_VERSION, StudyFolder
from lmpvisco.campaign.settings import Settings, resolve_settings
from lmpvisco.campaign.summary import summarise
from lmpvisco.disk.files import PathLike, write_record
from lmpvisco.errors import collect_warnings, warn
from lmpvisco.jobs.sample import Clock, quench_sample, steps_done
from lmpvisco.jobs.setup import Job, start_job
from lmpvisco.jobs.spectrum import Method, spectrum
from lmpvisco.potentials.potential import Potential, map_elements, read_potential
from lmpvisco.response.kernels import as_kernel
from lmpvisco.response.moduli import moduli
from lmpvisco.response.spectrum import Spectrum
from lmpvisco.runtime.parallel import Comm, on_root, split
from lmpvisco.runtime.progress import log


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """What `quench` or `study` left in its folder. After a dry run it has only the plan."""

    folder: Path
    plan: dict[str, Any]  # the settings, the legs and their steps, and how much is done
    glasses: dict[float, list[Path]] = field(default_factory=dict)  # by temperature, one a sample
    spectra: dict[float, list[Spectrum]] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)  # the content of summary.json
    warnings: tuple[str, ...] = ()


def quench(
    output: PathLike,
    *,
    preset: str | None = None,
    config: PathLike | None = None,
    dry_run: bool = False,
    comm: MPI.Comm | None = None,
    **settings: Any,
) -> Study:
    """Make the glasses alone. It takes what `study` takes, and `study` can go on in the same folder. Collective."""
    with start_job(comm, "scipy") as job:
        return _run(job, output, lambda: resolve_settings(preset, config, settings), dry_run, analyse=False)


def study(
    output: PathLike,
    *,
    preset: str | None = None,
    config: PathLike | None = None,
    dry_run: bool = False,
    engine: str = "auto",
    comm: MPI.Comm | None = None,
    **settings: Any,
) -> Study:
    """Quench glasses, take their spectra and moduli, and write a report, all in the folder `output`. Collective.

    Keywords override the TOML file `config`, which overrides the `preset`: composition, atoms, samples, seed,
    potential, melt_temperature, melt_time, rate, temperatures, hold_time, timestep, checkpoint_steps, method,
    low and kernel. Called again with the same settings, it goes on from where it was stopped.
    """
    with start_job(comm, engine) as job:
        return _run(job, output, lambda: resolve_settings(preset, config, settings), dry_run, analyse=True)


def _run(job: Job, output: PathLike, resolve: Any, dry_run: bool, analyse: bool) -> Study:
    comm, folder = job.comm, StudyFolder(Path(output))
    settings: Settings = on_root(comm, resolve)
    potential = map_elements(on_root(comm, lambda: read_potential(settings.potential, None)), list(settings.counts()))
    checksums = [file.sha256 for file in potential.files]
    method = Method(settings.method, low=settings.low)
    on_root(comm, lambda: as_kernel(settings.kernel))  # a wrong one is refused now, and not after the quench
    on_root(comm, lambda: folder.check_settings(settings, checksums))
    if analyse:
        method.route(job, settings.atoms)
    samples, total_steps = range(1, settings.samples + 1), settings.stages()[-1][2]
    done = on_root(comm, lambda: [steps_done(folder, sample) for sample in samples])
    plan = {
        "settings": asdict(settings),
        "counts": settings.counts(),
        "legs": [dict(zip(("name", "first", "last", "from_K", "to_K"), s, strict=True)) for s in settings.stages()],
        "steps_per_sample": total_steps,
        "steps_done": done,
        "ranks": comm.size,
    }
    if dry_run:
        return Study(folder=folder.root, plan=plan)

    with ExitStack() as lock:
        on_root(comm, lambda: lock.enter_context(folder.claim(settings, checksums)))
        if any(done):
            log.info(f"resuming: {sum(done):,} of {total_steps * len(samples):,} steps are done")
        with split(comm, len(samples)) as (group, mine):
            clock = Clock(sum(total_steps - done[index] for index in mine))
            for index in mine:
                quench_sample(group, folder, settings, potential, index + 1, clock)
                if analyse:
                    _take_spectra(group, job.engine.name, folder, settings, potential, index + 1)
        spectra, summary = on_root(comm, lambda: _conclude(folder, settings, analyse))
    for message in summary["warnings"]:
        warn(message)
    glasses = {t: [folder.glass(sample, t) for sample in samples] for t in settings.temperatures}
    return Study(
        folder=folder.root, plan=plan, glasses=glasses, spectra=spectra, summary=summary, warnings=tuple(job.warnings)
    )


def _take_spectra(
    comm: Comm, engine: str, folder: StudyFolder, settings: Settings, potential: Potential, sample: int
) -> None:
    for temperature in settings.temperatures:
        if not on_root(comm, (output := folder.spectrum(sample, temperature)).exists):
            with collect_warnings(quiet=True):  # they are in the file, and the summary names their sample
                spectrum(
                    folder.glass(sample, temperature),
                    [file.path for file in potential.files],
                    potential.elements,
                    method=settings.method,
                    low=settings.low,
                    output=output,
                    engine=engine,
                    comm=comm,
                )


def _conclude(folder: StudyFolder, settings: Settings, analyse: bool) -> tuple[dict[float, list[Spectrum]], Any]:
    """Average over the samples, and write the summary, the tables and the report."""
    paths = {t: [folder.spectrum(n, t) for n in range(1, settings.samples + 1)] for t in settings.temperatures}
    complete = all(path.exists() for listed in paths.values() for path in listed)
    spectra = {t: [Spectrum.load(path) for path in listed] for t, listed in paths.items()} if complete else {}
    summary = summarise(folder, settings, spectra)
    with collect_warnings(quiet=True):
        for temperature, samples in spectra.items():
            result = moduli(samples, settings.kernel)
            result.save(folder.root / f"moduli_{temperature:g}K.csv")
            known = {message for sample in samples for message in sample.warnings}
            summary["warnings"] += [f"at {temperature:g} K: {text}" for text in result.warnings if text not in known]
        write_record(folder.summary, "summary", FORMAT_VERSION, summary)
        if analyse:
            from lmpvisco.reporting.report import conclude_study  # Matplotlib is slow to import

            conclude_study(folder.root)
    return spectra, summary
