"""The main results of a study: their order, undetermined values, colours and the run time."""

import json
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import DATA, ROOT, spawn

import lmpvisco
from lmpvisco.display.charts import temperature_colours
from lmpvisco.response.headline import modulus_cell
from lmpvisco.runtime import progress
from lmpvisco.studies.clock import Clock
from lmpvisco.thermal_run.result import thermal_text

pytestmark = pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
RUN = DATA / "stored/v1/thermal.h5"


@pytest.mark.parametrize(
    ("name", "value", "error", "text"),
    [
        ("young", 73.2, 1.1, "73.2 ± 1.1"),
        ("young", 0.4, 30, "undetermined"),
        ("shear", 5, 5, "undetermined"),
        ("shear", -20, 5, "undetermined"),
        ("shear", 26.5, np.nan, "26.5"),
        ("poisson", 0.51, 0.002, "undetermined"),
        ("poisson", None, 0.1, "undetermined"),
        ("poisson", -0.2, 0.05, "-0.20 ± 0.05"),
    ],
)
def test_an_uncertain_or_unphysical_value_is_shown_as_undetermined(name, value, error, text):
    assert modulus_cell(name, value, error) == text


def test_a_negative_shear_modulus_gives_no_poisson_ratio():
    run = lmpvisco.Thermal.load(RUN)
    softened = replace(run, temperature=run.temperature / 2)  # the fluctuations count twice
    static = lmpvisco.moduli(softened, omega=[0])
    assert -static.bulk.real < static.shear.real < 0
    assert np.isnan(static.poisson).all()
    assert 0.3 < lmpvisco.moduli(run, omega=[0]).poisson.real < 0.5
    (row,) = re.findall("^static.*", thermal_text(softened), re.MULTILINE)
    assert row.count("undetermined") >= 3


def test_a_study_reports_the_storage_moduli_first(cli):
    shutil.copytree(DATA / "stored/v2/study", "s")
    settings = json.loads(Path("s/study.json").read_text())["settings"]
    lines = [f"{name} = {json.dumps(value)}" for name, value in settings.items() if value]
    Path("s.toml").write_text("\n".join(lines))
    text = cli("study", "--config", "s.toml", "-o", "s")[1]
    warm = json.loads(Path("s/summary.json").read_text())["states"][0]["thermal"]
    omega, young = warm["storage"]["omega_rad_ps"], warm["storage"]["young_GPa"]
    expected = lmpvisco.moduli("s/sample1/thermal_300K.h5", omega=[omega])
    assert young["mean"] == pytest.approx(expected.young.real[0])
    assert young["sem"] == pytest.approx(expected.standard_error["young"].real[0])
    noisy = [key for key in ("young_GPa", "shear_GPa") if warm[key]["sem"] >= warm[key]["mean"]]
    assert set(noisy) <= set(warm["undetermined"])
    assert "bulk_GPa" not in warm["undetermined"]
    titles = (
        f"storage moduli at ω = {omega:g} rad/ps",
        "static moduli, observed over 2 ps",
        "at 0 K",
    )
    assert sorted(titles, key=text.index) == list(titles)

    page = Path("s/report.html").read_text()
    parts = 'class="answer">At 300 K', 'alt="Storage modulus', "<table", "<h2>Warnings"
    assert sorted(parts, key=page.index) == list(parts)
    assert "measured" not in re.sub(r'"data:[^"]*"', "", page) + text


def test_the_demo_compares_its_result_with_experiment():
    script = ROOT / "examples/beside_laboratory.py"
    for version, heading in (("v1", "simulated, minimised"), ("v2", "simulated, static")):
        folder = DATA / "stored" / version / "study"
        (state,) = json.loads((folder / "summary.json").read_text())["states"]
        young = state.get("thermal", state)["young_GPa"]["mean"]
        printed = spawn(sys.executable, script, folder).stdout
        assert heading in printed
        assert re.search(rf"Young's modulus E \(GPa\) +{young:.1f}.* 85.1\n", printed)


@pytest.mark.parametrize(
    ("study", "config"),
    [
        (None, "well_annealed"),
        ("v2/vectorised", "well_annealed"),
        ("v1/study", "demo"),
        ("v2/study", "warm"),
        ("v2/annealing", "annealed"),
    ],
)
def test_a_demo_folder_resumes_with_its_original_settings(study, config):
    if study:
        shutil.copytree(DATA / "stored" / study, "demo/wheels")
    commands = spawn("make", "-n", "-f", ROOT / "Makefile", "demo", "STACK=wheels").stdout
    assert f"examples/{config}.toml" in commands


def test_the_coldest_run_is_blue_in_whatever_order_the_runs_are_given():
    cold = lmpvisco.Thermal.load(RUN)
    hot = replace(cold, temperature=2 * cold.temperature)
    for runs in ([cold, hot], [hot, cold]):
        legend = lmpvisco.plot(runs, "loss", Figure().subplots()).get_legend()
        labels = [float(text.get_text().removesuffix("K")) for text in legend.get_texts()]
        coldest = legend.get_lines()[np.argmin(labels)]
        assert coldest.get_color() == temperature_colours(2)[0]


def test_the_run_time_is_estimated_again_only_if_annealing_is_much_slower(monkeypatch):
    now = [0.0]
    logged = []
    monkeypatch.setattr("lmpvisco.studies.clock.time.monotonic", lambda: now[0])
    monkeypatch.setattr(progress.log, "info", logged.append)
    for annealed_step in (0.0023, 0.008):
        clock = Clock(plain_steps=20_000, annealed_steps=10_000, other_seconds=10)
        for annealed, seconds in [(False, 0.001)] * 50 + [(True, annealed_step)] * 50:
            now[0] += 100 * seconds
            clock.tick(100, annealed)
    first = "estimated run time: 50 s"
    assert logged == [first, first, "revised estimate of the run time: 110 s"]
