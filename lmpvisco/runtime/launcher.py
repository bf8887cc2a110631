"""Detect the launcher (`mpirun` or `srun`) from environment variables, and start MPI.

Only `start_mpi` starts MPI. The other functions can be called before it.
"""

import os
import re
import subprocess
import sys
import warnings
from contextlib import suppress
from operator import or_
from pathlib import Path
from typing import Any

from lmpvisco.errors import InputError

PLAIN_SRUN = "srun"
# A family is a way of talking to the ranks. `srun --mpi=pmi2` belongs to that of MPICH's `mpirun`.
_LAUNCHER_VARIABLES = (
    ("Open MPI", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MPICH", "PMI_RANK", "PMI_SIZE"),
    ("PMIx", "PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
)
# The `mpirun` of Open MPI or of MPICH sets one of these. Inside a job, it also passes on Slurm's.
_MPIRUN_VARIABLES = {"OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID"}
_NETWORK_MODULE = "MPIR_CVAR_CH4_NETMOD"
_INDEPENDENT_TASKS = (
    "If the tasks are meant to be independent, use srun --mpi=none env -u SLURM_PROCID"
)


def launcher() -> tuple[str | None, int, int]:
    """Return the family of the launcher, the rank of this process and the number of ranks.

    Without a launcher, the result is `(None, 0, 1)`.
    """
    for family, rank, size in _LAUNCHER_VARIABLES:
        if os.environ.get(rank, "").isdigit():
            count = os.environ.get(size, "")
            return family, int(os.environ[rank]), int(count) if count.isdigit() else 1
    if is_task_of_srun():
        return PLAIN_SRUN, int(os.environ["SLURM_PROCID"]), int(os.environ["SLURM_STEP_NUM_TASKS"])
    return None, 0, 1


def is_task_of_srun() -> bool:
    """Return whether `srun` started this process as one of several tasks, with any MPI plugin.

    A batch script has no job step, and under `srun --pty` only one task runs.
    """
    task, tasks = (os.environ.get(name, "") for name in ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    is_excluded = {*_MPIRUN_VARIABLES, "SLURM_PTY_PORT"} & set(os.environ)
    return task.isdigit() and tasks.isdigit() and int(tasks) > 1 and not is_excluded


def is_task_of_array() -> bool:
    """Return whether this process belongs to a task of a Slurm job array."""
    return "SLURM_ARRAY_TASK_ID" in os.environ


def _mpi_module() -> Any:
    """Return `mpi4py.MPI`, without starting MPI."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py finds no MPI library ({' '.join(str(error).split())}): pip install mpich, "
            "or load an MPI module"
        ) from None
    return MPI


def mpi_name() -> str:
    """Return the name and version of the MPI library that mpi4py uses, without starting MPI."""
    return " ".join(re.split(r"[,\n\0]", _mpi_module().Get_library_version())[0].split())


def srun_plugin() -> str | None:
    """Return the value of `srun --mpi` that mpi4py's MPI needs, or None if that is not known."""
    description = _mpi_module().Get_library_version()
    if description.startswith("MPICH"):
        with suppress(OSError):
            if "/libpmix" in Path("/proc/self/maps").read_text():
                return "pmix"
        return "pmix" if "pmix" in description.lower() else "pmi2"
    return "pmix" if description.startswith("Open MPI") else None


def launcher_is_unusable(library: str, plugin: str | None) -> bool:
    """Return whether an MPI, with its `srun_plugin`, is certain to fail under this launcher.

    It would then abort at its start, or start each process on its own.
    """
    family = launcher()[0]
    if family == "Open MPI":
        return "Open MPI" not in library and "Spectrum" not in library
    if family == "PMIx":
        return plugin == "pmi2" and not _pmix_is_needless()
    return is_task_of_srun() and library.startswith("Open MPI") and _has_only_pmix(library)


def _has_only_pmix(open_mpi: str) -> bool:
    """Return whether this Open MPI lacks Slurm's older interfaces, which version 5 has dropped."""
    if not (old := re.search(r" v([1-4]\.\S+)", open_mpi)):
        return True
    try:
        parts = subprocess.check_output(["ompi_info", "--parsable"], text=True, timeout=30)
    except (OSError, subprocess.SubprocessError):
        return False
    return f"ompi:version:full:{old[1]}" in parts and not re.search("mca:pmix:(s[12]|cray)", parts)


def _pmix_is_needless() -> bool:
    """Return whether Slurm's variables for PMIx were meant for a single task, or for `mpirun`."""
    return "SLURM_STEP_NUM_TASKS" in os.environ and not is_task_of_srun()


def wrong_launcher_error(library: str, plugin: str | None) -> InputError:
    """Return the error for a launcher that does not suit `library`, the MPI that mpi4py uses."""
    family, _, size = launcher()
    if not is_task_of_srun():
        return InputError(
            f"the launcher ({family}) started {size} processes, but each thinks that it is alone: "
            f"the launcher belongs to a different MPI than the one that mpi4py uses ({library}). "
            "Use the mpirun of mpi4py's MPI; if pip installed that MPI, it is in the environment's "
            "bin folder"
        )
    right = {
        "pmi2": "srun --mpi=pmi2 (it does not support --mpi=pmix)",
        "pmix": "srun --mpi=pmix",
        None: "srun --mpi=pmix or --mpi=pmi2, whichever it supports",
    }[plugin]
    how = "without an MPI plugin" if family == PLAIN_SRUN else "with an unsuitable MPI plugin"
    return InputError(
        f"srun started {size} tasks {how}, so mpi4py's MPI ({library}) cannot connect them: use "
        f"{right}, or the mpirun of that MPI. {_INDEPENDENT_TASKS}"
    )


def _needs_other_network_module() -> bool:
    """Return whether this is the wheel of MPICH on several hosts, with its default of UCX.

    There, version 5.0.2 sometimes loses a message that LAMMPS awaits from any source, and the job
    hangs. Its other network module, OFI, does not.
    """
    if _NETWORK_MODULE in os.environ:
        return False
    if "MPI_LOCALNRANKS" in os.environ:
        has_one_host = os.environ["MPI_LOCALNRANKS"] == os.environ.get("PMI_SIZE")
    else:
        has_one_host = not is_task_of_srun() or os.environ.get("SLURM_STEP_NUM_NODES", "1") == "1"
    wheel = r"(?s)Device:\s+ch4:ucx ofi.*pypi\.org/p/mpich"
    return not has_one_host and bool(re.search(wheel, _mpi_module().Get_library_version()))


def start_mpi() -> None:
    """Start MPI, and raise an error if the launcher does not suit the MPI library."""
    mpi = _mpi_module()
    if not mpi.Is_initialized():
        if launcher_is_unusable(mpi_name(), plugin := srun_plugin()):
            raise wrong_launcher_error(mpi_name(), plugin)
        if plugin == "pmi2":  # such an MPICH aborts if it sees these variables
            for name in [name for name in os.environ if name.startswith("PMIX_")]:
                del os.environ[name]
        if _needs_other_network_module():
            os.environ[_NETWORK_MODULE] = "ofi"
        mpi.Init_thread(mpi.THREAD_FUNNELED)
    elif mpi.COMM_WORLD.rank == 0 and _needs_other_network_module():
        warnings.warn(
            f"the wheel of MPICH may hang on several hosts: set {_NETWORK_MODULE}=ofi before the "
            "program starts",
            RuntimeWarning,
            stacklevel=1,  # so that Python shows it only once
        )
    if launcher()[2] > 1 and mpi.COMM_WORLD.size == 1:
        raise wrong_launcher_error(mpi_name(), srun_plugin())


def check_same_command(words: list[str]) -> None:
    """Refuse tasks of `srun` that were given different work. All ranks must call it.

    If Slurm's default plugin is that of an MPI, they form one MPI job even if the user meant them
    to be independent. Only the work of the first task would be done.
    """
    if not is_task_of_srun():
        return
    mpi = _mpi_module()
    # A task starts in /tmp if its node lacks the working folder.
    own = {tuple(words)}, {os.getcwd()} - {"/tmp"}
    if any(len(mpi.COMM_WORLD.allreduce(values, or_)) > 1 for values in own):
        raise InputError(
            "the tasks of srun form one MPI job, but they have different arguments or working "
            f"folders. {_INDEPENDENT_TASKS}"
        )
