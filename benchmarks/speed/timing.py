"""Time a function in a process of its own, and compare it with a peer.

As a script, this runs one such function, and rank 0 prints its result as JSON.
"""

import cProfile
import importlib
import json
import pstats
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from benchmarks.common import COMM, RANKS, launch

LAUNCHES = (0, "one process"), (RANKS, f"{RANKS} ranks")
Figures = dict[str, Any]


def worker_command(function: Callable[..., Figures], *arguments: object) -> list[str]:
    """Return the command that runs a function. Paths among its arguments arrive as text."""
    call = function.__module__, function.__name__, json.dumps(arguments, default=str)
    return [sys.executable, "-m", __name__, *call]


def measure(
    function: Callable[..., Figures], *arguments: object, ranks: int = 0, threads: int | None = None
) -> Figures:
    """Run a function in a new process with every core, or under mpirun.

    The result gains the time of the whole process, and is added to raw.jsonl.
    """
    command = worker_command(function, *arguments)
    output, elapsed = launch(*command, ranks=ranks, threads=threads)
    result = {**json.loads(output.splitlines()[-1]), "process_seconds": elapsed}
    with open("raw.jsonl", "a") as record:
        print(json.dumps({"call": command[3:], "ranks": ranks, **result}), file=record)
    return result


def beside(rounds: list[tuple[float, float]], peer: str) -> tuple[str, str]:
    """Return the figures and the ratio, from three rounds of our time and a peer's."""
    low, middle, high = sorted(own / other for own, other in rounds)
    own, other = np.median(rounds, axis=0)
    return f"{own:.1f} s; {peer}, {other:.1f} s", f"{middle:.2f} of it ({low:.2f} to {high:.2f})"


def seconds(work: Callable[[], object]) -> float:
    """Return the time that the slowest rank takes."""
    COMM.Barrier()
    start = time.perf_counter()
    work()
    COMM.Barrier()
    return time.perf_counter() - start


def profile(work: Callable[[], object], **functions: Callable[..., object]) -> dict[str, float]:
    """Return the time of the work, under "seconds", and the time spent within each function."""
    profiler = cProfile.Profile()
    times = {"seconds": seconds(lambda: profiler.runcall(work))}
    table = pstats.Stats(profiler).stats  # type: ignore[attr-defined]
    for label, function in functions.items():
        code = function.__code__
        times[label] = table[code.co_filename, code.co_firstlineno, code.co_name][3]
    return times


def own_peak_bytes() -> float:
    """Return the peak memory of this process. `getrusage` would include that of its parent."""
    return 1024 * float(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def peak_bytes(over_ranks: MPI.Op = MPI.MAX) -> float:
    """Return the peak memory of the largest rank, or with `MPI.SUM` that of all ranks."""
    return COMM.allreduce(own_peak_bytes(), over_ranks)


if __name__ == "__main__":
    module, name, arguments = sys.argv[1:]
    outcome = getattr(importlib.import_module(module), name)(*json.loads(arguments))
    if COMM.rank == 0:
        print(json.dumps(outcome))
