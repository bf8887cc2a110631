"""Decide how many threads each rank may use, and run compiled functions on those threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from lmpvisco.runtime.cgroups import CGROUPS, cpu_quotas, membership
from lmpvisco.runtime.launcher import launcher
from lmpvisco.runtime.parallel import Comm

# The largest mean number of slices per thread. Only one thread at a time can start a slice.
MOST_ROUNDS = 4
_threads: ContextVar[int] = ContextVar("threads", default=1)


def _own_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def node_cores(comm: Comm) -> tuple[set[int], int]:
    """Return the cores that the ranks on this node may use, and the number of those ranks.

    All ranks must call it.
    """
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    cores = node.allgather(_own_cores())
    node.Free()
    return set().union(*cores), len(cores)


def _quotas() -> dict[str, float]:
    """Return the number of cores that each limit on this process allows.

    Processes that share a limit get the same name for it.
    """
    quotas = cpu_quotas(CGROUPS, membership())
    if (cores := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdigit():
        quotas["Slurm"] = int(cores)
    return quotas


def _share_of_cores(comm: Comm) -> int:
    """Return the number of threads that suits this rank. All ranks must call it."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    quotas = _quotas()
    cores, limits = zip(*node.allgather((_own_cores(), set(quotas))), strict=True)
    node.Free()
    if comm.size < max(MPI.COMM_WORLD.size, launcher()[2]):
        return 1
    counts: list[float] = [len(_own_cores()), len(set().union(*cores)) // len(cores)]
    counts += [quota // sum(name in own for own in limits) for name, quota in quotas.items()]
    settings = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"))
    return max(int(min(*counts, *map(int, filter(str.isdigit, settings)))), 1)


@contextmanager
def share_cores(comm: Comm) -> Iterator[None]:
    """Give compiled functions this rank's share of the node's cores, and give BLAS one thread.

    The share respects CPU quotas, `SLURM_CPUS_PER_TASK` and `OMP_NUM_THREADS`. A job inside another
    keeps the share of the outer one. Otherwise, a rank of a sub-communicator cannot know which
    other ranks are on its node, so it uses one core. All ranks must call it.
    """
    token = _threads.set(_threads.get(0) or _share_of_cores(comm))
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _threads.reset(token)


def thread_count() -> int:
    """Return the number of threads that this rank may use. Outside `share_cores` it is 1."""
    return _threads.get()


def threaded_blas() -> AbstractContextManager[Any]:
    """Return a context in which BLAS uses this rank's threads. It suits large products only."""
    return (
        threadpool_limits(thread_count(), user_api="blas") if thread_count() > 1 else nullcontext()
    )


@contextmanager
def use_whole_node(cores: set[int], ranks: int) -> Iterator[int]:
    """Let BLAS on this rank use the cores of all ranks on the node, while the other ranks sleep.

    The launcher may have bound this rank to one core, so the binding is widened during the block.
    Yield the number of threads that this rank may use.
    """

    def bind(allowed: set[int]) -> None:
        with suppress(OSError):
            for thread in os.listdir("/proc/self/task"):
                os.sched_setaffinity(int(thread), allowed)

    own = _own_cores()
    bind(cores)
    try:
        with threadpool_limits(count := min(len(cores), ranks * _threads.get()), user_api="blas"):
            yield count
    finally:
        bind(own)


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Return a pool of worker threads.

    Threads do not survive a fork, so the process ID is part of the cache key.
    """
    return ThreadPoolExecutor(workers)


def in_threads(
    kernel: Callable[..., Any], count: int, *arguments: Any, grain: int = 1000
) -> list[Any]:
    """Call `kernel(start, stop, *arguments)` on slices of `range(count)`, on this rank's threads.

    Each thread takes the next slice when it is free, because the cores of a shared machine run at
    unequal speeds. Return the results in the order of the slices, whichever thread ran each.
    """
    threads = min(_threads.get(), count // grain)
    if threads <= 1:
        return [kernel(0, count, *arguments)]
    slices = _shrinking_slices(count, threads, grain)
    results: list[Any] = [None] * len(slices)
    waiting = SimpleQueue[int | None]()
    for index in (*range(len(slices)), *[None] * threads):
        waiting.put(index)

    def work() -> None:
        while (index := waiting.get()) is not None:
            results[index] = kernel(*slices[index], *arguments)

    pool = _pool(_threads.get() - 1, os.getpid())
    others = [pool.submit(work) for _ in range(threads - 1)]
    work()
    for future in others:
        future.result()
    return results


def _shrinking_slices(count: int, threads: int, grain: int) -> list[tuple[int, int]]:
    """Divide a range into rounds of one slice per thread, with at least `grain` items in each.

    Each round but the last takes half of what is left, so the threads end at nearly the same time.
    """
    edges = [0]
    while (left := count - edges[-1]) > 0:
        is_last = left < 2 * threads * grain or len(edges) > threads * (MOST_ROUNDS - 1)
        start, taken = edges[-1], left if is_last else left // 2
        edges += [start + taken * (index + 1) // threads for index in range(threads)]
    return list(pairwise(edges))
