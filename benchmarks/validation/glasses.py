"""Silica, the Kob-Andersen glass, a polymer glass and water, against published values.

    python benchmarks/glasses.py [silica] [kob_andersen] [kremer_grest] [water] [overhead]

Each of the first four parts runs an example of the manual in full, and resumes it from work/. The
part `overhead` compares the time of a study with that of its MD steps in plain LAMMPS.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from measuring import HERE, WORK
from mpi4py import MPI

import lmpvisco
from lmpvisco.arrays import mean_and_error
from lmpvisco.display.text import with_error
from lmpvisco.studies.transition import transition_of

EXAMPLES = HERE.parent.resolve() / "examples"
Rows = Iterator[list[str]]


def _study(name: str) -> lmpvisco.Study:
    return lmpvisco.study(name, config=EXAMPLES / f"{name}.toml")


def _cell(entry: dict) -> str:
    return with_error(entry["mean"], entry["sem"])


def silica() -> Rows:
    (state,) = _study("silica").summary["states"]
    yield ["density (g/cm³)", _cell(state["density_g_cm3"]), _cell(state["inherent_density_g_cm3"])]
    for key in ("young_GPa", "shear_GPa", "bulk_GPa", "poisson"):
        yield [key, _cell(state["thermal"][key]), _cell(state[key])]


def kob_andersen() -> Rows:
    study = _study("kob_andersen")
    for state in study.summary["states"]:
        temperature = state["temperature_reduced"]
        cold = lmpvisco.moduli(study.spectra[temperature], "markov:nu=1", [0], prestress=True)
        shear = with_error(cold.shear[0].real, cold.standard_error["shear"][0].real)
        yield [f"minimised from T = {temperature}", _cell(state["inherent_energy_reduced"]), shear]


def kremer_grest() -> Rows:
    """C66 of each sample's thermal run, and `dma` from the last state of that run."""
    study = _study("kremer_grest")
    yield ["Tg", with_error(*transition_of(study.summary) or (None,))]
    states = sorted(Path("kremer_grest").glob("sample*/thermal_*.restarts/*.restart"))
    forces = {"force_field": EXAMPLES / "kremer_grest.lmp", "relax": False}
    for omega in (1, 3, 10, 30):
        runs = [lmpvisco.moduli(run, omega=[omega], prestress=True) for run in study.thermal[0.1]]
        oscillation = {"temperature": 0.1, "omega": [omega], "cycles": 20 * omega}
        strained = [lmpvisco.dma(own, component="xy", **oscillation, **forces) for own in states]
        routes = (
            [(own.tensor[0, 5, 5], own.standard_error["tensor"][0, 5, 5]) for own in runs],
            [(own.md[0], own.md_error[0]) for own in strained],
        )
        cells = []
        for part in (np.real, np.imag):
            for route in routes:  # both have the same samples, so only their own noise counts
                values, errors = part(np.transpose(route))
                mean = mean_and_error(values)[0]
                cells.append(with_error(mean, np.linalg.norm(errors) / len(errors)))
        yield [f"ω = {omega}", *cells]


def water() -> Rows:
    times = {"timestep": 0.002, "settle": 20, "duration": 617}
    run = lmpvisco.thermal(
        "water.data",
        force_field=EXAMPLES / "water.lmp",
        temperature=298,
        **times,
        output="water.h5",
    )
    yield ["viscosity (mPa s)", with_error(run.viscosity.value, run.viscosity.error)]
    yield ["pressure (GPa)", f"{-run.stress[:3].mean():.3f}"]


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


def overhead() -> Rows:
    """One sample of the Kob-Andersen example as a whole process, and its steps in plain LAMMPS.

    The two run at the same time, each on one core.
    """
    from lammps import lammps

    def whole_study() -> float:
        with tempfile.TemporaryDirectory() as folder:
            words = ["--config", EXAMPLES / "kob_andersen.toml", "--samples", "1", "-o", folder]
            start, one_thread = time.perf_counter(), os.environ | {"OMP_NUM_THREADS": "1"}
            command = [sys.executable, "-m", "lmpvisco", "study", *words]
            subprocess.run(command, check=True, capture_output=True, env=one_thread)
            return time.perf_counter() - start

    stages = _stages(_study("kob_andersen"))
    lmp = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=MPI.COMM_SELF)
    lmp.command("read_restart kob_andersen/sample1/start.restart")
    forces = (EXAMPLES / "kob_andersen.lmp").read_text().replace("units", "#")
    lmp.commands_string(f"change_box all ortho\n{forces}neigh_modify every 1 delay 0")
    with ThreadPoolExecutor() as pool:
        ours, start = pool.submit(whole_study), time.perf_counter()
        for steps, hot, cold in stages:
            lmp.commands_list([f"fix move all nvt temp {hot} {cold} $(50*dt)", f"run {steps}"])
        plain = time.perf_counter() - start
    steps = sum(stage[0] for stage in stages)
    yield [
        f"{steps:,} steps",
        f"{ours.result():.0f} s",
        f"{plain:.0f} s",
        f"{ours.result() / plain:.2f}",
    ]


if __name__ == "__main__":
    (WORK / "glasses").mkdir(parents=True, exist_ok=True)
    os.chdir(WORK / "glasses")
    subprocess.run([sys.executable, EXAMPLES / "molecules.py"], check=True)
    parts = {part.__name__: part for part in (silica, kob_andersen, kremer_grest, water, overhead)}
    for name in sys.argv[1:] or parts:
        for row in parts[name]():
            print(f"| {' | '.join(row)} |", flush=True)
