"""A temperature sweep gives a right glass transition or none, whatever its steps and faults."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from fitting.ramps import HEADING, modulus, ramp_file, stacked
from hypothesis import given, settings
from hypothesis import strategies as st
from measured_tables.exports import csv

import lmpvisco

FINE = np.linspace(-20, 70, 9001)
EXACT = modulus(FINE, 1.0)
PEAKS = {
    "loss_peak": 273.15 + FINE[EXACT.imag.argmax()],
    "tan_delta_peak": 273.15 + FINE[np.angle(EXACT).argmax()],
}


def exact_onset():
    """The tangent at the steepest fall meets a line through the glass, 3 to 5 widths below it."""
    storage, slope = EXACT.real, np.gradient(EXACT.real, FINE)
    at = slope.argmin()
    widths = (FINE[at] - FINE) * slope[at] / (storage[at] - 1010)
    is_glass = (widths > 3) & (widths < 5)
    glass = np.polynomial.Polynomial.fit(FINE[is_glass], storage[is_glass], 1).convert()
    tangent = np.polynomial.Polynomial([storage[at] - slope[at] * FINE[at], slope[at]])
    return 273.15 + (glass - tangent).roots()[0]


def transitions(path):
    return lmpvisco.fit(path).temperature_sweeps[0]["frequencies"][0]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    step=st.sampled_from([0.5, 1, 2, 5, 10]),
    lowest=st.floats(-150, -30),
    highest=st.floats(90, 250),
    noise=st.sampled_from([0, 0.003, 0.02]),
    seed=st.integers(0, 99),
)
def test_each_transition_is_right_within_its_error(step, lowest, highest, noise, seed):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lmpvisco.steps-too-coarse")
        found = transitions(ramp_file(np.arange(lowest, highest, step), 1.0, noise, seed))
    for name, exact in PEAKS.items():
        assert abs(found[f"{name}_K"] - exact) < 4 * found[f"{name}_error_K"] < max(step, 4)
    if step < 10:  # wider steps seldom show both tangents
        error = found["storage_onset_error_K"]
        assert abs(found["storage_onset_K"] - exact_onset()) < 4 * error < 25


@settings(max_examples=20, derandomize=True, deadline=None)
@given(row=st.integers(5, 114), column=st.integers(0, 3), factor=st.sampled_from([30, 1000]))
def test_one_bad_reading_in_any_column_is_named_and_left_out(row, column, factor):
    celsius = np.linspace(-20, 70, 120)
    values = modulus(celsius, 1.0)
    table = np.array([celsius, np.ones(120), values.real, values.imag])
    table[column, row] = factor * (abs(table[column, row]) + 10)
    Path("bad.csv").write_text(csv(HEADING, *table), encoding="utf-8")
    with pytest.warns(lmpvisco.AccuracyWarning, match=f"left out 1 rows .* line {row + 2}$"):
        found = transitions("bad.csv")
    for name, exact in PEAKS.items():
        assert found[f"{name}_K"] == pytest.approx(exact, abs=0.1)


def test_steps_wider_than_the_peak_give_a_warning():
    with pytest.warns(lmpvisco.AccuracyWarning, match="fewer than four temperatures"):
        transitions(ramp_file(np.arange(-70, 140, 15.0), 1.0))


@pytest.mark.parametrize("seed", range(4))
def test_noise_has_no_activation_energy(seed):
    celsius, hertz = stacked()
    noise = 1 + 0.01 * np.random.default_rng(seed).normal(size=(2, len(hertz)))
    table = csv(HEADING, celsius, hertz, 3000 * noise[0], 30 * noise[1])
    Path("flat.csv").write_text(table, encoding="utf-8")
    with pytest.warns(lmpvisco.AccuracyWarning, match="give no activation energy"):
        (sweep,) = lmpvisco.fit("flat.csv").temperature_sweeps
    assert not sweep.get("activation_energy_eV")
