"""Each row above the numbers has one role, and ordinary exports need no options."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measured_tables.exports import LOSS, STORAGE, E, F, T, W, csv, read, rows
from numpy.testing import assert_allclose

import lmpvisco
from lmpvisco.measured_tables.sheets import MAX_BYTES
from lmpvisco.measured_tables.temperatures import temperature_in

LABELS = "aged 2 h", "PA 6", "PS", "5 min anneal", "batch 3 d", "ribbon"


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    label=st.sampled_from(LABELS),
    rows_of_heading=st.sampled_from([["Time (s),Stress (MPa)"], ["Time,Stress", "s,MPa"]]),
    place=st.integers(0, 2),
)
def test_a_label_changes_neither_a_unit_nor_a_quantity(label, rows_of_heading, place):
    heading = [*rows_of_heading[:place], f"{label},{label}", *rows_of_heading[place:]]
    (curve,) = read(csv("\n".join(heading), T, E))
    assert_allclose(curve.time, T, rtol=1e-6)
    assert_allclose(curve.relaxation, E / 1000, rtol=1e-6)
    assert any("as stress in MPa" in note for note in curve.notes)


def test_two_units_that_disagree_are_refused():
    with pytest.raises(lmpvisco.InputError, match="has two units, s and min"):
        read(csv("Time (s),Modulus (MPa)\nmin,MPa", T, E))


@pytest.mark.parametrize("name", ["Fe80P13C7_a", "PS100K", "Zr55Cu30C15"])
def test_a_formula_gives_no_temperature(name):
    assert temperature_in(name) is None


def test_rows_with_another_separator_are_named():
    first = rows(W[:2], STORAGE[:2], LOSS[:2]).replace("\t", " ", 1)
    text = "w (rad/s)\tE' (MPa)\tE'' (MPa)\n" + first.splitlines(True)[0]
    with pytest.warns(lmpvisco.AccuracyWarning, match="line 2: skipped 1 rows of numbers"):
        (curve,) = read(text + rows(W[1:], STORAGE[1:], LOSS[1:]))
    assert_allclose(curve.omega, W[1:], rtol=1e-6)


def test_an_instruments_own_columns_and_agreeing_columns_do_not_compete():
    heading = "Step time (s),Time (min),Modulus (MPa),Stress constant (Pa/N),"
    heading += "Temperature (°C),Motor temperature (°C)"
    (curve,) = read(csv(heading, T, T / 60, E, 7e4, 80, 31))
    assert_allclose(curve.time, T, rtol=1e-6)
    assert curve.temperature == pytest.approx(353.15)


def test_a_complex_viscosity_shows_that_the_modulus_is_of_shear():
    heading = "Frequency (Hz),Storage modulus (MPa),Loss modulus (MPa),Complex viscosity (Pa.s)"
    (curve,) = read(csv(heading, F, STORAGE, LOSS, 1e6 * np.hypot(STORAGE, LOSS) / W))
    assert "modulus: shear, according to the headings" in curve.notes


def test_pairs_of_columns_take_the_bare_temperatures_above_them():
    text = csv(",15,,30,\nw,Gp,Gpp,Gp,Gpp", W, STORAGE, LOSS, 2 * STORAGE, 2 * LOSS)
    units = {"frequency_unit": "rad/s", "modulus_unit": "MPa"}
    curves = read(text, temperature_unit="C", **units)
    assert [curve.temperature for curve in curves] == pytest.approx([288.15, 303.15])
    named = read(text, columns=["frequency", *["storage", "loss"] * 2], **units)
    for found in (curves, named):
        assert_allclose(found[1].loss, 2 * LOSS / 1000, rtol=1e-6)


def test_the_lags_of_a_correlation_are_timesteps():
    lags = 10 * np.arange(1, 31)
    text = "# Time-correlated data for fix acf\n# Timestep Number-of-time-windows\n"
    text += "# Index TimeDelta Ncount v_s*v_s\n5000 30\n"
    text += rows(lags // 10, lags, 100, np.exp(-lags / 100), between=" ")
    columns = ["_", "time", "_", "stress"]
    with pytest.raises(lmpvisco.InputError, match="numbers of timesteps"):
        read(text, columns=columns)
    (curve,) = read(text, columns=columns, time_unit="4fs")
    assert_allclose(curve.time, 4e-15 * lags)


def test_a_file_is_refused_for_its_size_before_it_is_read():
    Path("huge.csv").touch()
    os.truncate("huge.csv", MAX_BYTES + 1)  # read, it would be refused for not being text
    with pytest.raises(lmpvisco.InputError, match="larger than the limit"):
        lmpvisco.fit("huge.csv")


@pytest.mark.parametrize("compliance", ["", ",Storage Compliance (1/Pa)"])
def test_the_waveform_under_each_point_of_a_sweep_is_not_a_curve(compliance):
    lines = [f"Angular Frequency (rad/s),G' (MPa),G'' (MPa){compliance},Strain (%),Stress (Pa)"]
    for point in zip(W, STORAGE, LOSS, strict=True):
        cells = [*point, *([1e-6 / point[1]] if compliance else [])]
        lines.append(",".join(map(str, [*cells, 0, 1])))
        lines += ["," * len(cells) + f"{np.sin(x):.4f},{np.cos(x):.4f}" for x in range(1, 33)]
    (curve,) = read("\n".join(lines))
    assert_allclose([curve.omega, curve.loss], [W, LOSS / 1000])
