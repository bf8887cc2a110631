"""An equilibrium run at fixed cell: its timestep, its start, and what is read at each sample."""

import math

import numpy as np

from lmpvisco.arrays import VOIGT_PAIRS, Array
from lmpvisco.md.configuration import ENERGY, cell_of, own_atoms, type_masses, virial_stress
from lmpvisco.md.friction import set_timestep, thermalise
from lmpvisco.md.session import Lammps, execute, lammps_errors
from lmpvisco.runtime.parallel import Comm, total
from lmpvisco.units import lammps_units

# In radians of the fastest vibration.
STEP = 0.25  # Verlet's rule then shifts no frequency by more than 0.3%
SAMPLING = 1.25  # the stress holds sums of two frequencies, which must stay below π
THERMOSTAT = 10.0

_ROUND_STEPS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_ROWS, _COLUMNS = np.transpose(VOIGT_PAIRS)


def choose_timestep(band: float) -> float:
    """The longest round timestep that the highest frequency allows."""
    longest = STEP / band
    power = math.floor(math.log10(longest))
    return max(step for digits in _ROUND_STEPS if (step := float(f"{digits}e{power}")) <= longest * (1 + 1e-9))


def ease(lmp: Lammps) -> None:
    """Take the worst forces out, so that dynamics does not start with a blow. Collective."""
    execute(lmp, "min_style cg", "minimize 1e-8 0 60 200")


def bring_to(
    lmp: Lammps, temperature: float, pressure: float | None, timestep: float, band: float, steps: int, seed: int
) -> None:
    """Thermalise for `steps`; with a `pressure`, find the cell in twice as many first. Collective."""
    set_timestep(lmp, timestep)
    if pressure is not None:
        thermalise(lmp, temperature, steps // 2, seed + 1)
        _find_cell(lmp, temperature, pressure, band, max(3 * steps // 2, 500))
    thermalise(lmp, temperature, steps, seed)


def _find_cell(lmp: Lammps, temperature: float, pressure: float, band: float, steps: int) -> None:
    """Scale the cell to its mean volume over the later two thirds of a run under a barostat."""
    units = lammps_units(lmp.extract_global("units"))
    target, damping = pressure / units.results.to_modulus / units.pressure, THERMOSTAT / band / units.time
    execute(
        lmp,
        f"fix lmpvisco_npt all npt temp {temperature} {temperature} {damping} iso {target} {target} {3 * damping}",
        f"run {steps // 3} post no",
    )
    volumes = []
    for _ in range(2 * steps // 30):
        execute(lmp, "run 10 pre no post no")
        volumes.append(volume_of(lmp))
    scale = f"scale {np.cbrt(np.mean(volumes) / volumes[-1]):.17g}"
    cell = cell_of(lmp)[0] * np.cbrt(np.mean(volumes) / volumes[-1])
    tilts = f"xy final {cell[1, 0]:.17g} xz final {cell[2, 0]:.17g} yz final {cell[2, 1]:.17g}"
    shape = f"x {scale} y {scale} z {scale} {tilts if lmp.extract_global('triclinic') else ''}"
    execute(lmp, "unfix lmpvisco_npt", f"change_box all {shape} remap units box")


def volume_of(lmp: Lammps) -> float:
    """The volume of the cell."""
    return float(np.prod(np.diag(cell_of(lmp)[0])))


def hold_at(lmp: Lammps, temperature: float, band: float) -> None:
    """A Nosé-Hoover chain, which samples the canonical ensemble and adds no friction to single atoms. Collective.

    A thermostat turns adiabatic into isothermal moduli at its own frequency, with a loss of their difference. This
    one does so inside the band, where that is small beside the glass's own loss, and where the energy forgets itself
    soon enough for the static moduli to converge.
    """
    damping = THERMOSTAT / band / lammps_units(lmp.extract_global("units")).time
    execute(lmp, f"fix lmpvisco_nvt all nvt temp {temperature} {temperature} {damping}", "run 0 post no")


class Gauge:
    """Reads a LAMMPS on steps at which it tallied energy and virial. It changes nothing."""

    def __init__(self, lmp: Lammps, comm: Comm) -> None:
        self.lmp, self.comm, self.units = lmp, comm, lammps_units(lmp.extract_global("units"))
        self.masses, self.atoms = np.array([0, *type_masses(lmp)]), lmp.get_natoms()

    def read(self, within_step: bool) -> tuple[Array, Array, float, float]:
        """The virial and the kinetic stress (GPa), the temperature, and the potential energy of an atom. Collective.

        `within_step`, the velocities still lack the second half of Verlet's kick, which is added here.
        """
        lmp, units, results = self.lmp, self.units, self.units.results
        masses, velocities = self.masses[own_atoms(lmp, "type")][:, None], own_atoms(lmp, "v") / units.time
        if within_step:
            half_step = lmp.extract_global("dt") * units.time / 2
            velocities += own_atoms(lmp, "f") / masses * (half_step * units.energy * results.to_eigenvalue)
        twice_kinetic = total(self.comm, (masses * velocities).T @ velocities) / results.to_eigenvalue
        with lammps_errors():
            energy = lmp.extract_compute(ENERGY, 0, 0) * units.energy
        return (
            virial_stress(lmp) * results.to_modulus,
            -twice_kinetic[_ROWS, _COLUMNS] * (results.to_modulus / volume_of(lmp)),
            twice_kinetic.trace() / ((3 * self.atoms - 3) * results.boltzmann),
            energy / self.atoms,
        )
