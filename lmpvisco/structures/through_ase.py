"""Read structure files with ASE, and convert `ase.Atoms` objects."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lmpvisco.disk.files import open_text
from lmpvisco.errors import InputError, warn
from lmpvisco.structures.structure import BATCH, Header, Structure, order_species

# ASE must not read these formats. It would run a program, connect to a server or unpickle data. The
# two LAMMPS formats have their own readers here, and are detected from their content.
_EXCLUDED_FORMATS = (
    "db",
    "mysql",
    "mariadb",
    "postgresql",
    "bundletrajectory",
    "trj",
    "gpw",
    "py",
    "lammps-data",
    "lammps-dump-text",
)
# Without this option, ASE would try to run CASTEP, to learn its keywords.
_OPTIONS: dict[str, Any] = {"castep-cell": {"calculator_args": {"keyword_tolerance": 3}}}
# The formats whose scales and units the tests compare with their specifications.
CHECKED_FORMATS = (
    "aims",
    "castep-cell",
    "cfg",
    "cif",
    "espresso-in",
    "extxyz",
    "gen",
    "gromacs",
    "json",
    "proteindatabank",
    "traj",
    "vasp",
    "vasp-xdatcar",
    "xsf",
)
LAMMPS_UNWRAPPED_SCALE = 10.0
# The volume per atom of any solid or liquid exceeds this, in Å³ or in reduced units. If a CFG file
# really has A = 10, that of its H0 is far smaller.
SMALLEST_VOLUME = 0.3


def format_of(path: Path, text: str) -> str | None:
    """Return ASE's name for the format of a file that starts with `text`, or None if unknown."""
    from ase.io.formats import filetype, ioformats  # slow to import, and seldom needed

    if text.lstrip().startswith("Number of particles"):
        return "cfg"
    if re.search(r"^_cell_length_a\b", text, re.MULTILINE):
        return "cif"
    try:
        kind = filetype(str(path.absolute()))
    except Exception:  # ASE can raise any type of exception here
        return None
    return (
        kind
        if kind in ioformats and kind not in _EXCLUDED_FORMATS and ioformats[kind].can_read
        else None
    )


def read_through_ase(
    path: Path, kind: str, frame: int | None, species: Sequence[str] | None
) -> Structure:
    """Read one frame of a file with ASE, by default the last."""
    import ase.io
    from ase.io.formats import ioformats

    if kind in ("extxyz", "vasp"):
        _check_not_truncated(path, kind)
    # ASE warns when it finds MPI, although `parallel=False` tells it not to use MPI.
    with (
        open_text(path) as stream,
        warnings.catch_warnings(action="ignore", category=FutureWarning),
    ):
        source: Any = (
            stream
            if ioformats[kind].acceptsfd and not ioformats[kind].isbinary
            else str(path.absolute())
        )
        if kind == "cif":
            source = _cif_with_data_block(stream.read())
        try:
            index = -1 if frame is None else frame
            atoms: Any = ase.io.read(
                source,
                index,
                kind,
                parallel=False,
                do_not_split_by_at_sign=True,
                **_OPTIONS.get(kind, {}),
            )
        except Exception as error:  # ASE's readers can raise any type of exception
            raise InputError(f"cannot read {path} as {kind}: {_reason(error, frame)}") from None
    if kind == "cfg":
        _apply_length_scale(path, atoms)
    if kind not in CHECKED_FORMATS:
        warn(
            "format-unchecked",
            f"ASE has read {path} as {kind}, and lmpvisco has not checked the units of that "
            f"format: make sure that the volume is {atoms.cell.volume:.6g} Å³",
        )
    return from_atoms(str(path), atoms, species)


def _reason(error: Exception, frame: int | None) -> str:
    """Return why ASE could not read a file. Some of its errors have no text."""
    if isinstance(error, StopIteration | IndexError) and frame is not None:
        return f"it has no frame {frame}, or is incomplete"
    if isinstance(error, KeyError):
        return f"{error} is missing or unknown"
    text = "" if isinstance(error.__cause__, StopIteration) else str(error).strip()
    return text or "it holds no complete structure in the layout of that format"


def _cif_with_data_block(text: str) -> io.BytesIO:
    """Return a CIF file for ASE, with the line `data_` that Atomsk leaves out."""
    has_block = re.search(r"^\s*data_", text, re.MULTILINE | re.IGNORECASE)
    return io.BytesIO(
        (text if has_block else f"data_structure\n{text}").encode("latin-1", "replace")
    )


def _apply_length_scale(path: Path, atoms: Any) -> None:
    """Apply the length scale A of a CFG file, which ASE ignores.

    The cell is A times H0. LAMMPS's dump of unwrapped coordinates is an exception. It has A = 10,
    its periodic cell is H0, and its reduced coordinates are shrunk tenfold about the centre.
    """
    with open_text(path) as stream:
        found = re.search(r"^\s*A\s*=\s*(\S+)", stream.read(8192), re.MULTILINE)
    try:
        scale = float(found[1]) if found else 1.0
    except ValueError:
        scale = np.nan
    if not 0 < scale < np.inf:
        raise InputError(f"the length scale A in {path} must be a positive number")
    if scale == LAMMPS_UNWRAPPED_SCALE and atoms.cell.volume / len(atoms) > SMALLEST_VOLUME:
        atoms.set_scaled_positions((atoms.get_scaled_positions(wrap=False) - 0.5) * scale + 0.5)
    else:
        atoms.set_cell(scale * atoms.cell, scale_atoms=True)


def _check_not_truncated(path: Path, kind: str) -> None:
    with open_text(path) as stream:
        head = [stream.readline().split() for _ in range(7)]
        counts = [
            int(word)
            for word in (head[0] if kind == "extxyz" else head[5] + head[6])
            if word.isdecimal()
        ]
        if sum(counts) > 7 + sum(1 for _ in stream):
            raise InputError(
                f"{path} is truncated: it should have {sum(counts):,} atoms, but has fewer lines"
            )


def from_atoms(name: str, atoms: Any, species: Sequence[str] | None) -> Structure:
    """Convert an ASE `Atoms` object to a `Structure`, with its masses and charges."""
    _check_atoms(name, atoms)
    symbols, masses = atoms.get_chemical_symbols(), atoms.get_masses()
    numbers = order_species(name, set(symbols), species)
    types = np.array([numbers[symbol] for symbol in symbols])
    for symbol in set(symbols):
        if np.ptp(symbol_masses := masses[types == numbers[symbol]]) > 1e-6 * symbol_masses.max():
            raise InputError(
                f"the {symbol} atoms of {name} have different masses: use a data file with one "
                "atom type per mass"
            )
    charges = _charges(atoms)
    header = Header(
        name=name,
        atoms=len(atoms),
        types=max(numbers.values(), default=0),
        cell=np.array(atoms.cell),
        origin=np.zeros(3),
        masses=dict(zip(types.tolist(), masses.tolist(), strict=True)),
        labels={number: symbol for symbol, number in numbers.items()},
        charged=bool(charges.any()),
    )
    parts = [slice(start, start + BATCH) for start in range(0, len(atoms), BATCH)]
    ids = np.arange(1, len(atoms) + 1)
    return Structure(
        header,
        lambda: ((ids[part], types[part], atoms.positions[part]) for part in parts),
        lambda: ((ids[part], charges[part]) for part in parts),
    )


def _check_atoms(name: str, atoms: Any) -> None:
    if not atoms.pbc.all():
        raise InputError(f"{name} is not periodic in all three directions")
    if not np.isfinite(atoms.positions).all():
        index = np.isfinite(atoms.positions).all(axis=1).argmin()
        raise InputError(f"atom {index + 1} of {name} has a coordinate that is NaN or infinite")
    sites = atoms.info.get("occupancy")
    if isinstance(sites, dict) and any(max(shares.values()) < 0.999 for shares in sites.values()):
        raise InputError(
            f"{name} has sites that are partly occupied, so it does not define a single "
            "arrangement of atoms"
        )
    if atoms.constraints:
        warn("constraints-ignored", f"the constraints of {name} are ignored: every atom is free")


def _charges(atoms: Any) -> Any:
    """Return the charge of each atom, or zeros if there are no charges.

    ASE stores the column `charge` of an XYZ file as a result of a calculator, but stores
    `initial_charges` and `q` as arrays.
    """
    stored = {**getattr(atoms.calc, "results", {}), **atoms.arrays}
    columns = (
        np.asarray(stored[key], float)
        for key in ("initial_charges", "charges", "charge", "q")
        if key in stored
    )
    return next((c for c in columns if c.shape == (len(atoms),) and c.any()), np.zeros(len(atoms)))
