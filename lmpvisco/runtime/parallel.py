"""Collective MPI operations. All ranks of the communicator must call each function here."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from operator import or_
from typing import Any, TypeAlias, TypeVar

import numpy as np
from mpi4py import MPI

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike, atomic_output
from lmpvisco.runtime.stopping import Stopped

Comm: TypeAlias = MPI.Intracomm
T = TypeVar("T")

MAX_ELEMENTS = 2**31 - 1  # MPI stores the counts and offsets of elements in a C int
# LAMMPS and the user send their own messages on the same communicators, so ours have rare tags.
ROWS_TAG, OBJECT_TAG = 29_171, 29_172
_only_root_reads: ContextVar[bool] = ContextVar("only_root_reads", default=False)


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


def union(comm: Comm, items: Iterable[T]) -> set[T]:
    """Return the items that any rank has."""
    return comm.allreduce(set(items), or_)


def from_each_rank(comm: Comm, values: Any) -> Array:
    """Return an array with the few `values` of each rank as one row."""
    own = np.asarray(values)
    rows = np.empty((comm.size, *own.shape), own.dtype)
    comm.Allgather(np.ascontiguousarray(own), rows)
    return rows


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


class Route:
    """A fixed pattern of messages, in which each rank sends consecutive rows to some other ranks.

    `counts[r]` rows go to rank r, and `incoming[r]` rows come from it. Ranks that have no rows for
    each other exchange no message.
    """

    def __init__(self, comm: Comm, counts: Array, incoming: Array) -> None:
        self.comm, self.counts, self.incoming = comm, counts, incoming
        self._sent, self._received = _slices_by_rank(counts), _slices_by_rank(incoming)

    @classmethod
    def of(cls, comm: Comm, counts: Array) -> "Route":
        """Return the route on which this rank sends `counts[r]` rows to rank r."""
        counts = np.ascontiguousarray(counts, dtype=np.int64)
        incoming = np.empty_like(counts)
        comm.Alltoall(counts, incoming)
        return cls(comm, counts, incoming)

    def reversed(self) -> "Route":
        """Return the route that takes one row back for each row that arrived."""
        return Route(self.comm, self.incoming, self.counts)

    def carry(self, rows: Array) -> Array:
        """Send the rows, and return those that arrive, in the order of their ranks."""
        if self.comm.size == 1:
            return np.ascontiguousarray(rows)
        received = np.empty((self.incoming.sum(), *rows.shape[1:]), rows.dtype)
        self.fill(received, rows)
        return received

    def fill(self, received: Array, rows: Array) -> None:
        """Send the rows, and store those that arrive in the contiguous array `received`."""
        requests = []
        for post, array, parts in (
            (self.comm.Irecv, received, self._received),
            (self.comm.Isend, np.ascontiguousarray(rows), self._sent),
        ):
            for rank, part in parts:
                values = array[part].reshape(-1)
                requests += [
                    post(values[at : at + MAX_ELEMENTS], rank, ROWS_TAG)
                    for at in range(0, len(values), MAX_ELEMENTS)
                ]
        MPI.Request.Waitall(requests)


def _slices_by_rank(counts: Array) -> list[tuple[int, slice]]:
    ends = np.cumsum(counts)
    return [(int(r), slice(ends[r] - counts[r], ends[r])) for r in np.flatnonzero(counts)]


def send_to(comm: Comm, ranks: Array, *columns: Array) -> list[Array]:
    """Send row i of each array to rank `ranks[i]`, and return the rows received for each array."""
    order = np.argsort(ranks, kind="stable")
    route = Route.of(comm, np.bincount(ranks, minlength=comm.size))
    return [route.carry(column[order]) for column in columns]


def look_up(comm: Comm, ids: Array, values: Array, wanted: Array) -> Array:
    """Return the rows of `values` for the atom IDs in `wanted`, whichever ranks hold them.

    Every row is sent to another rank. `follow_atoms` is much cheaper, where it applies.
    """
    held_ids, held = send_to(comm, ids % comm.size, ids, values)
    order = np.argsort(wanted % comm.size, kind="stable")
    questions = Route.of(comm, np.bincount(wanted % comm.size, minlength=comm.size))
    answers = questions.reversed().carry(held[_places(questions.carry(wanted[order]), held_ids)])
    return answers[np.argsort(order)]


def follow_atoms(comm: Comm, ids: Array, values: Array, new_ids: Array) -> Array:
    """Return the rows of `values` for `new_ids`, which are the same atoms in a new order.

    Only the rows of atoms that have moved to another rank are sent.
    """
    stayed = np.isin(new_ids, ids)
    rows = np.empty((len(new_ids), *values.shape[1:]), values.dtype)
    rows[stayed] = values[_places(new_ids[stayed], ids)]
    if total(comm, not stayed.all()):
        left = ~np.isin(ids, new_ids)
        rows[~stayed] = look_up(comm, ids[left], values[left], new_ids[~stayed])
    return rows


def _places(wanted: Array, ids: Array) -> Array:
    """Return the index in `ids` of each wanted ID."""
    order = np.argsort(ids)
    return order[np.searchsorted(ids[order], wanted)]


def on_root_in_turn(comm: Comm, items: Iterable[T]) -> Iterator[T]:
    """Yield the items of all ranks on rank 0, in rank order. The other ranks get no items.

    Only one item is on its way at a time. Every rank must iterate to the end.
    """
    if comm.rank:
        for item in items:
            comm.ssend((item,), 0, OBJECT_TAG)
        comm.ssend((), 0, OBJECT_TAG)
        return
    yield from items
    for rank in range(1, comm.size):
        while message := comm.recv(source=rank, tag=OBJECT_TAG):
            yield message[0]


def from_root(comm: Comm, parcels: Iterable[tuple[int, T]]) -> list[T]:
    """Send each item that rank 0 yields to the rank beside it, and return this rank's items.

    The other ranks sleep while they wait, and do not read `parcels`. An error in producing an item
    is raised on every rank.
    """
    own = []
    with shared_errors(comm):
        try:
            for rank, item in parcels if comm.rank == 0 else ():
                if rank:
                    comm.ssend(item, rank, OBJECT_TAG)
                else:
                    own.append(item)
        finally:
            has_ended = comm.Ibarrier()
            while not has_ended.Test():
                if comm.rank and (message := comm.improbe(0, OBJECT_TAG)):
                    own.append(message.recv())
                else:
                    time.sleep(1e-3)
    return own


def gather_rows(comm: Comm, rows: Array) -> Array:
    """Return the rows of all ranks, in rank order, on rank 0. The other ranks get no rows."""
    return send_to(comm, np.zeros(len(rows), int), rows)[0]


def in_id_order(comm: Comm, ids: Array, values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield IDs and their rows on rank 0 in ascending order of ID, in batches of limited size."""
    batch = 100_000
    order = np.argsort(ids)
    while np.isfinite(first := total(comm, ids[order[0]] if len(order) else np.inf, MPI.MIN)):
        in_batch, order = np.split(order, [np.searchsorted(ids[order], first + batch)])
        to_root = np.zeros(len(in_batch), int)
        batch_ids, batch_values = send_to(comm, to_root, ids[in_batch], values[in_batch])
        ascending = np.argsort(batch_ids)
        yield batch_ids[ascending], batch_values[ascending]


@contextmanager
def split(comm: Comm, tasks: int) -> Iterator[tuple[Comm, range]]:
    """Divide independent tasks among groups of ranks. Yield this rank's group and its tasks.

    If there are fewer ranks than tasks, all groups have the same size and the same number of tasks,
    so that no group finishes early. A group that stops at a checkpoint waits here for the others.
    """
    groups = tasks if comm.size >= tasks else math.gcd(tasks, comm.size)
    index = comm.rank * groups // comm.size
    group: Any = comm.Split(index, comm.rank)
    has_stopped = False
    try:
        yield group, range(index, tasks, groups)
    except Stopped:
        has_stopped = True
    group.Free()
    wait_asleep(comm)
    if total(comm, has_stopped):
        raise Stopped


@contextmanager
def results_only_on_root() -> Iterator[None]:
    """Declare that only rank 0 will read the results of the calls in the block.

    The other ranks then get them without the parts that grow with the number of samples.
    """
    token = _only_root_reads.set(True)
    try:
        yield
    finally:
        _only_root_reads.reset(token)


def all_ranks_need_results() -> bool:
    """Return False inside `results_only_on_root`."""
    return not _only_root_reads.get()


def broadcast_results(comm: Comm, results: Sequence[T]) -> tuple[T, ...]:
    """Return rank 0's large results on all ranks that need them. They are sent one at a time."""
    if comm.size == 1 or not all_ranks_need_results():
        return tuple(results)
    count = comm.bcast(len(results))
    return tuple(comm.bcast(results[n] if comm.rank == 0 else None) for n in range(count))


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
