"""Minimise the energy of a structure, at fixed cell or at a pressure."""

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import warn
from lmpvisco.md.configuration import own_atoms, virial_stress
from lmpvisco.md.dynamics import scaling_arguments
from lmpvisco.md.session import execute, lammps_errors
from lmpvisco.md.system import System
from lmpvisco.runtime.parallel import largest, total
from lmpvisco.runtime.progress import log
from lmpvisco.units import lammps_units

TARGET_FORCE = 1e-8  # eV/Å, the largest force component at convergence
# Below this force, Newton steps seldom end in a different basin than LAMMPS's minimiser would.
NEAR_FORCE = 3e-2
# A structure was far from a minimum if the rms displacement, divided by the atomic spacing, is more
# than this. A glass at its Tg gives 0.15, and wrong elements give 0.4 or more.
FAR_DISPLACEMENT = 0.2
BALANCED_FORCE = 1e-4  # above this force, a structure is not at a minimum
NOISY_FORCE = 1e-3  # the same limit for noisy forces; single precision has a noise of 1e-4
PRESSURE_TOLERANCE = 1e-3  # GPa
MAX_ITERATIONS = 20_000


def largest_force(system: System) -> float:
    """Return the largest force component, in eV/Å. All ranks must call it."""
    energy_unit = lammps_units(system.lmp.extract_global("units")).energy
    return largest(system.comm, own_atoms(system.lmp, "f")) * energy_unit


def minimise(system: System, warn_if_far: bool = True) -> None:
    """Minimise the energy at fixed cell. All ranks must call it.

    Warn if the minimisation does not converge or, with `warn_if_far`, if it moves the atoms far.
    If the forces have a faster minimiser, it takes over close to the minimum.
    """
    if largest_force(system) <= TARGET_FORCE:
        return
    lmp = system.lmp
    units = lammps_units(system.lmp.extract_global("units")).results
    if lmp.get_natoms() > 3000:
        log.info("minimising")
    execute(lmp, "compute lmpvisco_moved all displace/atom")
    system.forces.approach_minimum(system)
    if (finish := system.forces.fast_minimiser()) is not None:
        minimise_in_lammps(system, "cg", NEAR_FORCE, MAX_ITERATIONS)
    is_finished = finish is not None and finish(system)
    if not is_finished:
        minimise_in_lammps(system, "cg", TARGET_FORCE, MAX_ITERATIONS)
        # A line search can stall at a discontinuity of the energy. FIRE uses only the forces, so it
        # can continue.
        if largest_force(system) > 100 * TARGET_FORCE:
            minimise_in_lammps(system, "fire", TARGET_FORCE, MAX_ITERATIONS // 4)
        minimise_in_lammps(system, "cg", TARGET_FORCE, MAX_ITERATIONS)
    moved = _distances_moved(system)

    if (force := largest_force(system)) > (NOISY_FORCE if is_finished else BALANCED_FORCE):
        warn(
            "minimisation-unconverged",
            f"the minimisation did not converge: a force of {force:.2g} "
            f"{units.energy}/{units.length} remains",
        )
    rms_displacement = np.sqrt(total(system.comm, moved @ moved) / lmp.get_natoms())
    if warn_if_far and rms_displacement > FAR_DISPLACEMENT * system.configuration().spacing:
        warn(
            "far-from-minimum",
            f"the minimisation moved the atoms by {rms_displacement:.2g} {units.length} (rms): "
            "the structure was far from a minimum of these forces. Unless it is a liquid, check "
            "the potential and the order of the elements",
        )


def minimise_in_lammps(system: System, style: str, force: float, iterations: int) -> None:
    """Run LAMMPS's minimiser until no force exceeds this one, in eV/Å. All ranks must call it."""
    if largest_force(system) > force:
        tolerance = force / lammps_units(system.lmp.extract_global("units")).energy
        minimize = f"minimize 0 {tolerance} {iterations} {5 * iterations}"
        execute(system.lmp, f"min_style {style}", "min_modify norm inf", minimize)


def _distances_moved(system: System) -> Array:
    """Return how far this rank's atoms have moved since the compute `lmpvisco_moved` was defined.

    The compute is then removed.
    """
    with lammps_errors():
        rows = system.lmp.extract_compute("lmpvisco_moved", 1, 2)
    count = system.lmp.extract_global("nlocal")
    moved = np.ctypeslib.as_array(rows[0], (count, 4))[:, 3].copy() if count else np.zeros(0)
    execute(system.lmp, "uncompute lmpvisco_moved")
    return moved


def pressure(system: System) -> float:
    """Return the virial pressure, in the unit of the moduli. All ranks must call it."""
    units = lammps_units(system.lmp.extract_global("units")).results
    return float(-virial_stress(system.lmp)[:3].mean() * units.to_modulus)


def minimise_at_pressure(system: System, target: float) -> None:
    """Minimise the energy, and scale the cell to a pressure. All ranks must call it.

    Minimisations alternate with Newton steps in the size of the cell. The first slope for those
    steps comes from the affine bulk modulus, which in a metal is nearly the relaxed one. In silica
    or a polymer it is several times larger, so it is corrected if a step falls far short.
    `fix box/relax` is much slower.
    """
    minimise_in_lammps(system, "cg", 10 * NEAR_FORCE, MAX_ITERATIONS)
    before = pressure(system)
    scale_cell(system, 1e-4)
    slope = affine_slope = (before - pressure(system)) / 1e-4
    for step in range(40):
        excess = pressure(system) - target
        scale_cell(system, strain := np.clip(excess / slope, -0.01, 0.01))
        minimise(system, warn_if_far=False)
        if abs(remaining := pressure(system) - target) < PRESSURE_TOLERANCE / 2:
            break
        if step and abs(remaining) > abs(excess) / 4:
            slope = np.clip((excess - remaining) / strain, slope / 4, affine_slope)
    if abs(remaining) > PRESSURE_TOLERANCE:
        unit = system.configuration().units.modulus
        warn(
            "pressure-not-reached",
            f"the minimised glass did not reach {pressure_text(target, unit)}: it differs by "
            f"{remaining:.2g} {unit}",
        )


def pressure_text(value: float, unit: str) -> str:
    """Return the words for a pressure that was asked for."""
    return f"a pressure of {value:g} {unit}" if value else "zero pressure"


def scale_cell(system: System, strain: float) -> None:
    """Strain the cell equally in all directions, and evaluate it. All ranks must call it."""
    shape = scaling_arguments(system.lmp, 1 + strain)
    execute(system.lmp, f"change_box all {shape} remap units box", "run 0 post no")
