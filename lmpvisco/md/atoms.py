"""Create a cell and atoms in a new LAMMPS instance, and write them to data and dump files.

Each rank handles only its share of the atoms. Rank 0 reads and writes files in batches.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from ctypes import c_int, c_void_p
from typing import Any

import numpy as np

from lmpvisco.arrays import Array, hashed
from lmpvisco.disk.files import PathLike
from lmpvisco.errors import InputError
from lmpvisco.md.configuration import Configuration, own_atoms, subdomain_of
from lmpvisco.md.session import Lammps, execute, library_function
from lmpvisco.runtime.parallel import (
    Comm,
    from_root,
    in_id_order,
    largest,
    send_to,
    write_streamed,
)
from lmpvisco.structures.structure import Batch, Header, Structure, restricted_cell


def allow_large_tilt(lmp: Lammps) -> None:
    """Allow tilts of more than half the box length, which older LAMMPS releases refuse.

    Rounding or a small strain can take a tilt beyond that limit.
    """
    if lmp.version() < 20221222:
        execute(lmp, "box tilt large")


def create_atoms(
    lmp: Lammps, comm: Comm, cell: Array, origin: Array, types: int, batches: Iterable[Batch]
) -> None:
    """Create the box and its atoms. All ranks must call it.

    Each rank passes some of the atoms, from anywhere in the cell. LAMMPS then sends each atom to
    the rank whose subdomain holds it.
    """
    cell, rotation = restricted_cell(cell)
    origin = origin @ rotation
    bounds = " ".join(
        f"{low:.17g} {high:.17g}" for low, high in zip(origin, origin + np.diag(cell), strict=True)
    )
    tilts = cell[[1, 2, 2], [0, 0, 1]]
    shape = (
        f"prism {bounds} {' '.join(f'{tilt:.17g}' for tilt in tilts)}"
        if tilts.any()
        else f"block {bounds}"
    )
    execute(lmp, f"region lmpvisco_cell {shape} units box", f"create_box {types} lmpvisco_cell")
    nothing = np.zeros(0, int), np.zeros(0, int), np.zeros((0, 3))
    ids, kinds, positions = map(np.concatenate, zip(nothing, *batches, strict=True))
    positions = positions @ rotation
    positions -= np.floor((positions - origin) @ np.linalg.inv(cell)) @ cell
    # LAMMPS creates only the atoms that lie in this rank's subdomain, so they start at its centre.
    _create_at(lmp, ids, kinds, origin + np.mean(subdomain_of(lmp), axis=0) @ cell)
    if comm.allreduce(lmp.extract_global("nlocal") != len(ids)):
        raise InputError(
            "LAMMPS could not create the atoms: check whether the cell is far from the origin"
        )
    own_atoms(lmp, "x")[:] = positions
    if comm.size > 1:
        reassign_atoms(lmp)


def _create_at(lmp: Lammps, ids: Array, types: Array, point: Array) -> None:
    """Create atoms at one point. The lammps module's function would hang if a rank had none."""
    arrays = [
        ids.astype(f"i{lmp.extract_setting('tagint')}"),
        types.astype(np.intc),
        np.tile(point, len(ids)),
    ]
    create = library_function(lmp, "create_atoms", c_int, c_int, *[c_void_p] * 5, c_int)
    create(len(ids), *(array.ctypes.data for array in arrays), None, None, 0)


def reassign_atoms(lmp: Lammps) -> None:
    """Send each atom to the rank whose subdomain holds it, however far. All ranks must call it."""
    execute(lmp, "displace_atoms all move 0 0 0 units box")


def share_of(comm: Comm, atoms: int, batches: Iterable[tuple[Array, ...]]) -> list[Any]:
    """Divide the batches of `atoms` rows that rank 0 reads equally, and return this rank's pieces.

    An error in reading a batch is raised on every rank. All ranks must call it.
    """
    share = -(-atoms // comm.size)

    def pieces() -> Iterator[tuple[int, tuple[Array, ...]]]:
        done = 0
        for batch in batches:
            start, done = done, done + len(batch[0])
            for rank in range(start // share, -(-done // share)):
                rows = slice(max(rank * share - start, 0), (rank + 1) * share - start)
                yield rank, tuple(column[rows] for column in batch)

    return from_root(comm, pieces())


def create_structure(lmp: Lammps, comm: Comm, header: Header, structure: Structure | None) -> None:
    """Create the cell and the atoms of a structure that rank 0 reads. All ranks must call it."""
    batches = share_of(comm, header.atoms, structure.batches() if structure else ())
    create_atoms(lmp, comm, header.cell, header.origin, header.types, batches)


def copy_atoms(lmp: Lammps, comm: Comm, header: Header, running: Lammps) -> None:
    """Create the cell and the atoms of another LAMMPS instance. All ranks must call it."""
    own = own_atoms(running, "id"), own_atoms(running, "type"), own_atoms(running, "x")
    create_atoms(lmp, comm, header.cell, header.origin, header.types, [own])


def check_unique(comm: Comm, ids: Array, name: str) -> None:
    """Refuse an atom ID that occurs more than once. All ranks must call it.

    Usually the IDs are 1 to N in some order. A checksum shows that without sending any of them.
    """
    last = comm.scan(len(ids))
    expected = np.arange(last - len(ids), last) + 1
    if comm.allreduce(int(hashed(ids).sum()) - int(hashed(expected).sum())) % 2**64 == 0:
        return
    sorted_ids = np.sort(send_to(comm, ids % comm.size, ids)[0])
    if repeated := largest(comm, sorted_ids[1:][np.diff(sorted_ids) == 0]):
        raise InputError(f"{name} has the atom ID {repeated:.0f} more than once")


def write_data(path: PathLike, config: Configuration, title: str, masses: Sequence[float]) -> None:
    """Write a LAMMPS data file at full precision, sorted by atom ID. All ranks must call it."""

    def text() -> Iterator[str]:
        yield (
            f"{title}, units = {config.units.name}\n\n"
            f"{config.atoms} atoms\n{len(masses)} atom types\n\n"
        )
        for axis, low, length in zip("xyz", config.origin, np.diag(config.cell), strict=True):
            yield f"{low:.17g} {low + length:.17g} {axis}lo {axis}hi\n"
        if np.tril(config.cell, -1).any():
            xy, xz, yz = config.cell[1, 0], config.cell[2, 0], config.cell[2, 1]
            yield f"{xy:.17g} {xz:.17g} {yz:.17g} xy xz yz\n"
        yield "\nMasses\n\n" + "".join(
            f"{number} {mass}\n" for number, mass in enumerate(masses, 1)
        )
        yield "\nAtoms # atomic\n\n"
        for ids, rows in in_id_order(
            config.comm, config.ids, np.column_stack([config.types, config.positions])
        ):
            yield "".join(
                f"{i} {t:.0f} {x} {y} {z}\n"
                for i, (t, x, y, z) in zip(ids, rows.tolist(), strict=True)
            )

    write_streamed(config.comm, path, text())


def dump_frame(
    config: Configuration,
    number: int,
    columns: Mapping[str, Array],
    digits: int,
    elements: Mapping[int, str] | None = None,
) -> Iterator[str]:
    """Yield the text of one frame of a dump file, on rank 0. All ranks must call it.

    The `columns` follow the positions, and are written with `digits` significant digits. With
    `elements`, the symbol of each atom's type comes last.
    """
    tilts = xy, xz, yz = config.cell[1, 0], config.cell[2, 0], config.cell[2, 1]
    low = config.origin + np.array([min(0, xy, xz, xy + xz), min(0, yz), 0])
    high = config.origin + np.diag(config.cell) + [max(0, xy, xz, xy + xz), max(0, yz), 0]
    # LAMMPS's `read_dump` refuses tilts, even of zero, if its own box is orthogonal.
    bounds = zip(low, high, *([tilts] if any(tilts) else []), strict=True)
    box = "".join(" ".join(f"{value:.17g}" for value in row) + "\n" for row in bounds)
    names = ["id", "type", "x", "y", "z", *columns, *(["element"] if elements else [])]
    yield f"ITEM: TIMESTEP\n{number}\nITEM: NUMBER OF ATOMS\n{config.atoms}\n"
    yield f"ITEM: BOX BOUNDS {'xy xz yz ' if any(tilts) else ''}pp pp pp\n{box}"
    yield f"ITEM: ATOMS {' '.join(names)}\n"
    line = "%d %d" + " %.12g" * 3 + f" %.{digits}g" * len(columns)
    for ids, rows in in_id_order(
        config.comm,
        config.ids,
        np.column_stack([config.types, config.positions, *columns.values()]),
    ):
        yield "".join(
            line % (atom, *row) + (f" {elements[int(row[0])]}\n" if elements else "\n")
            for atom, row in zip(ids.tolist(), rows.tolist(), strict=True)
        )
