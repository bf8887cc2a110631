"""Replace the pair style of a LAMMPS instance by the vectorised forces."""

from collections.abc import Callable
from ctypes import POINTER, c_char_p, c_double, c_void_p, memset
from weakref import WeakKeyDictionary

import numpy as np

from lmpvisco.compiled.forces import ENERGY, OFF_TABLE, VIRIAL
from lmpvisco.errors import warn
from lmpvisco.md.configuration import define_energy_and_virial
from lmpvisco.md.session import (
    Lammps,
    at_close,
    execute,
    is_threaded,
    library_function,
    set_collective_callback,
)
from lmpvisco.md.system import enable_tallies
from lmpvisco.runtime.parallel import Comm
from lmpvisco.vectorised.evaluator import Evaluator

_FIX = "lmpvisco_vectorised"
# LAMMPS has no lists of its own. It only moves atoms between ranks, which it does when one of them
# has moved half of this distance, in Å. Each time, our lists must be built again.
MIGRATION_SKIN = 3.0
_evaluators: WeakKeyDictionary[Lammps, Evaluator] = WeakKeyDictionary()


def use_vectorised_forces(lmp: Lammps, comm: Comm, evaluator: Evaluator) -> None:
    """Let the evaluator supply the forces, the energy and the virial. All ranks must call it.

    It overwrites the forces, because LAMMPS may no longer clear them once the OPENMP package's fix
    is gone. Any fix that adds forces must therefore be defined afterwards.
    """
    if is_threaded(lmp):  # its idle OpenMP threads would keep the cores from our threads
        execute(lmp, "unfix package_omp")
    execute(
        lmp,
        "pair_style none",
        "atom_modify sort 1000 4.0",  # without a pair style, sorting needs the size of its bins
        f"fix {_FIX} all external pf/callback 1 1",
        f"fix_modify {_FIX} energy yes virial yes",
    )
    set_collective_callback(lmp, comm, _FIX, _step(lmp, evaluator))
    define_energy_and_virial(lmp, with_fixes=True)
    enable_tallies(lmp)
    execute(lmp, f"neighbor {MIGRATION_SKIN} bin", "neigh_modify every 5")
    _evaluators[lmp] = evaluator
    at_close(lmp, lambda: _evaluators.pop(lmp, None))


def evaluator_of(lmp: Lammps) -> Evaluator | None:
    """Return the evaluator that supplies the forces of this LAMMPS instance, if there is one."""
    return _evaluators.get(lmp)


def _step(lmp: Lammps, evaluator: Evaluator) -> Callable[[], None]:
    """Return the function that LAMMPS calls at each step."""
    set_energy = library_function(lmp, "fix_external_set_energy_global", None, c_char_p, c_double)
    set_virial = library_function(lmp, "fix_external_set_virial_global", None, c_char_p, c_void_p)
    added_forces = library_function(lmp, "fix_external_get_force", POINTER(c_void_p), c_char_p)
    name, virial = _FIX.encode(), np.zeros(6)
    address, has_warned, known_forces = virial.ctypes.data, False, None

    def step() -> None:
        nonlocal has_warned, known_forces
        with_energy, with_virial = evaluator.views.needs_energy_and_virial()
        sums = evaluator.evaluate(None, with_energy, with_virial)
        if (forces := evaluator.views.forces) is not known_forces and len(forces):
            # The fix adds its own array to the forces, and older releases do not initialise that.
            known_forces = forces
            memset(added_forces(name)[0], 0, forces.nbytes)
        if with_energy:
            set_energy(name, sums[ENERGY])
        if with_virial:
            virial[:] = sums[VIRIAL : VIRIAL + 6]
            set_virial(name, address)
        if sums[OFF_TABLE] and not has_warned:
            has_warned = True
            warn(
                "density-beyond-table",
                "during the dynamics, some atoms had a density beyond the potential's embedding "
                f"table, which runs from 0 to {evaluator.tables.functions.highest_density:.4g}. "
                "Their embedding energy was extrapolated",
            )

    return step
