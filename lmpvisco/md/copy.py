"""The state of a running LAMMPS, copied into a private one.

LAMMPS takes no command during a run, so the copy is made from its arrays. What those do not give (bonds, and
coefficients that came with a data file) comes from a *template*: a restart file written before the run.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lmpvisco.errors import InputError
from lmpvisco.md.atoms import allow_large_tilt, check_unique, create_atoms
from lmpvisco.md.configuration import Configuration, cell_of, check_periodic, own_atoms, type_masses
from lmpvisco.md.force_field import ForceField, refuse_constraint
from lmpvisco.md.probing import set_cell
from lmpvisco.md.session import Lammps, communicator, execute, quote, read_restart, scratch, start, use_threads
from lmpvisco.md.system import System, apply_potential, check_header, header_of, make_ready, set_masses
from lmpvisco.potentials.eam_file import EamFile
from lmpvisco.potentials.potential import Potential, assign_elements, eam_style
from lmpvisco.runtime.parallel import Comm, look_up, on_root
from lmpvisco.structures.structure import BATCH, Batch


@dataclass(frozen=True)
class Template:
    """A restart file on rank 0's node, and the number of atoms in it."""

    path: Path
    atoms: int


def fix_styles(lmp: Lammps) -> dict[str, str]:
    """The style of each fix, by its ID. Between runs; collective."""
    with scratch(comm := communicator(lmp)) as folder:
        execute(lmp, f"info fixes out overwrite {quote(folder / 'fixes')}")
        return dict(re.findall(r"(\w+),\s+style = ([^,]+)", on_root(comm, (folder / "fixes").read_text)))


def refuse_constraints(styles: dict[str, str]) -> None:
    """Refuse a constraint or a rigid body among these fixes."""
    for name, style in styles.items():
        refuse_constraint(["fix", name, "all", style], f"fix {name}")


@contextmanager
def template_of(lmp: Lammps) -> Iterator[Template | None]:
    """A template, if this LAMMPS may need one. Between runs; collective.

    With the undocumented `noinit`, LAMMPS neither sets up nor moves atoms between ranks to write it, so no
    trajectory changes.
    """
    style = lmp.extract_global("pair_style")  # older releases do not tell
    if style and not lmp.extract_global("nbonds") and (style == "none" or eam_style(style)):
        yield None
        return
    with scratch(communicator(lmp)) as folder:
        execute(lmp, f"write_restart {quote(folder / 'template')} noinit")
        yield Template(folder / "template", lmp.get_natoms())


@contextmanager
def load_copy(
    running: Lammps,
    template: Template | None,
    forces: list[EamFile] | ForceField,
    elements: Sequence[str] | None,
    admit: Callable[[int], object] = int,
) -> Iterator[System]:
    """The present state of another LAMMPS, with its masses, evaluated once. It gives that one no command."""
    comm, name = communicator(running), f"the state at step {running.extract_global('ntimestep')}"
    check_periodic(running, name)
    header = header_of(running, name)
    check_header(header, forces)
    admit(header.atoms)
    if not isinstance(forces, ForceField) or (template and template.atoms != header.atoms):
        template = None
    if header.bonded and template is None:
        raise InputError("atoms or bonds were added or removed after the hook was defined: define it again")

    with start(comm) as lmp:
        allow_large_tilt(lmp)
        # A template may name OPENMP styles, which cannot run without their package.
        use_threads(lmp, comm, 0 if isinstance(forces, ForceField) else header.atoms)
        has_charges = running.extract_setting("q_flag") == 1
        if template is None:
            execute(lmp, f"units {header.units}", f"atom_style {'charge' if has_charges else 'atomic'}")
            create_atoms(lmp, comm, header.cell, header.origin, header.types, atoms_in_turn(running, comm))
        else:
            read_restart(lmp, comm, template.path)
        if isinstance(forces, ForceField):
            execute(lmp, "change_box all triclinic")
            stale = ["q"] if has_charges else []
            if template is not None:
                set_cell(lmp, *cell_of(running))
                stale += ["type", "x"]
            _overwrite(lmp, running, comm, stale)
            forces.apply(lmp, with_styles=True)
            resolved: Potential | ForceField = forces
        else:
            resolved = potential = assign_elements(forces, header, elements, masses_given=True)
            apply_potential(lmp, comm, potential)
        set_masses(lmp, type_masses(running))
        check_unique(comm, own_atoms(lmp, "id"), name)
        make_ready(lmp)
        execute(lmp, "run 0 post no")
        yield System(lmp, comm, resolved, {"structure": name, **resolved.describe(), "masses": type_masses(lmp)})


def check_same_forces(running: Configuration, copy: Configuration) -> None:
    """Refuse a copy whose energy or virial is not that of the running LAMMPS."""
    # Loose enough for a Coulomb table and another k-space grid; no other potential comes this close.
    allowed = 1e-5 * (1 + abs(running.energy) / running.atoms)
    energy_gap = abs(running.energy - copy.energy) / running.atoms
    stress_gap = abs(running.stress - copy.stress).max() * running.spacing**3
    if not max(energy_gap, stress_gap / 100) <= allowed:
        raise InputError(
            f"the running LAMMPS has an energy of {running.energy:.10g}, and the hook's potential gives "
            f"{copy.energy:.10g} (the virials differ by {stress_gap:.2g} an atom): they are not the same potential "
            "with the same elements"
        )


def atoms_in_turn(lmp: Lammps, comm: Comm) -> Iterator[Batch]:
    """Each rank's atoms, a batch at a time, on every rank."""
    ids, types, positions = (own_atoms(lmp, name) for name in ("id", "type", "x"))
    for rank, count in enumerate(comm.allgather(len(ids))):
        for first in range(0, count, BATCH):
            yield comm.bcast(tuple(np.array(values[first : first + BATCH]) for values in (ids, types, positions)), rank)


def _overwrite(lmp: Lammps, running: Lammps, comm: Comm, names: list[str]) -> None:
    """Take per-atom values from the running LAMMPS, by ID, and send the atoms to the ranks they now belong on."""
    theirs, ours = (own_atoms(instance, "id").astype(np.int64) for instance in (running, lmp))
    for name in names:
        own_atoms(lmp, name)[:] = look_up(comm, theirs, own_atoms(running, name), ours)
    execute(lmp, "displace_atoms all move 0 0 0 units box")
