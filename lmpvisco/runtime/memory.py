"""How much memory this process can still have."""

import os
import resource
from contextlib import suppress
from pathlib import Path


def available_memory() -> float:
    """Bytes: the least of what the machine has free, the job's cgroup allows and `ulimit -v` leaves."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError, KeyError):
        limits.append(_kilobytes("/proc/meminfo")["MemAvailable"])
        status = _kilobytes("/proc/self/status")
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space - status["VmSize"])
        limits += [limit - status["VmRSS"] for limit in _cgroup_limits()]
    return min(limits)


def _kilobytes(path: str) -> dict[str, float]:
    rows = (line.split() for line in Path(path).read_text().splitlines() if line.endswith("kB"))
    return {row[0].rstrip(":"): 1024.0 * int(row[1]) for row in rows}


def _cgroup_limits() -> list[float]:
    limits = []
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        group = Path(line.split(":", 2)[2].lstrip("/"))
        for folder in (group, *group.parents):
            for name in (f"{folder}/memory.max", f"memory/{folder}/memory.limit_in_bytes"):
                with suppress(OSError, ValueError):
                    limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
    return limits
