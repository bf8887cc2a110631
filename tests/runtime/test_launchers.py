"""What Slurm's launcher looks like to lmpvisco. tests/cluster has the same on a real Slurm."""

import json
from pathlib import Path

import pytest
from support import CUZR, GLASS, LMPVISCO, one_message, spawn

from lmpvisco.runtime.launcher import is_task_of_srun, launcher, srun_plugin

TASK = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}
PLUGINS = {
    "none": {},
    "pmi2": {"PMI_RANK": "0", "PMI_SIZE": "2"},
    "pmix": {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.1.0"},
}


@pytest.mark.stack
def test_a_plugin_that_the_mpi_cannot_use_is_refused_and_the_doctor_reports_it():
    right = srun_plugin()
    step = TASK | PLUGINS["pmix" if right == "pmi2" else "pmi2"]
    error = spawn(*LMPVISCO, "spectrum", GLASS, "--potential", CUZR, status=2, **step).stderr
    one_message(error, f"use srun --mpi={right}")
    findings = json.loads(spawn(*LMPVISCO, "doctor", "--json", status=2, **step).stdout)
    assert findings["problems"] == [error.removeprefix("lmpvisco: error: ").strip()]
    assert findings["mpi"]["srun --mpi"] == right


@pytest.mark.parametrize("plugin", PLUGINS)
def test_every_task_does_its_post_processing_or_says_why_not(plugin, monkeypatch, cli):
    for name, value in (TASK | PLUGINS[plugin]).items():
        monkeypatch.setenv(name, value.replace("0", "1"))
    assert cli("examples", "-o", "own")[0] == 0
    assert Path("own/glass.data").exists()
    status, _, error = cli("moduli", "none.h5")
    assert status == 2
    one_message(error, "none.h5")


def test_the_ranks_of_mpirun_are_not_tasks_of_srun(monkeypatch):
    for name, value in (TASK | {"PMI_RANK": "5", "PMI_SIZE": "8", "MPI_LOCALRANKID": "1"}).items():
        monkeypatch.setenv(name, value)
    assert (launcher(), is_task_of_srun()) == (("MPICH", 5, 8), False)
