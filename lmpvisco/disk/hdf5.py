"""Write small HDF5 files atomically and with checksums, and validate them when they are read."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import h5py
import numpy as np

from lmpvisco.disk.files import PathLike, atomic_output, check_format, existing_file, to_json
from lmpvisco.errors import InputError, Notice, notices_from, warning_fields

MAX_ROWS = 10_000_000


@contextmanager
def writing(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """Yield an HDF5 file to fill, which replaces `path` once it is complete."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver="v108") as file:  # this layout has checksums on its headers
        file.attrs.update(format=f"lmpvisco.{kind}", format_version=version)
        yield file
    with atomic_output(path) as stream:
        stream.write(image.getbuffer())


def write_numbers(group: h5py.Group, name: str, values: Any, unit: str) -> None:
    """Write a number or an array, with its unit. An array also gets a checksum."""
    values = np.asarray(values, dtype=float)
    options = {"fletcher32": True, "compression": "gzip"} if values.ndim and values.size else {}
    group.create_dataset(name, data=values, **options).attrs["unit"] = unit


@contextmanager
def reading(path: PathLike, kind: str, newest: int) -> Iterator[h5py.File]:
    """Open an HDF5 file of this kind, with a format version up to `newest`.

    If the block finds something missing or wrong in the file, the file is reported as damaged.
    """
    path = existing_file(path, f"{kind} file")
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is not an lmpvisco {kind} file: it is not HDF5")
    try:
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            check_format(path, file.attrs, kind, newest)
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"the {kind} file {path} is truncated or damaged: {error}") from None


def is_kind(path: PathLike, kind: str) -> bool:
    """Return whether the `format` attribute of a file names this kind."""
    with suppress(OSError), open(path, "rb") as stream, h5py.File(stream, "r") as file:
        return str(file.attrs.get("format")) == f"lmpvisco.{kind}"
    return False


def is_damaged(path: PathLike) -> bool:
    """Return whether a file begins as HDF5 does, but cannot be opened."""
    with open(path, "rb") as stream:
        if stream.read(4) != b"\x89HDF":
            return False
        with suppress(OSError), h5py.File(stream, "r"):
            return False
    return True


def dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    """Return a dataset, after checking that it is stored in this file and is not too large.

    The name may be a path through groups.
    """
    found = group
    for part in name.split("/"):
        link = found.get(part, getlink=True) if isinstance(found, h5py.Group) else None
        if not isinstance(link, h5py.HardLink):
            raise ValueError(f"it has no dataset {name!r}")
        found = found[part]
    if not isinstance(found, h5py.Dataset):
        raise ValueError(f"it has no dataset {name!r}")
    if found.external or found.is_virtual:
        raise ValueError(f"{name!r} points into another file")
    if found.nbytes > 48 * MAX_ROWS or found.shape[:1] > (MAX_ROWS,):
        raise ValueError(
            f"{name!r} has the shape {found.shape}, but the limit is {MAX_ROWS:,} rows"
        )
    return found


def read_numbers(group: h5py.Group, name: str, shape: tuple[int, ...]) -> Any:
    """Return a finite array of this shape, or a float if the shape is ()."""
    found = dataset(group, name)
    if found.shape != shape:
        raise ValueError(f"{name!r} has the shape {found.shape}")
    values = np.asarray(found[()], dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"{name!r} is not finite")
    return values if shape else float(values)


def read_json(group: h5py.Group, name: str) -> Any:
    """Return the value that a dataset holds as JSON text."""
    return json.loads(dataset(group, name)[()])


def write_warnings(file: h5py.File, notices: list[Notice]) -> None:
    """Write the datasets `warnings` and `warning_codes`."""
    for name, values in warning_fields(notices).items():
        file[name] = to_json(values)


def read_warnings(file: h5py.File) -> list[Notice]:
    """Read what `write_warnings` wrote. Files from earlier releases have no codes."""
    codes = read_json(file, "warning_codes") if "warning_codes" in file else None
    return notices_from(read_json(file, "warnings"), codes)
