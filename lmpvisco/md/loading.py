"""Build a `System` from a structure and its forces.

Charges and bonds are either loaded, or their absence is reported.
"""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lmpvisco.disk.files import checksum, open_text
from lmpvisco.errors import InputError, argument, warn
from lmpvisco.forces.force_field import ForceField
from lmpvisco.md.atoms import broadcast_batches, check_unique, create_atoms
from lmpvisco.md.configuration import (
    check_periodic,
    own_atoms,
    type_masses,
)
from lmpvisco.md.session import (
    Lammps,
    execute,
    lammps_errors,
    quote,
    read_restart,
    scratch,
    start,
)
from lmpvisco.md.system import (
    System,
    apply_forces,
    check_header,
    header_of,
    prepare_for_box,
    prepare_for_strains,
    set_masses,
)
from lmpvisco.potentials.eam_file import EamFile
from lmpvisco.potentials.potential import Potential, assign_elements, element_names
from lmpvisco.runtime.parallel import Comm, largest, on_root
from lmpvisco.runtime.progress import note_once
from lmpvisco.structures.formats import is_restart_file, read_structure
from lmpvisco.structures.structure import Header, Structure
from lmpvisco.units import lammps_units


@contextmanager
def load_system(
    comm: Comm,
    source: Any,
    forces: list[EamFile] | ForceField,
    *,
    elements: Sequence[str] | None,
    mass: Sequence[float] | None = None,
    frame: int | None = None,
    check_size: Callable[[int], object] = int,
    atoms: int | None = None,
) -> Iterator[System]:
    """Load a structure with its forces, check it and evaluate it once. All ranks must call it.

    `check_size` is called with the number of atoms as soon as that is known, and may raise an
    error. The number of threads must be chosen before a restart file is read, so for such a file
    pass the number of `atoms` if it is known.
    """
    with start(comm) as lmp:
        if is_restart := on_root(comm, lambda: is_restart_file(source)):
            prepare_for_box(lmp, comm, forces, atoms)
            read_restart(lmp, comm, Path(source))
            check_periodic(lmp, str(source))
            header = header_of(lmp, str(source))
            structure = None
        else:
            species = (
                elements
                or (forces.elements if isinstance(forces, ForceField) else element_names(forces))
                or None
            )
            header, structure = _read_on_root(comm, source, frame, species)
            prepare_for_box(lmp, comm, forces, header.atoms)
        check_header(header, forces)
        check_size(header.atoms)

        if isinstance(forces, ForceField):
            if not is_restart:
                _load_for_force_field(lmp, comm, source, header, structure, forces)
            resolved: Potential | ForceField = (
                forces if is_restart else forces.with_coefficients(header)
            )
        else:
            resolved = assign_elements(forces, header, elements, mass is not None)
            note_data_unused_by_eam(header)
            if not is_restart:
                execute(lmp, "units metal")
                _create_from_batches(lmp, comm, header, structure)
        apply_forces(lmp, comm, resolved, has_styles=not is_restart)
        if isinstance(resolved, ForceField):
            warn_of_missing_charges_or_bonds(lmp, comm, header, resolved)
        if mass is not None:
            set_masses(lmp, mass)
        check_periodic(lmp, getattr(forces, "name", header.name))
        check_unique(comm, own_atoms(lmp, "id"), header.name)
        _evaluate_unless_overlapping(
            lmp, comm, header.name, closest=1e-3 if isinstance(resolved, ForceField) else 0.4
        )
        prepare_for_strains(lmp, resolved)
        if isinstance(resolved, ForceField) and mass is None:
            warn_of_unexpected_masses(lmp, header, elements)

        inputs = {"structure": header.name, **resolved.describe(), "masses": type_masses(lmp)}
        if isinstance(source, str | os.PathLike):
            inputs |= {"structure_sha256": on_root(comm, lambda: checksum(source)), "frame": frame}
        yield System(
            lmp, comm, resolved, inputs, dict(enumerate(elements, 1)) if elements else header.labels
        )


def _read_on_root(
    comm: Comm, source: Any, frame: int | None, species: Sequence[str] | None
) -> tuple[Header, Structure | None]:
    structure = None

    def read() -> Header:
        nonlocal structure
        structure = read_structure(source, frame, species)
        return structure.header

    return on_root(comm, read), structure


def _create_from_batches(
    lmp: Lammps, comm: Comm, header: Header, structure: Structure | None
) -> None:
    batches = broadcast_batches(comm, structure.batches() if structure else None)
    create_atoms(lmp, comm, header.cell, header.origin, header.types, batches)


def _load_for_force_field(
    lmp: Lammps,
    comm: Comm,
    source: Any,
    header: Header,
    structure: Structure | None,
    forces: ForceField,
) -> None:
    def check_and_copy() -> None:
        # Our reader checks the atoms first, because its errors name the line.
        for _ in structure.batches() if structure else ():
            pass
        with open_text(Path(source)) as text, open(folder / "data", "w", encoding="utf-8") as plain:
            shutil.copyfileobj(text, plain)

    if not forces.setting("units"):
        execute(lmp, f"units {header.units}")
    lammps_units(lmp.extract_global("units"))
    if not forces.setting("atom_style"):
        execute(
            lmp, f"atom_style {header.atom_style or ('charge' if header.charged else 'atomic')}"
        )
    forces.define_styles(lmp)
    if header.atom_style is None:
        _create_from_batches(lmp, comm, header, structure)
        if header.charged:
            set_charges(lmp, comm, header, structure)
        execute(lmp, *(f"mass {number} {mass:.17g}" for number, mass in header.masses.items()))
        return
    with scratch(comm) as folder:
        on_root(comm, check_and_copy)
        sections = forces.prepare_for_sections(lmp, header.fix_sections, header.name)
        # Only rank 0 reads the file, but LAMMPS checks on every rank that it is readable. Ranks on
        # other nodes cannot see it, so all ranks but 0 are given the null device.
        execute(
            lmp, f"read_data {quote(folder / 'data' if comm.rank == 0 else os.devnull)} {sections}"
        )


def _evaluate_unless_overlapping(lmp: Lammps, comm: Comm, name: str, closest: float) -> None:
    """Evaluate the forces. Refuse atoms closer than `closest`, and forces that are not finite."""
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
        raise InputError(
            f"atoms {listed} of {name} overlap: each has a neighbour within a distance of {closest}"
        )
    if comm.allreduce(not np.isfinite(own_atoms(lmp, "f")).all()):
        raise InputError(
            f"the forces on {name} are NaN or infinite: check for atoms that overlap and for "
            "overstretched bonds"
        )


def set_charges(lmp: Lammps, comm: Comm, header: Header, structure: Structure | None) -> None:
    """Give the atoms from `create_atoms` the charges in their file. All ranks must call it."""
    if lmp.extract_setting("q_flag") != 1:
        warn(
            "charges-ignored",
            f"the charges in {header.name} are ignored, because the force field's atom_style has "
            "no charges",
        )
        return
    own, charges = own_atoms(lmp, "id"), own_atoms(lmp, "q")
    for ids, values in broadcast_batches(comm, structure.charges() if structure else None):
        order = np.argsort(ids)
        in_batch = np.isin(own, ids)
        charges[in_batch] = values[order[np.searchsorted(ids[order], own[in_batch])]]


def note_data_unused_by_eam(header: Header) -> None:
    """Tell the user about charges and extra sections, which EAM ignores, as it does in LAMMPS."""
    unused = ["charges"] if header.charged else []
    unused += [f"section {name}" for name in header.fix_sections]
    if unused:
        note_once(f"an EAM potential does not use the {' and the '.join(unused)} of {header.name}")


def warn_of_missing_charges_or_bonds(
    lmp: Lammps, comm: Comm, header: Header, forces: ForceField
) -> None:
    """Warn if the force field acts on charges or bonds that the structure does not have.

    All ranks must call it.
    """
    styles = " ".join(command.text for command in forces.commands if command.name == "pair_style")
    uncharged = lmp.extract_setting("q_flag") == 1 and not largest(comm, own_atoms(lmp, "q"))
    if uncharged and "coul/" in styles and " off" not in styles and not forces.fixes(""):
        warn(
            "charges-zero",
            f"{forces.name} has Coulomb forces, but every charge in {header.name} is zero",
        )
    if forces.setting("bond_style") not in (None, "none", "zero") and not header.bonded:
        warn(
            "bonds-missing",
            f"{forces.name} has a bond_style, but {header.name} has no bonds: give a data or "
            "restart file that contains them",
        )


def warn_of_unexpected_masses(lmp: Lammps, header: Header, elements: Sequence[str] | None) -> None:
    """Warn if a type is named as an element but has a different mass.

    The labels in a data file are not checked, because there a label such as C may stand for CH2.
    """
    names = dict(enumerate(elements or (), 1)) if header.atom_style else header.labels
    if not names or lmp.extract_global("units") == "lj":
        return
    from ase.data import atomic_masses, atomic_numbers

    for number, mass in enumerate(type_masses(lmp), 1):
        element_mass = (
            atomic_masses[atomic_numbers[names[number]]]
            if names.get(number) in atomic_numbers
            else mass
        )
        if abs(mass - element_mass) > 0.01 * element_mass:
            warn(
                "mass-differs",
                f"the atoms labelled {names[number]} in {header.name} have mass {mass:g}, not "
                f"{element_mass:.5g}, which scales their frequencies by "
                f"{np.sqrt(element_mass / mass):.3g}; use {argument('mass')} to set the masses",
            )
