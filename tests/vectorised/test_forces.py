"""The vectorised forces and moves against LAMMPS, and their guards."""

import signal
import sys
from pathlib import Path

import against_lammps
import ase.build
import numpy as np
import pytest
from against_lammps import assert_same_as_lammps, vectorised
from numpy.testing import assert_array_equal
from support import CUZR, DATA, GLASS, case, one_message, spawn

from lmpvisco.compiled.vectors import LANES
from lmpvisco.errors import withhold_warnings
from lmpvisco.jobs.setup import open_structure
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.session import UnstableDynamics, execute
from lmpvisco.runtime import threads
from lmpvisco.vectorised.driver import evaluator_of

CHECKS = ["forces", "changing_cell", "energy_changes", "mean_energies"]
SCRIPT = [sys.executable, "-m", "mpi4py", against_lammps.__file__]
RUN = "run 0 post no"
NARROW_PROCESSORS = {8: ("haswell", "+avx,+avx2,+fma"), 4: ("generic", "")}


@pytest.mark.stack
@pytest.mark.parametrize("check", CHECKS)
def test_on_one_rank(check):
    getattr(against_lammps, check)()


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.needs("petsc"))])
def test_on_several_ranks(ranks):
    assert "lanes" in spawn(*SCRIPT, *CHECKS, ranks=ranks).stdout


@pytest.mark.parametrize("lanes", [lanes for lanes in NARROW_PROCESSORS if lanes < LANES])
def test_with_narrower_vectors(lanes):
    """The other tests use the widest vectors of this processor."""
    processor, features = NARROW_PROCESSORS[lanes]
    environment = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": features}
    assert spawn(*SCRIPT, *CHECKS[:3], **environment).stdout == f"{lanes} lanes\n"


def test_a_cell_that_is_longer_than_the_range_of_the_stored_coordinates():
    atoms = ase.build.bulk("Cu", cubic=True).repeat((170, 1, 1))  # 614 Å
    against_lammps.forces_of(atoms, "Cu_mishin1.eam.alloy", None)


def test_an_atom_without_neighbours_has_the_energy_of_an_isolated_atom():
    atoms = ase.Atoms("Cu2Zr", [[0, 0, 0], [2.6, 0, 0], [400, 300, 200]], cell=[900] * 3, pbc=True)
    against_lammps.forces_of(atoms, CUZR, None)


def test_threads_give_the_same_forces_and_the_lists_are_small():
    found = []
    for count in (1, 2):
        with vectorised(*case("cuzr_1024")) as system:
            token = threads._threads.set(count)
            execute(system.lmp, "displace_atoms all random 0.1 0.1 0.1 1 units box", RUN)
            threads._threads.reset(token)
            assert_same_as_lammps(system)
            found.append(own_atoms(system.lmp, "f").copy())
            evaluator = evaluator_of(system.lmp)
    assert_array_equal(*found)
    lists = [*evaluator.lists, *evaluator.points, evaluator._given_slopes]
    assert sum(array.nbytes for array in lists) < 2000 * 1024


def test_the_energy_is_conserved_as_well_as_by_lammps():
    spreads = []
    for choice in (None, {"intervals": 512}):
        with open_structure(GLASS, CUZR, None, {}) as (job, system):
            lmp, energies = system.lmp, []
            system.forces.start_dynamics(lmp, job.comm, choice, 1500)
            execute(lmp, "velocity all create 3000 1", "fix move all nve", "timestep 0.002")
            execute(lmp, "thermo_style custom etotal", "run 100 post no")
            for _ in range(50):
                execute(lmp, "run 10 pre no post no")
                energies.append(lmp.get_thermo("etotal"))
            spreads.append(np.std(energies))
    assert spreads[1] == pytest.approx(spreads[0], rel=0.1)


@pytest.mark.stack
def test_lammps_gets_the_energy_and_the_virial_on_each_step_on_which_it_needs_one():
    means = []
    for choice in (None, against_lammps.TABLES):
        with open_structure(GLASS, CUZR, None, {}) as (job, system):
            lmp = system.lmp
            system.forces.start_dynamics(lmp, job.comm, choice, 1000)
            execute(lmp, "velocity all create 2000 1", "fix move all nve", "timestep 0.004")
            execute(lmp, "fix energy all ave/time 7 3 35 c_thermo_pe", "thermo_style custom step")
            execute(lmp, "fix pressure all ave/time 5 7 35 c_thermo_press", "run 35 post no")
            means.append([lmp.extract_fix(name, 0, 0) for name in ("energy", "pressure")])
    assert means[1][0] == pytest.approx(means[0][0], abs=2e-3)  # eV
    assert means[1][1] == pytest.approx(means[0][1], abs=2)  # bar


def test_full_lists_grow():
    with vectorised(GLASS, CUZR, None) as system:
        execute(system.lmp, RUN)
        before = evaluator_of(system.lmp).lists.entries.shape[1]
        execute(system.lmp, "change_box all x scale 0.9 y scale 0.9 z scale 0.9 remap", RUN)
        assert evaluator_of(system.lmp).lists.entries.shape[1] > before
        assert_same_as_lammps(system)


@pytest.mark.stack
@pytest.mark.parametrize(
    ("position", "message"),
    [(0, "overlap"), (0.2, "overlap"), (np.nan, "not a number"), (1e30, "left the cell")],
)
def test_an_impossible_position_ends_the_run_at_once(position, message):
    with vectorised(GLASS, CUZR, None) as system:
        execute(system.lmp, "neigh_modify once yes", RUN)
        positions = own_atoms(system.lmp, "x")
        positions[0] = positions[1] + [position, 0, 0]
        with pytest.raises(UnstableDynamics, match=message):
            execute(system.lmp, "run 1000 pre no post no")
        assert system.lmp.extract_global("ntimestep") == 1


def test_atoms_that_come_to_overlap_between_two_builds_of_the_lists_are_found():
    atoms = ase.Atoms("Cu2", [[5, 5, 5], [5.7, 5, 5]], cell=[20] * 3, pbc=True)
    with vectorised(atoms, CUZR, None) as system, withhold_warnings():
        execute(system.lmp, RUN)
        own_atoms(system.lmp, "x")[:, 0] = 5.2, 5.5
        with pytest.raises(UnstableDynamics, match="overlap"):
            execute(system.lmp, "run 1 pre no post no")


def test_a_collapsed_cell_is_refused():
    with vectorised(GLASS, CUZR, None) as system:
        execute(system.lmp, "change_box all x scale 0.1 y scale 0.1 z scale 0.1 remap")
        with pytest.raises(UnstableDynamics, match="more than 25,000 neighbours"):
            execute(system.lmp, RUN)


def test_a_density_beyond_the_table_is_extrapolated_as_by_lammps_with_a_warning():
    atoms = ase.build.bulk("Au", a=2.7, cubic=True).repeat(2)
    with vectorised(atoms, "Au_u3.eam", None) as system, withhold_warnings() as notices:
        execute(system.lmp, RUN, RUN)
        ours, exact = system.configuration(), against_lammps.exact_state(system)
    assert [notice.code for notice in notices] == ["density-beyond-table"]
    assert ours.energy == pytest.approx(exact.energy, rel=1e-5)
    assert ours.stress[0] == pytest.approx(exact.stress[0], rel=1e-5)


def test_an_interrupt_during_a_run_is_not_lost():
    def interrupt(*_):
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, interrupt)
    try:
        for delay in np.linspace(0.002, 0.01, 10):
            with vectorised(DATA / "cu_fcc_4.data", "Cu_u3.eam", None) as system:
                execute(system.lmp, "fix move all nvt temp 300 300 1", "velocity all create 300 1")
                execute(system.lmp, RUN)
                signal.setitimer(signal.ITIMER_REAL, delay)
                with pytest.raises(KeyboardInterrupt):
                    execute(system.lmp, "run 100000 pre no post no")
                assert system.lmp.extract_global("ntimestep") < 100000
    finally:
        signal.signal(signal.SIGALRM, before)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("fault", "phrase"),
    [("self.views.positions[0] = float('nan')", "--timestep"), ("raise MemoryError", "memory")],
)
@pytest.mark.usefixtures("quick_potential")
def test_a_fault_on_one_rank_ends_all_with_one_message(fault, phrase):
    Path("faulty.py").write_text(f"""
from lmpvisco.vectorised import choice, evaluator
choice.FEWEST_PAIRS, choice.CLEAR_LEAD = 0, float("inf")
update = evaluator.Evaluator.update_points
def faulty(self):
    if self.grid.comm.rank == 1 and self.views._lmp.extract_global("ntimestep") == 60:
        {fault}
    update(self)
evaluator.Evaluator.update_points = faulty
import lmpvisco.__main__
""")
    words = ["quench", "--atoms", 54, "--timestep", 0.005, "-o", "s"]
    one_message(spawn(sys.executable, "faulty.py", *words, ranks=2, status=2).stderr, phrase)
