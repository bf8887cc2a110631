"""A study or a thermal run whose files are missing, damaged or cannot be written."""

import resource
import shutil
import sys
import warnings
from contextlib import chdir
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from quick_potential import write_quick_potential
from support import CUZR, GLASS, spawn

import lmpvisco

pytestmark = [
    pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning"),
    pytest.mark.usefixtures("quick_potential"),
]
SMALL = {"atoms": 54, "rate": 1e15, "melt_time": 0.3, "hold_time": 0.2, "timestep": 0.005}
STUDY = SMALL | {"temperatures": [100, 50], "duration": 2}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("whole")), pytest.MonkeyPatch.context() as patch:
        patch.setattr("lmpvisco.studies.run.write_report", lambda *_: None)
        write_quick_potential()
        with warnings.catch_warnings(action="ignore"):
            lmpvisco.study("s", **STUDY)
    return folder / "s"


@pytest.fixture
def sample(whole, monkeypatch):
    monkeypatch.setattr("lmpvisco.studies.run.write_report", lambda *_: None)
    return shutil.copytree(whole, Path("s")) / "sample1"


def test_missing_files_are_computed_again(sample, whole):
    names = "kernel_50K.csv", "glass_100K.data", "glass_50K.json", "glass_50K.restart"
    for name in (*names, "spectrum_100K.h5"):
        (sample / name).unlink()
    found = lmpvisco.study("s", **STUDY)
    for name in names:
        assert (sample / name).read_bytes() == (whole / "sample1" / name).read_bytes(), name
    assert_allclose(found.spectra[100][0].relaxed, lmpvisco.load(whole).spectra[100][0].relaxed)


@pytest.mark.parametrize("name", ["glass_100K.restart", "glass_100K.json"])
def test_a_missing_file_that_cannot_be_computed_again_is_named(name, sample):
    (sample / name).unlink()
    with pytest.raises(lmpvisco.InputError, match=f"{name} is missing.*Restore it, or delete"):
        lmpvisco.study("s", **STUDY | {"duration": 4})


@pytest.mark.parametrize(
    "name",
    [
        "kernel_50K.csv",
        "kernel_50K.json",
        "thermal_50K.h5",
        "spectrum_50K.h5",
        "glass_50K.json",
        "checkpoint.json",
    ],
)
def test_a_damaged_file_is_named_and_kept(name, sample):
    damaged = (sample / name).read_bytes()[:150]
    (sample / name).write_bytes(damaged)
    with pytest.raises(lmpvisco.InputError, match=f"{name}.*delete"):
        lmpvisco.study("s", **STUDY)
    assert (sample / name).read_bytes() == damaged


def test_a_damaged_summary_is_replaced_with_a_word(sample, monkeypatch):
    said = []
    monkeypatch.setattr("lmpvisco.studies.run.log.warning", said.append)
    Path("s/summary.json").write_text("{")
    assert lmpvisco.study("s", **STUDY).summary
    assert said == ["s/summary.json was damaged, and is written again from the samples"]


@pytest.mark.parametrize("length", [0, 5000])
def test_a_damaged_thermal_run_is_not_overwritten(length):
    settings = {"temperature": 50, "settle": 0.1, "duration": 1, "timestep": 0.005}
    lmpvisco.thermal(GLASS, CUZR, **settings, output="t.h5")
    Path("t.h5").write_bytes(Path("t.h5").read_bytes()[:length])
    with pytest.raises(lmpvisco.InputError, match=r"t\.h5.*delete it to start the run again"):
        lmpvisco.thermal(GLASS, CUZR, **settings, output="t.h5")
    assert Path("t.h5").stat().st_size == length


def test_a_full_disk_is_named():
    code = f"""
import resource
from mpi4py import MPI
from lmpvisco.cli.main import main
command = "quench --composition Cu --potential Cu_u3.eam --atoms 700 --timestep 0.005 -o run"
for kilobytes in (4, 50):
    resource.setrlimit({resource.RLIMIT_FSIZE}, (1024 * kilobytes, -1))
    main(command.split())
"""
    first, second = spawn(sys.executable, "-c", code).stderr.splitlines()
    assert "cannot write a temporary file in" in first
    assert "set TMPDIR" in first
    assert "cannot write run/sample1/step0.restart" in second


def test_a_study_near_zero_kelvin_has_the_density_and_the_moduli_of_its_minimum():
    settings = SMALL | {"temperatures": [0.01], "rate": 4e14, "hold_time": 4, "duration": 2}
    (state,) = lmpvisco.study("cold", **settings).summary["states"]
    assert state["density_g_cm3"]["mean"] == pytest.approx(
        state["inherent_density_g_cm3"]["mean"], rel=0.005
    )
    assert state["thermal"]["bulk_GPa"]["mean"] == pytest.approx(
        state["bulk_GPa"]["mean"], rel=0.05
    )
