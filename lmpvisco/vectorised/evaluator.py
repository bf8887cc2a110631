"""The evaluation of the vectorised forces for the atoms of a LAMMPS instance."""

import math

import numpy as np
from mpi4py import MPI

from lmpvisco.arrays import Array
from lmpvisco.compiled import forces as force_kernels
from lmpvisco.compiled import neighbours
from lmpvisco.compiled.lanes import aligned_zeros
from lmpvisco.compiled.neighbours import CLOSEST, Lists
from lmpvisco.compiled.vectors import LANES
from lmpvisco.md.session import MAX_NEIGHBOURS, Lammps, UnstableDynamics
from lmpvisco.runtime.parallel import Comm, total
from lmpvisco.runtime.threads import in_threads
from lmpvisco.vectorised.ghosts import Ghosts, grid_of
from lmpvisco.vectorised.tables import VectorTables
from lmpvisco.vectorised.views import Views

# An atom that is further than this outside its subdomain, in Å, has moved too fast for LAMMPS.
FARTHEST_OUTSIDE = 20.0
MOST_IMAGES = 50  # of the cell, within the cutoff along one axis
ROUNDING = 0.002  # Å; the lists reach this much further, as they are built in single precision
ATOMS_PER_THREAD = 500  # with fewer, starting a thread takes longer than its share of the work


class Evaluator:
    """The neighbour lists of a LAMMPS instance's atoms, and the EAM forces on those lists.

    The lists depend only on the positions, so LAMMPS may sort its atoms or move them between ranks
    at any time. All ranks must create it and call its methods. Errors are raised on all ranks.
    """

    def __init__(self, lmp: Lammps, comm: Comm, tables: VectorTables, skin: float) -> None:
        self.tables, self.skin = tables, skin
        self.views = Views(lmp)
        self.grid = grid_of(lmp, comm)
        self._codes = tables.codes
        self._listed = np.zeros((0, 3))  # the fractional coordinates when the lists were built
        self._inverse_cell = np.zeros((3, 3))  # at that time
        self._atoms = np.zeros((0, 4), np.int32)
        self._entries = aligned_zeros(0, LANES, dtype=np.int32)
        self._given_slopes = aligned_zeros(0, LANES, dtype=np.float32)
        self._allowed_move = -1.0
        self._last_box = b""

    def evaluate(
        self, forces: Array | None = None, with_energy: bool = True, with_virial: bool = True
    ) -> Array:
        """Overwrite the forces of LAMMPS, or fill an (n, 3) array with them.

        Return the sums over all ranks that `compiled/forces.py` defines, such as the energy.
        The energy and the virial are valid only if they are asked for.
        """
        self.update_points()
        forces = self.views.forces if forces is None else forces
        rows, lists, functions = self.points.rows, self.lists, self.tables.functions
        outputs = self._given_slopes, self.densities, self._slopes, forces
        first, *others = in_threads(
            force_kernels.first_pass,
            len(forces),
            rows,
            lists,
            functions,
            with_energy,
            with_virial,
            *outputs,
            grain=ATOMS_PER_THREAD,
        )
        self.ghosts.fill(self._slopes)
        neighbours.spread(self._slope_bits, self.points.atom, rows)
        in_threads(
            force_kernels.second_pass,
            len(forces),
            rows,
            lists,
            functions.per_interval,
            self._given_slopes,
            forces,
            grain=4 * ATOMS_PER_THREAD,  # this pass is much shorter
        )
        sums = sum(others, first)
        if self.grid.comm.size > 1:
            self.grid.comm.Allreduce(MPI.IN_PLACE, sums)
        if not math.isfinite(sums[force_kernels.ENERGY] + sums[force_kernels.FORCE]):
            forces[:] = 0  # LAMMPS finishes the step, and must not integrate NaN
            raise _overlap()
        return sums

    def update_points(self) -> None:
        """Give the points the present positions and types, and renew the lists if necessary."""
        views = self.views
        views.refresh()
        if (box := views.box.tobytes()) != self._last_box:
            self._last_box, self._allowed_move = box, self._largest_safe_move()
        is_stale = len(views.types) != len(self._listed) or not self._read() <= self._allowed_move
        if self.grid.comm.size > 1:
            is_stale = bool(total(self.grid.comm, is_stale))
        if is_stale:
            self._build()
            self._read()
        self.ghosts.fill(self._atoms)
        neighbours.place_points(self._atoms, views.box, self.points)

    def _read(self) -> float:
        views = self.views
        return neighbours.read_atoms(
            views.positions, views.types, self._codes, views.box, self._listed, self._atoms
        )

    def _largest_safe_move(self) -> float:
        """Return how far each atom may move before a pair could be missing from the lists.

        The strain of the cell since the lists were built uses up a part of the skin.
        """
        strain = neighbours.largest_strain(self._inverse_cell, self.views.box)
        return (self.skin - strain * (self.tables.cutoff + self.skin)) / 2

    def _build(self) -> None:
        views, grid, tables = self.views, self.grid, self.tables
        cell, own = views.box[:3], len(views.types)
        reach = tables.cutoff + self.skin + ROUNDING
        inverse, fractions, per_length, outside = neighbours.locate_atoms(
            views.positions, views.box, grid.place / grid.shape, (grid.place + 1) / grid.shape
        )
        # If an error is raised below, the next evaluation must not use the lists.
        self._last_box, self._inverse_cell = b"", np.zeros((3, 3))
        outside = total(grid.comm, outside, MPI.MAX)
        if not (outside / per_length).max() < FARTHEST_OUTSIDE:
            raise UnstableDynamics("an atom has left the cell, or its position is not a number")
        margins = reach * per_length
        in_reach = 4 / 3 * np.pi * reach**3 * views.total_atoms / cell.diagonal().prod()
        if not (in_reach < MAX_NEIGHBOURS and margins.max() < MOST_IMAGES):
            raise _too_many_neighbours()

        self.ghosts = Ghosts(grid, fractions, margins, outside)
        self.points, bins, centres = neighbours.find_points(
            self.ghosts.fractions, self.ghosts.wraps, own, margins * (grid.shape == 1), cell, reach
        )
        near_reach = tables.density_cutoff + self.skin + ROUNDING
        needed = overlaps = 0
        while True:
            self._entries = _with_room(self._entries, own, needed)
            self.lists = Lists(centres, self._entries)
            found = in_threads(
                neighbours.find_neighbours,
                own,
                bins,
                near_reach,
                reach,
                self.lists,
                grain=ATOMS_PER_THREAD,
            )
            needed, overlaps = map(max, zip(*found, strict=True))
            if needed <= self._entries.shape[1] or needed > MAX_NEIGHBOURS:
                break
        needed, overlaps = total(grid.comm, [needed, overlaps], MPI.MAX)
        if overlaps or needed > MAX_NEIGHBOURS:
            raise _overlap() if overlaps else _too_many_neighbours()

        self._given_slopes = _with_room(self._given_slopes, own, centres[:, 2].max(initial=0))
        atoms = len(self.ghosts.fractions)
        self._atoms = np.empty((atoms, 4), np.int32)
        self.densities, self._slopes = np.empty(atoms), np.empty(atoms, np.float32)
        self._slope_bits = self._slopes.view(np.int32)
        self._listed, self._inverse_cell = fractions, inverse
        self.heights = 1 / per_length  # Å, between the faces of the cell
        self._allowed_move = self.skin / 2


def _with_room(array: Array, rows: int, columns: int) -> Array:
    """Return the array if it has this size at least, or else an empty one that is large enough."""
    if rows <= array.shape[0] and columns <= array.shape[1]:
        return array
    return aligned_zeros(rows + rows // 16, max(int(columns), array.shape[1]), dtype=array.dtype)


def _overlap() -> UnstableDynamics:
    return UnstableDynamics(f"two atoms overlap: they are within about {CLOSEST} Å of each other")


def _too_many_neighbours() -> UnstableDynamics:
    return UnstableDynamics(f"an atom has more than {MAX_NEIGHBOURS:,} neighbours")
