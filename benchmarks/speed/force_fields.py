"""The timed pieces for force fields other than EAM, like those of workers.py."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from workers import COMM, WORK, peak_bytes, seconds

import lmpvisco

DATA = Path(__file__).parent / "data"


def plain_lammps(name: str) -> Any:
    from lammps import lammps

    from lmpvisco.forces.force_field import read_force_field

    units, *forces = (command.text for command in read_force_field(DATA / f"{name}.ff").commands)
    lmp = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=COMM)
    lmp.commands_list(
        [
            units,
            f'read_data "{DATA / name}.data"',
            *forces,
            "thermo_style custom step",
            "run 0 post no",
        ]
    )
    return lmp


def evaluation(name: str) -> dict[str, float]:
    """LAMMPS's forces, with no energy and no new neighbour list."""
    lmp = plain_lammps(name)
    return {
        "seconds": float(
            np.median([seconds(lambda: lmp.command("run 50 pre no post no")) for _ in range(5)])
        )
        / 50
    }


def tenfold(name: str) -> dict[str, str]:
    lmp = plain_lammps(name)
    lmp.commands_list(["replicate 5 2 1", f'write_data "{WORK / name}.data" nocoeff'])
    return {"structure": f"{WORK / name}.data"}


def pipeline(name: str, structure: str = "") -> dict[str, Any]:
    """From the data file to C*(ω), D(ω) and Γ(ω). The caller times the whole process."""
    spectrum = lmpvisco.spectrum(
        structure or DATA / f"{name}.data", force_field=DATA / f"{name}.ff"
    )
    lmpvisco.moduli(spectrum, "markov:nu=1")
    lmpvisco.density_of_states(spectrum)
    expected = json.loads((DATA / f"{name}.json").read_text())
    error = max(abs(getattr(spectrum, key) - expected[key]).max() for key in ("affine", "relaxed"))
    return {"bytes": peak_bytes(), "error": error, "hessian": spectrum.provenance["hessian"]}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    if COMM.rank == 0:
        print(json.dumps(outcome))
