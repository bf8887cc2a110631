"""LAMMPS's forces and stress on a structure that is strained or displaced a little."""

from collections.abc import Callable

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.md.configuration import Configuration, own_atoms, virial_stress
from lmpvisco.md.session import Lammps, execute
from lmpvisco.md.system import System
from lmpvisco.parallel import look_up
from lmpvisco.units import lammps_units


def set_cell(lmp: Lammps, cell: Array, origin: Array) -> None:
    """Change a triclinic cell, taking the atoms along. Collective."""
    ends = zip("xyz", origin, origin + np.diag(cell), strict=True)
    bounds = " ".join(f"{axis} final {low:.17g} {high:.17g}" for axis, low, high in ends)
    tilts = f"xy final {cell[1, 0]:.17g} xz final {cell[2, 0]:.17g} yz final {cell[2, 1]:.17g}"
    execute(lmp, f"change_box all {bounds} {tilts} remap units box")


def under_deformation(system: System, reference: Configuration, gradient: Array) -> tuple[Array, Array]:
    """The forces, in the reference's order of atoms, and the stress, at x = F x₀ for an upper-triangular F."""
    lmp = system.lmp
    set_cell(lmp, reference.cell @ gradient.T, reference.origin)
    execute(lmp, "run 0 post no")
    forces = look_up(system.comm, own_atoms(lmp, "id").astype(np.int64), own_atoms(lmp, "f"), reference.ids)
    stress = virial_stress(lmp)
    set_cell(lmp, reference.cell, reference.origin)
    return forces * lammps_units(lmp.extract_global("units")).energy, stress


def displaced_forces(system: System) -> tuple[Configuration, Callable[[Array], Array]]:
    """Freeze the neighbour lists; return the state, and the forces (3n,) as a function of a displacement.

    The atoms then keep their ranks and their order, and a call costs one force evaluation. Collective.
    """
    lmp = system.lmp
    execute(lmp, "neigh_modify once yes", "run 0 post no")
    reference, energy_unit = system.configuration(), lammps_units(lmp.extract_global("units")).energy
    positions, forces = own_atoms(lmp, "x").reshape(-1), own_atoms(lmp, "f").reshape(-1)
    resting = positions.copy()

    def evaluate(displacement: Array) -> Array:
        np.add(resting, displacement, out=positions)
        execute(lmp, "run 1 pre no post no")
        positions[:] = resting
        return forces * energy_unit

    return reference, evaluate
