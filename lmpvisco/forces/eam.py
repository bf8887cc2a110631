"""An EAM potential as forces: its dynamics are vectorised, and its harmonic model analytic."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import InputError, argument, withhold_warnings
from lmpvisco.harmonic.eam import EamModel, eam_model
from lmpvisco.harmonic.route import Workload
from lmpvisco.md.configuration import Configuration, type_masses
from lmpvisco.md.copy import copy_of, copy_per_atom_values
from lmpvisco.md.minimise import MAX_ITERATIONS, NEAR_FORCE, largest_force, minimise_in_lammps
from lmpvisco.md.moves import Moves
from lmpvisco.md.session import Lammps, UnstableDynamics, execute, is_threaded, quote, scratch
from lmpvisco.md.system import Dynamics, Forces, System
from lmpvisco.potentials.eam_file import EamFile
from lmpvisco.potentials.potential import Potential, assign_elements, element_names, map_elements
from lmpvisco.runtime.parallel import Comm, on_root
from lmpvisco.runtime.progress import note_once
from lmpvisco.solvers.newton import minimise_by_newton
from lmpvisco.structures.structure import Header, Structure
from lmpvisco.units import METAL
from lmpvisco.vectorised.choice import TABLE_SIZES, choose_tables
from lmpvisco.vectorised.driver import evaluator_of, use_vectorised_forces
from lmpvisco.vectorised.evaluator import Evaluator
from lmpvisco.vectorised.moves import Transmutations
from lmpvisco.vectorised.tables import vector_tables

# The fastest skin of the neighbour lists in Å, and the thermal speed in Å/ps below which a thinner
# one is faster. Those speeds are copper's at 1,500 K for LAMMPS's lists, and at 300 K for ours.
SKIN, SKIN_SPEED = 0.8, 4.4
VECTORISED_SKIN, VECTORISED_SKIN_SPEED = 1.05, 2.0
# With fewer atoms, preparing the vectorised forces takes longer than they save in a minimisation.
FEWEST_ATOMS_TO_APPROACH = 2000
APPROACH_TEMPERATURE = 300  # K; the tables and the skin of a minimisation are those of such a run


@dataclass(frozen=True, eq=False)
class Eam(Forces):
    """The files of an EAM potential and, once it is known, the element of each atom type."""

    name = "the EAM potential"
    closest = 0.4  # Å
    is_soft = True
    steps_per_affine = 0

    files: list[EamFile]
    mapping: list[int] | None = None  # as in `Potential`; `for_types` finds it

    @classmethod
    def of(cls, potential: Potential) -> "Eam":
        """Return the forces of a potential whose types are known."""
        return cls(potential.files, potential.mapping)

    @cached_property  # the tables that are derived from it are cached by its identity
    def potential(self) -> Potential:
        """The potential. The types must be known."""
        assert self.mapping is not None
        return Potential(self.files, self.mapping)

    def describe(self) -> dict[str, object]:
        """Return the pair style, the files and the elements."""
        return self.potential.describe()

    @property
    def elements(self) -> list[str]:
        """The element of each type, or all elements of the files until the types are known."""
        return element_names(self.files) if self.mapping is None else self.potential.elements

    def type_names(self, labels: Mapping[int, str]) -> Mapping[int, str]:
        """Name each type by its element."""
        return dict(enumerate(self.elements, 1))

    def check_header(self, header: Header) -> None:
        """Refuse a structure that has bonds, or is not in units metal."""
        if header.units not in (None, "metal"):
            raise InputError(
                f"{header.name} is in units {header.units}, but {argument('potential')} needs "
                "units metal. For units real or lj, give the potential as LAMMPS commands, with "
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

    def for_types(
        self, header: Header, elements: Sequence[str] | None, masses_given: bool
    ) -> "Eam":
        """Assign an element to each type: the given one, the known one, or an inferred one."""
        if elements is None and self.mapping is not None:
            elements = self.elements
        return self.of(assign_elements(self.files, header, elements, masses_given))

    def read_atoms(
        self, lmp: Lammps, comm: Comm, source: Any, header: Header, structure: Structure | None
    ) -> Forces:
        """Tell the user about charges and extra sections, which EAM ignores, and load the atoms."""
        unused = ["charges"] if header.charged else []
        unused += [f"section {name}" for name in header.fix_sections]
        if unused:
            listed = " and the ".join(unused)
            note_once(f"an EAM potential does not use the {listed} of {header.name}")
        return super().read_atoms(lmp, comm, source, header, structure)

    def apply(self, lmp: Lammps, comm: Comm, has_styles: bool) -> None:
        """Give LAMMPS the user's own tables."""
        _apply_potential(lmp, comm, self.potential)

    def reference_state(self, lmp: Lammps) -> None:
        """Return None, since a copy needs only the files, and `lmp` may have vectorised forces."""
        return

    def skip_tallies(self, lmp: Lammps) -> None:
        """Stop the tallies, because copies are not checked."""
        execute(lmp, "thermo_style custom step")

    def choose_dynamics(self, system: System, temperature: float) -> Dynamics:
        """Choose the vectorised forces, if they are accurate enough and faster than LAMMPS."""
        skin = _skin(system.lmp, temperature, VECTORISED_SKIN, VECTORISED_SKIN_SPEED)
        return choose_tables(system, self.potential, temperature, skin)

    def start_dynamics(self, lmp: Lammps, comm: Comm, choice: Dynamics, temperature: float) -> None:
        """Give LAMMPS the chosen forces, with a neighbour skin that suits the temperature."""
        if choice is None:
            super().start_dynamics(lmp, comm, choice, temperature)
            execute(lmp, f"neighbor {_skin(lmp, temperature, SKIN, SKIN_SPEED):.3f} bin")
        else:
            tables = vector_tables(self.potential, choice["intervals"])
            skin = _skin(lmp, temperature, VECTORISED_SKIN, VECTORISED_SKIN_SPEED)
            use_vectorised_forces(lmp, comm, Evaluator(lmp, comm, tables, skin))

    def moves(
        self, lmp: Lammps, comm: Comm, counts: Sequence[int], state: Sequence[float]
    ) -> Moves:
        """Return transmutations. Beside LAMMPS's own style, they use the largest tables."""
        evaluator = evaluator_of(lmp) or Evaluator(
            lmp, comm, vector_tables(self.potential, TABLE_SIZES[-1]), VECTORISED_SKIN
        )
        return Transmutations(lmp, evaluator, counts, state)

    @property
    def cutoff(self) -> float:
        """The longest cutoff of the files."""
        return max(file.cutoff for file in self.files)

    def checksums(self) -> list[str]:
        """Return the checksum of each file."""
        return [file.sha256 for file in self.files]

    def for_elements(self, elements: Sequence[str]) -> "Eam":
        """Assign these elements to the types."""
        return self.of(map_elements(self.files, elements))

    def harmonic_model(
        self, system: System, workload: Workload, new_forest: Callable[[], Any]
    ) -> EamModel:
        """Return the analytic model, whatever the workload is."""
        return eam_model(system.configuration(), self.potential, new_forest())

    def running_affine(
        self,
        running: Configuration,
        choice: Dynamics,
        open_copy: Callable[[], AbstractContextManager[System]],
    ) -> Array:
        """Return the analytic tensor. It is checked against LAMMPS's own style, if that runs."""
        return eam_model(running, self.potential, compare=choice is None).affine

    def approach_minimum(self, system: System) -> None:
        """Run conjugate gradients on a copy that has the vectorised forces, and take its positions.

        If those forces cannot describe the structure, as when atoms overlap, nothing is moved.
        """
        lmp, comm = system.lmp, system.comm
        if lmp.get_natoms() < FEWEST_ATOMS_TO_APPROACH or largest_force(system) < 10 * NEAR_FORCE:
            return
        with withhold_warnings(), suppress(UnstableDynamics):
            if (choice := self.choose_dynamics(system, APPROACH_TEMPERATURE)) is None:
                return
            with copy_of(system) as copy:
                self.start_dynamics(copy.lmp, comm, choice, APPROACH_TEMPERATURE)
                execute(copy.lmp, "run 0 post no")
                minimise_in_lammps(copy, "cg", NEAR_FORCE, MAX_ITERATIONS)
                copy_per_atom_values(lmp, copy.lmp, comm, ["x", "image"])
            execute(lmp, "run 0 post no")

    def fast_minimiser(self) -> Callable[[System], None]:
        """Return Newton's method, whose steps use the analytic model."""
        return partial(minimise_by_newton, potential=self.potential)


def _apply_potential(lmp: Lammps, comm: Comm, potential: Potential) -> None:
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


def _skin(lmp: Lammps, temperature: float, thickest: float, at_speed: float) -> float:
    """Return the neighbour skin for a temperature, which is thinner if the atoms are slow.

    Each step costs more with a thick skin, and the lists are rebuilt more often with a thin one.
    The best skin therefore grows as the square root of the speed. It does not affect the forces.
    """
    lightest = min(type_masses(lmp))
    speed = np.sqrt(METAL.boltzmann * temperature / lightest * METAL.to_eigenvalue)
    return thickest * min(float(np.sqrt(speed / at_speed)), 1.0)
