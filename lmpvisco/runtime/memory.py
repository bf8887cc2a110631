"""Find how much memory is still available to the ranks."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from lmpvisco.errors import InputError
from lmpvisco.runtime.cgroups import CGROUPS, cgroup_folders, membership
from lmpvisco.runtime.parallel import Comm

# For cgroups v2 and v1: the subfolder, the file with the limit, the file with the current use, and
# the key in memory.stat for the cached files, whose memory can be freed.
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def memory_shortage(comm: Comm, needed: float) -> tuple[float, float] | None:
    """Return the bytes needed and the bytes free where memory is shortest, or None if all fits.

    `needed` is the number of bytes that this rank needs. The needs of several ranks are added for
    the node and for each cgroup that they share. The limit of `ulimit -v` applies to each rank
    separately. All ranks must call it.
    """
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    pools = free_memory()
    neighbours = node.allgather((needed, set(pools)))
    node.Free()
    demands = [
        (sum(need for need, shared in neighbours if name in shared), free)
        for name, free in pools.items()
    ]
    worst = comm.allreduce(max((demand - free, demand, free) for demand, free in demands), max)
    return worst[1:] if worst[0] > 0 else None


def require_memory(comm: Comm, needed: float, subject: str, remedy: str) -> None:
    """Raise an error if the bytes that each rank needs are not free. All ranks must call it."""
    if shortage := memory_shortage(comm, needed):
        raise InputError(
            f"{subject} need {shortage[0] / 1e9:,.1f} GB of memory on a node, and "
            f"{shortage[1] / 1e9:,.1f} GB is free: {remedy}"
        )


def free_memory() -> dict[str, float]:
    """Return the free bytes in each pool of memory that this process uses.

    A pool is the node, a cgroup, or the address space of the process. Processes that share a pool
    get the same name for it.
    """
    pools = {"node": float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))}
    with suppress(OSError, KeyError):
        pools["node"] = 1024 * _read_numbers(Path("/proc/meminfo"))["MemAvailable:"]
        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            pools[f"process {os.getpid()}"] = (
                address_space - 1024 * _read_numbers(Path("/proc/self/status"))["VmSize:"]
            )
    return pools | _cgroups(membership())


def _read_numbers(path: Path) -> dict[str, float]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0]: float(row[1]) for row in rows if row[1:] and row[1].isdecimal()}


def _cgroups(listed: str) -> dict[str, float]:
    """Return the free bytes of each cgroup with a limit, given the text of /proc/self/cgroup."""
    free = {}
    for controller, limit, use, freeable in _CGROUP_FILES:
        for folder in cgroup_folders(CGROUPS, listed, controller):
            with suppress(OSError, ValueError, KeyError):  # "max" means that there is no limit
                held = (
                    float((folder / use).read_text())
                    - _read_numbers(folder / "memory.stat")[freeable]
                )
                free[str(folder)] = float((folder / limit).read_text()) - held
    return free
