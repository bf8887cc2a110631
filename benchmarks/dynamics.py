"""The pieces of run.py and annealing.py that try thinned tables and Monte Carlo moves."""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

GLASS = Path(__file__).parents[1] / "tests" / "data" / "cuzr_annealed_432.data"
POTENTIAL = "CuZr_mm.eam.fs"


def thermal(tables: str, seed: str = "1") -> dict[str, Any]:
    """A whole thermal run of 100 ps, on "thinned" or "whole" tables: its steps and its moduli."""
    import lmpvisco
    from lmpvisco.forces import thinning

    if tables == "whole":
        thinning.TABLE_SIZES = ()
    with tempfile.TemporaryDirectory() as folder:
        settings = {"temperature": 300, "duration": 100, "seed": int(seed)}
        run = lmpvisco.thermal(GLASS, POTENTIAL, **settings, output=Path(folder, "warm.h5"))
    protocol, m = run.provenance["protocol"], lmpvisco.moduli(run, omega=[0, 1, 3, 10, 30])

    def parts(shear: np.ndarray, bulk: np.ndarray) -> list[float]:
        return [value for c in (shear, bulk) for value in (*c.real, *c.imag[1:])]

    return {
        "steps": round((run.duration + protocol["settle"]) / protocol["timestep"]),
        "timestep": protocol["timestep"],
        "moduli": parts(m.shear, m.bulk),
        "errors": parts(m.standard_error["shear"], m.standard_error["bulk"]),
    }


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


def peer(steps: str, timestep: str, skin: str) -> dict[str, float]:
    """The seconds that LAMMPS alone takes for these steps, without its start."""
    from workers import plain_dynamics

    with plain_dynamics(str(GLASS), "eam/fs/opt", float(timestep), "nvt temp 300 300 0.2") as lmp:
        lmp.command(f"neighbor {skin} bin")
        started = time.perf_counter()
        lmp.command(f"run {steps} post no")
        return {"seconds": time.perf_counter() - started}


def hot_liquid(fix: str) -> dict[str, float]:
    """The mean energy per atom over 100 ps at 1,500 K, of configurations with the exact counts."""
    from lmpvisco.forces.monte_carlo import Transmutations, guess_chemical_potentials
    from lmpvisco.jobs.setup import open_structure
    from lmpvisco.md.moves import Swaps

    kelvin, steps, energies = 1500, 25, []
    with open_structure(GLASS, POTENTIAL, None, {}) as (job, system):
        lmp, moves = system.lmp, Swaps(system.lmp, 2)
        choice = system.forces.choose_dynamics(system, kelvin)
        system.forces.start_dynamics(lmp, job.comm, choice, None)
        lmp.commands_string(f"""change_box all x scale 1.02 y scale 1.02 z scale 1.02 remap
            timestep 0.005
            velocity all create {2 * kelvin} 1
            fix bath all nvt temp {kelvin} {kelvin} 0.25
            thermo_style custom pe
            run 2000""")
        if fix == "sgcmc":
            potentials = guess_chemical_potentials(lmp, job.comm, "run 0 post no")
            moves = Transmutations(lmp, job.comm, np.array([216, 216]), 7.6, potentials)
        for seed in np.random.default_rng(0).integers(1, 8e8, 880):
            moves.start(kelvin, seed)
            lmp.command(f"run {steps} post no")
            moves.stop(kelvin)
            lmp.commands_list(["velocity all zero linear", "run 0 post no"])
            if fix != "sgcmc" or not moves.excess().any():
                energies.append(lmp.get_thermo("pe") / 432)
    blocks = [block.mean() for block in np.array_split(energies, 11)][1:]
    return {"mean": np.mean(blocks), "sem": np.std(blocks, ddof=1) / np.sqrt(len(blocks))}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outcome))
