"""The choice between the vectorised forces and LAMMPS's own pair style, made before a run."""

import time
from typing import TypedDict

import numpy as np

from lmpvisco.errors import withhold_warnings
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.copy import copy_of
from lmpvisco.md.dynamics import volume_of
from lmpvisco.md.session import Lammps, UnstableDynamics, execute
from lmpvisco.md.system import System
from lmpvisco.potentials.potential import Potential
from lmpvisco.potentials.splines import build_splines
from lmpvisco.runtime.parallel import follow_atoms, largest, norm
from lmpvisco.units import METAL
from lmpvisco.vectorised.driver import use_vectorised_forces
from lmpvisco.vectorised.evaluator import Evaluator
from lmpvisco.vectorised.tables import vector_tables

# The rms error of the forces, divided by the rms thermal force. In equilibrium ⟨U″⟩ = ⟨U′²⟩/kT, so
# this is also about the largest relative error that the tables can cause in a mean stiffness.
TOLERANCE = 1e-4
TABLE_SIZES = (512, 1024, 2048, 4096)  # the numbers of intervals; fewer are no faster
# With fewer pairs per rank, LAMMPS's style is faster, because each of our steps calls Python.
FEWEST_PAIRS = 1000
# With more, it must be faster by this factor. The noise of a timing must not decide, or the same
# command could give another trajectory each time.
CLEAR_LEAD = 2.0
TIMED_WORK = 10_000  # the number of atoms per rank times the number of steps that are timed


class Vectorised(TypedDict):
    """The tables that a run uses, as its provenance records them."""

    intervals: int
    force_error_eV_A: float  # rms difference from LAMMPS's forces with the user's own tables
    thermal_force_eV_A: float  # rms, at the temperature of the run


def choose_tables(
    system: System, potential: Potential, temperature: float, skin: float
) -> Vectorised | None:
    """Find the smallest tables whose forces are accurate enough at this temperature.

    The error is measured on a copy whose atoms are displaced by about their thermal amplitude.
    Return None if no tables are accurate enough, or if LAMMPS is faster. All ranks must call it.
    """
    atoms, cutoff = system.lmp.get_natoms(), build_splines(potential).reach.max()
    pairs = atoms**2 / volume_of(system.lmp) * 2 / 3 * np.pi * cutoff**3
    if pairs < FEWEST_PAIRS * system.comm.size:
        return None
    with copy_of(system) as copy, withhold_warnings():
        lmp, comm = copy.lmp, copy.comm
        thermal_force = _displace_thermally(copy, temperature)
        exact = own_atoms(lmp, "f").copy()
        for intervals in TABLE_SIZES:
            evaluator = Evaluator(lmp, comm, vector_tables(potential, intervals), skin)
            forces = np.zeros_like(exact)
            try:
                evaluator.evaluate(forces)
            except UnstableDynamics:  # a pair is closer than these tables can describe
                continue
            error = norm(comm, forces - exact) / np.sqrt(3 * lmp.get_natoms())
            if error < TOLERANCE * thermal_force:
                break
        else:
            return None
        own_style = _seconds_per_step(copy)
        use_vectorised_forces(lmp, comm, evaluator)
        if _seconds_per_step(copy) > CLEAR_LEAD * own_style:
            return None
    return Vectorised(
        intervals=intervals, force_error_eV_A=float(error), thermal_force_eV_A=thermal_force
    )


def _seconds_per_step(system: System) -> float:
    """Return the time of the fastest of several steps, in which the atoms do not move."""
    steps = np.clip(TIMED_WORK * system.comm.size // system.lmp.get_natoms(), 2, 20)
    execute(system.lmp, "thermo_style custom step", "run 0 post no")
    times = []
    for _ in range(steps):
        started = time.perf_counter()
        execute(system.lmp, "run 1 pre no post no")
        times.append(time.perf_counter() - started)
    return largest(system.comm, min(times))


def _displace_thermally(system: System, temperature: float) -> float:
    """Displace the atoms as in an Einstein solid, and return the rms force in that solid.

    All ranks must call it.
    """
    lmp, comm = system.lmp, system.comm
    trial = 1e-3  # Å, a small displacement that measures the stiffness
    thermal_energy = METAL.boltzmann * temperature
    resting = system.configuration()
    _displace(lmp, trial, seed=1)
    forces = follow_atoms(
        comm, own_atoms(lmp, "id").astype(np.int64), own_atoms(lmp, "f"), resting.ids
    )
    stiffness = norm(comm, forces - resting.forces) / np.sqrt(3 * resting.atoms) / trial
    amplitude = np.sqrt(thermal_energy / stiffness) if stiffness else 0.0
    _displace(lmp, min(amplitude, 0.1 * resting.spacing), seed=2)
    return float(np.sqrt(stiffness * thermal_energy))


def _displace(lmp: Lammps, rms: float, seed: int) -> None:
    """Displace the atoms at random, and evaluate the forces."""
    half_width = np.sqrt(3) * rms  # LAMMPS draws from a uniform distribution
    displace = f"displace_atoms all random {f'{half_width} ' * 3} {seed} units box"
    execute(lmp, displace, "run 0 post no")
