"""The choice between the sparse and the matrix-free Hessian of a force field."""

import math
from collections.abc import Callable

from lmpvisco.errors import InputError
from lmpvisco.harmonic.finite_difference import finite_difference_models
from lmpvisco.harmonic.model import HarmonicModel
from lmpvisco.harmonic.pattern import Entries
from lmpvisco.harmonic.recovery import Recovery
from lmpvisco.harmonic.springs import as_entries, pair_springs
from lmpvisco.md.probing import release
from lmpvisco.md.system import System
from lmpvisco.runtime.memory import memory_shortage

FEWEST_PRODUCTS = 200  # the cost of the cheapest sparse Hessian, which is that of a pair style
# With more noise than this, Lanczos finds spurious modes. The sparse matrix is exactly symmetric,
# so it is then worth a higher cost.
NOISY = 1e-3
BYTES_PER_BLOCK = 400  # the peak memory use while the sparse Hessian is built

# Estimates how many vectors a job will multiply by D. All ranks must call it.
Workload = Callable[[HarmonicModel], float]


def force_field_models(
    system: System, workload: Workload, obstacle: str | None = None, pairwise: bool = False
) -> list[HarmonicModel]:
    """Return the sparse or the matrix-free model, whichever does the workload faster.

    It is the first item of the list. Any further items use other finite-difference steps. An
    infinite workload requires the sparse model, and raises an error if that cannot be built. All
    ranks must call it.

    `obstacle` is the reason why the Hessian is not sparse, if one is known. `pairwise` says that
    LAMMPS can list the force between each pair of atoms.
    """
    matrix_free, *others = finite_difference_models(system)
    products = workload(matrix_free)

    def fall_back(reason: str) -> list[HarmonicModel]:
        if math.isinf(products):
            raise InputError(f"the Hessian of {system.forces.name} cannot be assembled: {reason}")
        return [matrix_free, *others]

    if obstacle is not None:
        return fall_back(obstacle)
    if products < FEWEST_PRODUCTS:
        return [matrix_free, *others]
    if matrix_free.noise > NOISY:
        products *= 10
    recovery = Recovery(matrix_free)
    needed = BYTES_PER_BLOCK * recovery.reach().atoms * len(matrix_free.configuration.ids)
    if shortage := memory_shortage(system.comm, needed):
        return fall_back(
            f"it needs {shortage[0] / 1e9:.1f} GB of memory on a node, and "
            f"{shortage[1] / 1e9:.1f} GB is free"
        )
    # `pair_springs` uses a very short step, so it does not suit forces that need a long one.
    if pairwise and not others:
        release(system)
        springs = pair_springs(system)
        matrix_free, *others = finite_difference_models(system)  # atoms may have changed ranks
        known: list[Entries] = (
            [] if springs is None else [as_entries(springs, matrix_free.configuration)]
        )
        recovery = Recovery(matrix_free, *known)
    if (model := recovery.model(products)) is None:
        return fall_back("its forces reach further than any sparse pattern that was tried")
    return [model, *(Recovery(other).model(products) or other for other in others)]
