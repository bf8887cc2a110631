"""The tasks of a job array share the samples of a study. tests/cluster runs them under Slurm."""

from pathlib import Path

import pytest

import lmpvisco
from lmpvisco.studies.folder import StudyFolder

pytestmark = [
    pytest.mark.usefixtures("quick_potential"),
    pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning"),
]
SMALL = {"atoms": 54, "rate": 4e15, "melt_time": 0.2, "hold_time": 0.1, "timestep": 0.005}
SMALL |= {"samples": 3, "duration": 0}


def test_a_task_leaves_out_the_sample_of_another_and_a_last_run_ends_the_study(monkeypatch, cli):
    words = [word for key, value in SMALL.items() for word in (f"--{key.replace('_', '-')}", value)]
    with StudyFolder(Path("s")).lock_sample(2):
        with monkeypatch.context() as task:
            task.setenv("SLURM_ARRAY_TASK_ID", "1")
            status, text, _ = cli("study", *words, "-o", "s")
        assert (status, "Other tasks of the job array" in text) == (0, True)
        assert sorted(path.parent.name for path in Path("s").glob("*/*.h5")) == [
            "sample1",
            "sample3",
        ]
        assert not Path("s/summary.json").exists()
        with pytest.raises(lmpvisco.InputError, match="another lmpvisco is running in s/sample2"):
            lmpvisco.study("s", **SMALL)
    assert lmpvisco.study("s", **SMALL).summary["settings"]["samples"] == 3

    # A task that has a folder of its own does the whole study.
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "2")
    lmpvisco.study("own", **SMALL)
    assert lmpvisco.load("own").summary["states"] == lmpvisco.load("s").summary["states"]

    # The summary needs no memory for spectra, which another node may have computed.
    monkeypatch.setattr("lmpvisco.runtime.memory.free_memory", lambda: {"node": 1.0})
    assert lmpvisco.study("s", **SMALL).summary
    with pytest.raises(lmpvisco.InputError, match="samples of 54 atoms need"):
        lmpvisco.quench("new", **SMALL)
