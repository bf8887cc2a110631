"""The partial and the neutron-weighted VDOS, and the heat capacity.

They are compared with a dense diagonalisation and with closed forms.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.constants import R, hbar, k
from support import DATA, GLASS, ROOT, case

import lmpvisco

V1 = DATA / "stored" / "v1"


def dense_partials(name, grid, width):
    """Return the partial VDOS from a dense diagonalisation, keyed by the rounded atomic mass."""
    hessian = lmpvisco.hessian(*case(name))
    masses = np.repeat(hessian.masses[np.argsort(hessian.ids)], 3)
    values, vectors = np.linalg.eigh(
        9648.533212 * hessian.to_scipy().toarray() / np.sqrt(np.outer(masses, masses))
    )
    omega, squares = np.sqrt(values[3:]), vectors[:, 3:] ** 2
    spread = np.exp(-0.5 * ((grid[:, None] - omega) / width) ** 2) / (
        len(omega) * width * np.sqrt(2 * np.pi)
    )
    return {round(mass): spread @ squares[masses == mass].sum(axis=0) for mass in np.unique(masses)}


@pytest.mark.stack
def test_the_full_method_gives_the_exact_partial_and_neutron_weighted_vdos(full):
    grid = np.linspace(0, 500, 600)
    vdos = lmpvisco.density_of_states(full("nialh_172"), grid, width=2)
    exact = dense_partials("nialh_172", grid, 2)
    for name, mass in (("Ni", 59), ("Al", 27), ("H", 1)):
        assert_allclose(vdos.partial[name], exact[mass], atol=1e-9)
    assert_allclose(sum(vdos.partial.values()), vdos.density, atol=1e-12)
    # Total cross sections in barn, divided by the masses.
    weighted = 18.5 / 58.71 * exact[59] + 1.503 / 26.982 * exact[27] + 82.02 / 1.008 * exact[1]
    assert_allclose(vdos.neutron, weighted / weighted.sum() / grid[1], rtol=0.01, atol=1e-9)
    heavy = replace(full("nialh_172"), species={**full("nialh_172").species, "H": 2.014})
    weighted += (7.64 / 2.014 - 82.02 / 1.008) * exact[1]
    assert_allclose(
        lmpvisco.density_of_states(heavy, grid, width=2).neutron,
        weighted / weighted.sum() / grid[1],
        0.01,
        1e-9,
    )


def test_methods_without_eigenvectors_match_the_exact_partials_and_heat_capacity(full, monkeypatch):
    """With 64 random probes, the VDOS of a frequency interval with 200 modes has 2% noise."""
    exact = full("cuzr_1024")
    lanczos = lmpvisco.spectrum(*case("cuzr_1024"), method="lanczos", low=10, tolerance=0.1)
    monkeypatch.setattr("lmpvisco.solvers.full.EIGENVECTORS_UP_TO", 0)
    large = lmpvisco.spectrum(*case("cuzr_1024"), method="full")
    assert_allclose(large.relaxed, exact.relaxed, atol=1e-8)
    grid, kelvin = np.linspace(2, 45, 60), [10, 30, 300]
    theirs = lmpvisco.density_of_states(exact, grid, width=1)
    for spectrum in (lanczos, large):
        ours = lmpvisco.density_of_states(spectrum, grid, width=1)
        for name, part in theirs.partial.items():
            assert_allclose(ours.partial[name], part, atol=0.05 * part.max())
        capacities = [lmpvisco.heat_capacity(s, kelvin).capacity for s in (spectrum, exact)]
        assert_allclose(*capacities, rtol=0.03)


def test_lanczos_gives_the_partial_vdos_of_a_rare_element(full):
    spectra = (
        lmpvisco.spectrum(*case("nialh_172"), method="lanczos", tolerance=0.1),
        full("nialh_172"),
    )
    ours, theirs = ((s.weights * s.omega) @ s.shares for s in spectra)
    assert_allclose(ours, theirs, rtol=0.03)


def test_elements_under_a_force_field_are_identified_by_their_masses():
    forces = ROOT / "examples/force_field.lmp"
    assert list(lmpvisco.spectrum(GLASS, force_field=forces).species) == ["Cu", "Zr"]
    Path("beads.lmp").write_text(forces.read_text() + "mass 1 72\n")
    beads = lmpvisco.density_of_states(lmpvisco.spectrum(GLASS, force_field="beads.lmp"))
    assert list(beads.partial) == ["type 1", "Zr"]
    with pytest.raises(lmpvisco.InputError, match="type 1 is not known as an element"):
        _ = beads.neutron


def test_the_heat_capacity_of_one_mode_and_of_a_debye_solid(full):
    glass, kelvin = full("cuzr_128"), np.array([40.0, 300, 1e5])
    x = hbar * 20e12 / (k * kelvin)
    einstein = lmpvisco.heat_capacity(replace(glass, eigenvalues=np.full(381, 400.0)), kelvin)
    assert_allclose(
        einstein.capacity, R * 381 / 128 * x**2 * np.exp(x) / np.expm1(x) ** 2, rtol=1e-6
    )

    level = lmpvisco.density_of_states(glass).debye_level
    omega = (np.arange(20_000) + 0.5) / 20_000 * np.cbrt(3 / level)
    nothing = np.zeros((20_000, 6))
    nodes = {"eigenvalues": omega**2, "weights": 384 * omega**2 / (omega**2).sum(), "shares": None}
    debye = replace(glass, **nodes, couplings=nothing, residuals=nothing, affine=glass.relaxed)
    with pytest.warns(lmpvisco.AccuracyWarning, match="lacks the long waves"):
        heat = lmpvisco.heat_capacity(debye, [1, 3])
    assert_allclose(heat.reduced, heat.debye_level, rtol=1e-4)
    assert 5 < lmpvisco.heat_capacity(full("cuzr_1024")).peak < 20


def test_older_spectra_open_and_explain_why_they_have_no_partial_vdos(full):
    stored = lmpvisco.density_of_states(V1 / "by_element.h5")
    assert_allclose(stored.neutron, lmpvisco.density_of_states(full("cuzr_128")).neutron, atol=1e-6)
    for sources in (V1 / "full.h5", [V1 / "lanczos.h5", full("cuzr_triclinic_128")]):
        with pytest.raises(lmpvisco.InputError, match="earlier release"):
            _ = lmpvisco.density_of_states(sources).partial
    assert_allclose(
        *(lmpvisco.heat_capacity(V1 / name, [50]).capacity for name in ("full.h5", "by_element.h5"))
    )
    lmpvisco.report(V1 / "full.h5", "page.html")
    assert "lacks the shares of the elements" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize(("unit", "scale"), [("meV", 0.658212), ("THz", 0.159155)])
def test_figures_in_other_units(unit, scale, full):
    axes = lmpvisco.plot(full("cuzr_128"), "partial", Figure().subplots(), frequency_unit=unit)
    x, y = axes.lines[0].get_data()
    assert unit in axes.get_xlabel()
    assert_allclose(x, scale * lmpvisco.density_of_states(full("cuzr_128")).omega, rtol=1e-5)
    assert y.sum() * x[1] == pytest.approx(1, abs=0.01)
