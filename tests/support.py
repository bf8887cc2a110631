"""Reference cases, a plain LAMMPS to compare with, and child processes."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

from lmpvisco.potentials.potential import find_potential

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
CASES = ["cu_fcc_4", "au_vacancies_139", "nialh_172", "cuzr_128", "cuzr_triclinic_128", "cuzr_1024"]
GLASS = DATA / "cuzr_128.data"
CUZR = "CuZr_mm.eam.fs"
LMPVISCO = [sys.executable, "-m", "lmpvisco"]
# The same command, but it only builds its figures, and does not spend time on rendering them.
NO_RENDERING = "import matplotlib.figure as f; f.Figure.savefig = lambda *_, **__: None\n"
WITHOUT_FIGURES = [sys.executable, "-c", NO_RENDERING + "import lmpvisco.__main__"]
# Code for a child process, and the command with it, that do what the fixture `rough_vdos` does.
FEW_PROBES = "import lmpvisco.solvers.lanczos as lanczos; lanczos.PROBED_MODES = 1\n"
WITH_ROUGH_VDOS = [sys.executable, "-c", FEW_PROBES + "import lmpvisco.__main__"]

STACK_FEATURES = {
    "wheels": {"recent", "dpd"},
    "conda": {"recent", "petsc", "scalapack", "python"},
    "system": {"petsc", "scalapack", "python"},
    "source": {"recent", "dpd", "petsc"},
}


def installed_features():
    """Return the features of this stack.

    "recent" is a LAMMPS with exceptions, fix gld, MEAM and dynamical_matrix. "python" is its
    PYTHON package, and "dpd" its package DPD-BASIC.
    """
    with plain_lammps() as lmp:
        found = {
            "recent": lmp.version() > 20240000,
            "dpd": lmp.has_style("pair", "dpd"),
            "python": lmp.has_style("fix", "python/invoke"),
        }
    if importlib.util.find_spec("slepc4py"):
        from petsc4py import PETSc

        found |= {"petsc": True, "scalapack": PETSc.Sys.hasExternalPackage("scalapack")}
    return {name for name, present in found.items() if present}


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def case(name):
    """The structure, the potential and the elements."""
    expected = reference(name)
    return DATA / f"{name}.data", expected["potential"], expected["elements"]


def plain_lammps(commands="", comm=MPI.COMM_WORLD):
    from lammps import lammps

    lmp = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=comm)
    lmp.commands_string(commands)
    return lmp


def case_commands(name):
    expected = reference(name)
    elements = "" if expected["pair_style"] == "eam" else " ".join(expected["elements"])
    return f"""
        units metal
        atom_modify map array
        read_data "{DATA / name}.data"
        pair_style {expected["pair_style"]}
        pair_coeff * * "{find_potential(expected["potential"])}" {elements}
    """


def strained_stiffness(commands, to_modulus, strain=1e-6):
    """dσ/dε from LAMMPS alone: strain the cell both ways, minimise, and read the Cauchy stress."""
    pairs = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
    with plain_lammps(commands) as lmp:
        lmp.commands_string("""
            compute virial all pressure NULL virial
            thermo_style custom step c_virial[1]
            min_modify norm inf
        """)
        low, high, xy, yz, xz, *_ = lmp.extract_box()
        cell = np.diag(np.subtract(high, low)) + np.array([[0, xy, xz], [0, 0, yz], [0, 0, 0]])

        def stress(gradient):
            h = gradient @ cell
            ends = " ".join(f"{axis} final 0 {h[k, k]:.17g}" for k, axis in enumerate("xyz"))
            tilts = f"xy final {h[0, 1]:.17g} xz final {h[0, 2]:.17g} yz final {h[1, 2]:.17g}"
            lmp.commands_list(
                [f"change_box all {ends} {tilts} remap units box", "minimize 0 1e-10 3000 9000"]
            )
            p = lmp.extract_compute("virial", 0, 1)
            return -to_modulus * np.array(
                [[p[0], p[3], p[4]], [p[3], p[1], p[5]], [p[4], p[5], p[2]]]
            )

        resting, columns = stress(np.eye(3)), []
        for pair in pairs:
            shape = np.zeros((3, 3))
            shape[pair] = 1
            change = (stress(np.eye(3) + strain * shape) - stress(np.eye(3) - strain * shape)) / (
                2 * strain
            )
            spin = (shape - shape.T) / 2  # a simple shear also turns the prestress
            change -= spin @ resting - resting @ spin
            columns.append([change[row] for row in pairs])
    return np.transpose(columns)


def mpirun(ranks):
    """The launcher of this environment's MPI."""
    return [
        shutil.which("mpirun", path=os.path.dirname(sys.executable)) or "mpirun",
        "-n",
        str(ranks),
    ]


def child_environment(**extra):
    """This process is an MPI job of its own, which its children must not take for theirs."""
    kept = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("OMPI_", "PMI", "ORTE_"))
    }
    allowances = (
        "OMPI_ALLOW_RUN_AS_ROOT",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
        "OMPI_MCA_rmaps_base_oversubscribe",
    )
    path = os.pathsep.join([os.path.dirname(sys.executable), kept["PATH"]])
    return {
        **kept,
        **dict.fromkeys(allowances, "1"),
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_pml": "ob1",  # it would spend a second on looking for network cards
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_odls_base_sigkill_timeout": "0",  # Open MPI would wait 2 s after each failure
        "PATH": path,
        "PYTHONPATH": str(ROOT / "tests"),
        **extra,
    }


def spawn(*words, ranks=0, status=0, stdin="", **environment):
    """Run a child to its end, under mpirun if `ranks`. A hang is a failure."""
    command = [*(mpirun(ranks) if ranks else []), *map(str, words)]
    if ranks > len(cores := os.sched_getaffinity(0)):
        # A rank in a busy wait would hold the core that another rank needs.
        environment |= {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}
        # Open MPI's ranks then need less processor time if they take turns on a single core.
        # MPICH's become much slower.
        if MPI.get_vendor()[0] == "Open MPI":
            command = ["taskset", "--cpu-list", str(min(cores)), *command]
    child = subprocess.run(
        command,
        env=child_environment(**environment),
        input=stdin,
        capture_output=True,
        text=True,
        timeout=int(os.environ.get("LMPVISCO_TEST_PATIENCE", 400)),
    )
    assert child.returncode == status, child.stdout[-2000:] + child.stderr[-4000:]
    return child


def one_message(stderr, *phrases):
    """Exactly one error message, with these phrases in it, and no traceback."""
    errors = [line for line in stderr.splitlines() if "lmpvisco: error:" in line]
    assert len(errors) == 1, stderr
    assert "Traceback" not in stderr
    for phrase in phrases:
        assert phrase in errors[0]
