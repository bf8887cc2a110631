"""Count what the busiest rank does on 8, 27 and 64 ranks, with the same number of atoms per rank.

Two cores cannot time so many ranks, but the counts do not depend on the cores. This needs Open MPI,
whose ranks can take turns on a core, a C compiler, and about 16 GB of memory.
"""

import ctypes
import json
import shutil
import sys
from pathlib import Path

import numpy as np

import lmpvisco
from benchmarks.common import (
    ANNEALED_GLASS,
    COMM,
    CUZR,
    LARGE_GLASS,
    cuzr_commands,
    launch,
    plain_lammps,
)
from benchmarks.parts import Rows, part
from benchmarks.speed.scaling import lanczos_step
from benchmarks.speed.timing import Figures, measure, own_peak_bytes, seconds, worker_command
from lmpvisco.cli.main import main
from lmpvisco.jobs.setup import open_structure

SIDES = 2, 3, 4  # the ranks form a cube of this many along each edge
ATOMS_PER_RANK, QUENCH_STEPS = 432, 3000
COUNTER = "count_mpi.so"
# The network of the model: bytes per second and rank, and seconds per message and collective call.
BANDWIDTH, MESSAGE_TIME, COLLECTIVE_TIME = 1e9, 2e-6, 20e-6
CUTOFF, VOLUME_PER_ATOM = 7.6, 17.9  # of Cu50Zr50, in Å and Å³
QUANTITIES = {
    "bytes": ("MB sent and received", 1e6),
    "collectives": ("collective calls", 1),
    "messages": ("other messages sent", 1),
    "memory": ("MB of peak memory", 1e6),
}


def _commands(side: int) -> dict[str, str]:
    glass, dynamics = f"glass{side}.data --potential {CUZR}", "--timestep 0.005"
    thermal = f"--temperature 300 --settle 0.5 --duration 4 --checkpoint-steps 400 {dynamics}"
    return {
        "quench": f"quench --atoms {ATOMS_PER_RANK * side**3} --anneal --melt-temperature 1500 "
        f"--melt-time 2 --rate 1e14 --hold-time 1 --checkpoint-steps 1000 {dynamics} -o out/quench",
        "thermal": f"thermal {glass} {thermal} --replicas 1 -o out/thermal.h5",
        "spectrum": f"spectrum {glass} -o out/spectrum.h5",
        "spectrum without PETSc": f"spectrum {glass} --engine scipy -o out/spectrum.h5",
        "thermal with a replica per rank": f"thermal {ANNEALED_GLASS} --potential {CUZR} {thermal} "
        "-o out/replicas.h5",
    }


def _prepare() -> None:
    """Compile the counter, and write a minimised glass with one block of atoms for each rank."""
    source = Path(__file__).with_name("count_mpi.c")
    launch("env", "OMPI_CC=cc", "mpicc", "-O2", "-shared", "-fPIC", "-o", COUNTER, source)
    for side in SIDES:
        plain_lammps(f"""{cuzr_commands(ANNEALED_GLASS)}
            min_modify norm inf
            minimize 0 1e-10 10000 100000
            replicate {side} {side} {side}
            write_data glass{side}.data nocoeff""").close()


def _counted(command: str) -> Figures:
    """Run a command of lmpvisco, and return each quantity for each rank."""
    if status := main([*command.split(), "--quiet"]):
        sys.exit(status)
    counter = ctypes.CDLL(f"./{COUNTER}")
    own = {
        key: ctypes.c_double.in_dll(counter, f"counted_{key}").value for key in list(QUANTITIES)[:3]
    }
    own["memory"] = own_peak_bytes()
    everyone = COMM.gather(own) or []
    return {key: [counts[key] for counts in everyone] for key in own}


def _counts(name: str, side: int) -> Figures:
    """Return the counts of a command. They are kept in a file, and counted only once."""
    if not (kept := Path(f"{name} {side}.json")).exists():
        shutil.rmtree("out", ignore_errors=True)
        Path("out").mkdir()
        options = "--bind-to none --mca mpi_yield_when_idle 1 --mca pml ob1 -x"
        output, _ = launch(
            *options.split(),
            f"LD_PRELOAD={Path(COUNTER).resolve()}",
            *worker_command(_counted, _commands(side)[name]),
            ranks=side**3,
        )
        counts = json.loads(output.splitlines()[-1])
        if name == "spectrum":
            provenance = lmpvisco.load("out/spectrum.h5").provenance
            counts["steps"] = provenance["steps"] + provenance["probe_steps"]
        kept.write_text(json.dumps(counts))
    return json.loads(kept.read_text())


@part("count | 8, 27 and 64 ranks | growth", only_if_named=True)
def ranks() -> Rows:
    """The bytes, the calls and the memory of the busiest rank. It needs STACK=conda."""
    _prepare()
    for name in _commands(1):
        runs = [_counts(name, side) for side in SIDES]
        for key, (label, unit) in QUANTITIES.items():
            busiest, usual = (
                [pick(run[key]) / unit for run in runs] for pick in (np.max, np.median)
            )
            yield (
                f"{name}: {label}",
                "; ".join(f"{value:,.0f}" for value in busiest),
                f"{busiest[-1] / busiest[0]:.2f} (the median rank, {usual[-1] / usual[0]:.2f})",
            )


def _md_step() -> Figures:
    with open_structure(LARGE_GLASS, CUZR, None, {}) as (job, system):
        forces, lmp = system.forces, system.lmp
        forces.start_dynamics(lmp, job.comm, forces.choose_dynamics(system, 1000), 1000)
        lmp.commands_string("""timestep 0.005
            velocity all create 2000 1
            fix bath all npt temp 1000 1000 0.25 iso 0 0 2.5
            run 100 post no""")
        return {"step": seconds(lambda: lmp.command("run 500 pre no post no")) / 500}


def _ghosts(atoms: int) -> float:
    return ((atoms * VOLUME_PER_ATOM) ** (1 / 3) + 2 * CUTOFF) ** 3 / VOLUME_PER_ATOM - atoms


@part("step | atoms per rank | ghosts | arithmetic (ms) | communication (ms)", only_if_named=True)
def thousand_ranks() -> Rows:
    """Estimate the time of a step on many ranks, from those counts. It needs STACK=conda.

    The counts of a step are those of the whole command, divided by its steps.
    """
    _prepare()
    quench, spectrum = (_counts(name, SIDES[-1]) for name in ("quench", "spectrum"))
    for name, counts, steps, timed in (
        ("MD", quench, QUENCH_STEPS, measure(_md_step, threads=1)),
        (
            "Lanczos",
            spectrum,
            spectrum["steps"],
            measure(lanczos_step, LARGE_GLASS, False, threads=1),
        ),
    ):
        sent, calls, messages = (max(counts[key]) / steps for key in list(QUANTITIES)[:3])
        per_atom = timed["step"] / 8192
        figures = f"{sent / 1e6:.2f} MB, {calls:.0f} collective calls, {messages:.0f} messages"
        yield f"{name}: {figures}, {1e6 * per_atom:.2f} µs per atom", "", "", "", ""
        for atoms in (ATOMS_PER_RANK, 4000, 100_000):
            transfer = sent * _ghosts(atoms) / _ghosts(ATOMS_PER_RANK) / BANDWIDTH
            waiting = transfer + calls * COLLECTIVE_TIME + messages * MESSAGE_TIME
            times = f"{1e3 * per_atom * atoms:.2f}", f"{1e3 * waiting:.2f}"
            yield name, f"{atoms:,}", f"{_ghosts(atoms):,.0f}", *times
