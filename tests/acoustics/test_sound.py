"""Test `sound` against dense eigenvectors, the phonons of a crystal and the elastic moduli."""

import json
import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, DATA, GLASS, LMPVISCO, case, plain_lammps, spawn

import lmpvisco
from lmpvisco.acoustics.lines import FEW_MODES, FEW_STEPS, Lines, _Fit, _judged
from lmpvisco.acoustics.shells import choose_shells, wave_vectors
from lmpvisco.jobs.setup import open_system

STORED = DATA / "stored/v1/sound.h5"
SPRING, SIDE = 36 * 2 ** (2 / 3), 2 ** (2 / 3)  # φ″ at the minimum of Lennard-Jones; the fcc cell


def crystal(cells="6 0 2 0 2"):
    """Write an fcc crystal in which only the nearest neighbours interact, at zero force."""
    with plain_lammps(f"""units lj
        lattice fcc {4 / SIDE**3!r}
        region box block 0 {cells}
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        write_data fcc.data"""):
        Path("fcc.lmp").write_text("units lj\npair_style lj/cut 1.35\npair_coeff 1 1 1 1\n")
    return {"structure": "fcc.data", "force_field": "fcc.lmp"}


@pytest.mark.parametrize(
    ("weights", "amplitudes"),
    [("mass", None), ("neutron", [7.718, 7.16]), pytest.param("xray", [29, 40], id="xray")],
)
def test_the_spectra_are_those_of_the_dense_eigenvectors(weights, amplitudes):
    inputs = case("cuzr_triclinic_128")
    result = lmpvisco.sound(*inputs, shells=1, weights=weights, kernel="exponential:nu0=9,tau=0.5")
    with open_system(*inputs, {}) as (_, system):
        atoms = system.configuration()
    atoms = atoms.reordered(np.argsort(atoms.ids))
    scale = np.repeat(np.sqrt(9648.533 / atoms.masses), 3)
    values, modes = np.linalg.eigh(
        scale[:, None] * lmpvisco.hessian(*inputs).to_scipy().toarray() * scale
    )
    values, modes = values[3:], modes[:, 3:].reshape(-1, 3, len(values) - 3)
    a = atoms.masses if amplitudes is None else np.array(amplitudes)[atoms.types - 1]
    (sample,), omega = result._samples, result.omega[1:, None]
    currents = []
    for q, broadening in zip(sample.vectors, sample.broadening, strict=True):
        assert_allclose(
            atoms.cell @ q / (2 * np.pi), np.round(atoms.cell @ q / (2 * np.pi)), atol=1e-9
        )
        wave = np.einsum(
            "i,iap->ap", a / np.sqrt(atoms.masses) * np.exp(1j * atoms.positions @ q), modes
        )
        along = abs(q @ wave) ** 2 / (q @ q)
        parts = along, ((abs(wave) ** 2).sum(axis=0) - along) / 2
        nu = 4.5 / (1 + 0.5j * omega) + broadening[:2, None, None]
        lines = -2 / np.pi * (omega / (values - omega**2 + 1j * omega * nu)).imag
        currents.append(
            [line @ part / (a**2).sum() for line, part in zip(lines, parts, strict=True)]
        )
    mean, q = np.mean(currents, axis=0), result.q[0]
    tolerance = 0.03 if weights == "xray" else 0.01  # the form factors have fallen a little from Z
    for branch, dense in zip((result.longitudinal, result.transverse), mean, strict=True):
        dense = dense / np.mean(a**2 / atoms.masses) * np.mean(a**2)
        assert_allclose(branch.current[0, 1:], dense, atol=tolerance * dense.max())
    expected = 9648.533 * q**2 * mean[0] / (2 * omega[:, 0] ** 2)
    assert_allclose(result.structure_factor[0, 1:], expected, atol=tolerance * expected.max())


@pytest.mark.stack
def test_a_crystal_has_its_phonons_and_no_width_but_that_of_the_kernel():
    inputs = crystal()
    result = lmpvisco.sound(**inputs, q_max=1.5, steps=200)
    assert_allclose(result.q, 2 * np.pi / (6 * SIDE) * np.array([1, 2]))
    transverse = 2 * np.sqrt(SPRING) * np.sin(result.q * SIDE / 4)
    assert_allclose(result.transverse.omega, transverse, rtol=1e-5)
    assert_allclose(result.longitudinal.speed, np.sqrt(2) * transverse / result.q, rtol=1e-5)
    assert result.longitudinal.withheld == [FEW_MODES] * 2
    assert (np.isnan(result.transverse.width).all(), result.transverse.ioffe_regel) == (True, None)
    damped = lmpvisco.sound(**inputs, q_max=1.5, steps=200, kernel="markov:nu=2.5")
    assert_allclose([damped.longitudinal.width, damped.transverse.width], 2.5, rtol=1e-5)
    assert "ASSUMED" in damped._text()
    assert all("ASSUMED" in chart.note for chart in damped._content(None, "rad/ps").charts.values())


def test_the_longest_waves_have_the_elastic_speeds(full):
    result, elastic = lmpvisco.sound(*case("cuzr_1024"), shells=1, steps=200), full("cuzr_1024")
    assert result.longitudinal.speed[0] == pytest.approx(elastic.longitudinal_speed, rel=0.03)
    assert result.transverse.speed[0] == pytest.approx(elastic.transverse_speed, rel=0.06)
    assert result.transverse.withheld == [FEW_MODES]


def test_a_resolution_broadens_the_spectra_and_leaves_the_fits():
    sharp = lmpvisco.load(STORED)
    smooth = replace(sharp, resolution=3.0)

    def second_moment(result):
        return result.transverse.current[0] @ result.omega**2 * result.omega[1]

    variance = (3 / 0.6582 / 2.3548) ** 2
    assert second_moment(smooth) - second_moment(sharp) == pytest.approx(variance, rel=0.25)
    distances = (sharp.omega[:, None] - sign * sharp.omega for sign in (1, -1))
    gaussian = sum(np.exp(-(distance**2) / (2 * variance)) for distance in distances)
    expected = (
        gaussian @ sharp.transverse.current[0] * sharp.omega[1] / np.sqrt(2 * np.pi * variance)
    )
    assert_allclose(smooth.transverse.current[0], expected, atol=1e-3 * expected.max())
    assert_allclose(smooth.transverse.omega, sharp.transverse.omega)


def test_the_stored_result_is_the_one_that_the_command_prints(cli):
    job = "sound", GLASS, "--potential", CUZR, "--shells", 2, "--weights", "neutron", "--json"
    status, printed, warned = cli(*job, "-o", "s.h5")
    assert (status, warned) == (0, "")
    record = json.loads(printed)
    for stored in ("s.h5", STORED):
        branch = lmpvisco.load(stored).longitudinal
        assert_allclose(branch.speed, record["longitudinal"]["speed_m_s"], rtol=1e-3)
        assert_allclose(0.6582 * branch.omega, record["longitudinal"]["energy_meV"], rtol=1e-3)
    with h5py.File("s.h5", "r+") as file:
        file["sample1/shell"][0] = 7
    assert "truncated or damaged" in cli("report", "s.h5")[2]


@pytest.mark.figures
def test_the_main_figure_is_the_map_of_intensity(cli):
    from matplotlib.figure import Figure

    axes = lmpvisco.load(STORED).plot(Figure().subplots(), frequency_unit="meV")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("q (1/Å)", "ħω (meV)")
    assert axes.collections[0].get_array().max() == 1
    assert cli("report", STORED, "-o", "s.html")[0] == 0
    assert 'alt="Transverse current spectrum, neutron weights' in Path("s.html").read_text("utf-8")


def test_samples_are_averaged_and_a_repeat_counts_once():
    with plain_lammps(
        f'units metal\nread_data "{GLASS}"\nchange_box all x scale 1.01 remap\nwrite_data b.data'
    ):
        shutil.copy(GLASS, "a.data")
    singles = [lmpvisco.sound(name, CUZR, shells=1, steps=60) for name in ("a.data", "b.data")]
    with pytest.warns(lmpvisco.AccuracyWarning, match="repeats a structure"):
        mean = lmpvisco.sound(["a.data", "b.data", GLASS], CUZR, shells=1, steps=60)
    speeds = [own.longitudinal.speed[0] for own in singles]
    assert mean.samples == 2
    assert mean.longitudinal.speed[0] == pytest.approx(np.mean(speeds), rel=1e-3)
    assert mean.longitudinal.speed_error[0] >= 0.99 * np.ptp(speeds) / 2
    with pytest.raises(lmpvisco.InputError, match="other wave vectors"):
        lmpvisco.sound([GLASS, DATA / "cuzr_annealed_432.data"], CUZR, shells=1, steps=10)


@pytest.mark.ranks
def test_three_ranks_give_the_same_lines():
    job = "sound", GLASS, "--potential", CUZR, "--shells", 2, "--weights", "neutron"
    spawn(*LMPVISCO, *job, "-o", "s.h5", ranks=3)
    ours, alone = lmpvisco.load("s.h5"), lmpvisco.load(STORED)
    assert_allclose(ours.transverse.omega, alone.transverse.omega, rtol=1e-3)
    assert_allclose(
        ours.structure_factor, alone.structure_factor, atol=0.01 * alone.structure_factor.max()
    )


def test_too_few_steps_give_a_warning():
    with pytest.warns(lmpvisco.AccuracyWarning, match="do not resolve the frequency"):
        lmpvisco.sound(GLASS, CUZR, shells=1, steps=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q_max": 0.1}, "no wave below q = 0.6"),
        ({"q_max": 1e6}, "far beyond sound"),
        ({"q_max": np.nan}, "positive number"),
        ({"shells": 0}, "whole number"),
        ({"steps": 20.5}, "whole number"),
        ({"resolution": -1}, "from 0 to"),
        ({"weights": "xray"}, "reduced units"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(lmpvisco.InputError, match=message):
        lmpvisco.sound(**crystal(), **options)


def test_shells_are_distinct_and_their_directions_far_apart():
    cell = np.array([[500.0, 0, 0], [90, 480, 0], [-40, 70, 530]])
    shells = [wave_vectors(own, cell) for own in choose_shells(cell, 0.7, 10, 3)]
    lengths = [np.linalg.norm(own, axis=1) for own in shells]
    assert len(shells) == 10
    assert all(low.max() < high.min() <= 0.7 for low, high in pairwise(lengths))
    units = shells[-1] / lengths[-1][:, None]
    assert abs(units @ units.T - np.eye(3)).max() < 0.3


def lines_with(width, error):
    omega = np.array([2.0, 4, 8, 16])
    return Lines(omega, 0 * omega, omega, 0 * omega, width(omega), error * width(omega), [None] * 4)


def test_the_crossover_of_a_quadratic_damping():
    """With Γ = Ω²/(6π), π Γ reaches Ω at 6. An error of 5% in Γ is about 4% there."""
    crossover = lines_with(lambda omega: omega**2 / (6 * np.pi), 0.05).crossover()
    assert (crossover.omega, crossover.error) == (pytest.approx(6), pytest.approx(0.22, rel=0.2))
    assert "beyond" in lines_with(lambda omega: omega / 10, 0.05).crossover().reason
    assert "below" in lines_with(lambda omega: omega, 0.05).crossover().reason
    flat = lines_with(lambda omega: omega**1.01 / (1.01 * np.pi), 0.5).crossover()
    assert (flat.omega, "uncertain" in flat.reason) == (None, True)


def test_a_width_below_the_broadening_is_blamed_on_the_steps_in_a_large_cell():
    error = _Fit(0.01, 1, 0.01, 0, 0)
    shells = [
        (_Fit(omega, 20, width, 0.1, 0.4), error)
        for omega, width in ((0.2, 0.1), (2, 0.1), (4, 0.9))
    ]
    assert _judged(shells, 0.2).withheld == [FEW_STEPS, FEW_STEPS, None]
