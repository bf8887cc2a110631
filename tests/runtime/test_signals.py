"""A scheduler's signals end a job in good order, and what a kill leaves behind is removed later."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from support import CUZR, GLASS, LMPVISCO, child_environment, mpirun, spawn

import lmpvisco
from lmpvisco.disk import leftovers
from lmpvisco.runtime import stopping

pytestmark = [
    pytest.mark.usefixtures("quick_potential"),
    pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning"),
]
THERMAL = f"thermal {GLASS} --potential {CUZR} --temperature 300 --settle 0.2 --timestep 0.005"
ENDLESS = [*THERMAL.split(), "--checkpoint-steps", "500", "--duration", "1e5", "-o", "t.h5"]
# This job keeps a temporary folder, and spends its time in a call that Python cannot interrupt.
BLOCKED = """
import ctypes, sys
from mpi4py import MPI
from lmpvisco.disk.files import atomic_output
from lmpvisco.disk.leftovers import scratch_folder
from lmpvisco.runtime import stopping
stopping.CHECKPOINT_WAIT = 0.2
with stopping.resumable_from(sys.argv[1] or None), stopping.stopping_on_signals(MPI.COMM_SELF):
    with scratch_folder(), atomic_output("result"):
        open("ready", "w")
        while True:
            ctypes.CDLL(None).sleep(600)
"""


def signalled(command, number, once_there_is):
    """Send a signal to a child when a file appears. Return its status and its messages."""
    Path("tmp").mkdir(exist_ok=True)
    environment = child_environment(TMPDIR=str(Path("tmp").absolute()))
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as child:
        try:
            while not Path(once_there_is).exists():
                assert child.poll() is None, child.stderr.read()
                time.sleep(0.005)
            child.send_signal(number)
            lines = child.communicate(timeout=300)[1].splitlines()
        finally:
            child.kill()
    return child.returncode, lines


def leftover_files():
    return [*Path("tmp").glob("lmpvisco-*"), *Path().rglob(".lease"), *Path().rglob("*partial*")]


def test_a_thermal_run_stops_on_either_signal_and_resumes_as_if_it_had_not():
    command = [*LMPVISCO, *ENDLESS, "--quiet"]
    advice = "Repeat the command to resume from the last checkpoint in t.h5"
    status, lines = signalled(command, signal.SIGTERM, "t.h5")
    assert (status, lines) == (-signal.SIGTERM, [f"lmpvisco: stopped by SIGTERM. {advice}"])
    assert leftover_files() == []
    before = lmpvisco.load("t.h5").duration

    status, lines = signalled(command, signal.SIGUSR1, "t.h5.restarts/.lease")
    assert (status, lines) == (138, [f"lmpvisco: stopped by SIGUSR1. {advice}"])
    assert leftover_files() == []
    stopped = lmpvisco.load("t.h5")
    assert stopped.duration > before

    settings = {"temperature": 300, "settle": 0.2, "timestep": 0.005, "checkpoint_steps": 500}
    settings["duration"] = stopped.duration + 1
    resumed, whole = (lmpvisco.thermal(GLASS, CUZR, **settings, output=o) for o in ("t.h5", None))
    assert_array_equal(resumed.static, whole.static)


@pytest.mark.parametrize(
    ("number", "output", "phrase"),
    [(signal.SIGTERM, "", "no checkpoints"), (signal.SIGUSR1, "run", "last checkpoint in run")],
)
def test_a_signal_ends_a_job_that_is_inside_a_library(number, output, phrase):
    status, (line,) = signalled([sys.executable, "-c", BLOCKED, output], number, "ready")
    assert (status, phrase in line) == (-number, True)
    assert leftover_files() == []
    assert not Path("result").exists()


@pytest.mark.ranks
def test_each_sample_of_a_quench_on_two_ranks_reaches_a_checkpoint():
    words = "quench --atoms 54 --samples 2 --rate 1e11 --timestep 0.005 --checkpoint-steps 300"
    command = [*mpirun(2), *LMPVISCO, *words.split(), "--quiet", "-o", "q"]
    status, lines = signalled(command, signal.SIGUSR1, "q/sample2/step0.restart")
    assert status == 138
    assert sum("stopped by SIGUSR1" in line for line in lines) == 1
    assert min(lmpvisco.load("q").plan["steps_done"]) >= 300
    assert leftover_files() == []


def test_a_program_keeps_its_own_handler():
    from mpi4py import MPI

    received = []
    earlier = signal.signal(signal.SIGUSR1, lambda *_: received.append(True))
    try:
        with stopping.resumable_from("run"), stopping.stopping_on_signals(MPI.COMM_SELF):
            signal.raise_signal(signal.SIGUSR1)
            time.sleep(0.05)
            stopping.stop_if_asked(MPI.COMM_SELF)
    finally:
        signal.signal(signal.SIGUSR1, earlier)
    assert received == [True]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_only_the_folders_of_killed_jobs_on_this_host_are_removed(monkeypatch):
    signalled([sys.executable, "-c", BLOCKED, ""], signal.SIGKILL, "ready")
    (abandoned,) = Path("tmp").glob("lmpvisco-*")
    host, _, rest = abandoned.name.partition("_")
    kept = [Path("tmp", name) for name in (f"{host}other_{rest}", "lmpvisco-results")]
    for folder in kept:
        folder.mkdir()
    monkeypatch.setattr("tempfile.tempdir", "tmp")
    monkeypatch.setattr(leftovers, "_remove_abandoned_folders", lambda _: None)
    with leftovers.scratch_folder() as in_use:
        code = "from lmpvisco.disk.leftovers import scratch_folder\nwith scratch_folder(): pass"
        spawn(sys.executable, "-c", code, TMPDIR=os.path.abspath("tmp"))
        assert {path.name for path in Path("tmp").glob("lmpvisco-*")} == {
            path.name for path in (*kept, in_use)
        }
