"""Newton steps must end at the minimum that LAMMPS finds, and not at a saddle point."""

import ase.build
import pytest
from support import CUZR, DATA, case, case_commands, plain_lammps

import lmpvisco
from lmpvisco.jobs.setup import open_structure
from lmpvisco.md.minimise import largest_force, minimise
from lmpvisco.solvers.newton import minimise_by_newton

pytestmark = pytest.mark.stack


@pytest.mark.parametrize("name", ["cuzr_triclinic_128", "nialh_172"])
def test_newton_steps_alone_reach_the_same_minimum_as_lammps(name):
    with plain_lammps(case_commands(name)) as lmp:
        lmp.commands_string(
            "displace_atoms all random 0.03 0.03 0.03 1 units box\nwrite_data shaken.data"
        )
        lmp.commands_string("min_modify norm inf\nminimize 0 1e-9 9000 90000")
        energy = lmp.get_thermo("pe")
    with open_structure("shaken.data", *case(name)[1:], {}) as (_, system):
        minimise_by_newton(system, system.forces.potential)
        assert largest_force(system) <= 1e-8
        assert system.configuration().energy == pytest.approx(energy, abs=1e-8)


def test_newton_steps_leave_a_saddle_point():
    """An atom starts half-way into a vacancy, very close to the top of the energy barrier."""
    copper = ase.build.bulk("Cu", a=3.615, cubic=True).repeat(3)
    copper.positions[1] = 0.501 * copper.positions[1]
    del copper[0]
    with open_structure(copper, "Cu_mishin1.eam.alloy", None, {}) as (_, system):
        minimise_by_newton(system, system.forces.potential)
        energy = system.configuration().energy
    copper.positions[0] /= 0.501
    assert energy == pytest.approx(
        lmpvisco.spectrum(copper, "Cu_mishin1.eam.alloy").energy, abs=1e-8
    )


@pytest.fixture
def small_cells_are_approached(monkeypatch):
    monkeypatch.setattr("lmpvisco.forces.eam.FEWEST_ATOMS_TO_APPROACH", 0)


@pytest.mark.usefixtures("small_cells_are_approached")
def test_the_vectorised_forces_descend_as_far_as_lammps_does():
    warm = DATA / "cuzr_annealed_432.data"
    commands = case_commands("cuzr_128").replace("cuzr_128", warm.stem)
    with plain_lammps(commands + "min_modify norm inf\nminimize 0 0.03 9000 90000") as lmp:
        energy = lmp.get_thermo("pe")
    with open_structure(warm, CUZR, None, {}) as (_, system):
        assert system.configuration().energy > energy + 10
        system.forces.approach_minimum(system)
        assert largest_force(system) < 0.031
        assert system.configuration().energy == pytest.approx(energy, abs=1e-3)


@pytest.mark.usefixtures("small_cells_are_approached")
def test_atoms_that_are_too_close_for_the_vectorised_forces_are_left_to_lammps():
    copper = ase.build.bulk("Cu", a=3.615, cubic=True).repeat(3)
    perfect = lmpvisco.spectrum(copper, "Cu_mishin1.eam.alloy").energy
    copper.positions[1] *= 0.45 / 2.556
    with open_structure(copper, "Cu_mishin1.eam.alloy", None, {}) as (_, system):
        minimise(system)
        assert system.configuration().energy == pytest.approx(perfect, abs=1e-8)


def test_a_warm_snapshot_gets_no_warning():
    warming = (
        "timestep 0.005\nvelocity all create 1400 1\nfix 1 all nvt temp 700 700 0.1\n"
        "run 400\nwrite_data warm.data"
    )
    plain_lammps(case_commands("cuzr_128") + warming).close()
    assert lmpvisco.spectrum("warm.data", CUZR).warnings == ()
