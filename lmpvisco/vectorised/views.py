"""Views of LAMMPS's own arrays, which are cheap enough to renew at every step."""

import ctypes
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.session import Lammps, library_function


class Views:
    """The own atoms and the cell of a LAMMPS instance. They are valid after `refresh`.

    The wrappers of the lammps module would take as long as the forces on a hundred atoms.
    """

    positions: Array  # (n, 3)
    forces: Array  # (n, 3)
    types: Array  # (n,)

    def __init__(self, lmp: Lammps) -> None:
        self._lmp = lmp
        address_of = library_function(lmp, "extract_global", ctypes.c_void_p, ctypes.c_char_p)

        def view(name: str, kind: Any) -> Any:
            return kind.from_address(address_of(name.encode()))

        self._count, self._room = view("nlocal", ctypes.c_int), view("nmax", ctypes.c_int)
        self._low, self._high = (view(name, 3 * ctypes.c_double) for name in ("boxlo", "boxhi"))
        self._tilts = [view(name, ctypes.c_double) for name in ("xy", "xz", "yz")]
        # The latest steps on which LAMMPS needed each. Older releases do not tell.
        self._step = view("ntimestep", ctypes.c_int64)
        self._needed_at = [
            view(name, ctypes.c_int64) if address_of(name.encode()) else self._step
            for name in ("eflag_global", "vflag_global")
        ]
        self._state: tuple[int, ...] = ()
        self.total_atoms = int(lmp.get_natoms())
        self.box = np.zeros((4, 3))  # the lattice vectors, and then the origin
        self._numbers = self.box.reshape(-1).data

    def needs_energy_and_virial(self) -> tuple[bool, bool]:
        """Return whether LAMMPS needs each on this step. On other steps, it refuses to use them."""
        step, (energy, virial) = self._step.value, self._needed_at
        return energy.value == step, virial.value == step

    def refresh(self) -> None:
        """Read the cell, and follow LAMMPS's arrays, which move in memory when they grow."""
        lmp, box = self._lmp, self._numbers
        state = self._count.value, self._room.value
        if state != self._state:
            self._state = state
            self.positions, self.forces = own_atoms(lmp, "x"), own_atoms(lmp, "f")
            self.types = own_atoms(lmp, "type")
        (x, y, z), (high_x, high_y, high_z), (xy, xz, yz) = self._low[:], self._high[:], self._tilts
        box[0], box[4], box[8] = high_x - x, high_y - y, high_z - z
        box[3], box[6], box[7] = xy.value, xz.value, yz.value
        box[9], box[10], box[11] = x, y, z
