"""Telling one kind of structure file from another, and reading through ASE what LAMMPS does not write."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lmpvisco.disk.files import existing_file, open_binary, open_text
from lmpvisco.errors import InputError
from lmpvisco.structures.data_file import read_data_file
from lmpvisco.structures.dump_file import read_dump_file
from lmpvisco.structures.structure import BATCH, Header, Structure, order_species


def is_restart_file(source: Any) -> bool:
    """Whether the source is a LAMMPS restart file, which only LAMMPS can read."""
    if not isinstance(source, str | os.PathLike):
        return False
    with open_binary(existing_file(source, "structure file")) as stream:
        return stream.read(15) == b"LammpS RestartT"


def read_structure(source: Any, frame: int | None, species: Sequence[str] | None) -> Structure:
    """A data, dump, extended XYZ or POSCAR file, told apart by content, or an ASE `Atoms` object.

    `species` gives the order of the types where the source has names and no type numbers.
    """
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "get_chemical_symbols"):
            raise InputError(f"a structure is a path or an ASE Atoms object, not {type(source).__name__}")
        return _from_atoms("the Atoms object", source, species)
    path = existing_file(source, "structure file")
    with open_text(path) as stream:
        text = stream.read(8192)
    if not text.strip() or "\0" in text:
        raise InputError(f"the structure file {path} is {'not a text file' if text.strip() else 'empty'}")
    head = [line.split() for line in text.split("\n")[:6]] + [[]] * 6
    if text.lstrip().startswith("ITEM:"):
        return read_dump_file(path, frame, species)
    is_data = re.search(r"^\s*\d+\s+atoms\s*(#.*)?$", text.partition("\n")[2], re.MULTILINE) and "xlo" in text
    if not is_data and len(head[0]) == 1 and head[0][0].isdigit() and len(head[2]) >= 4:
        return _through_ase(path, "extxyz", frame, species)
    if frame not in (None, 0, -1):
        raise InputError(f"{path} holds one structure, so it has no frame {frame}")
    if head[1] and all(len(row) == 3 and re.fullmatch(r"[-+.\deE]+", "".join(row)) for row in head[2:5]):
        return _through_ase(path, "vasp", None, species)
    return read_data_file(path)


def _through_ase(path: Path, kind: str, frame: int | None, species: Sequence[str] | None) -> Structure:
    import ase.io  # slow to import, and seldom needed

    # ASE warns that it has found MPI, which it is told not to use.
    with open_text(path) as stream, warnings.catch_warnings(action="ignore", category=FutureWarning):
        head = [stream.readline().split() for _ in range(7)]
        counts = [int(word) for word in (head[0] if kind == "extxyz" else head[5] + head[6]) if word.isdecimal()]
        if sum(counts) > 7 + sum(1 for _ in stream):
            raise InputError(f"{path} is truncated: it claims {sum(counts):,} atoms and has fewer lines")
        stream.seek(0)
        try:
            atoms = ase.io.read(stream, index=-1 if frame is None else frame, format=kind, parallel=False)
        except Exception as error:  # ASE's readers raise whatever they run into
            raise InputError(f"cannot read {path} as {kind}: {error or 'no such frame'}") from None
    return _from_atoms(str(path), atoms, species)


def _from_atoms(name: str, atoms: Any, species: Sequence[str] | None) -> Structure:
    if not atoms.pbc.all():
        raise InputError(f"{name} is not periodic in all three directions")
    if not np.isfinite(atoms.positions).all():
        index = np.isfinite(atoms.positions).all(axis=1).argmin()
        raise InputError(f"atom {index + 1} of {name} has a coordinate that is NaN or infinite")
    symbols = atoms.get_chemical_symbols()
    numbers = order_species(name, set(symbols), species)
    types = np.array([numbers[symbol] for symbol in symbols])
    header = Header(
        name=name,
        atoms=len(atoms),
        types=max(numbers.values(), default=0),
        cell=np.array(atoms.cell),
        origin=np.zeros(3),
        masses=dict(zip(types.tolist(), atoms.get_masses().tolist(), strict=True)),
        labels={number: symbol for symbol, number in numbers.items()},
    )
    parts = [slice(start, start + BATCH) for start in range(0, len(atoms), BATCH)]
    ids = np.arange(1, len(atoms) + 1)
    return Structure(header, lambda: ((ids[part], types[part], atoms.positions[part]) for part in parts))
