"""Thinned EAM tables for molecular dynamics.

Many potential files have 10,000 points per table. These do not fit in the processor's cache, so
LAMMPS spends most of a step waiting for memory. A few hundred points usually give the same forces
to five digits, at twice the speed. Only MD uses the thinned tables. Hessians, affine terms and
minimised structures are always computed from the user's own tables.
"""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.copy import copy_of
from lmpvisco.md.session import Lammps, execute
from lmpvisco.md.system import System
from lmpvisco.potentials.potential import Potential
from lmpvisco.potentials.resampling import resample
from lmpvisco.runtime.parallel import Comm, look_up, norm
from lmpvisco.units import METAL

# The rms error of the forces, divided by the rms thermal force. In equilibrium ⟨U″⟩ = ⟨U′²⟩/kT, so
# this is also about the largest relative error that thinning can cause in a mean stiffness.
TOLERANCE = 1e-4
TABLE_SIZES = (500, 1000, 2000, 4000)  # fewer than 500 points are no faster


class Thinning(TypedDict):
    """The tables that a run uses, as its provenance records them."""

    points: int
    spacing_A: float
    force_error_eV_A: float  # rms difference from the forces of the user's own tables
    thermal_force_eV_A: float  # rms, at the temperature of the run


def choose_thinning(
    system: System,
    potential: Potential,
    temperature: float,
    replace_tables: Callable[[Lammps, Comm, Potential], None],
) -> Thinning | None:
    """Find the smallest tables whose forces are accurate enough at this temperature.

    The error is measured on a copy whose atoms are displaced by about their thermal amplitude.
    Return None if no table of at most half the original size is accurate enough. `replace_tables`
    gives a LAMMPS other tables. All ranks must call it.
    """
    largest = max(file.pair.shape[-1] for file in potential.files) // 2
    if not (sizes := [points for points in TABLE_SIZES if points <= largest]):
        return None
    with copy_of(system) as copy:
        lmp, comm = copy.lmp, copy.comm
        thermal_force = _displace_thermally(copy, temperature)
        ids = own_atoms(lmp, "id").astype(np.int64)
        exact = _forces(copy, ids)
        for points in sizes:
            thinned = resample(potential, points)
            replace_tables(lmp, comm, thinned)
            error = norm(comm, _forces(copy, ids) - exact) / np.sqrt(3 * lmp.get_natoms())
            if error < TOLERANCE * thermal_force:
                return Thinning(
                    points=points,
                    spacing_A=thinned.files[0].distance_step,
                    force_error_eV_A=float(error),
                    thermal_force_eV_A=thermal_force,
                )
    return None


def _displace_thermally(system: System, temperature: float) -> float:
    """Displace the atoms as in an Einstein solid, and return the rms force in that solid.

    All ranks must call it.
    """
    lmp, comm = system.lmp, system.comm
    trial = 1e-3  # Å, a small displacement that measures the stiffness
    thermal_energy = METAL.boltzmann * temperature
    resting = system.configuration()
    _displace(lmp, trial, seed=1)
    change = _forces(system, resting.ids) - resting.forces
    stiffness = norm(comm, change) / np.sqrt(3 * resting.atoms) / trial
    amplitude = np.sqrt(thermal_energy / stiffness) if stiffness else 0.0
    _displace(lmp, min(amplitude, 0.1 * resting.spacing), seed=2)
    return float(np.sqrt(stiffness * thermal_energy))


def _displace(lmp: Lammps, rms: float, seed: int) -> None:
    half_width = np.sqrt(3) * rms  # LAMMPS draws from a uniform distribution
    execute(lmp, f"displace_atoms all random {f'{half_width} ' * 3} {seed} units box")


def _forces(system: System, ids: Array) -> Array:
    """Evaluate the forces, and return those on the atoms with these IDs. All ranks must call it."""
    execute(system.lmp, "run 0 post no")
    own = own_atoms(system.lmp, "id").astype(np.int64)
    return look_up(system.comm, own, own_atoms(system.lmp, "f"), ids)
