"""Tell what a file is from its content, whatever its name."""

import json
import os
import re
from pathlib import Path

import h5py

from lmpvisco.disk.files import PathLike, existing_file, open_text
from lmpvisco.disk.tables import FORMAT_COLUMN
from lmpvisco.errors import InputError

_HEAD = 8192  # the number of characters from which a text file is recognised

# Files that lmpvisco writes, by the kind that `stored_kind` gives.
_OUR_FILES = {
    "spectrum": "a spectrum",
    "thermal": "a thermal run",
    "sound": "the spectra of sound waves",
    "hessian": "a Hessian, which h5py reads",
    "fit": "a fit",
    "map": "the JSON file that goes with a map: give the dump beside it",
    "kernel": "the JSON file that goes with a memory kernel: give the table beside it",
    "kernel table": "a measured memory kernel",
    "table": "a CSV table of results, which any CSV reader opens",
    **dict.fromkeys(
        ("study", "summary", "checkpoint", "glass"),
        "one file of a study: give the folder of the study",
    ),
}
# Other files, by a pattern that their first characters match. The first match decides.
_OTHER_FILES = {
    r"\ALammpS RestartT": "a LAMMPS restart file",
    r"\APK\x03\x04": "a zip archive or an Excel workbook",
    r"\A.PNG|\A%PDF|<svg": "an image or a PDF document",
    r"\x00": "a binary file",
    r"\A\s*\Z": "empty",
    r"(?i)\A\s*<(!doctype html|html)": "an HTML page",
    r"\A\s*ITEM:": "a LAMMPS dump",
    r"\bxlo\s+xhi\b|\bavec\b": "a LAMMPS data file",
    r"\A\s*\d+\s*\n.*\n\s*[A-Za-z]+(\s+\S+){3}": "an XYZ structure file",
    r"(?m)^\s*(pair_style|pair_coeff|read_data|atom_style)\s": "a LAMMPS input script",
    r"\A(.*\n){2,4}( *\d+ +\S*[.e]\S*){2} +\S+ *\n": "an EAM potential",
    r"(?m)(^\s*[-+.\d][-+.\deE]*[,;\t ]+[-+.\d].*\n){3}": "a table of numbers",
}


def stored_kind(path: PathLike) -> str | None:
    """Return the kind of an lmpvisco file, such as "spectrum", or None for any other file."""
    path = existing_file(path, "file")
    if h5py.is_hdf5(path):
        try:
            with open(path, "rb") as stream, h5py.File(stream, "r") as file:
                return _kind_in(file.attrs.get("format"))
        except (OSError, KeyError, ValueError, RuntimeError, OverflowError) as error:
            raise InputError(f"the HDF5 file {path} is truncated or damaged: {error}") from None
    head = _head(path)
    if head.lstrip().startswith("{"):
        try:
            return _kind_in(json.loads(path.read_bytes()).get("format"))
        except (ValueError, RecursionError):
            raise InputError(f"the JSON file {path} is truncated or damaged") from None
    if head.startswith("ITEM:") and record_beside(path).is_file():
        return "map dump"
    if FORMAT_COLUMN in (heading := head.partition("\n")[0]):
        return "kernel table" if "nu_" in heading and "sem_" in heading else "table"
    return None


def describe_file(path: PathLike) -> str:
    """Say what a file is, in words that complete the sentence "it seems to be ..."."""
    if kind := stored_kind(path):
        return _OUR_FILES.get(kind, f"an lmpvisco {kind}")
    if h5py.is_hdf5(path):
        return "an HDF5 file of another program"
    head = _head(Path(path))
    if head.lstrip().startswith("{"):
        return "a JSON file of another program"
    if head.startswith("ITEM:") and "Displacement.X" in head:
        return f"the dump of a map, but {record_beside(path).name} is no longer beside it"
    matches = (name for pattern, name in _OTHER_FILES.items() if re.search(pattern, head))
    return next(matches, "plain text")


def record_beside(dump: PathLike) -> Path:
    """Return the path of the JSON file that describes a map. A dump has no place for comments."""
    return Path(f"{os.fspath(dump)}.json")


def _kind_in(format_name: object) -> str | None:
    is_ours = isinstance(format_name, str) and format_name.startswith("lmpvisco.")
    return str(format_name).removeprefix("lmpvisco.") if is_ours else None


def _head(path: Path) -> str:
    with open_text(path) as stream:
        return stream.read(_HEAD)
