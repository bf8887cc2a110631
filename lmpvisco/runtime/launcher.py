"""What the environment says about `mpirun`, known without starting MPI."""

import os
import re
import sys

from lmpvisco.errors import InputError

PLAIN_SRUN = "srun"
_VARIABLES = (
    ("Open MPI", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MPICH", "PMI_RANK", "PMI_SIZE"),
    ("PMIx", "PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
)


def launcher() -> tuple[str | None, int, int]:
    """The family of the launcher that started this process, the process's rank, and the rank count."""
    for family, rank, size in _VARIABLES:
        if os.environ.get(rank, "").isdigit():
            count = os.environ.get(size, "")
            return family, int(os.environ[rank]), int(count) if count.isdigit() else 1
    # Plain `srun` sets none of those. A batch script has no step, and under --pty only one task runs.
    task, tasks = (os.environ.get(name, "") for name in ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    if task.isdigit() and tasks.isdigit() and int(tasks) > 1 and "SLURM_PTY_PORT" not in os.environ:
        return PLAIN_SRUN, int(task), int(tasks)
    return None, 0, 1


def foreign_launcher(library: str) -> InputError:
    """The error for an `mpirun` that belongs to another MPI than this one."""
    family, _, size = launcher()
    if family == PLAIN_SRUN:
        return InputError(
            f"srun started {size} tasks, but each thinks that it is alone: give srun --mpi=pmix or --mpi=pmi2, "
            f"whichever mpi4py's MPI ({library}) has, or use mpirun. For tasks that are meant to be independent, "
            "unset SLURM_PROCID"
        )
    return InputError(
        f"the launcher ({family}) started {size} processes, but each thinks that it is alone: it belongs to another "
        f"MPI than mpi4py's ({library}). Use that MPI's own mpirun; the wheels' is in the environment's bin"
    )


def mpi_name() -> str:
    """The MPI that mpi4py uses, in a few words. It does not start MPI."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py finds no MPI library ({' '.join(str(error).split())}): pip install mpich, or load an MPI module"
        ) from None
    return " ".join(re.split(r"[,\n\0]", MPI.Get_library_version())[0].split())


def start_mpi() -> None:
    """Start MPI, unless the launcher is a foreign one. Under Open MPI's, MPICH would abort with no word of why."""
    library = mpi_name()
    from mpi4py import MPI

    family, _, size = launcher()
    if not MPI.Is_initialized():
        if family == "Open MPI" and "Open MPI" not in library and "Spectrum" not in library:
            raise foreign_launcher(library)
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if size > 1 and MPI.COMM_WORLD.size == 1:
        raise foreign_launcher(library)
