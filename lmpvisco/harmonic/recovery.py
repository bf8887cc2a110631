"""Recover a sparse Hessian from a few matrix-free products, by graph colouring.

Atoms that never occur in the same row of the Hessian get the same colour. All atoms of one colour
are displaced together, so the number of products does not grow with the number of atoms. The
sparsity pattern is measured, so this needs no knowledge of the force field:

1. Displace single atoms, to measure the range of the forces.
2. Colour all pairs within a somewhat larger distance. One product per colour then shows which of
   their blocks are not zero.
3. Colour the pattern of those blocks, which needs fewer colours. Three products per colour then
   give the values of the blocks.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from lmpvisco.arrays import Array
from lmpvisco.compiled.lanes import WIDTH
from lmpvisco.compiled.sparse import first_fit
from lmpvisco.harmonic.model import HarmonicModel, multiply_columns, random_signs
from lmpvisco.harmonic.pattern import Entries, Numbering, Pattern, pattern_of, pattern_within
from lmpvisco.harmonic.sparse import SparseModel, sparse_model
from lmpvisco.md.configuration import Configuration
from lmpvisco.runtime.parallel import OBJECT_TAG, largest, norm, send_to, total, union
from lmpvisco.runtime.progress import bar

# The measured range of the forces is multiplied by this, and again after each failed check.
MARGIN = 1.2
ATTEMPTS = 4
COLOURS_PER_BLOCK = 2.5  # in glasses, the number of colours divided by the blocks in a row
NEGLIGIBLE = 3e-7  # a block below this fraction of a typical row counts as zero
TOLERANCE = 1e-5  # the relative error of a product that the check allows

# Returns H u, shape (n, 3, k), for displacements u of the same shape. All ranks must call it.
Response = Callable[[Array], Array]

PALETTE = 64  # the number of colours that are assigned in one round: one per bit of an integer


class Reach(NamedTuple):
    """How far away, and on how many atoms, the forces change when one atom is displaced.

    Each value is the largest among a few test atoms.
    """

    distance: float
    atoms: float


class Recovery:
    """Finds the blocks of a matrix-free Hessian that are missing from the `known` entries.

    All ranks must call each method.
    """

    def __init__(self, matrix_free: HarmonicModel, *known: Entries) -> None:
        self.matrix_free = matrix_free
        self.known = known
        self.configuration = matrix_free.configuration
        self.partial = sparse_model(matrix_free, *known) if known else None
        self.probes = random_signs(self.configuration.ids, 2, seed=13).reshape(-1, 3, 2)
        self.expected = _hessian_times(matrix_free, self.probes)
        self.size = norm(matrix_free.comm, self.expected)
        self.floor = NEGLIGIBLE * self.size / np.sqrt(2 * self.configuration.atoms)

    def model(self, budget: float) -> SparseModel | None:
        """Return the sparse model of the whole Hessian, or None.

        The result is None if no pattern passes the check against the matrix-free model, or if the
        work would take more than `budget` matrix-free products.
        """
        if self.partial is not None and self._agrees(self.partial):
            return self.partial
        reach, atoms = self.reach(), self.configuration.atoms
        for attempt in range(1, ATTEMPTS + 1):
            distance = MARGIN**attempt * reach.distance
            rows = np.array(
                [4 / 3 * np.pi * (distance / self.configuration.spacing) ** 3, reach.atoms]
            )
            budget -= np.minimum(COLOURS_PER_BLOCK * rows, atoms) @ [1, 3]
            if budget < 0:
                break
            model = sparse_model(
                self.matrix_free, *self.known, self._entries(self._pattern(distance))
            )
            if self._agrees(model):
                return model
        return None

    def reach(self) -> Reach:
        """Measure the range of the forces by displacing eight atoms, of each type in turn."""
        configuration, comm = self.configuration, self.configuration.comm
        types = sorted(union(comm, np.unique(configuration.types).tolist()))
        priority = configuration.ids[:, None] * np.pi ** np.linspace(0.1, 0.8, WIDTH) % 1
        priority[configuration.types[:, None] != np.resize(types, WIDTH)] = -1
        moved = priority == total(comm, priority.max(axis=0, initial=0), MPI.MAX)
        response = self._remainder(_directions(configuration)[:, :, None] * moved[:, None])
        affected = np.linalg.norm(response, axis=1) > self.floor
        offsets = configuration.positions[:, None] - total(comm, moved.T @ configuration.positions)
        distances = np.linalg.norm(configuration.nearest_image(offsets), axis=2)
        return Reach(
            max(largest(comm, distances[affected]), configuration.spacing),
            total(comm, affected.sum(axis=0)).max(),
        )

    def _agrees(self, model: SparseModel) -> bool:
        error = norm(model.comm, _hessian_times(model, self.probes) - self.expected)
        return error <= (TOLERANCE + 5 * self.matrix_free.noise) * self.size

    def _remainder(self, displacements: Array) -> Array:
        """Return H u without the contribution of the known entries."""
        whole = _hessian_times(self.matrix_free, displacements)
        return (
            whole if self.partial is None else whole - _hessian_times(self.partial, displacements)
        )

    def _pattern(self, distance: float) -> Pattern:
        wide = pattern_within(self.configuration, Numbering.of(self.configuration), distance)
        nonzero = np.zeros(len(wide.keys), bool)
        for entries, values in _by_colour(
            wide, self._remainder, _directions(self.configuration)[:, :, None]
        ):
            nonzero[entries] = np.linalg.norm(values[:, :, 0], axis=1) > self.floor
        return pattern_of(wide.numbering, wide.keys[nonzero])

    def _entries(self, pattern: Pattern) -> Entries:
        """Return the off-diagonal blocks of a pattern.

        Each block is measured twice, as (i, j) and as (j, i). `sparse_model` adds the two, so each
        is halved here.
        """
        blocks = np.empty((len(pattern.keys), 3, 3))
        axes = np.tile(np.eye(3), (len(self.configuration.ids), 1, 1))
        for entries, values in _by_colour(pattern, self._remainder, axes):
            blocks[entries] = values / 2
        between = pattern.column != pattern.row
        return Entries(pattern.keys[between], blocks[between])


def _by_colour(pattern: Pattern, respond: Response, moves: Array) -> Iterator[tuple[Array, Array]]:
    """Yield, for each colour, the indices of its entries (i, j) in the pattern, and Hᵢⱼ movesⱼ.

    `moves` has the shape (n, 3, k).
    """
    colours, row = colours_of(pattern), pattern.row
    count = int(largest(pattern.numbering.comm, colours)) + 1
    of_entries = pattern.with_ghosts(colours)[pattern.column]
    order = np.argsort(of_entries, kind="stable")
    with bar("sparse Hessian", count, " colours") as progress:
        for colour, entries in enumerate(
            np.split(order, np.cumsum(np.bincount(of_entries, minlength=count))[:-1])
        ):
            yield entries, respond(moves * (colours == colour)[:, None, None])[row[entries]]
            progress.update()


def _directions(configuration: Configuration) -> Array:
    """Return a random displacement per atom, shape (n, 3), so that no symmetry hides a block."""
    steps = random_signs(configuration.ids, 8, seed=17) @ 0.5 ** np.arange(1, 9)
    return (steps + np.sign(steps)).reshape(-1, 3) / 2


def _hessian_times(model: HarmonicModel, displacements: Array) -> Array:
    weight, (n, _, k) = model.configuration.weights[:, None, None], displacements.shape
    products = multiply_columns(model, (displacements / weight).reshape(3 * n, k))
    return products.reshape(n, 3, k) / weight


def colours_of(pattern: Pattern) -> Array:
    """Return a colour for each atom, shape (n,), such that no row contains a colour twice.

    Colours are numbered from 0. Each atom in turn gets the lowest one that is free. All ranks must
    call it.
    """
    comm, n = pattern.numbering.comm, len(pattern.first) - 1
    own_turn, colours = _turn(pattern), np.full(n, -1)
    turns = int(largest(comm, own_turn)) + 1
    for palette in itertools.count(0, PALETTE):
        if not total(comm, (colours < 0).sum()):
            break
        chosen = np.zeros(n, np.uint64)
        for turn in range(turns):
            in_rows = np.bitwise_or.reduceat(
                pattern.with_ghosts(chosen)[pattern.column], pattern.first[:-1]
            )
            taken = pattern.with_ghosts(in_rows)
            if turn == own_turn:
                first_fit(pattern.first, pattern.column, np.flatnonzero(colours < 0), taken, chosen)
        colours[chosen > 0] = palette + np.log2(chosen[chosen > 0]).round()
    return colours


def _turn(pattern: Pattern) -> int:
    """Return the turn in which this rank colours its atoms.

    Ranks whose atoms may occur in the same row get different turns. Each takes the first turn that
    no such rank with a lower number has taken. All ranks must call it.
    """
    comm = pattern.numbering.comm
    touched = np.unique([comm.rank, *np.unique(pattern.numbering.owner(pattern.ghosts))])
    count = len(touched)
    rivals = np.unique(send_to(comm, np.repeat(touched, count), np.tile(touched, count))[0])
    taken = {comm.recv(source=rank, tag=OBJECT_TAG) for rank in rivals[rivals < comm.rank].tolist()}
    turn = next(turn for turn in itertools.count() if turn not in taken)
    for rank in rivals[rivals > comm.rank].tolist():
        comm.send(turn, rank, OBJECT_TAG)
    return turn
