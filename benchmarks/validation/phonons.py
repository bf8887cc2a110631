"""The heat capacity and the partial VDOS against phonopy."""

import ase.build
import numpy as np
from ase.calculators.emt import EMT

import lmpvisco
from benchmarks.parts import Rows, part
from benchmarks.speed.machine_learned import minimised

WIDTH = 1.0  # of the Gaussian of each mode, in rad/ps
LOWEST_THZ = 0.1  # The translations are below this frequency, and all other modes are above it.


def _alloy() -> ase.Atoms:
    """Return a minimised crystal of copper and gold with one vacancy."""
    atoms = ase.build.bulk("Cu", a=3.8, cubic=True).repeat(2)[1:]
    atoms.symbols[np.random.default_rng(1).permutation(len(atoms))[:12]] = "Au"
    atoms.calc = EMT()
    return minimised(atoms, strain=np.zeros((3, 3)), largest_force=1e-7)


@part("quantity | largest difference, divided by the largest value", only_if_named=True)
def phonons() -> Rows:
    """An alloy of 31 atoms under the EMT potential. It needs `phonopy`."""
    from phonopy import Phonopy, __version__
    from phonopy.structure.atoms import PhonopyAtoms

    atoms = _alloy()
    cell = PhonopyAtoms(
        list(atoms.symbols), masses=atoms.get_masses(), positions=atoms.positions, cell=atoms.cell
    )
    peer = Phonopy(cell, np.eye(3, dtype=int), primitive_matrix="P", is_symmetry=False)
    peer.generate_displacements(distance=1e-4, is_plusminus=True)
    peer.forces = [
        EMT().get_forces(ase.Atoms(moved.symbols, moved.positions, cell=moved.cell, pbc=True))
        for moved in peer.supercells_with_displacements
    ]
    peer.produce_force_constants()
    peer.run_mesh([1, 1, 1], with_eigenvectors=True, is_mesh_symmetry=False)
    spectrum = lmpvisco.spectrum(atoms, method="full")

    heat = lmpvisco.heat_capacity(spectrum)
    peer.run_thermal_properties(temperatures=heat.temperature, cutoff_frequency=LOWEST_THZ)
    curves = {"heat capacity": (heat.capacity, peer.thermal_properties.heat_capacity / len(atoms))}

    peer.run_projected_dos(sigma=WIDTH / (2 * np.pi), freq_min=1, freq_max=10, freq_pitch=0.02)
    omega = 2 * np.pi * peer.projected_dos.frequency_points
    per_atom = peer.projected_dos.projected_dos / (2 * np.pi * (3 * len(atoms) - 3))
    for element, ours in lmpvisco.density_of_states(spectrum, omega, width=WIDTH).partial.items():
        curves[f"VDOS of {element}"] = ours, per_atom[atoms.symbols == element].sum(axis=0)
    for name, (ours, theirs) in curves.items():
        yield f"{name}, phonopy {__version__}", f"{abs(ours - theirs).max() / theirs.max():.0e}"
