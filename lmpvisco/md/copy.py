"""Copy the state of a running LAMMPS instance into a private instance.

The copy must have the same energy and the same stress as the running instance. This is the check
that both have the same forces.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lmpvisco.errors import InputError
from lmpvisco.md.atoms import check_unique, reassign_atoms
from lmpvisco.md.configuration import (
    ReferenceState,
    check_periodic,
    own_atoms,
    snapshot,
    type_masses,
)
from lmpvisco.md.session import (
    Lammps,
    communicator,
    execute,
    naming_written_file,
    quote,
    scratch,
    start,
)
from lmpvisco.md.system import (
    Forces,
    System,
    header_of,
    prepare_for_box,
)
from lmpvisco.potentials.potential import eam_style
from lmpvisco.runtime.parallel import Comm, follow_atoms, on_root

# This allows for the error of a Coulomb table. A different potential does not agree this closely.
ENERGY_TOLERANCE = 1e-5


class ForceMismatch(InputError):
    """A copy does not have the same forces as the LAMMPS instance that it was made from."""


def check_same_forces(reference_state: ReferenceState, rebuilt: System) -> None:
    """Refuse a rebuilt system whose energy or stress differs from the reference.

    It must have been evaluated in its current state. All ranks must call it.
    """
    forces, copy = rebuilt.forces, snapshot(rebuilt.lmp, rebuilt.comm, with_forces=False)
    solver_error = forces.energy_error(rebuilt.lmp)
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
    forces.explain_mismatch()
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
            with naming_written_file(self.path):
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
    forces: Forces,
    elements: Sequence[str] | None = None,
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
    forces.check_header(header)
    check_size(header.atoms)
    restart = template.path if template.atoms == header.atoms else None
    if header.bonded and restart is None:
        raise InputError(
            "the hook cannot copy the bonds: either atoms were added or removed during the run, "
            "or some coefficients are not set"
        )

    with start(comm) as lmp:
        prepare_for_box(lmp, comm, forces, header.atoms)
        resolved = forces.for_types(header, elements, masses_given=True)
        resolved.copy_state(lmp, comm, running, header, restart)
        check_unique(comm, own_atoms(lmp, "id"), name)
        execute(lmp, "run 0 post no")
        inputs = {"structure": name, **resolved.describe(), "masses": type_masses(lmp)}
        system = System(lmp, comm, resolved, inputs)
        if reference_state is not None:
            check_same_forces(reference_state, system)
        resolved.prepare_for_strains(lmp)
        yield system


@contextmanager
def copy_of(system: System) -> Iterator[System]:
    """Yield a copy of a `System`, with the user's own forces, whatever its dynamics use.

    All ranks must call it, after a run or a minimisation.
    """
    reference = system.forces.reference_state(system.lmp)
    with (
        template_of(system.lmp) as template,
        load_copy(system.lmp, template, system.forces, reference_state=reference) as copy,
    ):
        yield copy


def copy_per_atom_values(lmp: Lammps, running: Lammps, comm: Comm, names: list[str]) -> None:
    """Copy per-atom values from `running` by atom ID, then reassign the atoms to their ranks."""
    running_ids = own_atoms(running, "id").astype(np.int64)
    copy_ids = own_atoms(lmp, "id").astype(np.int64)
    for name in names:
        own_atoms(lmp, name)[:] = follow_atoms(
            comm, running_ids, own_atoms(running, name), copy_ids
        )
    reassign_atoms(lmp)
