"""Temporary files, folders and leases, which must not outlive the process that made them."""

import errno
import fcntl
import os
import re
import shutil
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_removals: dict[object, Callable[[], object]] = {}
_changing = threading.RLock()  # held while something is created or removed


@contextmanager
def temporary(create: Callable[[], T], remove: Callable[[T], object]) -> Iterator[T]:
    """Yield what `create` returns, and remove it after the block or in `remove_all`."""
    key = object()
    try:
        with _changing:
            _removals[key] = partial(remove, item := create())
        yield item
    finally:
        with _changing, suppress(OSError):
            if removal := _removals.pop(key, None):
                removal()


def remove_all() -> None:
    """Remove everything that is temporary. Any thread may call it, just before the process ends.

    From then on, other threads wait for ever if they try to create or remove something.
    """
    _changing.acquire()
    for remove in reversed(_removals.values()):
        with suppress(OSError):
            remove()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new folder in TMPDIR. Its name records the host and the process that use it."""
    _remove_abandoned_folders(tempfile.gettempdir())
    process = str(os.getpid())
    create = partial(tempfile.mkdtemp, prefix=f"{_host_prefix()}{process}_{start_time(process)}_")
    remove = partial(shutil.rmtree, ignore_errors=True)
    with temporary(create, remove) as folder, _opened(folder) as descriptor:
        # Another container on this host cannot see the process, but it does see this lock.
        try_to_lock(descriptor, fcntl.LOCK_SH)
        yield Path(folder)


@cache
def _remove_abandoned_folders(parent: str) -> None:
    """Remove the scratch folders of this user's processes that were killed on this host."""
    for folder in Path(parent).glob(f"{_host_prefix()}*"):
        named = re.fullmatch(rf"{_host_prefix()}(\d+)_(\d+)_\w{{8}}", folder.name)
        if named and start_time(named[1]) != named[2]:
            with suppress(OSError), _opened(folder) as descriptor:
                is_own = os.fstat(descriptor).st_uid == os.getuid()
                if is_own and try_to_lock(descriptor, fcntl.LOCK_EX):
                    shutil.rmtree(folder)


def _host_prefix() -> str:
    return f"lmpvisco-{re.sub('[^A-Za-z0-9]', 'x', socket.gethostname())}_"


@contextmanager
def _opened(folder: str | Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def try_to_lock(descriptor: int, kind: int) -> bool:
    """Take an `flock`. Return False only if another process holds one that excludes it.

    Some parallel file systems have no such locks, and the result is then True.
    """
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def start_time(process: str) -> str | None:
    """Return when the process with this ID started, or None if it is not running on this host.

    The time tells it from a later process with the same ID.
    """
    try:
        state, *fields = Path("/proc", process, "stat").read_text().rpartition(")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return None
    except OSError:  # it belongs to another user
        return ""
    return None if state in "ZX" else fields[18]
