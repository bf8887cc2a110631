"""The viscosity of synthetic stresses with a known correlation, and of a Lennard-Jones liquid."""

import json
from dataclasses import replace
from math import gamma
from pathlib import Path

import ase.build
import numpy as np
import pytest
from support import DATA, plain_lammps
from thermal_run.liquids import FAST, ROUSE_VISCOSITY, rouse, stretched, synthetic_run

import lmpvisco
from lmpvisco.thermal_run.checks import run_warnings
from lmpvisco.thermal_run.groups import mean_viscosity
from lmpvisco.thermal_run.result import OwnDynamics


def codes(run):
    return [item.code for item in run_warnings(run)]


@pytest.fixture(scope="module")
def runs():
    return [synthetic_run(stretched(0.8, 0.6), 800, seed) for seed in range(10)]


def test_a_stretched_correlation_gives_its_integral_with_an_honest_error(runs):
    exact = FAST + 15 * 0.8 * gamma(1 + 1 / 0.6)
    values, errors = np.transpose([(run.viscosity.value, run.viscosity.error) for run in runs])
    assert np.sqrt(np.mean(((values - exact) / errors) ** 2)) < 1.4
    assert 0.7 < np.sqrt(np.mean(errors**2)) / values.std(ddof=1) < 1.4
    together = mean_viscosity(runs)
    assert together.error < 0.06 * exact
    assert together.value == pytest.approx(exact, abs=2 * together.error)
    assert 0 < together.tail_share < 0.05
    assert together.instantaneous_modulus == pytest.approx(35, rel=0.02)
    assert together.maxwell_time == pytest.approx(exact / 35, rel=0.1)
    assert together.tau == pytest.approx(0.8, abs=3 * together.tau_error)
    assert together.beta == pytest.approx(0.6, abs=3 * together.beta_error)


def test_the_moduli_of_a_liquid_agree_with_its_viscosity(runs):
    viscosity = mean_viscosity(runs)
    found = lmpvisco.moduli(runs, omega=[0, 0.1])
    assert (found.shear[0], found.young[0], found.poisson[0]) == (0, 0, 0.5)
    assert found.bulk[0].real == pytest.approx(100)
    exact = FAST + lmpvisco.Kohlrausch(0.8, 0.6, 15, 0).modulus(np.array([0.1]))[0].imag / 0.1
    error = found.standard_error["shear"][1].imag / 0.1
    assert found.shear[1].imag / 0.1 == pytest.approx(exact, abs=3 * error)
    time = np.linspace(1e-9, 20, 4000)
    curve = lmpvisco.relaxation(runs, time=time, modulus="shear")
    assert curve.long_term == 0
    assert curve.values.sum() * time[1] == pytest.approx(viscosity.value, abs=2 * viscosity.error)


def test_a_run_of_an_earlier_release_gives_the_same_viscosity(runs):
    older = [replace(run, _records=(replace(run._records[0], products=None),)) for run in runs]
    older[0].save("older.h5")
    assert lmpvisco.load("older.h5").viscosity.value == pytest.approx(older[0].viscosity.value)
    found = mean_viscosity(runs)
    assert mean_viscosity(older).value == pytest.approx(found.value, abs=found.error)


@pytest.mark.parametrize("seed", range(3))
def test_a_solid_has_no_viscosity_and_no_warning_even_if_its_mean_stress_is_zero(seed):
    run = synthetic_run(stretched(0.3, 0.6, plateau=3), 100, seed, rigidity=20)
    assert (run.viscosity.state, run.viscosity.value, codes(run)) == ("solid", None, [])


def test_stored_runs_of_a_glass_have_no_viscosity():
    stored = [lmpvisco.load(path) for path in (DATA / "stored").glob("v*/thermal*.h5")]
    assert {run.viscosity.state for run in stored} == {"solid"}


def test_a_stored_run_of_a_liquid_has_its_products_and_its_viscosity():
    """The file is `synthetic_run(stretched(0.1, 0.8, 5), 12)`."""
    run = lmpvisco.load(DATA / "stored" / "v1" / "liquid.h5")
    assert run._records[0].products.shape == run._records[0].pairs.shape
    assert run.viscosity.value == pytest.approx(FAST + 0.5 * gamma(2.25), rel=0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("correlation", "exact"),
    [(stretched(10, 0.6), FAST + 150 * gamma(1 + 1 / 0.6)), (rouse, ROUSE_VISCOSITY)],
)
def test_a_liquid_that_has_not_relaxed_gets_a_lower_bound(correlation, exact, seed):
    run = synthetic_run(correlation, 400, seed)
    found = run.viscosity
    assert (found.state, found.value, codes(run)) == ("unrelaxed", None, ["not-relaxed"])
    assert exact / 20 < found.lower_bound < exact
    assert found.duration_needed > 2 * run.duration


def test_a_stress_that_was_sampled_too_seldom_gives_a_warning():
    assert codes(synthetic_run(stretched(0.1, 1), 800)) == []
    assert codes(synthetic_run(stretched(0.1, 1), 800, interval=0.2)) == ["viscosity-biased"]


def test_the_friction_that_damps_a_gas_gives_a_warning():
    gas = synthetic_run(lambda t: 20 * np.exp(-t / 0.5), 400, rigidity=-40)
    gas = replace(gas, atoms=21)  # the kinetic pressure is then all of G(0)
    assert codes(gas) == []
    assert codes(replace(gas, _dynamics=OwnDynamics(0.005, 40, friction=0.3))) == [
        "viscosity-biased"
    ]


def test_the_lennard_jones_liquid_has_its_published_viscosity(cli):
    """Meier, Laesecke and Kabelac (2004) give 3.28 ± 0.10, for 1,372 atoms."""
    forces = "pair_style lj/cut 2.5\npair_coeff 1 1 1 1\n"
    Path("lj.lmp").write_text(f"units lj\n{forces}")
    with plain_lammps(f"""units lj
        lattice sc 0.8442
        region cell block 0 6 0 6 0 6
        create_box 1 cell
        create_atoms 1 box
        mass 1 1
        {forces}
        velocity all create 2 1
        fix 1 all nve
        run 1000
        write_data lj.data nocoeff"""):
        pass
    words = "thermal", "lj.data", "--force-field", "lj.lmp", "--temperature", 0.722, "-o", "lj.h5"
    words += "--duration", 300, "--timestep", 0.01
    record = json.loads(cli(*words, "--json")[1])
    assert record["warnings"] == []
    error = np.hypot(record["viscosity_error_reduced"], 0.10)
    assert error < 0.5
    assert record["viscosity_reduced"] == pytest.approx(3.28, abs=2.5 * error)
    assert "comes from a fitted tail" in cli(*words)[1]
    assert cli("report", "lj.h5")[0] == 0
    assert "Maxwell time" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@pytest.mark.parametrize("temperature", [300, 2500])
def test_the_motion_of_the_atoms_tells_a_liquid_from_a_solid(temperature, monkeypatch):
    copper = ase.build.bulk("Cu", a=3.6 if temperature < 1000 else 4.0, cubic=True).repeat(2)
    run = lmpvisco.thermal(copper, "Cu_u3.eam", temperature=temperature, settle=2, duration=6)
    run.save("t.h5")
    (sums,) = lmpvisco.load("t.h5")._records
    assert (sums.mobile_samples > sums.samples / 2) == (temperature == 2500)
    assert sums.mobile_samples == 0 or temperature == 2500
    # By the stress alone, any run would now be called a solid.
    monkeypatch.setattr("lmpvisco.thermal_run.viscosity.max", lambda *_: -np.inf, raising=False)
    assert (lmpvisco.load("t.h5").viscosity.state == "solid") == (temperature == 300)
