"""The route that lmpvisco replaces: LAMMPS's `dynamical_matrix`, and then NumPy's `eigh`."""

import functools

import numpy as np

from benchmarks.common import RANKS, plain_lammps
from benchmarks.speed.timing import Figures, measure, seconds

TIMED_ROWS = 8192


def dynamical_matrix_seconds(commands: str, timed_atoms: int) -> float:
    """Time the rows of a few atoms on two ranks, and scale to all. Every row costs the same."""
    return measure(_dynamical_matrix, commands, timed_atoms, ranks=RANKS)["seconds"]


def eigh_seconds(atoms: int) -> float:
    """Scale the time of one dense matrix, on every core, by the cube of the size."""
    return _timed_eigh() * (3 * atoms / TIMED_ROWS) ** 3


@functools.cache
def _timed_eigh() -> float:
    return measure(_eigh)["seconds"]


def _dynamical_matrix(commands: str, atoms: int) -> Figures:
    lmp = plain_lammps(f"{commands}\ngroup few id <= {atoms}\nrun 0 post no")
    elapsed = seconds(lambda: lmp.command("dynamical_matrix few eskm 1e-6"))
    return {"seconds": elapsed * lmp.get_natoms() / atoms}


def _eigh() -> Figures:
    matrix = np.random.default_rng(1).normal(size=(TIMED_ROWS, TIMED_ROWS))
    return {"seconds": seconds(lambda: np.linalg.eigh(matrix))}
