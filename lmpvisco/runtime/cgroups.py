"""Find the control groups (cgroups) by which a scheduler or a container limits this process."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")


def membership() -> str:
    """Return the text of /proc/self/cgroup, which is empty on a system without cgroups."""
    with suppress(OSError):
        return Path("/proc/self/cgroup").read_text()
    return ""


def cgroup_folders(root: Path, listed: str, controller: str) -> Iterator[Path]:
    """Yield the folders of the cgroups in the text `listed`, and those of their ancestors.

    `controller` is the name of a controller of cgroups v1, such as "memory", or "" for cgroups v2.
    """
    for line in listed.splitlines():
        _, controllers, name = line.split(":", 2)
        if controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (root / controller / part for part in (group, *group.parents))


def cpu_quotas(root: Path, listed: str) -> dict[str, float]:
    """Return the processor time, in cores, that each cgroup with a quota allows."""
    quotas = {}
    for controller, names in (
        ("", ["cpu.max"]),
        ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
    ):
        for folder in cgroup_folders(root, listed, controller):
            with suppress(OSError, ValueError):  # "max" and -1 mean that there is no quota
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(float, words)
                if quota > 0:
                    quotas[str(folder)] = quota / period
    return quotas
