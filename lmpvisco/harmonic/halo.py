"""Ghost atoms, and the halo exchange that copies values to them.

The ghosts of a rank are the periodic images, and the atoms of other ranks, that lie within a cutoff
of its own atoms.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from lmpvisco.arrays import Array
from lmpvisco.md.configuration import Configuration
from lmpvisco.runtime.parallel import Comm, Route, from_each_rank

# A halo exchange. It takes an array with one row per owned atom followed by one row per ghost, and
# fills in the rows of the ghosts. All ranks must call it.
Halo = Callable[[Array], None]


def find_ghosts(configuration: Configuration, cutoff: float, forest: Any) -> tuple[Array, Halo]:
    """Return the positions of the owned atoms followed by the ghosts, and their halo exchange.

    The ranks exchange the bounding boxes of their atoms, so this works for any domain decomposition
    and any cell size. The halo exchange uses `forest`, which must be an unused PETSc star forest.
    If that is None, it uses plain MPI messages. All ranks must call it.
    """
    comm, cell, positions = configuration.comm, configuration.cell, configuration.positions
    inverse = np.linalg.inv(cell)
    fractions = np.ascontiguousarray((positions @ inverse).T)
    margin = cutoff * np.linalg.norm(inverse, axis=0) * (1 + 1e-9)
    own_low = fractions.min(axis=1, initial=np.inf)
    own_high = fractions.max(axis=1, initial=-np.inf)
    boxes = from_each_rank(comm, [own_low - margin, own_high + margin])
    with np.errstate(invalid="ignore"):
        first, last = np.ceil(boxes[:, 0] - own_high), np.floor(boxes[:, 1] - own_low)

    sent, images, counts = [np.zeros(0, int)], [np.zeros((0, 3))], np.zeros(comm.size, int)
    for rank in np.flatnonzero((first <= last).all(axis=1)):
        low, high = boxes[rank]
        inside = [
            {
                shift: (fractions[axis] >= low[axis] - shift)
                & (fractions[axis] <= high[axis] - shift)
                for shift in range(int(first[rank, axis]), int(last[rank, axis]) + 1)
            }
            for axis in range(3)
        ]
        for shift in itertools.product(*inside):
            if rank != comm.rank or any(shift):
                sent.append(
                    np.flatnonzero(inside[0][shift[0]] & inside[1][shift[1]] & inside[2][shift[2]])
                )
                images.append(positions[sent[-1]] + np.array(shift) @ cell)
                counts[rank] += len(sent[-1])
    route = Route.of(comm, counts)
    all_positions = np.concatenate([positions, route.carry(np.concatenate(images))])
    copies = route, len(positions), np.concatenate(sent)
    return all_positions, _mpi_halo(*copies) if forest is None else _petsc_halo(forest, *copies)


def halo_of(comm: Comm, own: int, owners: Array, places: Array) -> Halo:
    """Return the halo exchange for ghosts whose owners are already known.

    Ghost k is row `places[k]` on rank `owners[k]`, and `owners` must be in ascending order. `own`
    is the number of owned atoms. All ranks must call it.
    """
    requests = Route.of(comm, np.bincount(owners, minlength=comm.size))
    return _mpi_halo(requests.reversed(), own, requests.carry(places))


def _mpi_halo(route: Route, own: int, sent: Array) -> Halo:
    def fill(rows: Array) -> None:
        if route.comm.size == 1:
            np.take(rows[:own], sent, axis=0, out=rows[own:], mode="clip")
        else:
            route.fill(rows[own:], np.take(rows, sent, axis=0))

    return fill


@cache
def _row_type(width: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(width).Commit()


def _petsc_halo(forest: Any, route: Route, own: int, sent: Array) -> Halo:
    """Return a halo exchange that uses a PETSc star forest, which needs no global index."""
    ranks = np.repeat(np.arange(route.comm.size), route.incoming)
    owners = np.column_stack([ranks, route.carry(sent)])
    forest.setGraph(own, None, owners.astype(np.int32).ravel())
    forest.setUp()

    def fill(rows: Array) -> None:
        arguments = _row_type(int(np.prod(rows.shape[1:]))), rows[:own], rows[own:], MPI.REPLACE
        forest.bcastBegin(*arguments)
        forest.bcastEnd(*arguments)

    return fill
