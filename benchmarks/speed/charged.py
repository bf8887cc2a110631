"""The timed pieces for a warm snapshot with PPPM, like those of workers.py.

The variable EPOXY names the data file of the epoxy of ZacconeAlessio/NALD_atomistic. Its force
field must be beside it, with the suffix .ff. Without it, the glass is silica of a similar size.
"""

import json
import os
import re
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np
from workers import COMM, WORK, seconds

import lmpvisco

FRICTION, CUTOFF = 50, 2.57**0.5  # those of the NALD scripts, in 1/ps and rad/ps
# The potential of van Beest, Kramer and van Santen (1990).
SILICA = """units metal
atom_style charge
pair_style buck/coul/long 8.0
pair_coeff 1 1 0 1 0
pair_coeff 1 2 18003.7572 0.205205 133.5381
pair_coeff 2 2 1388.7730 0.362319 175.0
kspace_style pppm 1e-4
"""


def plain_lammps(structure: str, forces: str) -> Any:
    from lammps import lammps

    lines = Path(forces).read_text().splitlines()
    early = [line for line in lines if re.match(r"units|(?!kspace)\w+_style", line)]
    lmp = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=COMM)
    lmp.commands_list([*early, "atom_modify map array", f'read_data "{structure}"'])
    lmp.commands_list([line for line in lines if line not in early])
    return lmp


def silica(*copies: str) -> dict[str, str]:
    """A glass of 648 atoms at 300 K, repeated along each axis. It is kept for the next run."""
    folder, forces = WORK / "charged_silica", WORK / "charged_silica.ff"
    counts = (copies * 3)[:3]
    structure = WORK / f"charged_silica_{'x'.join(counts)}.data"
    if not structure.exists():
        if COMM.rank == 0:
            forces.write_text(SILICA + "set type 1 charge 2.4\nset type 2 charge -1.2\n")
        COMM.Barrier()
        cooling = {"melt_temperature": 6000, "melt_time": 1, "rate": 2e15, "hold_time": 0.2}
        lmpvisco.quench(
            folder, force_field=forces, composition="SiO2", atoms=648, density=2.2, **cooling
        )
        lmp = plain_lammps(str(folder / "sample1" / "glass_300K.data"), str(forces))
        lmp.commands_list(["velocity all create 600 1", "fix move all nve", "run 200"])
        lmp.commands_list([f"replicate {' '.join(counts)}", f'write_data "{structure}" nocoeff'])
    return {"structure": str(structure), "forces": str(forces)}


def choose_glass() -> dict[str, Any]:
    if epoxy := os.environ.get("EPOXY"):
        files = {"structure": epoxy, "forces": str(Path(epoxy).with_suffix(".ff"))}
    else:
        files = silica("4", "2", "2")
    return {**files, "atoms": plain_lammps(*files.values()).get_natoms()}


def peer_dynamical_matrix(structure: str, forces: str) -> dict[str, float]:
    """`dynamical_matrix` for the rows of 100 atoms, scaled to all: every row costs the same."""
    lmp = plain_lammps(structure, forces)
    lmp.commands_list(["group few id <= 100", "run 0 post no"])
    elapsed = seconds(lambda: lmp.command("dynamical_matrix few eskm 1e-6"))
    return {"seconds": elapsed * lmp.get_natoms() / 100}


def peer_eigh(atoms: str) -> dict[str, float]:
    """`eigh` on a dense matrix of 8,192 rows, scaled by n³."""
    block = np.random.default_rng(1).normal(size=(8192, 8192))
    return {"seconds": seconds(lambda: np.linalg.eigh(block)) * (3 * int(atoms) / 8192) ** 3}


def _bytes_on_all_ranks() -> float:
    return COMM.allreduce(1024.0 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def high_frequency(structure: str, forces: str) -> dict[str, Any]:
    spectrum = lmpvisco.spectrum(
        structure, force_field=forces, relax=False, method="lanczos", friction=FRICTION
    )
    return {"bytes": _bytes_on_all_ranks(), "atoms": spectrum.atoms, **spectrum.provenance}


def plateau(structure: str, forces: str) -> dict[str, Any]:
    """G′ and G″ at all frequencies. The spectrum is kept for instantaneous.py, which draws them."""
    output = WORK / ("epoxy.h5" if os.environ.get("EPOXY") else "charged_silica.h5")
    spectrum = lmpvisco.spectrum(
        structure, force_field=forces, relax=False, method="full", output=output
    )
    moduli = lmpvisco.moduli(spectrum, f"markov:nu={FRICTION}", mode_cutoff=CUTOFF)
    return {"bytes": _bytes_on_all_ranks(), "plateau": moduli.shear[0].real}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    if COMM.rank == 0:
        print(json.dumps(outcome))
