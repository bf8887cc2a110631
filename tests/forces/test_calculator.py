"""Results with an ASE calculator, compared with finite strains and displacements in ASE."""

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.singlepoint import SinglePointCalculator
from ase.optimize import BFGS
from ase.units import GPa
from calculators import Failing, SinglePrecision, alloy
from numpy.testing import assert_allclose

import lmpvisco

pytestmark = [pytest.mark.stack, pytest.mark.filterwarnings("ignore::FutureWarning")]


def minimised(atoms, deformation=None):
    atoms = atoms.copy()
    atoms.calc = EMT()
    if deformation is not None:
        atoms.set_cell(atoms.cell @ deformation, scale_atoms=True)
    BFGS(atoms, logfile=None).run(fmax=1e-7)
    return atoms


@pytest.fixture(scope="module")
def spectrum():
    return lmpvisco.spectrum(alloy())


def test_the_moduli_are_those_of_finite_strains(spectrum):
    resting = minimised(alloy())
    columns = []
    for i, j in ((0, 0), (1, 2)):
        strain = np.zeros((3, 3))
        strain[i, j] += 5e-5
        strain[j, i] += 5e-5
        ahead, behind = (
            minimised(resting, np.eye(3) + sign * strain).get_stress() for sign in (1, -1)
        )
        columns.append((ahead - behind) / 2e-4 / GPa)
    tensor = lmpvisco.moduli(spectrum, "markov:nu=1", [0], prestress=True).tensor[0].real
    assert_allclose(tensor[:, [0, 3]].T, columns, atol=0.02)
    assert_allclose(spectrum.stress, resting.get_stress() / GPa, atol=1e-4)
    assert spectrum.energy == pytest.approx(resting.get_potential_energy())
    assert set(spectrum.species) == {"Cu", "Au"}
    assert spectrum.provenance["inputs"]["calculator"].endswith("EMT")


def test_modes_and_map_accept_a_calculator_and_do_not_change_the_atoms(spectrum):
    atoms = alloy()
    assert_allclose(lmpvisco.modes(atoms, count=2).omega, spectrum.omega[:2], rtol=1e-5)
    assert lmpvisco.map(atoms).modulus == pytest.approx(spectrum.relaxed[5, 5])
    assert atoms == alloy()


def test_the_hessian_of_short_range_forces_needs_fewer_than_3n_evaluations():
    class Counted(LennardJones):
        calls = 0

        def calculate(self, *arguments):
            self.calls += 1
            super().calculate(*arguments)

    atoms = alloy().repeat((3, 2, 2))
    atoms.calc = Counted(sigma=2.4, epsilon=0.4, rc=3.3, ro=2.9, smooth=True)
    with pytest.warns(lmpvisco.AccuracyWarning, match="not at a minimum"):
        hessian = lmpvisco.hessian(atoms, relax=False).to_scipy()
    assert atoms.calc.calls < 3 * len(atoms)
    move = 1e-5 * np.random.default_rng(0).normal(size=(len(atoms), 3))
    forces = []
    for step in (1, -2):
        atoms.positions += step * move
        forces.append(atoms.get_forces().ravel())
    assert_allclose(hessian @ move.ravel(), (forces[1] - forces[0]) / 2, atol=1e-8)


def test_a_cold_thermal_run_has_the_moduli_of_the_minimum(spectrum, monkeypatch):
    monkeypatch.setattr("lmpvisco.md.trial.DIVERGENCE_STEPS", 50)  # a cold solid has no chaos
    run = lmpvisco.thermal(alloy(), temperature=2, duration=2, settle=0.3)
    assert_allclose(run.affine, spectrum.affine, atol=0.5)
    assert_allclose(run.stress, spectrum.stress, atol=0.05)
    # At low temperature, the modes keep their random initial energies. This sum therefore varies by
    # 15% between seeds.
    assert np.trace(run.affine - run.static) == pytest.approx(
        np.trace(spectrum.affine - spectrum.relaxed), rel=0.45
    )


def test_single_precision_gets_a_long_step_and_a_valid_error_estimate(spectrum):
    rough = lmpvisco.spectrum(alloy(SinglePrecision()))
    assert rough.provenance["step"] >= 1e-3
    assert (
        abs(rough.relaxed - spectrum.relaxed).max() < 3 * rough.provenance["step_error_GPa"] < 0.05
    )
    assert_allclose(
        lmpvisco.modes(alloy(SinglePrecision()), count=1).omega, spectrum.omega[0], rtol=1e-3
    )


def test_an_unusable_calculator_gives_an_error_that_names_the_cause():
    class NoStress(EMT):
        implemented_properties = ("energy", "forces")

    for calculator, message in (
        (Failing(), "Failing failed with RuntimeError: out of memory"),
        (NoStress(), "must give the energy, the forces and the stress"),
        (SinglePointCalculator(alloy(), energy=1.0), "holds only the results"),
    ):
        with pytest.raises(lmpvisco.InputError, match=message):
            lmpvisco.spectrum(alloy(calculator))


@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (lambda stress: stress / GPa, "is 160 times"),
        (lambda stress: -stress, "is -1 times"),
        (lambda stress: stress[[0, 1, 2, 5, 4, 3]], "(yz|xy) component"),
        (lambda stress: 0 * stress, "is -?0 times"),
    ],
)
def test_a_stress_that_is_not_the_derivative_of_the_energy_is_refused(spoil, phrase):
    class Spoiled(EMT):
        def calculate(self, *arguments):
            super().calculate(*arguments)
            self.results["stress"] = spoil(self.results["stress"])

    crystal = bulk("Cu", a=3.59, cubic=True)  # it has almost no stress of its own
    crystal.calc = Spoiled()
    with pytest.raises(lmpvisco.InputError, match=phrase):
        lmpvisco.spectrum(crystal)
