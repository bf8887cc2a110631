"""Running a timed piece in a process of its own, and setting it beside a peer."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
WORK, GLASS = HERE / "work", HERE / "data" / "cuzr_8192.data"
RANKS = 2
LAUNCHES = (0, "one process"), (RANKS, f"{RANKS} ranks")

Rows = Iterator[tuple[str, str, str]]  # what, the figures, the ratio


def measure(
    name: str,
    *arguments: object,
    ranks: int = 0,
    threads: int | None = None,
    script: str = "workers.py",
) -> dict[str, Any]:
    """Run a function of a script, on one process with every core, or under mpirun."""
    command = [sys.executable, str(HERE / script), name, *map(str, arguments)]
    if threads:
        command = ["env", f"OMP_NUM_THREADS={threads}", *command]
    if ranks:
        command = ["mpirun", "-n", str(ranks), *command]
    start = time.perf_counter()
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    result = {**json.loads(output.splitlines()[-1]), "process_seconds": time.perf_counter() - start}
    with open(WORK / "raw.jsonl", "a") as record:
        print(
            json.dumps(
                {"worker": name, "arguments": list(map(str, arguments)), "ranks": ranks, **result}
            ),
            file=record,
        )
    return result


def beside(rounds: list[tuple[float, float]], peer: str) -> tuple[str, str]:
    """The figures and the ratio, from three rounds of our time and a peer's."""
    low, middle, high = sorted(own / other for own, other in rounds)
    own, other = np.median(rounds, axis=0)
    return f"{own:.1f} s; {peer}, {other:.1f} s", f"{middle:.2f} of it ({low:.2f} to {high:.2f})"
