"""Compare the vectorised forces and moves with LAMMPS, on any number of ranks.

Each check is a function that asserts. As a script, this runs the checks that its arguments name.
"""

import sys
import warnings
from contextlib import contextmanager
from unittest import mock

import ase.io
import numpy as np
from mpi4py import MPI
from support import CASES, CUZR, DATA, GLASS, case, reference

from lmpvisco.compiled.vectors import LANES
from lmpvisco.jobs.setup import open_structure
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.copy import copy_of
from lmpvisco.md.session import execute
from lmpvisco.runtime.parallel import largest, look_up, norm, total
from lmpvisco.units import EV_PER_A3
from lmpvisco.vectorised import moves

COMM = MPI.COMM_WORLD
TABLES = {"intervals": 1024}
NOBLE_METALS = ["Cu_u3.eam", "Ag_u3.eam", "Au_u3.eam"]


def noble_alloy(repeats=1):
    """Cu, Ag and Au in turn on the sites of a glass. Each has its own funcfl file."""
    atoms = ase.io.read(GLASS, format="lammps-data", atom_style="atomic").repeat((repeats, 1, 1))
    atoms.symbols = np.resize(["Cu", "Ag", "Au"], len(atoms))
    del atoms.arrays["masses"], atoms.arrays["type"]
    return atoms, NOBLE_METALS, ["Cu", "Ag", "Au"]


@contextmanager
def vectorised(*inputs, kelvin=1000):
    with warnings.catch_warnings(action="ignore"), open_structure(*inputs, {}) as (_, system):
        system.forces.start_dynamics(system.lmp, COMM, TABLES, kelvin)
        yield system


def exact_state(system):
    with copy_of(system) as copy:
        return copy.configuration()


def assert_same_as_lammps(system):
    """The forces of the latest step are those of LAMMPS's own style, with the user's tables."""
    ours, exact = system.configuration(), exact_state(system)
    difference = ours.forces - look_up(COMM, exact.ids, exact.forces, ours.ids)
    assert 0 < norm(COMM, difference) / np.sqrt(3 * ours.atoms) < 3e-5  # eV/Å
    assert largest(COMM, difference) < 4e-4
    assert abs(ours.energy - exact.energy) / ours.atoms < 2e-6  # eV
    assert abs(ours.stress - exact.stress).max() * EV_PER_A3 < 2e-4  # GPa


def forces_of(*inputs):
    with vectorised(*inputs) as system:
        execute(system.lmp, "displace_atoms all random 0.15 0.15 0.15 1 units box", "run 0 post no")
        assert_same_as_lammps(system)


def forces():
    for name in CASES:
        forces_of(*case(name))
    forces_of(*noble_alloy())


def changing_cell():
    """A hot liquid is compressed and sheared, so that the lists must follow the atoms and cell."""
    with vectorised(*case("cuzr_triclinic_128")) as system:
        execute(
            system.lmp,
            "timestep 0.004",
            "velocity all create 5000 1",
            "fix move all nve",
            "fix strain all deform 1 x erate -0.15 z erate 0.1 xy erate 0.3 flip no",
        )
        for _ in range(6):
            execute(system.lmp, "run 37 post no", "unfix strain")
            execute(system.lmp, "run 3 post no")  # the cell changes after the forces of a step
            assert_same_as_lammps(system)
            execute(system.lmp, "fix strain all deform 1 x erate -0.15 yz erate 0.3 flip no")


def moves_of(system):
    types = own_atoms(system.lmp, "type")
    counts = total(COMM, np.bincount(types - 1, minlength=system.lmp.extract_global("ntypes")))
    execute(system.lmp, "run 0 post no")
    return system.forces.moves(system.lmp, COMM, counts.astype(int), np.zeros(len(counts)))


def energy_changes_of(*inputs):
    """If all trials are accepted, their energies on all ranks add up to LAMMPS's difference."""
    transmute, proposed = moves.transmute, []

    def accept_all(trials, *others):
        centre = trials.centre[: 2 * len(trials.centre) // 3]  # two whole rounds would undo all
        certain = trials._replace(centre=centre, allowance=trials.allowance + np.inf)
        proposed.append(transmute(certain, *others))

    with vectorised(*inputs) as system, mock.patch.object(moves, "transmute", accept_all):
        sweeps, energy = moves_of(system), exact_state(system).energy
        shared, own = np.random.default_rng(0), np.random.default_rng(1 + COMM.rank)
        for _ in range(2):
            assert sweeps.sweep(1000, shared, own)
            before, energy = energy, exact_state(system).energy
            change = total(COMM, proposed.pop().sum())
            assert abs(change - (energy - before)) < 2e-6 * system.lmp.get_natoms() + 1e-5


def energy_changes():
    energy_changes_of(*noble_alloy(repeats=6))  # the subdomains are wide, so all ranks make trials
    energy_changes_of(*case("cuzr_triclinic_128"))  # two images of an atom are neighbours
    tiny = ase.Atoms("CuZr", [[0, 0, 0], [1.5, 1.7, 1.6]], cell=[3.3] * 3, pbc=True).repeat(2)
    energy_changes_of(tiny, CUZR, None)  # an atom is its own neighbour


def mean_energy_of(name, *inputs):
    """The atoms stay in place. With dynamics, even wrong moves would give nearly the right mean."""
    expected, energies, excesses = reference(name), [], []
    with vectorised(*inputs) as system:
        sweeps, kelvin = moves_of(system), expected["temperature_K"]
        sweeps.chemical_potentials = np.zeros(0)
        for seed in range(1, 401):
            sweeps.run(10, kelvin, seed, lambda *_: "run 0 pre no post no")
            energies.append(sweeps.evaluator.evaluate()[0] / system.lmp.get_natoms())
            excesses.append(sweeps.excess()[1:])
        assert np.std(excesses) > 0.5
        assert sweeps.restore_composition(kelvin, 1)
        assert not sweeps.excess().any()
    # The configurations of each composition are canonical. The counts fluctuate by only a few
    # atoms, over which the energy is linear, so each energy is corrected to the exact composition.
    energies, excesses = np.array(energies[20:]), np.array(excesses[20:])
    slopes = np.linalg.lstsq(np.column_stack([np.ones(380), excesses]), energies, rcond=None)[0][1:]
    blocks = (energies - excesses @ slopes).reshape(20, -1).mean(axis=1)
    allowed = 3 * np.hypot(blocks.std(ddof=1) / np.sqrt(20), expected["standard_error_eV"])
    if COMM.rank == 0:
        print(name, blocks.mean(), blocks.std(ddof=1) / np.sqrt(20), expected["energy_eV"])
    assert allowed < 0.005
    assert abs(blocks.mean() - expected["energy_eV"]) < allowed


def mean_energies():
    mean_energy_of("cuzr_liquid_256", DATA / "cuzr_liquid_256.data", CUZR, None)
    mean_energy_of("cuagau_128", *noble_alloy())


if __name__ == "__main__":
    for check in sys.argv[1:]:
        globals()[check]()
    if COMM.rank == 0:
        print(f"{LANES} lanes")
