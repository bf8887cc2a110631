"""Collective MPI operations. All ranks of the communicator must call each function here."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import numpy as np
from mpi4py import MPI

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike, atomic_output

Comm: TypeAlias = MPI.Intracomm
T = TypeVar("T")

MAX_ELEMENTS = 2**31 - 1  # MPI stores the counts and offsets of elements in a C int


def total(comm: Comm, values: Any, op: MPI.Op = MPI.SUM) -> Any:
    """Return the sum over the ranks, or another reduction, of a number or an array of floats."""
    result = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), op)
    return result if result.ndim else float(result)


def largest(comm: Comm, values: Any) -> float:
    """Return the largest absolute value on any rank, or infinity if there is a NaN.

    A rank may have no values.
    """
    local = np.abs(values).max(initial=0.0)
    return total(comm, np.inf if np.isnan(local) else local, MPI.MAX)


def norm(comm: Comm, values: Array) -> float:
    """Return the Euclidean norm of values that are distributed over the ranks."""
    return math.sqrt(total(comm, np.square(values).sum()))


def wait_asleep(comm: Comm) -> None:
    """Wait for all ranks, as a barrier does, but leave the core free.

    MPI's own barrier waits in a busy loop, which would slow down a rank that is still working.
    """
    request = comm.Ibarrier()
    pause = 1e-5
    while not request.Test():
        time.sleep(pause)
        pause = min(1.2 * pause, 0.02)


@contextmanager
def shared_errors(comm: Comm) -> Iterator[None]:
    """Raise an exception on every rank if the block raises it on any rank.

    The block must not communicate.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    wait_asleep(comm)
    if first := total(comm, comm.size - comm.rank if failure else 0, MPI.MAX):
        source = comm.size - int(first)
        shared = comm.bcast(failure, root=source) if comm.size > 1 else None
        raise failure if failure and comm.rank == source else shared  # type: ignore[misc]


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Call `work` on rank 0 while the others sleep. Give its result or its error to every rank."""
    with shared_errors(comm):
        result: Any = work() if comm.rank == 0 else None
    return comm.bcast(result) if comm.size > 1 else result


def exchange(comm: Comm, rows: Array, counts: Array) -> tuple[Array, Array]:
    """Send `counts[r]` consecutive rows to rank r. Return the rows received and their counts."""
    rows, counts = np.ascontiguousarray(rows), np.asarray(counts, dtype=np.int64)
    if comm.size == 1:
        return rows, counts
    # Row r holds the number of rows that rank r sends to this rank, and the largest number that it
    # sends to any rank.
    announced = np.empty((comm.size, 2), np.int64)
    comm.Alltoall(np.column_stack([counts, np.full_like(counts, counts.max())]), announced)
    incoming = announced[:, 0].copy()
    width = int(np.prod(rows.shape[1:]))
    received = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
    if int(announced[:, 1].max()) * width * comm.size <= MAX_ELEMENTS:
        comm.Alltoallv([rows, counts * width], [received, incoming * width])
    else:
        _exchange_in_pieces(
            comm, rows.reshape(-1), counts * width, received.reshape(-1), incoming * width
        )
    return received, incoming


def _exchange_in_pieces(
    comm: Comm, sent: Array, counts: Array, received: Array, incoming: Array
) -> None:
    """Do the work of `Alltoallv` for arrays that are too long for MPI's counts."""
    requests = []
    comm = comm.Dup()  # LAMMPS and the user send their own messages on the original communicator
    for post, values, lengths in ((comm.Irecv, received, incoming), (comm.Isend, sent, counts)):
        for rank, part in enumerate(np.split(values, np.cumsum(lengths)[:-1])):
            requests += [
                post(part[at : at + MAX_ELEMENTS], rank, 0)
                for at in range(0, len(part), MAX_ELEMENTS)
            ]
    MPI.Request.Waitall(requests)
    comm.Free()


def send_to(comm: Comm, ranks: Array, *columns: Array) -> list[Array]:
    """Send row i of each array to rank `ranks[i]`, and return the rows received for each array."""
    order = np.argsort(ranks, kind="stable")
    counts = np.bincount(ranks, minlength=comm.size)
    return [exchange(comm, column[order], counts)[0] for column in columns]


def look_up(comm: Comm, ids: Array, values: Array, wanted: Array) -> Array:
    """Return the rows of `values` for the atom IDs in `wanted`, whichever ranks hold them."""
    held_ids, held = send_to(comm, ids % comm.size, ids, values)
    asked, askers, places = send_to(
        comm, wanted % comm.size, wanted, np.full(len(wanted), comm.rank), np.arange(len(wanted))
    )
    order = np.argsort(held_ids)
    places, answers = send_to(
        comm, askers, places, held[order[np.searchsorted(held_ids[order], asked)]]
    )
    return answers[np.argsort(places)]


def gather_rows(comm: Comm, rows: Array) -> Array:
    """Return the rows of all ranks, in rank order, on rank 0. The other ranks get no rows."""
    return exchange(comm, rows, np.where(np.arange(comm.size) == 0, len(rows), 0))[0]


def in_id_order(comm: Comm, ids: Array, values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield IDs and their rows on rank 0 in ascending order of ID, in batches of limited size."""
    batch = 100_000
    order = np.argsort(ids)
    while np.isfinite(first := total(comm, ids[order[0]] if len(order) else np.inf, MPI.MIN)):
        in_batch, order = np.split(order, [np.searchsorted(ids[order], first + batch)])
        batch_ids, batch_values = (
            gather_rows(comm, ids[in_batch]),
            gather_rows(comm, values[in_batch]),
        )
        ascending = np.argsort(batch_ids)
        yield batch_ids[ascending], batch_values[ascending]


@contextmanager
def split(comm: Comm, tasks: int) -> Iterator[tuple[Comm, range]]:
    """Divide independent tasks among groups of ranks. Yield this rank's group and its tasks.

    If there are fewer ranks than tasks, all groups have the same size and the same number of tasks,
    so that no group finishes early.
    """
    groups = tasks if comm.size >= tasks else math.gcd(tasks, comm.size)
    index = comm.rank * groups // comm.size
    group: Any = comm.Split(index, comm.rank)
    yield group, range(index, tasks, groups)
    group.Free()
    wait_asleep(comm)


def write_streamed(comm: Comm, path: PathLike, pieces: Iterator[str] | Iterator[bytes]) -> None:
    """Write the pieces of rank 0 to a file, atomically.

    Producing a piece may need communication, so every rank iterates over all the pieces.
    """
    with deferred_errors(comm, pieces):
        if comm.rank == 0:
            with atomic_output(path) as stream:
                for piece in pieces:
                    stream.write(piece.encode() if isinstance(piece, str) else piece)


@contextmanager
def deferred_errors(comm: Comm, collective: Iterator[Any]) -> Iterator[None]:
    """Act as `shared_errors` does, for a block that reads from a collective iterator.

    Every rank runs the iterator to its end before an error is raised.
    """
    with shared_errors(comm):
        try:
            yield
        finally:
            for _ in collective:
                pass
