"""A private LAMMPS instance that holds a structure and its forces, and the steps to set it up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lmpvisco.errors import InputError, argument, require_positive
from lmpvisco.forces.force_field import ForceField
from lmpvisco.forces.long_range import check_solver_allows_shear, pin_grid
from lmpvisco.md.atoms import allow_large_tilt
from lmpvisco.md.configuration import (
    ENERGY,
    VIRIAL,
    Configuration,
    cell_of,
    define_energy_and_virial,
    snapshot,
    type_masses,
)
from lmpvisco.md.session import (
    Lammps,
    execute,
    is_threaded,
    quote,
    scratch,
    use_threads,
)
from lmpvisco.potentials.eam_file import EamFile
from lmpvisco.potentials.potential import Potential
from lmpvisco.runtime.parallel import Comm, on_root
from lmpvisco.structures.structure import Header
from lmpvisco.units import METAL

SKIN = 0.8  # Å, the skin of the neighbour lists for EAM potentials
SKIN_SPEED = 4.4  # Å/ps, the thermal speed at which that skin is fastest (copper at 1,500 K)


@dataclass(frozen=True)
class System:
    """A LAMMPS instance that is ready to run. All ranks must call each method."""

    lmp: Lammps
    comm: Comm
    forces: Potential | ForceField
    inputs: dict[str, Any]  # the description of the inputs, for the provenance of a result
    labels: Mapping[int, str] = field(default_factory=dict)  # type names, for a force field

    @property
    def recipe(self) -> tuple[list[EamFile] | ForceField, Sequence[str] | None]:
        """The forces and the elements, in the form needed to load another LAMMPS instance."""
        return (
            (self.forces.files, self.forces.elements)
            if isinstance(self.forces, Potential)
            else (self.forces, None)
        )

    def configuration(self) -> Configuration:
        """Return the state after a run or a minimisation."""
        names = (
            dict(enumerate(self.forces.elements, 1))
            if isinstance(self.forces, Potential)
            else self.labels
        )
        return replace(snapshot(self.lmp, self.comm), type_names=names)


def apply_potential(lmp: Lammps, comm: Comm, potential: Potential) -> None:
    """Set the pair style and its coefficients in LAMMPS. All ranks must call it."""
    style = _fastest_style(lmp, comm, potential)
    execute(lmp, f"pair_style {style}", f"neighbor {SKIN} bin")
    with scratch(comm) as folder:
        copies = [folder / f"potential{index}" for index in range(len(potential.files))]
        texts = [file.text for file in potential.files]
        on_root(
            comm,
            lambda: [
                copy.write_text(text, "utf-8") for copy, text in zip(copies, texts, strict=True)
            ],
        )
        if potential.style == "eam":
            for number, index in enumerate(potential.mapping, 1):
                execute(lmp, f"pair_coeff {number} {number} {quote(copies[index])}")
        else:
            execute(
                lmp, f"pair_coeff * * {quote(copies[0])} {' '.join(map(quote, potential.elements))}"
            )


def adjust_skin(system: System, temperature: float) -> None:
    """Give an EAM system a thinner neighbour skin if its atoms are slow. All ranks must call it.

    Each step costs more with a thick skin, and the lists are rebuilt more often with a thin one.
    The best skin therefore grows as the square root of the speed. It does not affect the forces.
    """
    if isinstance(system.forces, Potential):
        lightest = min(type_masses(system.lmp))
        speed = np.sqrt(METAL.boltzmann * temperature / lightest * METAL.to_eigenvalue)
        execute(system.lmp, f"neighbor {SKIN * min(np.sqrt(speed / SKIN_SPEED), 1):.3f} bin")


def _fastest_style(lmp: Lammps, comm: Comm, potential: Potential) -> str:
    """Return the fastest variant of the pair style: OPT, OPENMP or plain.

    The OPT variant is the fastest on one thread, but it copies all its tables at every step.
    """
    entries = max(file.pair.shape[-1] for file in potential.files) * len(potential.mapping) ** 2
    copying_is_cheap = entries < 20 * lmp.get_natoms() / comm.size
    one_thread = lmp.extract_setting("nthreads") <= 1
    if copying_is_cheap and one_thread and lmp.has_style("pair", f"{potential.style}/opt"):
        return f"{potential.style}/opt"
    return f"{potential.style}/omp" if is_threaded(lmp) else potential.style


def set_masses(lmp: Lammps, masses: Sequence[float]) -> None:
    """Set the mass of every atom type. All ranks must call it."""
    if len(masses) != (types := lmp.extract_global("ntypes")):
        raise InputError(
            f"the structure has {types} atom types, but {argument('mass')} gives {len(masses)}: "
            "give one mass per type"
        )
    for number, mass in enumerate(masses, 1):
        require_positive(mass=mass)
        execute(lmp, f"mass {number} {mass:.17g}")


def enable_tallies(lmp: Lammps) -> None:
    """Make LAMMPS tally the energy and the virial at the end of each run.

    All ranks must call it.
    """
    define_energy_and_virial(lmp)
    execute(
        lmp,
        f"thermo_style custom step c_{ENERGY} c_{VIRIAL}[1]",
        "thermo_modify norm no",
        "thermo 0",
        "neigh_modify every 1 delay 0 check yes",
    )


def prepare_for_box(
    lmp: Lammps, comm: Comm, forces: list[EamFile] | ForceField, atoms: int | None
) -> None:
    """Run the commands that must come before the box is created. All ranks must call it."""
    allow_large_tilt(lmp)
    if isinstance(forces, ForceField):
        forces.prepare(lmp, comm, atoms)
    else:
        use_threads(lmp, comm, atoms)


def apply_forces(lmp: Lammps, comm: Comm, forces: Potential | ForceField, has_styles: bool) -> None:
    """Give the atoms their forces. Every `System` gets them here. All ranks must call it.

    `has_styles` says that the styles of a force field were set before the atoms were read.
    """
    if isinstance(forces, Potential):
        apply_potential(lmp, comm, forces)
    else:
        # Shear strains need a triclinic cell. This command must come before `kspace_style`.
        execute(lmp, "change_box all triclinic")
        forces.apply(lmp, with_styles=not has_styles)
    enable_tallies(lmp)


def prepare_for_strains(lmp: Lammps, forces: Potential | ForceField) -> None:
    """Fix the grid of a k-space solver that has been evaluated once. All ranks must call it."""
    if isinstance(forces, ForceField) and forces.setting("kspace_style"):
        pin_grid(lmp, forces)
        execute(lmp, "run 0 post no")


def check_header(header: Header, forces: list[EamFile] | ForceField) -> None:
    """Refuse a structure whose units or bonds do not suit these forces."""
    if isinstance(forces, ForceField):
        check_solver_allows_shear(forces)
        units = forces.setting("units")
        if units and header.units not in (None, units) and "$" not in units:
            raise InputError(
                f"{header.name} is in units {header.units}, but {forces.name} is in units {units}"
            )
        if not units and not header.units:
            raise InputError(
                f"{forces.name} must state its units: add `units metal`, `units real` or `units lj`"
            )
        return
    if header.units not in (None, "metal"):
        raise InputError(
            f"{header.name} is in units {header.units}, but {argument('potential')} needs units "
            "metal. For units real or lj, give the potential as LAMMPS commands, with "
            f"{argument('force_field')}"
        )
    if header.bonded:
        raise InputError(
            f"{header.name} has bonds, which an EAM potential would ignore: use "
            f"{argument('force_field')}"
        )
    if (volume := abs(np.linalg.det(header.cell)) / header.atoms) < 1:
        raise InputError(
            f"{header.name} has only {volume:.3g} Å³ per atom, so its lengths cannot be in Å: "
            "convert them to Å (units metal)"
        )


def header_of(lmp: Lammps, name: str) -> Header:
    """Return the `Header` of the structure in a LAMMPS instance."""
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
