"""Sweeps of synthetic runs, the laws of viscosity, and a study with a liquid and a glass."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, one_message
from thermal_run.liquids import stretched, synthetic_run

import lmpvisco
from lmpvisco.sweeps import laws
from lmpvisco.sweeps.laws import fit_laws, plausible
from lmpvisco.units import REDUCED

KELVIN = np.array([1000.0, 1100, 1200, 1350, 1500])
# log₁₀ η in Pa s, in each law's usual form, with Tg = 700 K, a fragility m and η∞ = 1e-4 Pa s.
TEXTBOOK = {
    "Arrhenius": (16, lambda t: -4 + 16 * 700 / t),
    "VFT": (60, lambda t: -4 + 16**2 / (60 * (t / 700 - 1) + 16)),
    "MYEGA": (60, lambda t: -4 + 16 * 700 / t * np.exp((60 / 16 - 1) * (700 / t - 1))),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_each_law_recovers_its_own_transition_and_fragility(name, monkeypatch):
    monkeypatch.setattr(laws, "_CURVATURES", {name: laws._CURVATURES[name]})  # fit only this law
    fragility, law = TEXTBOOK[name]
    exact = 10 ** law(KELVIN)

    def fitted(values, error):
        (own,) = fit_laws(KELVIN, values, error * values, 1e12)
        return own

    precise = fitted(exact, 1e-3)
    assert precise.transition_range == pytest.approx((700, 700), rel=0.01)
    assert precise.fragility_range == pytest.approx((fragility, fragility), rel=0.02)
    noisy = exact * np.exp(0.05 * np.random.default_rng(1).normal(size=(20, 5)))
    low, high = np.transpose([fitted(values, 0.05).transition_range for values in noisy])
    assert ((low < 700) & (high > 700)).sum() >= 17


def test_a_lower_bound_counts_only_where_a_law_is_below_it():
    law = TEXTBOOK["VFT"][1]
    kelvin = np.array([900.0, 1400, 1450, 1500, 1550])
    error = 0.05 * 10 ** law(kelvin) * [np.nan, 1, 1, 1, 1]

    def lowest_transition(bound):
        found = plausible(fit_laws(kelvin, 10 ** np.append(bound, law(kelvin[1:])), error, 1e12))
        return [own.name for own in found], min(own.transition_range[0] for own in found)

    alone = fit_laws(kelvin[1:], 10 ** law(kelvin[1:]), error[1:], 1e12)[0].transition_range[0]
    assert lowest_transition(-4) == (list(TEXTBOOK), pytest.approx(alone, rel=0.01))
    names, lowest = lowest_transition(law(900) - 0.3)
    assert names == ["VFT", "MYEGA"]
    assert 1.2 * alone < lowest < 700


def test_no_law_is_fitted_to_a_viscosity_that_does_not_rise_on_cooling():
    assert fit_laws(KELVIN, np.array([5, 5.1, 4.9, 5, 5.2]), np.full(5, 0.2), 1e15) == []


@pytest.fixture(scope="module")
def runs():
    """Return runs of a liquid at four temperatures, one of them twice, and of a glass."""
    times = [(1500, 0.1), (1400, 0.2), (1300, 0.4), (1200, 1), (1200, 1)]
    liquids = [
        synthetic_run(stretched(tau, 0.8), max(500, 1000 * tau), seed, kelvin)
        for seed, (kelvin, tau) in enumerate(times)
    ]
    return [*liquids, synthetic_run(stretched(0.3, 0.6, 3), 500, temperature=1050, rigidity=20)]


def test_a_sweep_gives_the_moduli_and_viscosity_of_each_temperature(runs):
    found = lmpvisco.sweep(runs, omega=[1, 5], modulus="shear")
    assert found.temperature.tolist() == [1050, 1200, 1300, 1400, 1500]
    assert found.samples.tolist() == [1, 2, 1, 1, 1]
    assert [own.state for own in found.viscosity] == ["solid", *4 * ["liquid"]]
    exact = lmpvisco.Kohlrausch(1, 0.8, 15, 0).modulus(np.array([1.0]))[0] + 1.06j
    for name, value in (
        ("storage", exact.real),
        ("loss", exact.imag),
        ("tan_delta", exact.imag / exact.real),
    ):
        error = found.standard_error[name][1, 0]
        assert getattr(found, name)[1, 0] == pytest.approx(value, abs=3 * error)
        assert error < 0.15 * value
    assert_allclose(found.storage[2], lmpvisco.moduli(runs[2], omega=[1, 5]).shear.real)
    low, high = found.glass_transition_range
    assert 0 < low < high < 1200
    assert "extrapolated" in str(found)


def test_too_few_liquid_points_give_the_table_and_the_reason(runs):
    found = lmpvisco.sweep(runs[2:])
    assert (found.glass_transition_range, found.as_dict()["laws"]) == (None, {})
    assert "too few liquid points" in " ".join(str(found).split())
    assert found.plot(figure="viscosity").get_yscale() == "log"


@pytest.mark.figures
def test_the_command_writes_the_table_and_a_report_with_the_relaxation_map(runs, cli):
    files = [f"run{n}.h5" for n in range(len(runs))]
    for run, name in zip(runs, files, strict=True):
        run.save(name)
    fit = lmpvisco.fit(ROOT / "examples" / "relaxation.csv")
    fit.save("fit.json")
    words = "sweep", *files, "fit.json", "--omega", 1, "-o", "out.csv", "--report", "out.html"
    record = json.loads(cli(*words, "--json")[1])
    assert record["viscosity_mPa_s"][0] is None
    assert record["viscosity_mPa_s"][-1] == pytest.approx(runs[0].viscosity.value)
    assert record["measured"]["tau_s"] == pytest.approx([c.kohlrausch.tau_s for c in fit.curves])
    with open("out.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["young_storage_GPa"]) for row in rows] == np.ravel(
        record["storage_GPa"]
    ).tolist()
    page = Path("out.html").read_text(encoding="utf-8")
    for text in ("Angell plot", "Relaxation map", "Loss factor against", "decades between them"):
        assert text in page
    one_message(cli("sweep", "fit.json")[2], "needs thermal runs")
    assert cli("sweep", *files, "-o", files[0])[0] == 2


def test_other_materials_are_compared_and_other_units_are_refused(runs):
    compared = lmpvisco.sweep([runs[0], replace(runs[1], mass=2)])
    assert list(compared.materials) == ["mass per atom 1", "mass per atom 2"]
    reduced = replace(runs[1], units=REDUCED)
    for other in (runs[0], lmpvisco.fit(ROOT / "examples" / "relaxation.csv")):
        with pytest.raises(lmpvisco.InputError, match="reduced units"):
            lmpvisco.sweep([reduced, other])


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")  # the glass is tiny
@pytest.mark.usefixtures("quick_potential")
def test_a_study_takes_a_liquid_and_a_glass():
    settings = {"atoms": 54, "melt_temperature": 2600, "melt_time": 1, "rate": 5e14}
    settings |= {"temperatures": [2400, 200], "hold_time": 2}
    for duration in (40, 80, 160, 320):  # a third of the runs of 40 ps ask to be extended
        study = lmpvisco.study("s", **settings, duration=duration)
        liquid, glass = (state["thermal"] for state in study.summary["states"])
        if liquid["viscosity_mPa_s"] is not None:
            break
    assert 0.5 < liquid["viscosity_mPa_s"] < 4
    assert (liquid["shear_GPa"]["mean"], glass["viscosity_mPa_s"]) == (0, None)
    assert not [text for text in study.warnings if "2400 K" in text and "shear" in text]
    assert "Storage modulus against temperature" in Path("s/report.html").read_text("utf-8")
    assert lmpvisco.sweep("s").viscosity[1].value == pytest.approx(liquid["viscosity_mPa_s"])
