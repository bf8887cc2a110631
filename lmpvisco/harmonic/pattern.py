"""The sparsity pattern of a Hessian, which says which pairs of atoms are coupled.

The rows are distributed over the ranks. Atoms are numbered from 0 to N − 1, first by rank and then
in the order of the configuration. All periodic images of an atom share one column.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.harmonic.halo import Halo, find_ghosts, halo_of
from lmpvisco.md.configuration import Configuration
from lmpvisco.runtime.parallel import Comm, from_each_rank, send_to


@dataclass(frozen=True, eq=False)
class Numbering:
    """The global numbers of the atoms. Rank r owns the atoms `starts[r]:starts[r + 1]`."""

    comm: Comm
    starts: Array

    @classmethod
    def of(cls, configuration: Configuration) -> "Numbering":
        """Number the atoms of a configuration. All ranks must call it."""
        comm = configuration.comm
        return cls(comm, np.append(0, from_each_rank(comm, len(configuration.ids)).cumsum()))

    @property
    def own(self) -> Array:
        return np.arange(self.starts[self.comm.rank], self.starts[self.comm.rank + 1])

    def owner(self, numbers: Array) -> Array:
        """Return the rank that owns each atom."""
        return np.searchsorted(self.starts, numbers, side="right") - 1

    def key(self, rows: Array, columns: Array) -> Array:
        """Return one integer key per entry. Sorting the keys sorts the entries row by row."""
        return rows.astype(np.int64) * self.starts[-1] + columns

    def to_rows(self, keys: Array, *values: Array) -> list[Array]:
        """Send entries to the ranks that own their rows. All ranks must call it."""
        if self.comm.size == 1:
            return [keys, *values]
        return send_to(self.comm, self.owner(keys // self.starts[-1]), keys, *values)

    def mirrored(self, keys: Array) -> Array:
        """Return the key of the entry (j, i) for each key of an entry (i, j)."""
        rows, columns = np.divmod(keys, self.starts[-1])
        return self.key(columns, rows)


class Entries(NamedTuple):
    """Off-diagonal blocks of a matrix, from the rows of any rank. No key occurs twice."""

    keys: Array  # (entries,)
    blocks: Array  # (entries, 3, 3)


@dataclass(frozen=True, eq=False)
class Pattern:
    """This rank's rows of a symmetric sparsity pattern that includes the diagonal.

    Here the ghosts are the atoms of other ranks that occur in these rows.
    """

    numbering: Numbering
    keys: Array  # (entries,) ascending
    first: Array  # (n + 1,) the entries of atom i are `first[i]:first[i + 1]`
    column: Array  # (entries,) an index into the owned atoms followed by the ghosts
    ghosts: Array  # the global numbers of the ghosts
    halo: Halo

    @property
    def row(self) -> Array:
        """The index of the owned atom in whose row each entry lies, shape (entries,)."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def with_ghosts(self, own: Array) -> Array:
        """Return the values of the owned atoms, followed by those of the ghosts.

        All ranks must call it.
        """
        values = np.concatenate([own, np.zeros((len(self.ghosts), *own.shape[1:]), own.dtype)])
        self.halo(values)
        return values


def pattern_of(numbering: Numbering, keys: Array) -> Pattern:
    """Return the smallest pattern that contains the entries `keys` of every rank.

    All ranks must call it.
    """
    own, atoms = numbering.own, numbering.starts[-1]
    (keys,) = numbering.to_rows(
        np.concatenate([keys, numbering.mirrored(keys), numbering.key(own, own)])
    )
    keys = np.sort(keys)
    keys = keys[np.diff(keys, prepend=-1) > 0]
    numbers, start = keys % atoms, numbering.starts[numbering.comm.rank]
    is_ghost = (numbers < start) | (numbers >= start + len(own))
    ghosts, column = np.unique(numbers[is_ghost]), numbers - start
    column[is_ghost] = len(own) + np.searchsorted(ghosts, numbers[is_ghost])
    owners = numbering.owner(ghosts)
    return Pattern(
        numbering=numbering,
        keys=keys,
        first=np.searchsorted(keys, np.arange(start, start + len(own) + 1) * atoms),
        column=column.astype(np.uint32),
        ghosts=ghosts,
        halo=halo_of(numbering.comm, len(own), owners, ghosts - numbering.starts[owners]),
    )


def pattern_within(configuration: Configuration, numbering: Numbering, distance: float) -> Pattern:
    """Return the pattern of all pairs of atoms with periodic images within `distance`.

    All ranks must call it.
    """
    from scipy.spatial import KDTree  # slow to import

    own = numbering.own
    positions, halo = find_ghosts(configuration, distance, None)
    numbers = np.concatenate([own, np.zeros(len(positions) - len(own), own.dtype)])
    halo(numbers)
    pairs = KDTree(positions[: len(own)]).sparse_distance_matrix(
        KDTree(positions), distance, output_type="ndarray"
    )
    rows, columns = numbers[pairs["i"]], numbers[pairs["j"]]
    return pattern_of(numbering, numbering.key(rows, columns)[rows < columns])
