"""Minimise the energy of an EAM system by Newton's method.

The steps use the analytic EAM model. One product with its Hessian costs about a tenth of one force
evaluation in LAMMPS.
"""

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import withhold_warnings
from lmpvisco.harmonic.eam import eam_model
from lmpvisco.harmonic.model import HarmonicModel, project_out
from lmpvisco.md.configuration import own_atoms, potential_energy
from lmpvisco.md.minimise import TARGET_FORCE, largest_force
from lmpvisco.md.session import execute
from lmpvisco.md.system import System
from lmpvisco.potentials.potential import Potential
from lmpvisco.runtime.parallel import follow_atoms, largest, total

LONGEST_MOVE = 0.1  # Å, for any coordinate in one step, as in LAMMPS's line search
MAX_STEPS = 200
MAX_PRODUCTS = 1000  # per step


def minimise_by_newton(system: System, potential: Potential) -> None:
    """Take Newton steps until the forces vanish, or until no step lowers the energy.

    Each step is accepted or rejected by the energy and forces that LAMMPS computes. All ranks must
    call it.
    """
    for _ in range(MAX_STEPS):
        if (force := largest_force(system)) <= TARGET_FORCE:
            return
        with withhold_warnings():  # only the model at the minimum should issue warnings
            model = eam_model(system.configuration(), potential)
        accuracy = np.clip(max(np.sqrt(force), 0.1 * TARGET_FORCE / force), 1e-4, 0.1)
        if not _move_downhill(system, model, _newton_step(model, accuracy)):
            return


def _newton_step(model: HarmonicModel, accuracy: float) -> Array:
    """Return the step u, shape (n, 3), that solves H u = f.

    The conjugate gradient iteration stops when a coordinate reaches `LONGEST_MOVE` (Steihaug's
    method). A direction of negative curvature is followed up to that limit, so the steps lead away
    from a saddle point.
    """
    configuration = model.configuration
    assert configuration.forces is not None
    comm, weight = configuration.comm, np.repeat(configuration.weights, 3)
    residual = project_out(comm, weight * configuration.forces.ravel(), model.translations())
    step, direction, product = np.zeros_like(residual), residual.copy(), np.empty_like(residual)
    size = start = total(comm, residual @ residual)
    for _ in range(MAX_PRODUCTS):
        model.multiply(direction, product)
        curvature = total(comm, direction @ product)
        if (
            curvature <= 0
            or largest(comm, weight * (step + size / curvature * direction)) > LONGEST_MOVE
        ):
            room = LONGEST_MOVE - np.sign(direction) * weight * step
            step += direction / largest(comm, weight * direction / np.maximum(room, 1e-12))
            break
        step += size / curvature * direction
        residual -= size / curvature * product
        previous, size = size, total(comm, residual @ residual)
        if size <= accuracy**2 * start:
            break
        direction = residual + size / previous * direction
    return (weight * step).reshape(-1, 3)


def _move_downhill(system: System, model: HarmonicModel, step: Array) -> bool:
    """Take the step, or a fraction of it that lowers the energy, and return True.

    If no fraction lowers the energy, restore the positions and return False.
    """
    lmp, configuration = system.lmp, model.configuration
    rounding, force = 1e-13 * abs(configuration.energy), largest_force(system)
    taken = 0.0
    for fraction in (1, 1 / 2, 1 / 4, 1 / 16, 0):
        ids = own_atoms(lmp, "id").astype(np.int64)
        own_step = follow_atoms(configuration.comm, configuration.ids, step, ids)
        own_atoms(lmp, "x")[:] += (fraction - taken) * own_step
        execute(lmp, "run 0 post no")
        taken, rise = fraction, potential_energy(lmp) - configuration.energy
        # Near the minimum, the change of the energy is smaller than its rounding error. The step is
        # then accepted if it lowers the largest force.
        if fraction and (rise < -rounding or (rise < rounding and largest_force(system) < force)):
            return True
    return False
