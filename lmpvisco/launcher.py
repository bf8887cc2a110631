"""What the environment says about `mpirun`, known without starting MPI."""

import os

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
    return None, 0, 1
