"""Comparisons with stored LAMMPS results, within the tolerances of tests/data/README.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CASES, case, reference

import lmpvisco

pytestmark = pytest.mark.stack
ENGINES = ["scipy", pytest.param("petsc", marks=pytest.mark.needs("petsc"))]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES)
def test_full_spectrum_matches_lammps(name, engine, full):
    expected, spectrum = reference(name), full(name)
    if spectrum.provenance["engine"] != engine:
        spectrum = lmpvisco.spectrum(*case(name), method="full", engine=engine)
    assert spectrum.provenance["engine"] == engine
    assert_allclose(
        [spectrum.energy, spectrum.volume],
        [expected["energy_eV"], expected["volume_A3"]],
        rtol=1e-11,
    )
    assert_allclose(spectrum.stress, expected["stress_GPa"], rtol=0, atol=1e-6)
    assert_allclose(spectrum.affine, expected["affine_GPa"], rtol=0, atol=0.01)
    assert_allclose(spectrum.relaxed, expected["relaxed_GPa"], rtol=0, atol=0.02)
    assert_allclose(spectrum.omega, expected["omega_rad_ps"], rtol=0, atol=1e-3)
    for kernel, curves in expected["dynamic"].items():
        tensor = lmpvisco.moduli(spectrum, kernel, curves["omega_rad_ps"]).tensor
        for label, index in (("C11", 0), ("C66", 5)):
            storage, loss = curves[f"{label}_storage_GPa"], curves[f"{label}_loss_GPa"]
            values = np.array(storage) + 1j * np.array(loss)
            assert_allclose(tensor[:, index, index], values, rtol=0.005)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("rough_vdos")
def test_lanczos_matches_lammps(name, engine):
    expected = reference(name)
    spectrum = lmpvisco.spectrum(*case(name), method="lanczos", friction=5, engine=engine)
    assert_allclose(spectrum.relaxed, expected["relaxed_GPa"], rtol=0, atol=0.02)
    curves = expected["dynamic"]["markov:nu=5"]
    values = np.array(curves["C66_storage_GPa"]) + 1j * np.array(curves["C66_loss_GPa"])
    assert_allclose(
        lmpvisco.moduli(spectrum, "markov:nu=5", curves["omega_rad_ps"]).tensor[:, 5, 5],
        values,
        rtol=0.005,
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES)
def test_lowest_modes_match_lammps(name, engine):
    expected = reference(name)["omega_rad_ps"][:12]
    modes = lmpvisco.modes(*case(name), count=len(expected), engine=engine)
    assert_allclose(modes.omega, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_affine_force_matches_lammps(name):
    import h5py

    lmpvisco.hessian(*case(name), output="h.h5")
    with h5py.File("h.h5") as file:
        norms = np.linalg.norm(file["affine_force"], axis=0)
    assert_allclose(
        norms, reference(name)["xi_norm_eV_A"], rtol=1e-4, atol=1e-5 * (name == "cu_fcc_4")
    )
