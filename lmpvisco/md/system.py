"""A LAMMPS instance that holds a structure and its forces, and the contract of those forces."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike, to_json
from lmpvisco.errors import InputError, argument, require_positive
from lmpvisco.md.atoms import allow_large_tilt, copy_atoms, create_structure, write_data
from lmpvisco.md.configuration import (
    ENERGY,
    VIRIAL,
    Configuration,
    ReferenceState,
    cell_of,
    define_energy_and_virial,
    reference_state_of,
    snapshot,
    type_masses,
)
from lmpvisco.md.constraints import Constraint
from lmpvisco.md.moves import Moves, Swaps
from lmpvisco.md.session import (
    Lammps,
    execute,
    use_threads,
)
from lmpvisco.runtime.parallel import Comm
from lmpvisco.structures.structure import Header, Structure

# The record of the vectorised forces with which dynamics run, as files store it. It must be valid
# JSON. None stands for the user's own forces, as LAMMPS computes them.
Dynamics: TypeAlias = Mapping[str, Any] | None
# A `harmonic.model.HarmonicModel`. This package cannot import it, because `harmonic` imports `md`.
Model: TypeAlias = Any


class Wall(NamedTuple):
    """A repulsion that keeps two types of atoms from collapsing. See `forces/walls.py`."""

    first: int
    second: int
    distance: float  # at which it ends
    energy: float  # its Lennard-Jones ε, in the units of the force field


@dataclass(frozen=True)
class System:
    """A LAMMPS instance that is ready to run. All ranks must call each method."""

    lmp: Lammps
    comm: Comm
    forces: "Forces"
    inputs: dict[str, Any]  # the description of the inputs, for the provenance of a result
    labels: Mapping[int, str] = field(default_factory=dict)  # the type names that were given
    given_elements: Sequence[str] | None = None  # with which the structure can be loaded again

    def configuration(self) -> Configuration:
        """Return the state after a run or a minimisation."""
        names = self.forces.type_names(self.labels)
        return replace(snapshot(self.lmp, self.comm), type_names=names)


class Forces(ABC):
    """The contract of a kind of forces. The package `forces` has the kinds.

    No caller asks which kind it has, so a new kind is one subclass. It must set `name` and define
    the abstract methods. The defaults suit forces in units metal that depend only on the cell, the
    types and the positions.

    An instance never changes, and may serve several LAMMPS instances. All ranks must call each
    method that takes a LAMMPS instance, a communicator or a `System`.
    """

    name: str  # what messages call these forces
    closest: ClassVar[float] = 1e-3  # two atoms within this distance are refused as overlapping
    # Whether collisions in a melt are no faster than vibrations, so that any start is safe.
    is_soft: ClassVar[bool] = False
    # A long thermal run leaves this many steps between two calls of `running_affine`. Each call
    # costs as much as 200 steps of a simple pair style.
    steps_per_affine: ClassVar[int] = 2000

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """Return the description of the forces that a result stores in its provenance."""

    @property
    def elements(self) -> list[str]:
        """The element of each type, for a structure without type numbers. It may be empty."""
        return []

    def type_names(self, labels: Mapping[int, str]) -> Mapping[int, str]:
        """Return the name of each type, given the labels from the user or from the structure."""
        return labels

    # `loading.load_system` calls the next methods in the order in which they are defined.

    def prepare(self, lmp: Lammps, comm: Comm, atoms: int | None) -> None:
        """Choose the threads, and run the commands that must come before the box is created."""
        use_threads(lmp, comm, atoms)

    @abstractmethod
    def check_header(self, header: Header) -> None:
        """Refuse a structure whose units or bonds do not suit these forces."""

    def for_types(
        self, header: Header, elements: Sequence[str] | None, masses_given: bool
    ) -> "Forces":
        """Return the forces for the atom types of a structure, whose `elements` may be given."""
        return self

    def read_atoms(
        self, lmp: Lammps, comm: Comm, source: Any, header: Header, structure: Structure | None
    ) -> "Forces":
        """Create the box and the atoms, and return the forces with whatever `source` adds to them.

        Only rank 0 has the `structure`. This is not called for a restart file.
        """
        execute(lmp, "units metal")
        create_structure(lmp, comm, header, structure)
        return self

    @abstractmethod
    def apply(self, lmp: Lammps, comm: Comm, has_styles: bool) -> None:
        """Give the atoms their forces. `has_styles` says that `read_atoms` created these atoms."""

    def check_atoms(self, lmp: Lammps, comm: Comm, header: Header) -> None:
        """Warn if the forces act on something that the atoms lack, such as charges."""
        return

    def prepare_for_strains(self, lmp: Lammps) -> None:
        """Fix whatever LAMMPS chose at the first evaluation and would choose again at a strain."""
        return

    def check_masses(self, lmp: Lammps, header: Header, elements: Sequence[str] | None) -> None:
        """Warn if the masses, which the user did not give, do not suit the names of the types."""
        return

    def check_derivatives(self, comm: Comm) -> None:
        """Refuse forces that contradict their energy. A job calls this once, after loading."""
        return

    # `copy.py` uses the next methods to build a copy and to compare it with its original.

    def copy_state(
        self, lmp: Lammps, comm: Comm, running: Lammps, header: Header, restart: Path | None
    ) -> None:
        """Give an empty LAMMPS the cell, the atoms and the masses of `running`, and these forces.

        `restart` is a restart file of the same atoms at an earlier step, if there is one. No
        command may be sent to `running`.
        """
        style = "charge" if running.extract_setting("q_flag") == 1 else "atomic"
        execute(lmp, f"units {header.units}", f"atom_style {style}")
        copy_atoms(lmp, comm, header, running)
        apply_forces(lmp, comm, self, has_styles=False)
        set_masses(lmp, type_masses(running))

    def reference_state(self, lmp: Lammps) -> ReferenceState | None:
        """Return what a copy of a `System` must reproduce, or None if it needs no check."""
        return reference_state_of(lmp)

    def skip_tallies(self, lmp: Lammps) -> None:
        """Stop tallying the energy and the virial, unless `reference_state` needs them."""
        return

    def energy_error(self, lmp: Lammps) -> float:
        """Return the energy per atom by which two set-ups of these forces may differ."""
        return 0.0

    def explain_mismatch(self) -> None:
        """Raise an error if the forces themselves are why a copy differs from its original."""
        return

    # The next methods concern molecular dynamics and Monte Carlo moves.

    @property
    def constraint(self) -> Constraint | None:
        """The constraint that dynamics must obey. Forces that have one have no Hessian."""
        return None

    def choose_dynamics(self, system: System, temperature: float) -> Dynamics:
        """Choose how to run dynamics at this temperature, and leave the system unchanged."""
        return None

    def start_dynamics(self, lmp: Lammps, comm: Comm, choice: Dynamics, temperature: float) -> None:
        """Set a LAMMPS up for dynamics near this temperature, as `choose_dynamics` chose.

        The LAMMPS is that of a `System`, or has just read a restart file and has no forces yet.
        Afterwards it may have approximate forces, so minimise or differentiate only a copy of it.
        """
        if not has_forces(lmp):
            apply_forces(lmp, comm, self, has_styles=False)

    def allow_shear(self, lmp: Lammps) -> None:
        """Make an orthogonal cell triclinic."""
        execute(lmp, "change_box all triclinic")

    def moves(
        self, lmp: Lammps, comm: Comm, counts: Sequence[int], state: Sequence[float]
    ) -> Moves:
        """Return the Monte Carlo moves for a LAMMPS whose dynamics have been started.

        `counts` is the requested number of atoms of each type. `state` is that of the moves to
        continue, and is empty for new moves.
        """
        return Swaps(lmp, len(counts))

    def obstacle_to_moves(self) -> str | None:
        """Return the reason why these forces do not allow the type of an atom to change, if any."""
        return None

    # The next methods serve a quench.

    @property
    def cutoff(self) -> float | None:
        """The range of the forces, if it is known."""
        return None

    def checksums(self) -> list[str]:
        """Return checksums that change if the forces do, but not if their files are moved."""
        return [hashlib.sha256(to_json(self.describe()).encode()).hexdigest()]

    def types_for(self, elements: Sequence[str]) -> list[str] | None:
        """Return the element of each type for a mixture of `elements`, if the forces fix them."""
        return None

    def for_elements(self, elements: Sequence[str]) -> "Forces":
        """Return the forces for atom types that are these elements."""
        return self

    def prepare_for_new_atoms(self, lmp: Lammps) -> None:
        """After `prepare`, set the units and the atom style for atoms that come from no file."""
        execute(lmp, "units metal")

    def check_complete(self, lmp: Lammps) -> None:
        """Refuse forces that would differ if these atoms were loaded from a data file."""
        return

    def needed_walls(self, system: System) -> list[Wall]:
        """Return the walls without which atoms could collapse onto each other in a hot melt."""
        return []

    def with_walls(self, walls: Sequence[Wall]) -> "Forces":
        """Return the forces with the walls from `needed_walls`."""
        return self

    def write_structure(self, system: System, path: PathLike, title: str) -> None:
        """Write a data file that gives the same system if it is loaded with these forces."""
        write_data(path, system.configuration(), title, type_masses(system.lmp))

    # The remaining methods concern the derivatives of the energy.

    @abstractmethod
    def harmonic_model(
        self, system: System, workload: Callable[[Model], float], new_forest: Callable[[], Any]
    ) -> Model:
        """Return the harmonic model of a system that has these forces.

        `workload` estimates how many vectors a job will multiply by a model's D. If that is
        infinite, the model must be one that can be assembled and that needs no LAMMPS.
        `new_forest` returns a PETSc star forest for the exchange of ghost values, or None.
        """

    @abstractmethod
    def running_affine(
        self,
        running: Configuration,
        choice: Dynamics,
        open_copy: Callable[[], AbstractContextManager[System]],
    ) -> Array:
        """Return the affine tensor, in eV/Å³, of a LAMMPS that runs dynamics with `choice`.

        The tensor is that of the user's own forces. `open_copy` opens a checked copy of the state
        `running`, for forces that must be evaluated at a strain. All ranks must call it.
        """

    def approach_minimum(self, system: System) -> None:
        """Take the first steps of a minimisation, if these forces have a faster way than LAMMPS."""
        return

    def fast_minimiser(self) -> Callable[[System], bool | None] | None:
        """Return a minimiser that is faster than LAMMPS's near a minimum, if there is one.

        The minimiser returns True if the forces cannot be made any smaller. Otherwise LAMMPS
        completes the minimisation.
        """
        return None


def prepare_for_box(lmp: Lammps, comm: Comm, forces: Forces, atoms: int | None) -> None:
    """Run the commands that must come before the box is created. All ranks must call it."""
    allow_large_tilt(lmp)
    forces.prepare(lmp, comm, atoms)


def apply_forces(lmp: Lammps, comm: Comm, forces: Forces, has_styles: bool) -> None:
    """Give the atoms their forces. Every `System` gets them here. All ranks must call it."""
    forces.apply(lmp, comm, has_styles)
    enable_tallies(lmp)


def has_forces(lmp: Lammps) -> bool:
    """Return whether `apply_forces` has set this LAMMPS up.

    Older releases do not report their pair style, so this looks for the compute of the energy.
    """
    return bool(lmp.has_id("compute", ENERGY))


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
