"""Taking a structure to the nearest minimum of its energy."""

from collections.abc import Callable

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import warn
from lmpvisco.md.configuration import own_atoms, virial_stress
from lmpvisco.md.session import execute, lammps_errors, run_shipped
from lmpvisco.md.system import System
from lmpvisco.runtime.parallel import largest, total
from lmpvisco.runtime.progress import log
from lmpvisco.units import EV_PER_A3, lammps_units

TARGET_FORCE = 1e-8  # eV/Å, the largest component
NEAR_FORCE = 3e-2  # from here, Newton steps seldom end in another basin than LAMMPS would
# The rms move, over the spacing of the atoms. A glass at its Tg has 0.15, and wrong elements give 0.4 or more.
FAR = 0.2
BALANCED_FORCE = 1e-4  # above this, a structure is not at a minimum
ZERO_PRESSURE = 1e-3  # GPa
MOST_ITERATIONS = 20_000


def largest_force(system: System) -> float:
    """The largest force component, in eV/Å. Collective."""
    energy_unit = lammps_units(system.lmp.extract_global("units")).energy
    return largest(system.comm, own_atoms(system.lmp, "f")) * energy_unit


def minimise(system: System, warn_if_far: bool = True, finish: Callable[[System], None] | None = None) -> None:
    """Minimise at fixed cell; warn if that fails, or if it changes the structure. Collective.

    `finish` is a cheaper way down from close to the minimum. LAMMPS does whatever that leaves.
    """
    if largest_force(system) <= TARGET_FORCE:
        return
    lmp, names = system.lmp, lammps_units(system.lmp.extract_global("units")).results
    if lmp.get_natoms() > 3000:
        log.info("minimising")
    execute(lmp, "compute lmpvisco_moved all displace/atom")
    if finish is not None:
        _by_lammps(system, "cg", NEAR_FORCE, MOST_ITERATIONS)
        finish(system)
    _by_lammps(system, "cg", TARGET_FORCE, MOST_ITERATIONS)
    # A line search can stall on a step in the energy, where FIRE, which uses forces alone, goes on.
    if largest_force(system) > 100 * TARGET_FORCE:
        _by_lammps(system, "fire", TARGET_FORCE, MOST_ITERATIONS // 4)
    _by_lammps(system, "cg", TARGET_FORCE, MOST_ITERATIONS)
    moved = _distances_moved(system)

    if (force := largest_force(system)) > BALANCED_FORCE:
        warn(f"the minimisation did not converge: a force of {force:.2g} {names.energy}/{names.length} is left")
    typical = np.sqrt(total(system.comm, moved @ moved) / lmp.get_natoms())
    if warn_if_far and typical > FAR * system.configuration().spacing:
        warn(
            f"the minimisation moved the atoms by {typical:.2g} {names.length} (rms): the structure was far from a "
            "minimum of these forces. Unless it is a liquid, check the potential and the order of the elements"
        )


def _by_lammps(system: System, style: str, force: float, iterations: int) -> None:
    if largest_force(system) > force:
        tolerance = force / lammps_units(system.lmp.extract_global("units")).energy
        minimize = f"minimize 0 {tolerance} {iterations} {5 * iterations}"
        execute(system.lmp, f"min_style {style}", "min_modify norm inf", minimize)


def _distances_moved(system: System) -> Array:
    """Of this rank's atoms, since `lmpvisco_moved` was defined, which this ends."""
    with lammps_errors():
        rows = system.lmp.extract_compute("lmpvisco_moved", 1, 2)
    count = system.lmp.extract_global("nlocal")
    moved = np.ctypeslib.as_array(rows[0], (count, 4))[:, 3].copy() if count else np.zeros(0)
    execute(system.lmp, "uncompute lmpvisco_moved")
    return moved


def pressure(system: System) -> float:
    """The virial pressure, in GPa. Collective."""
    return float(-virial_stress(system.lmp)[:3].mean() * EV_PER_A3)


def minimise_at_zero_pressure(system: System) -> None:
    """Minimise, scaling the cell. One pass of `fix box/relax` often stops short, so it is repeated. Collective."""
    for attempt in range(30, 0, -1):
        run_shipped(system.lmp, "relax_cell.lmp")
        if abs(pressure(system)) < ZERO_PRESSURE / 2 or attempt == 1:
            minimise(system, warn_if_far=False)  # a last rearrangement here can bring some pressure back
            if abs(pressure(system)) < ZERO_PRESSURE:
                return
    warn(f"the minimised glass did not reach zero pressure: {pressure(system):.2g} GPa is left")
