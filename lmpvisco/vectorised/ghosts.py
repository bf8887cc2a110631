"""Copies of the atoms of other ranks, which are passed along LAMMPS's grid of subdomains.

As in LAMMPS, the axes are handled in turn, and a rank talks only to the two ranks beside it on each
axis. An axis that is not divided among ranks needs no messages.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from lmpvisco.arrays import Array
from lmpvisco.md.configuration import subdomain_of
from lmpvisco.md.session import Lammps, at_close
from lmpvisco.runtime.parallel import Comm


@dataclass(frozen=True)
class Grid:
    """The equal subdomains of a LAMMPS instance. Each axis is one of the lattice vectors."""

    comm: MPI.Cartcomm  # with the ranks at the places of their subdomains
    shape: Array  # (3,) the number of subdomains along each axis
    place: Array  # (3,) the index of this rank's subdomain


def grid_of(lmp: Lammps, comm: Comm) -> Grid:
    """Return the grid of subdomains. All ranks must call it."""
    low, high = subdomain_of(lmp)
    shape = np.rint(1 / (high - low)).astype(int)
    place = np.rint(low * shape).astype(int)
    ordered = MPI.Intracomm(comm.Split(0, int(np.ravel_multi_index(tuple(place), tuple(shape)))))
    cartesian = ordered.Create_cart(shape.tolist(), periods=[True] * 3, reorder=False)
    ordered.Free()
    at_close(lmp, cartesian.Free)
    return Grid(cartesian, shape, place)


class _Message(NamedTuple):
    """One step of the exchange, in which every rank sends atoms in the same direction."""

    sent: Array  # the indices of the atoms
    destination: int
    received: slice  # where the atoms that arrive are stored
    source: int


class Ghosts:
    """The atoms of other ranks within a margin of this rank's subdomain.

    In an array with one row per atom, they follow the own atoms. `fractions` has the fractional
    coordinates of all these atoms, and `wraps` the lattice translations that those include. All
    ranks must create it and call its methods.
    """

    def __init__(self, grid: Grid, fractions: Array, margins: Array, outside: Array) -> None:
        """Find the ghosts within the fractional `margins` of any own atom.

        On any rank, the own atoms lie at most `outside` beyond their subdomain.
        """
        self._comm = grid.comm
        self._messages: list[_Message] = []
        rows = np.zeros((len(fractions), 6))  # the coordinates, and then the translations
        rows[:, :3] = fractions
        for axis in np.flatnonzero(grid.shape > 1):
            count, place = grid.shape[axis], grid.place[axis]
            margin, before = margins[axis] + outside[axis], len(rows)
            for direction in (-1, 1):
                source, destination = grid.comm.Shift(int(axis), direction)
                face = (place + (direction > 0)) / count
                wrap = -direction * (not 0 <= place + direction < count)
                latest = slice(0, before)
                for _ in range(math.ceil((margin + outside[axis]) * count)):
                    depth = direction * (face - rows[latest, axis])
                    sent = latest.start + np.flatnonzero(depth < margin)
                    leaving = rows[sent]
                    leaving[:, axis::3] += wrap
                    arrived = self._pass_on(leaving, destination, source)
                    latest = slice(len(rows), len(rows) + len(arrived))
                    rows = np.concatenate([rows, arrived])
                    self._messages.append(_Message(sent, destination, latest, source))
        self.fractions = np.ascontiguousarray(rows[:, :3])
        self.wraps = rows[:, 3:].astype(np.int64)

    def fill(self, rows: Array) -> None:
        """Fill in the rows of the ghosts from those of their owners."""
        for sent, destination, received, source in self._messages:
            self._comm.Sendrecv(rows.take(sent, axis=0), destination, 0, rows[received], source, 0)

    @cached_property
    def first_copies(self) -> Array:
        """For each atom, the first row that holds the same atom, which may have arrived twice."""
        labels = np.arange(len(self.fractions))
        if self._messages:
            labels += self._comm.rank << 32
            self.fill(labels)
            _, first, same = np.unique(labels, return_index=True, return_inverse=True)
            labels = first[same]
        return labels.astype(np.uint32)

    def _pass_on(self, rows: Array, destination: int, source: int) -> Array:
        count = np.array([len(rows)])
        self._comm.Sendrecv_replace(count, destination, 0, source, 0)
        arrived = np.empty((count[0], rows.shape[1]))
        self._comm.Sendrecv(rows, destination, 0, arrived, source, 0)
        return arrived
