"""Count what the busiest rank does on 8, 27 and 64 ranks, with the same number of atoms per rank.

    make bench STACK=conda PARTS=ranks

Two cores cannot time so many ranks, but the counts do not depend on the cores. This needs Open MPI,
whose ranks can take turns on a core, a C compiler, and about 16 GB of memory.
"""

import ctypes
import json
import os
import resource
import shutil
import subprocess
import sys
from typing import Any

import numpy as np
from measuring import HERE, WORK, Rows

SIDES = 2, 3, 4  # the ranks form a cube of this many along each edge
ATOMS_PER_RANK, POTENTIAL = 432, "CuZr_mm.eam.fs"
BLOCK = HERE.parent / "tests/data/cuzr_annealed_432.data"
FOLDER, COUNTER = WORK / "ranks", WORK / "count_mpi.so"
QUANTITIES = {
    "bytes": ("MB sent and received", 1e6),
    "collectives": ("collective calls", 1),
    "messages": ("other messages sent", 1),
    "memory": ("MB of peak memory", 1e6),
}


def commands(side: int) -> dict[str, str]:
    glass, dynamics = f"glass{side}.data --potential {POTENTIAL}", "--timestep 0.005"
    thermal = f"--temperature 300 --settle 0.5 --duration 4 --checkpoint-steps 400 {dynamics}"
    return {
        "quench": f"quench --atoms {ATOMS_PER_RANK * side**3} --anneal --melt-temperature 1500 "
        f"--melt-time 2 --rate 1e14 --hold-time 1 --checkpoint-steps 1000 {dynamics} -o out/quench",
        "thermal": f"thermal {glass} {thermal} --replicas 1 -o out/thermal.h5",
        "spectrum": f"spectrum {glass} -o out/spectrum.h5",
        "spectrum without PETSc": f"spectrum {glass} --engine scipy -o out/spectrum.h5",
        "thermal with a replica per rank": f"thermal {BLOCK} --potential {POTENTIAL} {thermal} "
        "-o out/replicas.h5",
    }


def prepare() -> None:
    """Compile the counter, and write a minimised glass with one block of atoms for each rank."""
    from lmpvisco.potentials.potential import find_potential

    FOLDER.mkdir(parents=True, exist_ok=True)
    compiler = ["mpicc", "-O2", "-shared", "-fPIC", "-o", str(COUNTER), str(HERE / "count_mpi.c")]
    subprocess.run(compiler, env=os.environ | {"OMPI_CC": "cc"}, check=True)
    for side in SIDES:
        script = f"""
            units metal
            read_data "{BLOCK}"
            pair_style eam/fs
            pair_coeff * * "{find_potential(POTENTIAL)}" Cu Zr
            min_modify norm inf
            minimize 0 1e-10 10000 100000
            replicate {side} {side} {side}
            write_data "{FOLDER}/glass{side}.data" nocoeff
        """
        silent = ["lmp", "-screen", "none", "-log", "none"]
        subprocess.run(silent, input=script, text=True, check=True)


def count(command: str, ranks: int) -> dict[str, list[float]]:
    """Run a command of lmpvisco, and return each quantity for each rank."""
    shutil.rmtree(FOLDER / "out", ignore_errors=True)
    (FOLDER / "out").mkdir()
    launcher = f"mpirun -n {ranks} --bind-to none --mca mpi_yield_when_idle 1 --mca pml ob1"
    child = subprocess.run(
        [*launcher.split(), "-x", f"LD_PRELOAD={COUNTER}", sys.executable, __file__, command],
        cwd=FOLDER,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    counts = json.loads(child.stdout.splitlines()[-1])
    with open(WORK / "raw.jsonl", "a") as record:
        print(json.dumps({"worker": "ranks", "arguments": command, **counts}), file=record)
    return counts


def ranks(*names: str) -> Rows:
    prepare()
    for name in names or commands(1):
        runs = [count(commands(side)[name], side**3) for side in SIDES]
        for key, (label, unit) in QUANTITIES.items():
            busiest, usual = (
                [pick(run[key]) / unit for run in runs] for pick in (np.max, np.median)
            )
            yield (
                f"{name}: {label}",
                "; ".join(f"{value:,.0f}" for value in busiest),
                f"{busiest[-1] / busiest[0]:.2f}× (the median rank, {usual[-1] / usual[0]:.2f}×)",
            )


def _run_and_report(command: str) -> None:
    from lmpvisco.cli.main import main

    if status := main([*command.split(), "--quiet"]):
        sys.exit(status)
    from mpi4py import MPI

    counter = ctypes.CDLL(str(COUNTER))
    own: dict[str, Any] = {
        key: ctypes.c_double.in_dll(counter, f"counted_{key}").value for key in list(QUANTITIES)[:3]
    }
    own["memory"] = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if everyone := MPI.COMM_WORLD.gather(own):
        print(json.dumps({key: [counts[key] for counts in everyone] for key in own}))


if __name__ == "__main__":
    _run_and_report(sys.argv[1])
