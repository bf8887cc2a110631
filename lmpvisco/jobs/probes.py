"""The checks of MPI, LAMMPS and PETSc that `doctor` runs.

Each probe runs in a process of its own, imports only the library that it checks, and prints its
result as JSON.
"""

import json
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from lmpvisco.errors import InputError, naming_flags
from lmpvisco.runtime.launcher import mpi_name, srun_plugin, start_mpi


def _probe_mpi() -> dict[str, Any]:
    from lmpvisco.runtime.stack import loaded_mpi_libraries, versions

    return {
        "name": mpi_name(),
        "library": " ".join(loaded_mpi_libraries()),
        "mpi4py": versions().get("mpi4py"),
        "srun --mpi": srun_plugin(),
    }


def _probe_lammps() -> dict[str, Any]:
    from mpi4py import MPI

    from lmpvisco.md.session import has_exceptions, start
    from lmpvisco.potentials.potential import potential_folders
    from lmpvisco.runtime.stack import shipped_script

    with start(MPI.COMM_WORLD) as lmp:
        return {
            "version": lmp.version(),
            "module": str(Path(str(sys.modules["lammps"].__file__)).parent),
            "potentials": " ".join(map(str, potential_folders())),
            "lammps_inputs": str(shipped_script("visco.lmp").parent),
            "can": {
                "run under MPI": bool(lmp.has_mpi_support),
                "EAM (MANYBODY)": lmp.has_style("pair", "eam/fs"),
                "the hook (fix external)": lmp.has_style("fix", "external"),
                "the hook in a stock lmp (PYTHON)": lmp.has_style("fix", "python/invoke"),
                "impose a kernel with memory (fix gld)": lmp.has_style("fix", "gld"),
                "raise its errors as exceptions": has_exceptions(),
            },
        }


def _probe_petsc() -> dict[str, Any]:
    from mpi4py import MPI

    from lmpvisco.solvers.engine import choose_engine

    engine = choose_engine("auto", MPI.COMM_WORLD)
    if engine.petsc is None:
        return {
            "engine": "scipy",
            "note": "PETSc and SLEPc are not installed; NumPy and SciPy take their place",
        }
    can = {
        "ScaLAPACK": engine.has_scalapack,
        "64-bit indices": engine.petsc.IntType().itemsize == 8,
    }
    return {"engine": "petsc", **engine.versions(), "can": can}


_PROBES: dict[str, Callable[[], dict[str, Any]]] = {
    "mpi": _probe_mpi,
    "lammps": _probe_lammps,
    "petsc": _probe_petsc,
    "ranks": dict,  # this probe only checks that MPI starts under a launcher
}


if __name__ == "__main__":
    try:
        with naming_flags({}) if "flags" in sys.argv else nullcontext():
            start_mpi()
            finding = _PROBES[sys.argv[1]]()
    except InputError as problem:
        finding = {"problem": str(problem)}
    print(json.dumps(finding), flush=True)
