"""A warning of a result is also one of everything that is computed from that result."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import DATA, case

import lmpvisco
from lmpvisco.disk.tables import write_table

pytestmark = pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
KERNEL, STORED = "exponential:nu0=50,tau=1", DATA / "stored/v1"
MARK = {"warnings": ("the marked warning",), "warning_codes": ("ageing",)}


def assert_marked(result, code="ageing"):
    assert code in result.warning_codes, type(result)
    lmpvisco.report(result, "page.html")
    assert f"[{code}]" in Path("page.html").read_text(), type(result)


def test_from_a_spectrum(full):
    replace(full("cuzr_128"), **MARK).save("s.h5")
    time = np.geomspace(1, 1e4, 30)
    write_table("curve.csv", {"t_s": time, "stress_MPa": 100 * np.exp(-((time / 300) ** 0.6))})
    for result in (
        lmpvisco.load("s.h5"),
        lmpvisco.moduli("s.h5", KERNEL, [1]),
        lmpvisco.relaxation("s.h5", KERNEL, [1]),
        lmpvisco.prony_series("s.h5", KERNEL, [1, 10]),
        lmpvisco.density_of_states("s.h5"),
        lmpvisco.heat_capacity("s.h5"),
        lmpvisco.fit("curve.csv", spectrum="s.h5"),
    ):
        assert_marked(result)
    assert "** Warning [ageing]: the marked" in lmpvisco.abaqus_material("s.h5", KERNEL, [1, 10])


def test_from_a_thermal_run(full):
    run = replace(lmpvisco.load(STORED / "thermal.h5"), **MARK)
    for result in (
        run,
        lmpvisco.moduli(run),
        lmpvisco.relaxation(run),
        lmpvisco.sweep(run),
        lmpvisco.moduli(full("cuzr_128"), KERNEL, [1], affine=run),
    ):
        assert_marked(result)


@pytest.mark.parametrize("is_loaded", [False, True], ids=["table", "object"])
def test_from_a_simulated_kernel(is_loaded, full):
    time = np.linspace(0, 1, 21)
    columns = {"t_ps": time, "nu_per_ps2": 200 * np.exp(-8 * time), "sem_per_ps2": 30 + 0 * time}
    write_table("nu.csv", columns)
    kernel = lmpvisco.load("nu.csv") if is_loaded else "table:nu.csv"
    results = [
        lmpvisco.moduli(full("cuzr_128"), kernel, [10]),
        lmpvisco.relaxation(full("cuzr_128"), kernel, [1]),
        lmpvisco.map(*case("cuzr_128"), kernel=kernel, omega=10),
        lmpvisco.dma(*case("cu_fcc_4"), kernel=kernel, omega=[20], cycles=4),
    ]
    for result in results:
        assert_marked(result, "kernel-noisy")


def test_from_the_glass_of_a_study(quick_potential):
    """The copper never melts."""
    settings = {"composition": "Cu", "potential": "Cu_u3.eam", "atoms": 54, "duration": 2}
    settings |= {"melt_temperature": 20, "temperatures": [10], "melt_time": 0.1, "hold_time": 0.1}
    study = lmpvisco.study("s", **settings, rate=1e15, timestep=0.005)
    assert study.warning_codes.count("crystallised") == 1
    for result in (lmpvisco.moduli("s"), lmpvisco.moduli("s", KERNEL, 1), lmpvisco.sweep("s")):
        assert_marked(result, "crystallised")


def test_a_result_stores_each_warning_once_with_its_code(full):
    marked = replace(full("cuzr_128"), **MARK)
    assert not {"warnings", "warning_codes"} & set(vars(marked))
    copies = replace(marked, mass=1.0), pickle.loads(pickle.dumps(marked))  # noqa: S301
    assert [(own.warnings, own.warning_codes) for own in copies] == [tuple(MARK.values())] * 2
    assert replace(marked, warnings=("a", "b")).warning_codes == ("general", "general")
