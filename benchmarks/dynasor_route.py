"""The usual route to the spectra of sound: a cold trajectory from LAMMPS, analysed by dynasor."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import RANKS, cuzr_commands, launch

TIMESTEP, STRIDE = 0.005, 10  # ps, and steps between frames


def cold_trajectory(structure: Path, friction: float, duration: float) -> float:
    """Write cold.dump at 5 K on two ranks, and return the time that its steps took.

    The Langevin friction broadens the lines exactly as `sound` does.
    """
    Path("in.cold").write_text(f"""{cuzr_commands(structure)}
        neighbor 0.3 bin
        timestep {TIMESTEP}
        velocity all create 10 1
        fix move all nve
        fix bath all langevin 5 5 {1 / friction} 1 zero yes
        run 200
        dump frames all custom {STRIDE} cold.dump id type x y z vx vy vz
        dump_modify frames sort id
        run {round(duration / TIMESTEP)}""")
    launch("lmp", "-in", "in.cold", "-log", "cold.log", ranks=RANKS)
    return float(Path("cold.log").read_text().split("Loop time of")[-1].split()[0])


def dynasor_currents(vectors: np.ndarray, window: int, atoms: int) -> tuple[Any, float]:
    """Return dynasor's result for cold.dump, and the time that it took."""
    from dynasor import Trajectory, compute_dynamic_structure_factors
    from dynasor.logging_tools import set_logging_level

    set_logging_level("ERROR")
    types = np.loadtxt("cold.dump", skiprows=9, max_rows=atoms, usecols=1)
    groups = {f"{kind}": np.flatnonzero(types == kind).tolist() for kind in (1, 2)}
    start = time.perf_counter()
    trajectory = Trajectory("cold.dump", "lammps_internal", groups, "Angstrom", "ps")
    sample = compute_dynamic_structure_factors(
        trajectory, vectors, 1e3 * TIMESTEP * STRIDE, window, window // 20, calculate_currents=True
    )
    return sample, time.perf_counter() - start
