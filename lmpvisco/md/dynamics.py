"""The parts that all MD runs share: the forces, the timestep, the seed and the equilibration."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lmpvisco.errors import InputError, argument
from lmpvisco.md.configuration import cell_of, potential_energy
from lmpvisco.md.constraints import add_integrator, remove_integrator
from lmpvisco.md.session import Lammps, UnstableDynamics, execute
from lmpvisco.md.system import Dynamics, System
from lmpvisco.units import METAL, lammps_units

# The phase, in radians, by which the fastest vibration may advance per timestep and per sample.
TIMESTEP_PHASE = 0.25  # the Verlet integrator then shifts no frequency by more than 0.3%
SAMPLING_PHASE = 1.25  # the stress contains sums of two frequencies, whose phase must be below π

THERMOSTAT_PHASE = 10.0  # the damping time of the thermostat, in radians of the fastest vibration

# LAMMPS makes the mass of a barostat proportional to the temperature. Below this many kelvin, the
# cell could vibrate too fast for the timestep.
COLD_CELL = 30.0
_ROUND_STEPS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


def choose_dynamics(system: System, temperature: float, md_forces: str) -> Dynamics:
    """Let the forces choose how to run dynamics, unless the user wants LAMMPS's own style.

    All ranks must call it.
    """
    return None if md_forces == "lammps" else system.forces.choose_dynamics(system, temperature)


def dynamics_record(choice: Dynamics) -> dict[str, Any]:
    """Return the entries of a provenance that say which forces ran.

    Only earlier releases ran on thinned tables, but programs may still read that key.
    """
    name = "lammps" if choice is None else "vectorised"
    return {"md_forces": name, "vectorised_forces": choice, "thinned_tables": None}


def lammps_seed(seed: int) -> int:
    """Map any integer to a seed that LAMMPS accepts, even after it has added the rank.

    Seeds from 1 to 899,000,000 are unchanged.
    """
    return (seed - 1) % 899_000_000 + 1


@contextmanager
def blaming_timestep(timestep: float) -> Iterator[None]:
    """Name the timestep as the likely cause if the MD of this block becomes unstable."""
    try:
        yield
    except UnstableDynamics as error:
        raise InputError(
            f"{error}. The dynamics became unstable with a timestep of {timestep:g}: give a "
            f"shorter {argument('timestep')}"
        ) from None


def set_timestep(lmp: Lammps, timestep: float) -> None:
    """Set the timestep, given in the units of results, and reset the step count to zero."""
    execute(
        lmp,
        f"timestep {timestep / lammps_units(lmp.extract_global('units')).time:.17g}",
        "reset_timestep 0",
    )


def equilibrate_nvt(
    system: System, temperature: float, steps: int, seed: int, at_mean_energy: bool = False
) -> None:
    """Equilibrate a minimised structure at fixed cell with a Langevin thermostat.

    The fixes are removed afterwards. The total energy of a small cell fluctuates strongly, so a run
    without a thermostat would miss the temperature. With `at_mean_energy`, the velocities are
    scaled to the mean energy of the second half of the steps. All ranks must call it.
    """
    lmp, seed = system.lmp, lammps_seed(seed)
    execute(
        lmp,
        # Without `loop geom`, LAMMPS refuses atom IDs that have gaps.
        f"velocity all create {temperature} {seed} mom yes dist gaussian loop geom",
        f"fix lmpvisco_bath all langevin {temperature} {temperature} $(100*dt) {seed} zero yes",
    )
    add_integrator(lmp, system.forces.constraint, "nve")
    energies = []
    for length in [steps // 2, *[max(steps // 40, 1)] * 20] if at_mean_energy else [steps]:
        execute(lmp, f"run {length} post no")
        energies += [potential_energy(lmp)] if at_mean_energy else []
    execute(lmp, "unfix lmpvisco_bath")
    remove_integrator(lmp, "nve")
    execute(lmp, "velocity all zero linear", "reset_timestep 0")
    if at_mean_energy:
        units = lammps_units(lmp.extract_global("units")).results
        capacity = 1.5 * lmp.get_natoms() * units.boltzmann
        scaled = temperature + (np.mean(energies) - energies[-1]) / capacity
        execute(lmp, f"velocity all scale {max(scaled, temperature / 2)}")


def equilibrate(
    system: System,
    temperature: float,
    pressure: float | None,
    timestep: float,
    band: float,
    steps: int,
    seed: int,
) -> None:
    """Equilibrate at fixed cell for `steps` steps.

    With a `pressure`, first spend twice as many steps to find the volume. All ranks must call it.
    """
    set_timestep(system.lmp, timestep)
    if pressure is not None:
        equilibrate_nvt(system, temperature, steps // 2, seed + 1)
        _scale_to_pressure(system, temperature, pressure, band, max(3 * steps // 2, 500))
    equilibrate_nvt(system, temperature, steps, seed)


def lammps_pressure(lmp: Lammps, pressure: float) -> float:
    """Convert a pressure from the unit of the moduli to that of this LAMMPS."""
    units = lammps_units(lmp.extract_global("units"))
    return pressure / units.results.to_modulus / units.pressure


def _scale_to_pressure(
    system: System, temperature: float, pressure: float, band: float, steps: int
) -> None:
    """Run NPT dynamics, and scale the cell to its mean volume over the last two thirds."""
    lmp, constraint = system.lmp, system.forces.constraint
    units, target = lammps_units(lmp.extract_global("units")), lammps_pressure(lmp, pressure)
    damping = THERMOSTAT_PHASE / band / units.time
    thermostat = f"temp {temperature} {temperature} {damping}"
    barostat = f"iso {target} {target} {3 * damping}"
    if is_cold := units.results is METAL and temperature < COLD_CELL and constraint is None:
        # Only without its thermostat can the barostat be given the mass of a higher temperature.
        add_integrator(lmp, None, "nph", "", f"{barostat} ptemp {10 * COLD_CELL} pchain 0 drag 1")
        bath = f"langevin {temperature} {temperature} {damping} 1 zero yes"
        execute(lmp, f"fix lmpvisco_bath all {bath}")
    else:
        add_integrator(lmp, constraint, "npt", thermostat, barostat)
    execute(lmp, f"run {steps // 3} post no")
    volumes = []
    for _ in range(2 * steps // 30):
        execute(lmp, "run 10 pre no post no")
        volumes.append(volume_of(lmp))
    remove_integrator(lmp, "nph" if is_cold else "npt")
    if is_cold:
        execute(lmp, "unfix lmpvisco_bath")
    shape = scaling_arguments(lmp, np.cbrt(np.mean(volumes) / volumes[-1]))
    if constraint is None:
        execute(lmp, f"change_box all {shape} remap units box")
    else:  # `change_box` would scale the molecules too
        add_integrator(lmp, constraint, "nvt", thermostat)
        execute(lmp, f"fix lmpvisco_scale all deform 1 {shape} flip no units box")
        execute(lmp, "run 200 post no", "unfix lmpvisco_scale")
        remove_integrator(lmp, "nvt")


def scaling_arguments(lmp: Lammps, factor: float) -> str:
    """Return the arguments of `change_box` or `fix deform` that scale the cell and its tilts."""
    scale, cell = f"scale {factor:.17g}", cell_of(lmp)[0] * factor
    tilts = f"xy final {cell[1, 0]:.17g} xz final {cell[2, 0]:.17g} yz final {cell[2, 1]:.17g}"
    return f"x {scale} y {scale} z {scale} {tilts if lmp.extract_global('triclinic') else ''}"


def add_nose_hoover(system: System, temperature: float, band: float) -> None:
    """Add a Nosé-Hoover chain for NVT dynamics. All ranks must call it.

    Any thermostat makes the moduli isothermal below its own frequency and leaves them adiabatic
    above it. Near that frequency it adds a loss of the order of the difference between the two.
    Here that frequency lies inside the vibrational band. There the added loss is small compared
    with the glass's own, and the energy decorrelates fast enough for the static moduli to converge.
    """
    damping = THERMOSTAT_PHASE / band / lammps_units(system.lmp.extract_global("units")).time
    thermostat = f"temp {temperature} {temperature} {damping}"
    add_integrator(system.lmp, system.forces.constraint, "nvt", thermostat)


def choose_timestep(band: float) -> float:
    """Return the longest round timestep that is short enough for the highest frequency, `band`."""
    longest = TIMESTEP_PHASE / band
    power = math.floor(math.log10(longest))
    return max(
        step
        for digits in _ROUND_STEPS
        if (step := float(f"{digits}e{power}")) <= longest * (1 + 1e-9)
    )


def pre_minimise(system: System) -> None:
    """Minimise briefly, to remove large forces before MD. All ranks must call it.

    A minimiser does not obey constraints, so molecules that have them are left as they are.
    """
    if system.forces.constraint is None:
        execute(system.lmp, "min_style cg", "minimize 1e-8 0 60 200")


def volume_of(lmp: Lammps) -> float:
    """Return the volume of the cell."""
    return float(np.prod(np.diag(cell_of(lmp)[0])))
