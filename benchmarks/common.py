"""The paths, the plain LAMMPS and the child processes that the benchmarks share."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lmpvisco.display.text import with_error
from lmpvisco.potentials.potential import find_potential

ROOT = Path(__file__).resolve().parents[1]
WORK, DATA = ROOT / "benchmarks/work", ROOT / "benchmarks/data"
TEST_DATA, EXAMPLES, FIGURES = ROOT / "tests/data", ROOT / "examples", ROOT / "docs/figures"
LARGE_GLASS = DATA / "cuzr_8192.data"
ANNEALED_GLASS = TEST_DATA / "cuzr_annealed_432.data"
CUZR = "CuZr_mm.eam.fs"
LMPVISCO = sys.executable, "-m", "lmpvisco"
RANKS = 2
COMM = MPI.COMM_WORLD
# The friction in 1/ps and the mode cutoff in rad/ps of the scripts of NALD_atomistic.
NALD_FRICTION, NALD_CUTOFF = 50, 2.57**0.5


def plain_lammps(commands: str = "") -> Any:
    """Return a silent LAMMPS on all ranks, which has run these commands."""
    from lammps import lammps

    os.environ.setdefault("LAMMPS_POTENTIALS", str(find_potential(CUZR).parent))
    lmp = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=COMM)
    lmp.commands_string(commands)
    return lmp


def cuzr_commands(structure: object) -> str:
    """Return the commands that load a Cu-Zr glass, with LAMMPS's fastest pair style."""
    return f"""units metal
        atom_modify map array
        read_data "{structure}"
        pair_style eam/fs/opt
        pair_coeff * * "{find_potential(CUZR)}" Cu Zr
        """


def force_field_commands(structure: object, force_field: str | Path) -> str:
    """Return the commands that load a structure with the force field in a file."""
    lines = Path(force_field).read_text().splitlines()
    early = [line for line in lines if re.match(r"units|(?!kspace)\w+_style", line)]
    late = [line for line in lines if line not in early]
    return "\n".join([*early, "atom_modify map array", f'read_data "{structure}"', *late, ""])


def launch(*words: object, ranks: int = 0, threads: int | None = None) -> tuple[str, float]:
    """Run a command, as one process or under mpirun. Return its output and the time it took."""
    command = [*(["mpirun", "-n", str(ranks)] if ranks else []), *map(str, words)]
    # `os.environ` lacks the variables that MPI has set for this process, as a child's must.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), *_python_path()])}
    if threads:
        environment["OMP_NUM_THREADS"] = str(threads)
    start = time.perf_counter()
    child = subprocess.run(command, capture_output=True, text=True, env=environment)
    if child.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{child.stderr}")
    return child.stdout, time.perf_counter() - start


def _python_path() -> list[str]:
    return [folder for folder in os.environ.get("PYTHONPATH", "").split(os.pathsep) if folder]


def cell(entry: dict[str, float]) -> str:
    """Format a mean of a study's summary, with its error."""
    return with_error(entry["mean"], entry["sem"])
