"""Tests on a real Slurm of two nodes, which `make test-cluster` starts.

The tests use the conda stack and the wheels, with one rank on each node. Rank 0 is on node1.
"""

import json
import os
import shlex
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, GLASS, ROOT, case_commands, child_environment, one_message

import lmpvisco
from lmpvisco.potentials.potential import find_potential

pytestmark = [
    pytest.mark.usefixtures("quick_potential"),
    pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning"),
]
PLUGINS = {"conda": "pmix", "wheels": "pmi2"}
JOB_SCRIPT = ROOT / "examples/cui2017.slurm"
STRUCTURE = GLASS, "--potential", CUZR
ANNEALED = shlex.split(
    "--composition Cu64Zr36 --atoms 100 --anneal --melt-temperature 1500 --melt-time 1 "
    "--rate 4e14 --hold-time 1 --timestep 0.005 --checkpoint-steps 200"
)
PATIENCE = 150  # seconds


@pytest.fixture(params=PLUGINS)
def stack(request):
    return request.param


@pytest.fixture(autouse=True)
def _leave_no_job_behind():
    yield
    run("scancel", "--user", "root")
    wait_until(lambda: not run("squeue", "--noheader").stdout)


def run(*words, status=0, **variables):
    environment = child_environment(PMIX_MCA_psec="^munge", **variables)
    del environment["OMPI_MCA_btl"]  # the two nodes need TCP
    child = subprocess.run(
        list(map(str, words)),
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert child.returncode == status, child.stdout[-2000:] + child.stderr[-4000:]
    return child


def in_stack(stack, *words, **options):
    return run(ROOT / "scripts/in_stack.sh", stack, *words, **options)


def srun(stack, *words, plugin=None, **options):
    return in_stack(stack, "srun", "-N2", f"--mpi={plugin or PLUGINS[stack]}", *words, **options)


def submit(stack, *options, study):
    """Submit the job script that lmpvisco ships, and return the ID of the job."""
    small = "--parsable", "--nodes=2", "--ntasks-per-node=1", "--output=job.log"
    return in_stack(stack, "sbatch", *small, *options, JOB_SCRIPT, *study).stdout.strip()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, run("squeue").stdout + job_log()
        time.sleep(0.05)


def job_log():
    return Path("job.log").read_text() if Path("job.log").exists() else ""


def wait_for_success(job):
    wait_until(lambda: not run("squeue", "--noheader").stdout)
    states = run("squeue", "--noheader", "--states=all", "--format=%T", "--jobs", job).stdout
    assert set(states.split()) == {"COMPLETED"}, job_log()


def scratch_folders():
    """Return the temporary folders of lmpvisco on both nodes, except those of this process."""
    folders = Path(os.environ["TMPDIR"]).parent.glob("tmp-node*/lmpvisco-*")
    return [path for path in folders if not path.name.startswith(f"lmpvisco-node2_{os.getpid()}_")]


def assert_same_as_one_rank(path, **options):
    found, expected = lmpvisco.load(path), lmpvisco.spectrum(GLASS, CUZR, **options)
    assert found.provenance["ranks"] == 2
    assert_allclose(found.relaxed, expected.relaxed, atol=1e-5)
    shear = [lmpvisco.moduli(one, "markov:nu=2", [1, 10, 30]).shear for one in (found, expected)]
    assert_allclose(*shear, rtol=1e-5)


@pytest.mark.parametrize(
    ("stack", "solver"),
    [(stack, solver) for stack in PLUGINS for solver in ("lanczos", "lapack", "krylov")]
    + [("conda", "scalapack")],
)
def test_a_spectrum(stack, solver):
    options = {"method": "lanczos", "low": 4} if solver == "lanczos" else {"solver": solver}
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    child = srun(stack, "lmpvisco", "spectrum", *STRUCTURE, *flags, "-o", "s.h5", "--json")
    record = json.loads(child.stdout)
    assert (record["solver"], record["engine"] == "petsc") == (solver, stack == "conda")
    assert_same_as_one_rank("s.h5", **options if solver == "lanczos" else {})


def test_the_lowest_modes(stack):
    child = srun(stack, "lmpvisco", "modes", *STRUCTURE, "--count", 6, "-o", "m.dump", "--json")
    expected = lmpvisco.spectrum(GLASS, CUZR).omega[:6]
    assert_allclose(json.loads(child.stdout)["omega_rad_ps"], expected, rtol=1e-6)


def test_a_thermal_run_with_a_replica_on_each_node(stack):
    words = "lmpvisco", "thermal", *STRUCTURE, "--temperature", 300, "--settle", 0.5, "--json"
    words += "--duration", 4, "--replicas", 2, "--checkpoint-steps", 200
    found = json.loads(srun(stack, *words, "-o", "t.h5").stdout)
    expected = json.loads(in_stack(stack, *words, OMP_NUM_THREADS="1").stdout)
    assert (found["ranks"], expected["ranks"]) == (2, 1)
    assert_allclose(found["static_GPa"], expected["static_GPa"], atol=1e-6)


def test_a_hook(stack):
    dynamics = "velocity all create 30 1 loop geom\nfix move all nve\n"
    hooks = (
        "fix v all visco 200 file s.*.h5\nfix w all visco 5 measure thermal file t.h5\nrun 400\n"
    )
    setup = case_commands("cuzr_128")
    Path("in.hook").write_text(setup + dynamics + hooks)
    assert str(find_potential(CUZR)) == CUZR  # the quick potential, which both nodes can read
    srun(stack, "lmpvisco", "run", "-in", "in.hook", "-screen", "none")
    assert_same_as_one_rank("s.0.h5")
    found = lmpvisco.load("t.h5")
    lmpvisco.run("in.hook", ["-screen", "none"])
    assert_allclose(found.static, lmpvisco.load("t.h5").static, atol=1e-4)


def test_no_message_from_any_source_is_lost(stack):
    """This is how LAMMPS sends atoms to other ranks. With its defaults, MPICH's wheel hangs."""
    code = """
from lmpvisco.runtime.launcher import start_mpi
start_mpi()
import faulthandler, numpy as np
from mpi4py import MPI
faulthandler.dump_traceback_later(30, exit=True)
comm, number = MPI.COMM_WORLD, np.zeros(1, "i")
for sends in np.random.default_rng(comm.rank).integers(2, size=5000):
    comm.Reduce_scatter_block(np.array([sends * comm.rank, sends * (1 - comm.rank)], "i"), number)
    if sends:
        comm.Send(np.ones(1, "i"), 1 - comm.rank)
    if number[0]:
        comm.Recv(number, MPI.ANY_SOURCE)
    comm.Barrier()
print("ended")
"""
    assert srun(stack, "python", "-c", code).stdout.split() == ["ended"] * 2


def test_mpirun_across_the_two_hosts(stack):
    Path("remote").write_text(f'#!/bin/sh\nexec {os.environ["PRIVATE_SLURM"]} --remote "$@"\n')
    Path("remote").chmod(0o755)
    remote = Path("remote").absolute()
    options = {
        "conda": ["--prtemca", "plm_ssh_agent", remote, "--bind-to", "none", "-x", "PATH", "-H"],
        "wheels": ["-launcher", "rsh", "-launcher-exec", remote, "-hosts"],
    }[stack]
    command = 'hostname >>hosts; exec lmpvisco spectrum "$@" -o s.h5'
    in_stack(
        stack, "mpirun", *options, "node1,node2", "-n", 2, "sh", "-c", command, "-", *STRUCTURE
    )
    assert sorted(Path("hosts").read_text().split()) == ["node1", "node2"]
    assert_same_as_one_rank("s.h5")


def test_mpirun_inside_a_job_whose_default_plugin_is_pmix(stack):
    words = "salloc", "-N2", "mpirun", "-n", 2, "lmpvisco", "spectrum", *STRUCTURE, "-o", "s.h5"
    in_stack(stack, *words, SLURM_MPI_TYPE="pmix")
    assert_same_as_one_rank("s.h5")


@pytest.mark.parametrize(
    ("stack", "plugin"), [("wheels", "pmix"), ("wheels", "none"), ("conda", "pmi2")]
)
def test_a_wrong_plugin_gives_one_error_that_names_the_right_one(stack, plugin):
    child = srun(stack, "lmpvisco", "spectrum", *STRUCTURE, plugin=plugin, status=2)
    one_message(child.stderr, f"use srun --mpi={PLUGINS[stack]}")
    assert child.stderr.count("Exited with exit code 2") == 2
    assert not list(Path().glob(".lmpvisco*"))


def test_a_single_task_runs_under_a_plugin_that_its_mpi_cannot_use():
    in_stack(
        "wheels", "srun", "-n1", "--mpi=pmix", "lmpvisco", "spectrum", *STRUCTURE, "-o", "s.h5"
    )
    assert lmpvisco.load("s.h5").atoms == 128


def test_tasks_with_their_own_work_do_it_or_are_refused(stack):
    lmpvisco.spectrum(GLASS, CUZR, output="s.h5")
    srun(stack, "sh", "-c", "lmpvisco moduli s.h5 --kernel markov:nu=1 -o m$SLURM_PROCID.csv")
    assert Path("m0.csv").read_text() == Path("m1.csv").read_text()
    own_file = "sh", "-c", 'lmpvisco spectrum "$@" -o s$SLURM_PROCID.h5', "-", *STRUCTURE
    one_message(srun(stack, *own_file, status=2).stderr, "different arguments", "--mpi=none")


def test_the_tasks_of_an_array_make_the_study_that_one_rank_makes(stack):
    study = *ANNEALED, "--samples", 3, "--duration", 0
    wait_for_success(submit(stack, "--array=1-2", "--nodes=1", study=(*study, "-o", "array")))
    assert job_log().count("Other tasks of the job array are still working") <= 1
    summary = Path("array/summary.json").read_text()
    Path("array/summary.json").unlink()
    alone = {"OMP_NUM_THREADS": "1"}
    in_stack(stack, "lmpvisco", "quench", *study, "-o", "array", **alone)
    assert Path("array/summary.json").read_text() == summary
    in_stack(stack, "lmpvisco", "quench", *study, "-o", "alone", **alone)
    for sample in (1, 2, 3):
        name = f"sample{sample}/glass_300K.data"
        assert Path("array", name).read_text() == Path("alone", name).read_text()


def start_and_pause(stack):
    """Submit an annealed study on both nodes, and pause its ranks in the middle of the quench."""
    job = submit(stack, study=(*ANNEALED, "--duration", 4, "-o", "job"))
    deadline = time.monotonic() + PATIENCE
    while not Path("job/sample1/checkpoint.json").exists():
        assert time.monotonic() < deadline, job_log()
        time.sleep(0.002)
    run("scancel", "--signal=STOP", job)
    assert not Path("job/summary.json").exists()
    return job


def finish_and_compare(stack, job):
    """Wait for the requeued job, and compare its study with one that was never interrupted."""
    wait_until(lambda: "Restarts=1" in run("scontrol", "show", "job", job).stdout)
    wait_for_success(job)
    assert "resuming" in job_log()
    assert Path("job/report.html").exists()
    assert scratch_folders() == []
    assert not list(Path("job").rglob(".lease"))

    words = "lmpvisco", "quench", *ANNEALED, "--duration", 4, "--json"
    whole = json.loads(srun(stack, *words, "-o", "whole").stdout)
    assert whole["annealing"][0]["changes_per_atom"] > 0
    name = "sample1/glass_300K.data"
    assert Path("job", name).read_text() == Path("whole", name).read_text()
    # MD is chaotic, so one rank makes another glass. It must analyse this glass alike.
    expected = lmpvisco.spectrum(Path("job", name), CUZR)
    study = lmpvisco.load("job")
    assert_allclose(study.spectra[300][0].relaxed, expected.relaxed, atol=1e-5)
    assert np.isfinite(study.thermal[300][0].static).all()


@pytest.mark.parametrize("stack", ["conda"])  # most of its time is spent waiting for Slurm
def test_a_job_is_requeued_at_its_time_limit(stack):
    job = start_and_pause(stack)
    # The script asks for its signal three minutes early. Slurm looks at the clock every 30 s.
    run("scontrol", "update", f"job={job}", "TimeLimit=3")
    wait_until(lambda: "The time is nearly up" in job_log())
    run("scontrol", "update", f"job={job}", "TimeLimit=60")
    run("scancel", "--signal=CONT", job)
    finish_and_compare(stack, job)
    assert job_log().count("stopped by SIGUSR1. Repeat the command to resume") == 1


@pytest.mark.parametrize("stack", ["wheels"])
def test_a_job_survives_the_loss_of_the_node_of_rank_0(stack):
    job = start_and_pause(stack)
    run(os.environ["PRIVATE_SLURM"], "--kill-node1")
    assert Path("job/.lease").read_text().startswith("node1 ")
    # The controller would do this itself, once the node had been silent for some minutes.
    run("scontrol", "update", "nodename=node1", "state=down", "reason=silent")
    run(os.environ["PRIVATE_SLURM"], "--start-node1")
    finish_and_compare(stack, job)
