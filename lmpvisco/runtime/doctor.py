"""Check which libraries are installed and what they can do.

Each check runs in a child process, so that a crash is reported like any other problem.
"""

import json
import os
import shutil
import subprocess
import sys
from typing import Any

from lmpvisco.errors import argument, is_command_line
from lmpvisco.runtime.launcher import (
    PLAIN_SRUN,
    is_task_of_srun,
    launcher,
    launcher_is_unusable,
    wrong_launcher_error,
)
from lmpvisco.version import __version__

_PROBE_TIMEOUT = 60  # seconds for one probe


def _advice(probe: str) -> str:
    """Return the likely remedy for a probe that crashed or did not finish."""
    return {
        "mpi": (
            "mpi4py must find an MPI library: pip install mpich, or load your cluster's MPI module"
        ),
        "lammps": "LAMMPS and mpi4py must be built against the same MPI",
        "petsc": (
            "PETSc, petsc4py and mpi4py must be built against the same MPI; or use "
            f"{argument('engine', 'scipy')}"
        ),
        "ranks": (
            "this mpirun may belong to a different MPI than the one that mpi4py uses: use the "
            "mpirun of mpi4py's MPI"
        ),
    }[probe]


def _run_probe(name: str, *launch: str) -> dict[str, Any]:
    """Run one probe of `jobs/probes.py` in a child process, and return its findings.

    `launch` is the command that starts the child, such as `mpirun -n 2`. If the probe fails, the
    findings have the key "problem".
    """
    # Remove the launcher's variables, so that the child is a separate MPI job and not a rank of the
    # job that this process belongs to.
    launcher_prefixes = (
        ("OMPI_", "PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPIR_CVAR_CH3", "ORTE_", "SLURM_")
        if launcher()[0]
        else ()
    )
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(launcher_prefixes)
    }
    environment |= dict.fromkeys(
        (
            "OMPI_ALLOW_RUN_AS_ROOT",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
            "OMPI_MCA_rmaps_base_oversubscribe",
        ),
        "1",
    )
    environment["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    command = [*launch, sys.executable, "-m", "lmpvisco.jobs.probes", name]
    command += ["flags"] if is_command_line() else []
    try:
        child = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_PROBE_TIMEOUT,
        )
    except (subprocess.TimeoutExpired, OSError) as error:
        return {"problem": f"the check of {name} did not finish ({error}); {_advice(name)}"}
    for line in child.stdout.splitlines():
        if line.startswith("{"):
            return json.JSONDecoder().raw_decode(line)[0]
    last_error_line = [
        line.strip() for line in child.stderr.splitlines() if any(map(str.isalpha, line))
    ][-1:]
    return {
        "problem": (
            f"the check of {name} crashed with status {child.returncode} "
            f"({''.join(last_error_line)}); {_advice(name)}"
        )
    }


def _launcher_suits(library: str, plugin: str | None) -> bool:
    """Return whether the launcher of this process, if it has one, can start a job of this MPI."""
    family, _, size = launcher()
    # Only after its start could an MPI show that it is alone under these launchers.
    is_foreign = family == "MPICH" and "Open MPI" in library and not is_task_of_srun()
    is_alone = size > 1 and (family == PLAIN_SRUN or is_foreign)
    return not is_alone and not launcher_is_unusable(library, plugin)


def doctor() -> dict[str, Any]:
    """Check the installation: which MPI, LAMMPS, PETSc and SLEPc are in use, and what each can do.

    Returns
    -------
    dict
        The keys ``"lmpvisco"``, ``"mpi"``, ``"lammps"``, ``"petsc"`` and ``"mpirun"`` each hold a
        dict of findings about that part, such as its version or its path. ``"problems"`` is a list
        of messages that say what does not work and how to repair it. It is empty if all checks
        pass. ``"warnings"`` has a message if the `mpirun` on PATH fails and the one in the Python
        environment has to be tried in its place.
    """
    findings: dict[str, Any] = {name: _run_probe(name) for name in ("mpi", "lammps", "petsc")}
    beside_python = shutil.which("mpirun", path=os.path.dirname(sys.executable))
    on_path = shutil.which("mpirun")
    findings["mpirun"] = {"path": "none found"}
    warnings = []
    for mpirun in (
        dict.fromkeys(filter(None, (on_path, beside_python)))
        if "problem" not in findings["mpi"]
        else ()
    ):
        if "problem" in findings["mpirun"]:
            warnings.append(
                f"{findings['mpirun']['problem']}. Activate the environment, so that mpirun "
                f"is {mpirun}"
            )
        findings["mpirun"] = {"path": mpirun, **_run_probe("ranks", mpirun, "-n", "2")}
        if "problem" not in findings["mpirun"]:
            break
        findings["mpirun"]["problem"] = f"under {mpirun}, {findings['mpirun']['problem']}"
    problems = [part.pop("problem") for part in findings.values() if "problem" in part]
    library, plugin = (findings["mpi"].get(key) for key in ("name", "srun --mpi"))
    if library and not _launcher_suits(library, plugin):
        problems.append(str(wrong_launcher_error(library, plugin)))
    own = {"version": __version__, "python": sys.executable}
    return {
        "lmpvisco": own,
        **findings,
        "warnings": warnings,
        "problems": list(dict.fromkeys(problems)),
    }
