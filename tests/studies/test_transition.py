"""Tg from the energy on cooling: its value, its error, and the curves that have none."""

import numpy as np
import pytest

from lmpvisco.studies.transition import SOLID_SLOPE, glass_transition

TEMPERATURE = np.linspace(300, 2000, 85)
GLASS = SOLID_SLOPE * (1.1 * TEMPERATURE + 0.7 * np.maximum(TEMPERATURE - 760, 0))


def noise(seed, size, samples=1):
    """Return noise that grows with the temperature, and is correlated between neighbours."""
    white = np.random.default_rng(seed).normal(size=(samples, len(TEMPERATURE) + 2))
    return size * TEMPERATURE / 1000 * (white[:, :-2] + white[:, 1:-1] + white[:, 2:]) / 3**0.5


def test_tg_is_the_kink_and_its_error_is_about_its_scatter():
    found = [glass_transition(TEMPERATURE, GLASS + noise(n, 2e-3), 10**6) for n in range(30)]
    values, errors = np.transpose([pair for pair in found if pair])
    assert len(values) > 25
    assert values.mean() == pytest.approx(760, abs=3 * values.std() / len(values) ** 0.5 + 5)
    assert np.sqrt(np.mean(errors**2)) / values.std() == pytest.approx(1.2, abs=0.5)


def test_the_error_covers_a_small_cell_and_the_scatter_of_samples():
    assert glass_transition(TEMPERATURE, GLASS[None], 100)[1] > 760 / np.sqrt(100 * 1.5)
    kinks = np.array([[660], [860]])
    pair = SOLID_SLOPE * (1.1 * TEMPERATURE + 0.7 * np.maximum(TEMPERATURE - kinks, 0))
    assert glass_transition(TEMPERATURE, pair, 10**6)[1] == pytest.approx(100, abs=5)


@pytest.mark.parametrize(
    "curve",
    [0 * TEMPERATURE, SOLID_SLOPE * TEMPERATURE, 1.7 * GLASS, 2.2e-4 * TEMPERATURE],
    ids=["noise", "crystal", "liquid with a kink", "liquid"],
)
def test_no_tg_is_given_without_a_glass_and_a_liquid(curve):
    assert not any(glass_transition(TEMPERATURE, curve + noise(n, 6e-3), 128) for n in range(10))


def test_no_tg_is_given_if_the_quench_ended_just_below_it():
    warm = TEMPERATURE > 650
    assert glass_transition(TEMPERATURE[warm], GLASS[None, warm], 10**6) is None
