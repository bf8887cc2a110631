"""The pieces of run.py and annealing.py that time dynamics and try Monte Carlo moves."""

import io
import json
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

GLASS = Path(__file__).parents[1] / "tests" / "data" / "cuzr_annealed_432.data"
POTENTIAL = "CuZr_mm.eam.fs"
YES = {True: "yes", False: "no"}


def command(*words: str) -> dict[str, Any]:
    """A whole command in a new folder: the number of MD steps that it was asked for."""
    from lmpvisco.cli.main import main

    comm = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        output = Path(comm.bcast(folder), "result")
        assert main([*words, "--quiet", "--json", "-o", str(output)]) == 0
    if comm.rank:
        return {}
    record = json.loads(printed.getvalue())
    assert record.get("provenance", record)["md_forces"] == "vectorised"
    if settings := record.get("settings"):
        cooling = (settings["melt_temperature"] - settings["temperatures"][0]) / settings["rate"]
        span = settings["melt_time"] + 1e12 * cooling + settings["hold_time"]
    else:
        settings = record["protocol"]
        span = settings["settle"] + record["observation_time_ps"]
    return {"steps": round(span / settings["timestep"])}


def viscosity(mode: str) -> dict[str, Any]:
    """A thermal run of a liquid, "with" or "without" the sums and the analysis for a viscosity."""
    import resource

    import lmpvisco
    from lmpvisco.thermal_run import correlator, result

    seconds, analyse = [], result.viscosity_of

    def timed(replicas: Any, units: Any) -> Any:
        start = time.perf_counter()
        found = (
            analyse(replicas, units)
            if mode == "with"
            else result.Viscosity(state="solid", units=units)
        )
        seconds.append(time.perf_counter() - start)
        return found

    def add_without_products(sums: Any, chunk: Any, add: Any = correlator.BlockSums.add) -> None:
        sums.products = None
        add(sums, chunk)

    result.viscosity_of = timed
    if mode == "without":
        correlator.BlockSums.add = add_without_products
    run = lmpvisco.thermal(GLASS, POTENTIAL, temperature=2000, pressure=0, settle=4, duration=60)
    str(run)  # the summary that the command prints
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"seconds": sum(seconds), "bytes": peak, "state": run.viscosity.state}


def peer(structure: str, ensemble: str, steps: str, *skins: str) -> dict[str, float]:
    """The seconds per step of `eam/fs/opt` with each skin, without LAMMPS's start."""
    from workers import plain_dynamics, seconds

    times = {}
    for skin in skins:
        with plain_dynamics(structure, "eam/fs/opt", 0.005, ensemble) as lmp:
            lmp.commands_list([f"neighbor {skin} bin", "neigh_modify delay 0", "run 20 post no"])
            times[skin] = seconds(lambda: lmp.command(f"run {steps} pre no post no")) / int(steps)
    return times


def hot_liquid(kind: str) -> dict[str, float]:
    """The mean energy per atom over 100 ps at 1,500 K, of configurations with the exact counts."""
    from lmpvisco.jobs.setup import open_structure
    from lmpvisco.md.moves import Swaps

    kelvin, energies, has_swaps = 1500, [], kind == "atom/swap"
    with open_structure(GLASS, POTENTIAL, None, {}) as (job, system):
        lmp, forces = system.lmp, system.forces
        choice = None if has_swaps else forces.choose_dynamics(system, kelvin)
        forces.start_dynamics(lmp, job.comm, choice, kelvin)
        lmp.commands_string(f"""change_box all x scale 1.02 y scale 1.02 z scale 1.02 remap
            timestep 0.005
            velocity all create {2 * kelvin} 1
            fix bath all nvt temp {kelvin} {kelvin} 0.25
            thermo_style custom pe
            run 2000""")
        moves: Any = Swaps(lmp, 2) if has_swaps else forces.moves(lmp, job.comm, [216, 216], [])
        for seed in np.random.default_rng(0).integers(1, 8e8, 880):
            moves.run(25, kelvin, seed, lambda n, set_up: f"run {n} pre {YES[set_up]} post no")
            lmp.command("velocity all zero linear")
            if has_swaps or not moves.excess().any():
                energies.append(lmp.get_thermo("pe") / 432)
    blocks = [block.mean() for block in np.array_split(energies, 11)][1:]
    return {"mean": np.mean(blocks), "sem": np.std(blocks, ddof=1) / np.sqrt(len(blocks))}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outcome))
