"""Thinned EAM tables, compared with LAMMPS on the user's original file."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, GLASS, case, case_commands, plain_lammps

import lmpvisco
from lmpvisco.forces.thinning import TOLERANCE
from lmpvisco.jobs.setup import open_structure
from lmpvisco.md.configuration import own_atoms, type_masses
from lmpvisco.potentials.potential import find_potential

pytestmark = [pytest.mark.stack, pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")]


def forces(lmp):
    lmp.command("run 0 post no")
    return own_atoms(lmp, "f")[np.argsort(own_atoms(lmp, "id"))]


@pytest.mark.parametrize("name", ["cuzr_triclinic_128", "nialh_172"])
def test_the_stated_error_is_that_of_a_real_warm_configuration(name):
    heat = "velocity all create 1200 1\nfix 1 all nvt temp 600 600 0.1\nrun 500\nwrite_data warm"
    with plain_lammps(case_commands(name) + heat) as lmp:
        exact = forces(lmp)
    with open_structure(*case(name), {}) as (_, system):
        thinning = system.forces.choose_dynamics(system, 600)
    with open_structure("warm", *case(name)[1:], {}) as (_, system):
        system.forces.start_dynamics(system.lmp, system.comm, thinning, None)
        error = (forces(system.lmp) - exact).std()
    assert thinning["points"] == 500
    assert 0 < error < TOLERANCE * exact.std()
    assert 1 / 3 < thinning["force_error_eV_A"] / error < 3
    assert thinning["thermal_force_eV_A"] == pytest.approx(exact.std(), rel=0.25)


def test_thinning_preserves_the_forces_of_a_funcfl_file_and_the_users_masses():
    with open_structure(*case("au_vacancies_139"), {"mass": [100]}) as (_, system):
        assert system.forces.choose_dynamics(system, 300) is None  # it has only 500 points
        system.lmp.command("displace_atoms all random 0.1 0.1 0.1 1 units box")
        exact = forces(system.lmp)
        system.forces.start_dynamics(system.lmp, system.comm, {"points": 1500}, None)
        assert_allclose(forces(system.lmp), exact, atol=1e-3 * exact.std())
        assert type_masses(system.lmp) == [100]


@pytest.mark.parametrize(("wavelength", "points"), [(0.1, 1000), (0.004, None)])
def test_fine_detail_in_a_table_keeps_more_points(wavelength, points):
    """A ripple is added to the last table of the file, which is r φ(r) of Zr-Zr."""
    lines = find_potential(CUZR).read_text().rstrip().split("\n")
    table = np.array(" ".join(lines[-2000:]).split(), float)
    r = 0.00076 * np.arange(10_000)
    table += 0.01 * wavelength * np.sin(2 * np.pi * r / wavelength) * np.exp(-((r - 3) ** 2))
    Path("rippled.eam.fs").write_text("\n".join([*lines[:-2000], *map(str, table)]) + "\n")
    with open_structure(GLASS, "rippled.eam.fs", None, {}) as (_, system):
        assert (system.forces.choose_dynamics(system, 300) or {}).get("points") == points


def test_the_thinner_skin_of_a_cold_run_drops_no_neighbour():
    dynamics = "velocity all create 600 1\nfix 1 all nve\ntimestep 0.005\nrun 100"
    ends, ghosts = [], []
    for kelvin in (300, 3000):
        with open_structure(GLASS, CUZR, None, {}) as (_, system):
            system.forces.start_dynamics(system.lmp, system.comm, None, kelvin)
            system.lmp.commands_string(dynamics)
            ends.append(forces(system.lmp))
            ghosts.append(system.lmp.extract_global("nghost"))
    assert ghosts[0] < ghosts[1]
    assert_allclose(*ends, atol=1e-8)


def test_a_short_thermal_run_follows_the_trajectory_of_the_full_tables(monkeypatch):
    settings = {"temperature": 300, "duration": 0.4, "settle": 0.1, "timestep": 0.001}
    monkeypatch.setattr("lmpvisco.thermal_run.run.SAMPLING_PHASE", 0.2)
    thinned = lmpvisco.thermal(GLASS, CUZR, **settings, relax=False, output="thinned.h5")
    monkeypatch.setattr("lmpvisco.forces.thinning.TABLE_SIZES", ())
    whole = lmpvisco.thermal(GLASS, CUZR, **settings, relax=False)
    recorded = lmpvisco.Thermal.load("thinned.h5").provenance["protocol"]["thinned_tables"]
    assert recorded["spacing_A"] == pytest.approx(7.6 / 499)
    assert whole.provenance["protocol"]["thinned_tables"] is None
    assert 0 < abs(thinned.static - whole.static).max() < 0.05
    assert_allclose(thinned.affine, whole.affine, atol=0.01)
