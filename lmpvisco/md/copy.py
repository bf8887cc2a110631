"""Copy the state of a running LAMMPS instance into a private instance.

The copy must have the same energy and the same stress as the running instance. This is the check
that both have the same forces.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import InputError
from lmpvisco.forces.force_field import ForceField
from lmpvisco.forces.long_range import long_range_error
from lmpvisco.md.atoms import check_unique, create_atoms
from lmpvisco.md.configuration import (
    cell_of,
    check_periodic,
    own_atoms,
    potential_energy,
    snapshot,
    type_masses,
    virial_stress,
)
from lmpvisco.md.probing import set_cell
from lmpvisco.md.session import (
    Lammps,
    communicator,
    execute,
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
from lmpvisco.potentials.potential import assign_elements, eam_style
from lmpvisco.runtime.parallel import Comm, look_up, on_root
from lmpvisco.structures.structure import BATCH, Batch

# This allows for the error of a Coulomb table. A different potential does not agree this closely.
ENERGY_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ReferenceState:
    """The energy and stress that a running LAMMPS computed, in the units of results."""

    energy: float
    stress: Array | None = None
    # False if the values are not from the running LAMMPS, but from a copy built from its commands.
    is_running: bool = True


class ForceMismatch(InputError):
    """A copy does not have the same forces as the LAMMPS instance that it was made from."""


def reference_state_of(lmp: Lammps, with_stress: bool = True) -> ReferenceState:
    """Read the energy and the stress, and leave LAMMPS unchanged. All ranks must call it.

    LAMMPS must have tallied them on the current step.
    """
    return ReferenceState(potential_energy(lmp), virial_stress(lmp) if with_stress else None)


def check_same_forces(reference_state: ReferenceState, rebuilt: System) -> None:
    """Refuse a rebuilt system whose energy or stress differs from the reference.

    It must have been evaluated in its current state. All ranks must call it.
    """
    forces, copy = rebuilt.forces, snapshot(rebuilt.lmp, rebuilt.comm, with_forces=False)
    solver_error = long_range_error(rebuilt.lmp, forces) if isinstance(forces, ForceField) else 0.0
    allowed = ENERGY_TOLERANCE * (1 + abs(reference_state.energy) / copy.atoms) + solver_error
    energy_gap = abs(reference_state.energy - copy.energy) / copy.atoms
    stress_gap = (
        0
        if reference_state.stress is None
        else abs(reference_state.stress - copy.stress).max() * copy.spacing**3
    )
    if not energy_gap <= allowed:
        gap = f"has an energy of {reference_state.energy:.10g}, but its copy has {copy.energy:.10g}"
    elif not stress_gap <= 100 * allowed:
        gap = (
            f"has the same energy as its copy, but its virial differs by {stress_gap:.2g} per atom"
        )
    else:
        return
    if isinstance(forces, ForceField) and (style := forces.dissipative_style):
        raise InputError(
            f"pair_style {style} has random or friction forces. The moduli need forces that depend "
            "on the positions alone: use its conservative part, with fix nvt as the thermostat"
        )
    raise ForceMismatch(
        f"the running LAMMPS {gap}: the two are not the same potential with the same elements"
    )


@dataclass
class Template:
    """A restart file on rank 0's node, from which a copy takes its bonds and force-field settings.

    `atoms` is the number of atoms in the file. It is 0 if no file was written.
    """

    path: Path
    atoms: int = 0

    def take(self, lmp: Lammps) -> None:
        """Write the restart file, if a copy of this LAMMPS may need one.

        All ranks must call it, between runs. With the undocumented keyword `noinit`, LAMMPS writes
        the file without a set-up and without moving atoms between ranks, so the trajectory does not
        change.
        """
        style = lmp.extract_global("pair_style")  # older releases do not report it
        self.atoms = 0
        is_needed = (
            not style or lmp.extract_global("nbonds") or not (style == "none" or eam_style(style))
        )
        if is_needed and not _lacks_coefficients(lmp):
            execute(lmp, f"write_restart {quote(self.path)} noinit")
            self.atoms = lmp.get_natoms()


def describe_fixes(lmp: Lammps) -> dict[str, tuple[str, str]]:
    """Return the style and the group of each fix, by its ID. Call it on all ranks, between runs."""
    found = re.findall(r"(\w+),\s+style = ([^,]+),\s+group = (\S+)", _info(lmp, "fixes"))
    return {name: (style, group) for name, style, group in found}


def _lacks_coefficients(lmp: Lammps) -> bool:
    """Return whether some style has no coefficients yet.

    LAMMPS would crash if it wrote such a style to a restart file.
    """
    return any(
        "not" in part and "is set" not in part
        for part in re.split("[Cc]oeffs", _info(lmp, "coeffs"))[1:]
    )


def _info(lmp: Lammps, topic: str) -> str:
    """Return the output of LAMMPS's `info` command on a topic."""
    with scratch(comm := communicator(lmp)) as folder:
        execute(lmp, f"info {topic} out overwrite {quote(folder / 'info')}")
        return on_root(comm, (folder / "info").read_text)


@contextmanager
def template_of(lmp: Lammps) -> Iterator[Template]:
    """Yield a `Template` of the current state. All ranks must call it, between runs."""
    with scratch(communicator(lmp)) as folder:
        template = Template(folder / "template")
        template.take(lmp)
        yield template


@contextmanager
def load_copy(
    running: Lammps,
    template: Template,
    forces: list[EamFile] | ForceField,
    elements: Sequence[str] | None,
    check_size: Callable[[int], object] = int,
    reference_state: ReferenceState | None = None,
) -> Iterator[System]:
    """Yield an evaluated copy of the current state of another LAMMPS instance.

    The copy is checked against `reference_state`, if that is given. No command is sent to
    `running`, so this may be called during a run.
    """
    comm = communicator(running)
    name = f"the state at step {running.extract_global('ntimestep')}"
    check_periodic(running, name)
    header = header_of(running, name)
    check_header(header, forces)
    check_size(header.atoms)
    from_template = isinstance(forces, ForceField) and template.atoms == header.atoms
    if header.bonded and not from_template:
        raise InputError(
            "the hook cannot copy the bonds: either atoms were added or removed during the run, "
            "or some coefficients are not set"
        )

    with start(comm) as lmp:
        prepare_for_box(lmp, comm, forces, header.atoms)
        per_atom = ["q"] if running.extract_setting("q_flag") == 1 else []
        if from_template:
            read_restart(lmp, comm, template.path)
        else:
            execute(
                lmp, f"units {header.units}", f"atom_style {'charge' if per_atom else 'atomic'}"
            )
            create_atoms(
                lmp, comm, header.cell, header.origin, header.types, broadcast_atoms(running, comm)
            )
        resolved = (
            forces
            if isinstance(forces, ForceField)
            else assign_elements(forces, header, elements, masses_given=True)
        )
        apply_forces(lmp, comm, resolved, has_styles=False)
        set_masses(lmp, type_masses(running))
        if from_template:
            # Writing a restart file makes LAMMPS run its set-up. Only then does it discard the
            # per-atom data of fixes, and allow atoms to be moved.
            execute(lmp, f"write_restart {os.devnull}")
            set_cell(lmp, *cell_of(running))
            per_atom += ["type", "x"]
        if isinstance(forces, ForceField):
            _copy_per_atom_values(lmp, running, comm, per_atom)
        check_unique(comm, own_atoms(lmp, "id"), name)
        execute(lmp, "run 0 post no")
        inputs = {"structure": name, **resolved.describe(), "masses": type_masses(lmp)}
        system = System(lmp, comm, resolved, inputs)
        if reference_state is not None:
            check_same_forces(reference_state, system)
        prepare_for_strains(lmp, resolved)
        yield system


@contextmanager
def copy_of(system: System) -> Iterator[System]:
    """Yield a copy of a `System`, with the user's original potential tables.

    The copy of a force field is checked against the system. All ranks must call it, after a run or
    a minimisation.
    """
    # An EAM potential is rebuilt from its files alone, and the system may run on thinned tables.
    reference = reference_state_of(system.lmp) if isinstance(system.forces, ForceField) else None
    with (
        template_of(system.lmp) as template,
        load_copy(system.lmp, template, *system.recipe, reference_state=reference) as copy,
    ):
        yield copy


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


def _copy_per_atom_values(lmp: Lammps, running: Lammps, comm: Comm, names: list[str]) -> None:
    """Copy per-atom values from `running` by atom ID, then reassign the atoms to their ranks."""
    running_ids = own_atoms(running, "id").astype(np.int64)
    copy_ids = own_atoms(lmp, "id").astype(np.int64)
    for name in names:
        own_atoms(lmp, name)[:] = look_up(comm, running_ids, own_atoms(running, name), copy_ids)
    execute(lmp, "displace_atoms all move 0 0 0 units box")
