"""Create a cell and atoms in a new LAMMPS instance, and write them to data and dump files.

The atoms are passed in batches, so that no rank has to hold all of them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike
from lmpvisco.errors import InputError
from lmpvisco.md.configuration import Configuration, own_atoms
from lmpvisco.md.session import Lammps, execute, lammps_errors
from lmpvisco.runtime.parallel import (
    Comm,
    T,
    in_id_order,
    largest,
    on_root,
    send_to,
    write_streamed,
)
from lmpvisco.structures.structure import BATCH, Batch, Header, Structure, restricted_cell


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

    Every rank receives every batch, and keeps the atoms that lie in its own subdomain.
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
    inverse = np.linalg.inv(cell)
    expected = 0
    for ids, kinds, positions in batches:
        positions = positions @ rotation
        positions -= np.floor((positions - origin) @ inverse) @ cell
        # Move atoms slightly off the faces of the cell. On a face, rounding could assign an atom to
        # no rank or to two ranks.
        fractions = (positions - origin) @ inverse
        margin = 1e-15 * (1 + abs(origin).max() * abs(inverse).max()) * 4
        positions += (np.clip(fractions, margin, 1 - margin) - fractions) @ cell
        with lammps_errors():
            lmp.create_atoms(len(ids), ids.tolist(), kinds.tolist(), positions.ravel().tolist())
        expected += len(ids)
    if lmp.get_natoms() != expected:
        raise InputError(
            f"LAMMPS created {lmp.get_natoms()} of the {expected} atoms: check whether the cell "
            "is far from the origin"
        )


def broadcast_batches(comm: Comm, batches: Iterator[T] | None) -> Iterator[T]:
    """Yield on every rank the batches that rank 0 reads. All ranks must call it.

    An error in reading a batch is raised on every rank.
    """
    while (batch := on_root(comm, lambda: next(batches or iter(()), None))) is not None:
        yield batch


def create_structure(lmp: Lammps, comm: Comm, header: Header, structure: Structure | None) -> None:
    """Create the cell and the atoms of a structure that rank 0 reads. All ranks must call it."""
    batches = broadcast_batches(comm, structure.batches() if structure else None)
    create_atoms(lmp, comm, header.cell, header.origin, header.types, batches)


def broadcast_atoms(lmp: Lammps, comm: Comm) -> Iterator[Batch]:
    """Yield the atoms of all ranks on every rank, one batch at a time."""
    ids, types, positions = (own_atoms(lmp, name) for name in ("id", "type", "x"))
    for rank, count in enumerate(comm.allgather(len(ids))):
        for first in range(0, count, BATCH):
            yield comm.bcast(
                tuple(
                    np.array(values[first : first + BATCH]) for values in (ids, types, positions)
                ),
                rank,
            )


def check_unique(comm: Comm, ids: Array, name: str) -> None:
    """Refuse an atom ID that occurs more than once. All ranks must call it."""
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
