"""Taking a structure to the nearest minimum of its energy."""

import numpy as np

from lmpvisco.errors import warn
from lmpvisco.md.configuration import own_atoms, virial_stress
from lmpvisco.md.session import execute, lammps_errors, run_shipped
from lmpvisco.md.system import System
from lmpvisco.runtime.parallel import largest
from lmpvisco.runtime.progress import log
from lmpvisco.units import EV_PER_A3, lammps_units

TARGET_FORCE = 1e-8  # eV/Å, the largest component
BALANCED_FORCE = 1e-4  # above this, a structure is not at a minimum
ZERO_PRESSURE = 1e-3  # GPa
MOST_ITERATIONS = 20_000


def largest_force(system: System) -> float:
    """The largest force component, in eV/Å. Collective."""
    energy_unit = lammps_units(system.lmp.extract_global("units")).energy
    return largest(system.comm, own_atoms(system.lmp, "f")) * energy_unit


def minimise(system: System, warn_if_far: bool = True) -> None:
    """Minimise at fixed cell; warn if that fails, or if it changes the structure. Collective."""
    if largest_force(system) <= TARGET_FORCE:
        return
    lmp = system.lmp
    if lmp.get_natoms() > 3000:
        log.info("minimising")
    units = lammps_units(lmp.extract_global("units"))
    execute(lmp, "compute lmpvisco_moved all displace/atom")
    # A line search can stall on a step in the energy, where FIRE, which uses forces alone, goes on.
    for style, iterations in (("cg", MOST_ITERATIONS), ("fire", MOST_ITERATIONS // 4), ("cg", MOST_ITERATIONS)):
        if style == "cg" or largest_force(system) > 100 * TARGET_FORCE:
            tolerance = TARGET_FORCE / units.energy
            execute(lmp, f"min_style {style}", "min_modify norm inf")
            execute(lmp, f"minimize 0 {tolerance} {iterations} {5 * iterations}")
        if largest_force(system) <= TARGET_FORCE:
            break
    with lammps_errors():
        rows = lmp.extract_compute("lmpvisco_moved", 1, 2)
    count = lmp.extract_global("nlocal")
    moved = largest(system.comm, np.ctypeslib.as_array(rows[0], (count, 4))[:, 3] if count else [])
    execute(lmp, "uncompute lmpvisco_moved")

    names = units.results
    if (force := largest_force(system)) > BALANCED_FORCE:
        warn(f"the minimisation did not converge: a force of {force:.2g} {names.energy}/{names.length} is left")
    if warn_if_far and moved > (1.0 if names.name == "metal" else 0.4):
        warn(
            f"the minimisation moved an atom by {moved:.2g} {names.length}: the structure was far from a minimum "
            "of these forces. Check the potential and the order of the elements"
        )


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
