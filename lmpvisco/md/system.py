"""A private LAMMPS that holds a structure and its forces."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lmpvisco.disk.files import checksum, open_text
from lmpvisco.errors import InputError, require_positive
from lmpvisco.md.atoms import allow_large_tilt, check_unique, create_atoms, from_root
from lmpvisco.md.configuration import (
    ENERGY,
    VIRIAL,
    Configuration,
    cell_of,
    check_periodic,
    define_measures,
    own_atoms,
    snapshot,
    type_masses,
)
from lmpvisco.md.force_field import ForceField
from lmpvisco.md.session import (
    Lammps,
    execute,
    is_threaded,
    lammps_errors,
    quote,
    read_restart,
    scratch,
    start,
    use_threads,
)
from lmpvisco.potentials.eam_file import EamFile
from lmpvisco.potentials.potential import Potential, assign_elements, element_names
from lmpvisco.runtime.parallel import Comm, on_root
from lmpvisco.structures.formats import is_restart_file, read_structure
from lmpvisco.structures.structure import Header, Structure
from lmpvisco.units import lammps_units

SKIN = 0.8  # Å, of the neighbour lists of EAM potentials


@dataclass(frozen=True)
class System:
    """A LAMMPS that is ready to run. Every method is collective."""

    lmp: Lammps
    comm: Comm
    forces: Potential | ForceField
    inputs: dict[str, Any]  # what a result records of where this came from

    @property
    def recipe(self) -> tuple[list[EamFile] | ForceField, Sequence[str] | None]:
        """The forces and the elements, as another LAMMPS is loaded with them."""
        return (self.forces.files, self.forces.elements) if isinstance(self.forces, Potential) else (self.forces, None)

    def configuration(self) -> Configuration:
        """The state after a run or a minimisation."""
        return snapshot(self.lmp, self.comm)


def apply_potential(lmp: Lammps, comm: Comm, potential: Potential) -> None:
    """Give LAMMPS the pair style and its coefficients. Collective."""
    style = potential.style
    if is_threaded(lmp):  # these are the fastest even on one thread
        style += "/omp"
    elif lmp.has_style("pair", f"{style}/opt") and lmp.get_natoms() > 2000 * comm.size:
        style += "/opt"  # it rebuilds its tables at every step, which pays only with enough atoms
    execute(lmp, f"pair_style {style}", f"neighbor {SKIN} bin")
    with scratch(comm) as folder:
        copies = [folder / f"potential{index}" for index in range(len(potential.files))]
        texts = [file.text for file in potential.files]
        on_root(comm, lambda: [copy.write_text(text, "utf-8") for copy, text in zip(copies, texts, strict=True)])
        if potential.style == "eam":
            for number, index in enumerate(potential.mapping, 1):
                execute(lmp, f"pair_coeff {number} {number} {quote(copies[index])}")
        else:
            execute(lmp, f"pair_coeff * * {quote(copies[0])} {' '.join(map(quote, potential.elements))}")


def set_masses(lmp: Lammps, masses: Sequence[float]) -> None:
    """Set the mass of every type. Collective."""
    if len(masses) != (types := lmp.extract_global("ntypes")):
        raise InputError(f"the structure has {types} atom types, but --mass gives {len(masses)}: give one a type")
    for number, mass in enumerate(masses, 1):
        require_positive(mass=mass)
        execute(lmp, f"mass {number} {mass:.17g}")


def make_ready(lmp: Lammps) -> None:
    """Have LAMMPS tally what a `Configuration` holds, at the end of each run. Collective."""
    define_measures(lmp)
    execute(
        lmp,
        f"thermo_style custom step c_{ENERGY} c_{VIRIAL}[1]",
        "thermo_modify norm no",
        "thermo 0",
        "neigh_modify every 1 delay 0 check yes",
    )


@contextmanager
def load_system(
    comm: Comm,
    source: Any,
    forces: list[EamFile] | ForceField,
    *,
    elements: Sequence[str] | None,
    mass: Sequence[float] | None = None,
    frame: int | None = None,
    admit: Callable[[int], object] = int,
    atoms: int | None = None,
    for_dynamics: bool = False,
) -> Iterator[System]:
    """Read a structure, give it forces, check it and evaluate it once. Collective.

    `admit` is told the number of atoms as soon as it is known, and may refuse it. For a restart file that is
    too late to choose the threads by, so give the `atoms` if they are known. EAM potentials always run on threads,
    and other force fields `for_dynamics`.
    """
    with start(comm) as lmp:
        allow_large_tilt(lmp)
        if is_restart := on_root(comm, lambda: is_restart_file(source)):
            _prepare(lmp, comm, forces, atoms, for_dynamics)
            read_restart(lmp, comm, Path(source))
            check_periodic(lmp, str(source))
            header = header_of(lmp, str(source))
            structure = None
        else:
            species = elements or (None if isinstance(forces, ForceField) else element_names(forces))
            header, structure = _read_on_root(comm, source, frame, species)
            _prepare(lmp, comm, forces, header.atoms, for_dynamics)
        check_header(header, forces)
        admit(header.atoms)

        if isinstance(forces, ForceField):
            if not is_restart:
                _load_for_force_field(lmp, comm, source, header, structure, forces)
            execute(lmp, "change_box all triclinic")  # for shear strains; it must precede `kspace_style`
            forces.apply(lmp, with_styles=is_restart)
            resolved: Potential | ForceField = forces
        else:
            resolved = potential = assign_elements(forces, header, elements, mass is not None)
            if not is_restart:
                execute(lmp, "units metal")
                _create(lmp, comm, header, structure)
            apply_potential(lmp, comm, potential)
        if mass is not None:
            set_masses(lmp, mass)
        check_periodic(lmp, getattr(forces, "name", header.name))
        check_unique(comm, own_atoms(lmp, "id"), header.name)
        make_ready(lmp)
        _evaluate_unless_overlapping(lmp, comm, header.name, closest=1e-3 if resolved is forces else 0.4)

        inputs = {"structure": header.name, **resolved.describe(), "masses": type_masses(lmp)}
        if isinstance(source, str | os.PathLike):
            inputs |= {"structure_sha256": on_root(comm, lambda: checksum(source)), "frame": frame}
        yield System(lmp, comm, resolved, inputs)


def _prepare(
    lmp: Lammps, comm: Comm, forces: list[EamFile] | ForceField, atoms: int | None, for_dynamics: bool
) -> None:
    """All that must precede the box."""
    if not isinstance(forces, ForceField):
        use_threads(lmp, comm, atoms)
        return
    if for_dynamics and not (forces.setting("package") or forces.setting("suffix")):
        use_threads(lmp, comm, atoms)
        if is_threaded(lmp):
            execute(lmp, "suffix omp")
    forces.prepare(lmp)


def _read_on_root(
    comm: Comm, source: Any, frame: int | None, species: Sequence[str] | None
) -> tuple[Header, Structure | None]:
    structure = None

    def read() -> Header:
        nonlocal structure
        structure = read_structure(source, frame, species)
        return structure.header

    return on_root(comm, read), structure


def check_header(header: Header, forces: list[EamFile] | ForceField) -> None:
    """Refuse a structure whose units or bonds these forces cannot serve."""
    if isinstance(forces, ForceField):
        units = forces.setting("units")
        if units and header.units not in (None, units) and "$" not in units:
            raise InputError(f"{header.name} is in units {header.units}, and {forces.name} in units {units}")
        if not units and not header.units:
            raise InputError(f"{forces.name} must say its units: add `units metal`, `units real` or `units lj`")
        return
    if header.units not in (None, "metal"):
        raise InputError(
            f"{header.name} is in units {header.units}, and --potential needs units metal. "
            "For units real or lj, give the potential through --force-field"
        )
    if header.bonded:
        raise InputError(f"{header.name} has bonds, which an EAM potential would ignore: use --force-field")
    if (volume := abs(np.linalg.det(header.cell)) / header.atoms) < 1:
        raise InputError(f"{header.name} has {volume:.3g} Å³ an atom: its lengths cannot be in Å (units metal)")


def _create(lmp: Lammps, comm: Comm, header: Header, structure: Structure | None) -> None:
    batches = from_root(comm, structure.batches() if structure else None)
    create_atoms(lmp, comm, header.cell, header.origin, header.types, batches)


def header_of(lmp: Lammps, name: str) -> Header:
    """The header of what a LAMMPS holds."""
    cell, origin = cell_of(lmp)
    return Header(
        name=name,
        atoms=int(lmp.get_natoms()),
        types=lmp.extract_global("ntypes"),
        cell=cell,
        origin=origin,
        masses=dict(enumerate(type_masses(lmp), 1)),
        units=lmp.extract_global("units"),
        bonded=bool(lmp.extract_global("nbonds")),
    )


def _load_for_force_field(
    lmp: Lammps, comm: Comm, source: Any, header: Header, structure: Structure | None, forces: ForceField
) -> None:
    def copy() -> None:
        for _ in structure.batches() if structure else ():  # for its checks, which name the line
            pass
        with open_text(Path(source)) as text, open(folder / "data", "w", encoding="utf-8") as plain:
            shutil.copyfileobj(text, plain)

    if not forces.setting("units"):
        execute(lmp, f"units {header.units}")
    lammps_units(lmp.extract_global("units"))
    if header.atom_style is None:
        _create(lmp, comm, header, structure)
        execute(lmp, *(f"mass {number} {mass:.17g}" for number, mass in header.masses.items()))
        return
    if not forces.setting("atom_style"):
        execute(lmp, f"atom_style {header.atom_style}")
    with scratch(comm) as folder:
        on_root(comm, copy)
        execute(lmp, f"read_data {quote(folder / 'data')}")


def _evaluate_unless_overlapping(lmp: Lammps, comm: Comm, name: str, closest: float) -> None:
    ids = np.zeros(0, int)
    if has_pairs := lmp.extract_global("pair_style") != "none":
        execute(lmp, f"compute lmpvisco_close all coord/atom cutoff {closest}")
    execute(lmp, "run 0 post no")
    if has_pairs:
        with lammps_errors():
            neighbours = lmp.extract_compute("lmpvisco_close", 1, 1)
        if len(own := own_atoms(lmp, "id")):
            ids = own[np.ctypeslib.as_array(neighbours, own.shape) > 0]
        execute(lmp, "uncompute lmpvisco_close")
    if overlapping := sorted(comm.allreduce(np.sort(ids)[:6].tolist()))[:6]:
        listed = ", ".join(map(str, overlapping))
        raise InputError(f"atoms {listed} of {name} overlap: each has a neighbour within a distance of {closest}")
    if comm.allreduce(not np.isfinite(own_atoms(lmp, "f")).all()):
        raise InputError(f"the forces on {name} are NaN or infinite: do atoms overlap, or is a bond overstretched?")
