"""Minimise the energy by limited-memory BFGS (L-BFGS), without a line search.

The method needs few force evaluations, and does not use the energy. It suits force fields that are
expensive, or whose energy has too few digits for LAMMPS's line search.
"""

from collections import deque

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.harmonic.model import random_signs
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.minimise import TARGET_FORCE
from lmpvisco.md.session import execute
from lmpvisco.md.system import System
from lmpvisco.runtime.parallel import Comm, follow_atoms, largest, total
from lmpvisco.runtime.progress import bar

LONGEST_MOVE = 0.05  # Å, for any coordinate in one step
FIRST_STIFFNESS = 30.0  # eV/Å², assumed until a step has measured the curvature
MEMORY = 30  # the number of earlier steps that are kept
MAX_STEPS = 5000


def minimise_by_lbfgs(system: System) -> bool:
    """Take steps until the forces vanish or are as small as their numerical noise.

    Return whether that happened within `MAX_STEPS`. All ranks must call it.
    """
    lmp, comm, ids = system.lmp, system.comm, own_atoms(system.lmp, "id").astype(np.int64)

    def forces_after(move: Array) -> Array:
        """Move the atoms and return the forces.

        Both arrays are in the order of `ids`, even if LAMMPS has since reordered the atoms or moved
        them to other ranks.
        """
        own_atoms(lmp, "x")[:] += follow_atoms(
            comm, ids, move.reshape(-1, 3), own_atoms(lmp, "id").astype(np.int64)
        )
        execute(lmp, "run 0 post no")
        return follow_atoms(
            comm, own_atoms(lmp, "id").astype(np.int64), own_atoms(lmp, "f"), ids
        ).ravel()

    nudge = 1e-5 * random_signs(ids, 1, seed=3)[:, 0]
    ahead, behind, forces = forces_after(nudge), forces_after(-2 * nudge), forces_after(nudge)
    goal = max(TARGET_FORCE, largest(comm, ahead + behind - 2 * forces))
    history: deque[tuple[Array, Array, float]] = deque(maxlen=MEMORY)
    with bar("minimising", None) as progress:
        for _ in range(MAX_STEPS):
            if largest(comm, forces) <= goal:
                return True
            move = _direction(comm, forces, history)
            move *= min(1.0, LONGEST_MOVE / largest(comm, move))
            before, forces = forces, forces_after(move)
            if (curvature := total(comm, move @ (before - forces))) > 0:
                history.append((move, before - forces, curvature))
            progress.update()
    return False


def _direction(comm: Comm, forces: Array, history: deque[tuple[Array, Array, float]]) -> Array:
    """Return the L-BFGS inverse Hessian times the forces, by Nocedal's two-loop recursion."""
    direction, weights = forces.copy(), []
    for move, change, curvature in reversed(history):
        weights.append(total(comm, move @ direction) / curvature)
        direction -= weights[-1] * change
    if history:
        _, change, curvature = history[-1]
        direction *= curvature / total(comm, change @ change)
    else:
        direction /= FIRST_STIFFNESS
    for (move, change, curvature), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - total(comm, change @ direction) / curvature) * move
    return direction
