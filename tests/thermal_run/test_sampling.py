"""A thermal run samples every mode, at a timestep that suits its temperature."""

from dataclasses import replace
from pathlib import Path

import ase.build
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, DATA, GLASS, one_message, plain_lammps

import lmpvisco
from lmpvisco.md import trial
from lmpvisco.potentials.potential import find_potential

SILICON = f'units metal\npair_style sw\npair_coeff * * "{find_potential("Si.sw")}" Si\n'
WCA = "units lj\npair_style lj/cut 1.122462\npair_modify shift yes\npair_coeff 1 1 1 1\n"
ignore_noise = pytest.mark.filterwarnings("ignore:the static shear modulus is uncertain")


def silicon():
    Path("si.lmp").write_text(SILICON)
    return ase.build.bulk("Si", "diamond", a=5.431, cubic=True).repeat(2)


def repulsive_lattice(density=0.8442):
    """Write a lattice and its force field. At the default density, its atoms do not touch."""
    Path("wca.lmp").write_text(WCA)
    setup = f"units lj\nlattice fcc {density}\nregion box block 0 3 0 3 0 3\ncreate_box 1 box\n"
    with plain_lammps(f"{setup}create_atoms 1 box\nmass 1 1\nwrite_data fcc.data"):
        return {"structure": "fcc.data", "force_field": "wca.lmp"}


def test_a_small_silicon_cell_has_the_known_shear_modulus():
    """Stillinger-Weber silicon has G = 48.8 GPa at 0 K. Without the friction, a run gave 65."""
    run = lmpvisco.thermal(silicon(), force_field="si.lmp", temperature=300, duration=70, settle=2)
    result = lmpvisco.moduli(run, omega=[0])
    error = result.standard_error["shear"][0].real
    assert 1.3 < error < 4.5  # three modes, which each get about a hundred new energies
    assert abs(result.shear[0].real - 48.5) < 3 * error


def test_a_hook_warns_of_modes_that_keep_their_energies():
    silicon().write("si.data", format="lammps-data", masses=True)
    setup = SILICON.replace("\n", "\nread_data si.data\n", 1)
    setup += "timestep 0.002\nvelocity all create 600 1\nfix 1 all nvt temp 300 300 0.1\nrun 500"
    with plain_lammps(setup) as lmp:
        lmpvisco.attach(lmp, force_field="si.lmp", every=5, measure="thermal")
        with pytest.warns(lmpvisco.AccuracyWarning, match="ring without damping"):
            lmp.command("run 8000")


@ignore_noise
@pytest.mark.usefixtures("quick_potential")
def test_a_cold_glass_responds_as_the_theory_does_with_the_added_friction():
    run = lmpvisco.thermal(GLASS, CUZR, temperature=0.5, duration=60, settle=2)
    friction = run.provenance["protocol"]["friction"]
    assert friction == pytest.approx(run.provenance["protocol"]["band"] / 80, rel=0.1)
    omega = [0, 1, 2, 2.5, 3]
    with pytest.warns(lmpvisco.AccuracyWarning, match="only an upper bound"):
        result = lmpvisco.moduli(run, omega=omega)
    theory = lmpvisco.moduli(lmpvisco.spectrum(GLASS, CUZR), f"markov:nu={friction}", omega).shear
    for part in (np.real, np.imag):
        gap, error = part(result.shear - theory)[:2], part(result.standard_error["shear"])[:2]
        assert (abs(gap) <= 3 * error).all()


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
def test_a_warm_glass_gets_almost_no_friction_and_a_note_on_its_static_error():
    glass = DATA / "cuzr_annealed_432.data"
    run = lmpvisco.thermal(glass, CUZR, temperature=300, duration=2, settle=1)
    protocol = run.provenance["protocol"]
    assert (protocol["timestep"], protocol["friction"]) == (0.005, pytest.approx(0.046, abs=0.003))
    assert "static errors are lower bounds" in str(run)
    assert lmpvisco.moduli(run, omega=[0]).static_error_is_lower_bound
    assert lmpvisco.moduli([run] * 4, omega=[0]).static_error_is_lower_bound
    assert not replace(run, _records=run._records * 4).as_dict()["static_error_is_lower_bound"]


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@pytest.mark.usefixtures("quick_potential")
def test_an_error_is_never_less_than_the_scatter_of_the_replicas():
    run = lmpvisco.thermal(GLASS, CUZR, temperature=5, replicas=4, duration=2, settle=1)
    each = np.array([responses[0].static for responses in run._responses])
    scatter = each.std(axis=0, ddof=1) / 2
    assert (run.static_error >= scatter * (1 - 1e-9)).all()
    assert np.isclose(run.static_error, scatter).mean() > 0.3


@pytest.mark.stack
def test_a_repulsive_fluid_has_the_timestep_of_its_collisions_and_no_shear_modulus():
    """At this state, plain LAMMPS gives a pressure of 6.4."""
    settings = repulsive_lattice() | {"temperature": 0.722, "settle": 30, "duration": 100}
    run = lmpvisco.thermal(**settings | {"duration": 200})
    assert 0.004 <= run.provenance["protocol"]["timestep"] <= 0.008
    assert -run.stress[:3].mean() == pytest.approx(6.4, abs=0.1)
    assert (run.viscosity.state, *np.diag(run.static)[3:]) == ("liquid", 0, 0, 0)


def test_prestress_takes_the_pressure_out_of_the_shear_modulus():
    settings = repulsive_lattice(1.15) | {"temperature": 0.722, "settle": 5, "duration": 60}
    with pytest.warns(lmpvisco.AccuracyWarning, match="includes the pressure"):
        run = lmpvisco.thermal(**settings, output="crystal.h5")
    tested = lmpvisco.thermal(**settings, output="crystal.h5", prestress=True)
    pressure = -run.stress[:3].mean()
    assert np.mean(np.diag(run.static - tested.static)[3:]) == pytest.approx(pressure)
    assert_allclose(lmpvisco.moduli(run, omega=[0], prestress=True).tensor[0].real, tested.static)
    tested.save("again.h5")
    assert_allclose(lmpvisco.load("again.h5").static, run.static)
    with pytest.warns(lmpvisco.AccuracyWarning, match="includes the pressure"):
        plain = lmpvisco.relaxation(tested, time=[5], modulus="shear")
    curve = lmpvisco.relaxation(run, time=[5], modulus="shear", prestress=True)
    assert plain.values - curve.values == pytest.approx(pressure)


def test_the_conserved_energy_shortens_a_timestep_that_was_estimated_too_long(monkeypatch):
    monkeypatch.setattr(trial, "FORCE_FREQUENCY_SHARE", 2.5)  # this alone would give 0.02
    with pytest.warns(lmpvisco.AccuracyWarning):
        run = lmpvisco.thermal(**repulsive_lattice(), temperature=0.722, settle=1, duration=1)
    assert run.provenance["protocol"]["timestep"] <= 0.01


def test_lost_atoms_are_blamed_on_the_timestep(cli):
    repulsive_lattice()
    words = "fcc.data", "--force-field", "wca.lmp", "--temperature", 1, "--timestep", 0.1
    one_message(cli("thermal", *words)[2], "Lost atoms", "give a shorter --timestep")


def test_a_deviatoric_stress_that_pressure_leaves_gives_a_warning():
    def run(ratio):
        metal = ase.build.bulk("Zr", "hcp", a=3.232, covera=ratio, orthorhombic=True)
        settings = {"temperature": 300, "pressure": 0, "duration": 4, "settle": 3}
        return lmpvisco.thermal(metal.repeat((4, 2, 2)), "Zr_mm.eam.fs", **settings)

    with pytest.warns(lmpvisco.AccuracyWarning, match=r"deviatoric stress of 1\.\d GPa in zz"):
        run(1.633)
    assert run(1.599).warnings == ()
