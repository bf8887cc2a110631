"""The fraction of atoms that are in a crystal lattice."""

import numpy as np

from lmpvisco.md.atoms import allow_large_tilt, copy_atoms
from lmpvisco.md.session import Lammps, communicator, execute, lammps_errors, start
from lmpvisco.md.system import System, header_of
from lmpvisco.runtime.parallel import Comm, total

_NEIGHBOURHOOD = 1.4  # the neighbour cutoff, in mean atomic spacings


def crystalline_fraction(system: System, cutoff: float) -> float:
    """Return the fraction of atoms that are crystalline. All ranks must call it.

    An atom is crystalline if its bond-orientational order q₆ is aligned with that of seven or more
    neighbours, with a correlation above 0.7. Neighbours lie within 1.4 (V/N)^⅓, which includes the
    first shell of fcc and the first two shells of bcc, or within `cutoff` if that is shorter.
    """
    return _aligned_fraction(
        system.lmp, system.comm, min(_NEIGHBOURHOOD * system.configuration().spacing, cutoff)
    )


def running_crystalline_fraction(running: Lammps) -> float:
    """Return the crystalline fraction of a LAMMPS instance during a run. All ranks must call it.

    It uses a copy of the positions only, so it works with any force field.
    """
    comm, header = communicator(running), header_of(running, "the running LAMMPS")
    cutoff = _NEIGHBOURHOOD * np.cbrt(np.linalg.det(header.cell) / header.atoms)
    with start(comm) as lmp:
        allow_large_tilt(lmp)
        copy_atoms(lmp, comm, header, running)
        execute(lmp, "mass * 1", f"pair_style zero {1.001 * cutoff}", "pair_coeff * *")
        return _aligned_fraction(lmp, comm, cutoff)


def _aligned_fraction(lmp: Lammps, comm: Comm, cutoff: float) -> float:
    execute(
        lmp,
        "compute lmpvisco_q6 all orientorder/atom degrees 1 6 components 6 "
        f"nnn NULL cutoff {cutoff}",
        "compute lmpvisco_aligned all coord/atom orientorder lmpvisco_q6 0.7",
        "run 0 post no",
    )
    with lammps_errors():
        aligned = lmp.extract_compute("lmpvisco_aligned", 1, 1)
    own = lmp.extract_global("nlocal")
    count = (np.ctypeslib.as_array(aligned, (own,)) >= 7).sum() if own else 0
    execute(lmp, "uncompute lmpvisco_aligned", "uncompute lmpvisco_q6")
    return total(comm, count) / lmp.get_natoms()
