"""The commands that run molecular dynamics."""

import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import lmpvisco
from benchmarks.common import (
    ANNEALED_GLASS,
    CUZR,
    EXAMPLES,
    LARGE_GLASS,
    LMPVISCO,
    RANKS,
    TEST_DATA,
    cuzr_commands,
    launch,
    plain_lammps,
)
from benchmarks.parts import Rows, part
from benchmarks.speed.timing import Figures, measure, peak_bytes, profile, seconds
from lmpvisco.forces.eam import Eam
from lmpvisco.thermal_run import correlator, result
from lmpvisco.vectorised.evaluator import Evaluator

GLASS_1024 = TEST_DATA / "cuzr_1024.data"


def _command(words: Sequence[object], **how: int) -> tuple[float, int]:
    """Run a whole command in a new folder. Return its time, and the MD steps it was asked for."""
    with tempfile.TemporaryDirectory() as folder:
        output, elapsed = launch(*LMPVISCO, *words, "--json", "-o", f"{folder}/result", **how)
    record = json.loads(output)
    assert record.get("provenance", record)["md_forces"] == "vectorised"
    if settings := record.get("settings"):
        cooling = (settings["melt_temperature"] - settings["temperatures"][0]) / settings["rate"]
        span = settings["melt_time"] + 1e12 * cooling + settings["hold_time"]
    else:
        settings = record["protocol"]
        span = settings["settle"] + record["observation_time_ps"]
    return elapsed, round(span / settings["timestep"])


def _lammps_step(structure: str, ensemble: str, steps: int, skin: float) -> Figures:
    """Time a step of `eam/fs/opt`, without LAMMPS's start."""
    lmp = plain_lammps(f"""{cuzr_commands(structure)}
        neighbor {skin} bin
        neigh_modify delay 0
        timestep 0.005
        velocity all create 600 1
        fix bath all {ensemble}
        run 20 post no""")
    return {"seconds": seconds(lambda: lmp.command(f"run {steps} pre no post no")) / steps}


def _against_lammps(
    peer: tuple, peer_ranks: int, commands: dict[str, tuple[list, dict[str, int]]]
) -> Rows:
    """The peer is timed before and after each command, with the fastest of four skins."""

    def step(skin: float) -> float:
        return measure(_lammps_step, *peer, skin, ranks=peer_ranks, threads=1)["seconds"]

    skin = min((0.4, 0.6, 0.8, 1.1), key=step)
    before = step(skin)
    for label, (words, how) in commands.items():
        elapsed, steps = _command(words, **how)
        after = step(skin)
        low, high = sorted(own * steps / elapsed for own in (before, after))
        scaled = (before + after) / 2 * steps
        yield (
            label,
            f"{elapsed:.0f} s; eam/fs/opt with a skin of {skin} Å, {scaled:.0f} s",
            f"{(low + high) / 2:.1f} times faster ({low:.1f} to {high:.1f})",
        )
        before = after


@part()
def vectorised() -> Rows:
    """Whole commands against the same steps of `eam/fs/opt`, which are timed in part and scaled."""
    cold, one_core = "nvt temp 300 300 0.2", {"threads": 1}
    thermal = ["thermal", "--potential", CUZR, "--temperature", 300, "--duration"]
    quench = ["quench", "--atoms", 1024, "--rate", 1e13]
    _command([*thermal, 1, ANNEALED_GLASS])  # these two fill the cache of compiled functions
    _command(["quench", "--atoms", 54, "--anneal", "--rate", 2e14])
    small, large = [*thermal, 500, ANNEALED_GLASS], [*thermal, 100, LARGE_GLASS]
    yield from _against_lammps(
        (ANNEALED_GLASS, cold, 1000), 0, {"thermal, 432 atoms, one core": (small, one_core)}
    )
    yield from _against_lammps(
        (GLASS_1024, "npt temp 2000 300 0.25 iso 0 0 2.5", 500),
        0,
        {
            "quench, 1,024 atoms, one core": (quench, one_core),
            "the same, annealed": ([*quench, "--anneal"], one_core),
        },
    )
    yield from _against_lammps(
        (LARGE_GLASS, cold, 200),
        RANKS,
        {
            "thermal, 8,192 atoms, two threads": (large, {"threads": RANKS}),
            "the same on two ranks": (large, {"ranks": RANKS}),
        },
    )


def _profile_of_thermal() -> Figures:
    sizes, build = [], Evaluator._build

    def build_and_measure(self: Evaluator) -> None:
        build(self)
        sizes.append((self._entries.nbytes + self._given_slopes.nbytes) / len(self.views.types))

    with mock.patch.object(Evaluator, "_build", build_and_measure):
        times = profile(
            lambda: lmpvisco.thermal(LARGE_GLASS, CUZR, temperature=300, duration=20, settle=2),
            **{
                "the forces, with their lists": Evaluator.evaluate,
                "building the lists": build,
                "the Born terms": Eam.running_affine,
            },
        )
    return {"seconds": times.pop("seconds"), "stages": times, "bytes_per_atom": max(sizes)}


@part("stage | time | share")
def md_profile() -> Rows:
    """Where a thermal run of 8,192 atoms on two ranks spends its time."""
    run = measure(_profile_of_thermal, ranks=RANKS)
    for stage, elapsed in run["stages"].items():
        yield stage, f"{elapsed:.1f} s", f"{elapsed / run['seconds']:.0%}"
    yield "the memory of the lists", f"{run['bytes_per_atom'] / 1e3:.1f} kB per atom", ""


def _thermal_and_dma() -> Figures:
    """Measure the time and the errors of C11 at 300 K, by fluctuations and by oscillatory MD."""
    drives, start = {1: (12, 0.01), 3: (20, 0.007), 10: (40, 0.004), 30: (120, 0.003)}, time.time()
    run = lmpvisco.thermal(GLASS_1024, CUZR, temperature=300, duration=100)
    elapsed, errors = time.time() - start, lmpvisco.moduli(run, omega=list(drives)).standard_error
    dma = []
    for omega, (cycles, amplitude) in drives.items():
        start = time.time()
        strained = lmpvisco.dma(
            GLASS_1024, CUZR, omega=omega, temperature=300, cycles=cycles, amplitude=amplitude
        )
        dma.append((time.time() - start, abs(strained.md_error[0])))
    return {
        "seconds": elapsed,
        "C11": abs(errors["tensor"][:, 0, 0]).tolist(),
        "the longitudinal modulus": abs(errors["longitudinal"]).tolist(),
        "dma": dma,
    }


@part()
def dynamics() -> Rows:
    """The time that `dma` needs for the errors of a thermal run, at 1, 3, 10 and 30 rad/ps."""
    run = measure(_thermal_and_dma)
    times, errors = np.transpose(run["dma"])
    for name in ("C11", "the longitudinal modulus"):
        peer = np.sum(times * (errors / run[name]) ** 2)  # an error falls as the root of the time
        figures = f"{run['seconds']:.0f} s; dma, {peer:.0f} s, scaled"
        yield name, figures, f"{peer / run['seconds']:.1f}"


def _liquid_run(with_viscosity: bool) -> Figures:
    """Run a liquid, with or without the sums and the analysis for its viscosity."""
    times, analyse, add = [0.0], result.viscosity_of, correlator.BlockSums.add

    def timed(replicas: Any, units: Any) -> Any:
        if not with_viscosity:
            return lmpvisco.Viscosity(state="solid", units=units)
        start = time.perf_counter()
        found = analyse(replicas, units)
        times.append(time.perf_counter() - start)
        return found

    def add_chunk(sums: Any, chunk: Any) -> None:
        sums.products = sums.products if with_viscosity else None
        add(sums, chunk)

    with (
        mock.patch.object(result, "viscosity_of", timed),
        mock.patch.object(correlator.BlockSums, "add", add_chunk),
    ):
        liquid = {"temperature": 2000, "pressure": 0, "settle": 10, "duration": 200}
        state = lmpvisco.thermal(ANNEALED_GLASS, CUZR, **liquid).viscosity.state
    return {"seconds": sum(times), "bytes": peak_bytes(), "state": state}


@part()
def viscosity() -> Rows:
    """What the viscosity adds to the time and the memory of a thermal run."""
    ours, plain = (measure(_liquid_run, wanted, threads=1) for wanted in (True, False))
    figures = f"{ours['seconds']:.2f} s of {ours['process_seconds']:.0f} s ({ours['state']})"
    yield "the analysis", figures, f"{ours['seconds'] / ours['process_seconds']:.1%}"
    figures = f"{ours['bytes'] / 1e6:.0f} MB; without it, {plain['bytes'] / 1e6:.0f} MB"
    yield "the peak memory", figures, f"{ours['bytes'] / plain['bytes']:.3f}"


def _stages(study: lmpvisco.Study) -> list[tuple[int, float, float]]:
    """Return the steps and both temperatures of all the MD of a study's first sample."""
    timestep = study.plan["settings"]["timestep"]
    stages = [
        (leg["last"] - leg["first"], leg["from_reduced"], leg["to_reduced"])
        for leg in study.plan["legs"]
    ]
    for temperature, (run, *_) in study.thermal.items():
        steps = (run.duration + run.provenance["protocol"]["settle"]) / timestep
        for path in study.folder.glob(f"sample1/kernel_T{temperature}.csv"):
            # The kernel's run has 8 blocks of 4 times its length, and an equilibration.
            steps += 8 * 4 * 9 / 8 * len(lmpvisco.load(path).time)
        stages.append((round(steps), temperature, temperature))
    return stages


def _plain_stages(restart: str, stages: list[tuple[int, float, float]]) -> Figures:
    forces = (EXAMPLES / "kob_andersen.lmp").read_text().replace("units", "#")
    lmp = plain_lammps(f'read_restart "{restart}"\nchange_box all ortho\n{forces}')
    commands = ["neigh_modify every 1 delay 0"]
    for steps, hot, cold in stages:
        commands += [f"fix move all nvt temp {hot} {cold} $(50*dt)", f"run {steps}"]
    return {"seconds": seconds(lambda: lmp.commands_list(commands))}


@part()
def overhead() -> Rows:
    """One sample of the Kob-Andersen example on one core, against its steps in plain LAMMPS."""
    with tempfile.TemporaryDirectory() as folder:
        words = "study", "--config", EXAMPLES / "kob_andersen.toml", "--samples", 1, "-o", folder
        _, ours = launch(*LMPVISCO, *words, threads=1)
        stages = _stages(lmpvisco.load(folder))
        restart = Path(folder, "sample1/start.restart")
        plain = measure(_plain_stages, restart, stages, threads=1)["seconds"]
    steps = sum(stage[0] for stage in stages)
    yield f"{steps:,} steps", f"{ours:.0f} s; plain LAMMPS, {plain:.0f} s", f"{ours / plain:.2f}"
