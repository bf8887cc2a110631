"""Tests of conditions on a cluster.

These are node-local folders, Slurm, missing file locks, cgroups, old modules and full disks.
"""

import errno
import json
import os
import shutil
import sys
import warnings
from pathlib import Path

import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from support import (
    CUZR,
    FEW_PROBES,
    GLASS,
    LMPVISCO,
    NO_RENDERING,
    ROOT,
    case_commands,
    one_message,
    spawn,
)

import lmpvisco
from lmpvisco.md import session
from lmpvisco.potentials.potential import find_potential
from lmpvisco.runtime import memory
from lmpvisco.runtime.launcher import launcher

EVERY_COMMAND = """
import os, sys
from lmpvisco.cli.main import main
from mpi4py import MPI

# The same path leads to a different folder on each rank, as it would on two nodes. Neither rank can
# open what the other writes there.
os.makedirs(own := f"tmp{MPI.COMM_WORLD.rank}")
os.dup2(os.open(own, os.O_RDONLY), 200)
os.environ["TMPDIR"] = "/proc/self/fd/200"
import tempfile
tempfile.tempdir = os.environ["TMPDIR"]
for line in open("commands"):
    if status := main([*line.split(), "--quiet"]):
        sys.exit(status)
"""


@pytest.mark.ranks
@pytest.mark.usefixtures("quick_potential")
def test_every_command_with_a_private_tmpdir():
    shutil.copy(GLASS, "glass.data")
    shutil.copy(ROOT / "examples/force_field.lmp", "forces.lmp")
    hook = (
        "fix v all visco 5 file hook.*.h5 force_field forces.lmp\n"
        "variable f equal 1\nrun $(v_f)\nwrite_restart r\n"
    )
    Path("in.test").write_text(
        case_commands("cuzr_128") + hook.replace("*.h5", "*.h5 method lanczos max_steps 2")
    )
    Path("commands").write_text(f"""\
spectrum glass.data --force-field forces.lmp --method lanczos --max-steps 2 -o s.h5
run -in in.test -screen none -log none
modes r --potential {CUZR} --count 1 -o m.dump
hessian glass.data --potential {CUZR} -o h.h5
dma glass.data --force-field forces.lmp --omega 80 --temperature 5 --cycles 4
kernel glass.data --potential {CUZR} --temperature 5 --memory 0.05 --duration 0.6
thermal glass.data --force-field forces.lmp --temperature 5 --settle 0.1 --duration 1 \
--replicas 1 -o t.h5
study --atoms 54 --rate 4e15 --melt-time 0.2 --hold-time 0.1 --duration 0 -o study""")
    spawn(sys.executable, "-c", NO_RENDERING + FEW_PROBES + EVERY_COMMAND, ranks=2)
    expected = lmpvisco.spectrum(GLASS, CUZR).affine
    for name in ("s.h5", "hook.0.h5"):
        assert_allclose(lmpvisco.Spectrum.load(name).affine, expected, atol=1e-3)
    assert Path("study/report.html").exists()


@pytest.mark.ranks
def test_partitions_each_have_their_hook():
    script = (
        f"variable w world 1 2\n{case_commands('cu_fcc_4')}\n"
        "fix v all visco 5 file s$w.*.h5\nrun 5\n"
    )
    Path("in.test").write_text(script + "partition yes 2 visco file second.h5\n")
    child = spawn(*LMPVISCO, "run", "-partition", "2x1", "-in", "in.test", ranks=2)
    assert sorted(path.name for path in Path().glob("*.h5")) == [
        "s1.0.h5",
        "s1.5.h5",
        "s2.0.h5",
        "s2.5.h5",
        "second.h5",
    ]
    assert "Traceback" not in child.stderr


@pytest.mark.ranks
@pytest.mark.needs("petsc")
def test_the_example_of_a_users_own_solver(full):
    out = spawn(
        sys.executable, ROOT / "examples/own_solver.py", find_potential(CUZR), ranks=2
    ).stdout
    assert out == "".join(
        f"step {step}: the highest frequency is {full('cuzr_128').omega[-1]:.3f} rad/ps\n"
        for step in (0, 100)
    )
    assert Path("hessian.100.petsc").exists()


def test_plain_srun_is_refused_and_a_batch_script_is_not(monkeypatch):
    step = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2"}
    one_message(
        spawn(*LMPVISCO, "spectrum", GLASS, "--potential", CUZR, status=2, **step).stderr,
        "--mpi=pmix",
    )
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_NTASKS", "224")
    assert launcher() == (None, 0, 1)


def test_a_study_runs_where_there_are_no_file_locks(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with warnings.catch_warnings(action="ignore"):
        assert lmpvisco.quench("q", atoms=16, rate=1e16, melt_time=0.1, hold_time=0.1).glasses


def test_a_missing_potential_says_where_to_get_it(monkeypatch):
    monkeypatch.setattr("lmpvisco.potentials.potential.potential_folders", list)
    with pytest.raises(
        lmpvisco.InputError, match="--target DIR lammps`, and set LAMMPS_POTENTIALS"
    ):
        lmpvisco.spectrum(GLASS, CUZR)


def test_a_restart_file_that_lammps_left_incomplete_replaces_nothing(monkeypatch):
    Path("old.restart").write_text("whole")
    monkeypatch.setattr(session, "execute", lambda *_: None)
    with pytest.raises(lmpvisco.InputError, match="the disk may be full"):
        session.write_restart(None, MPI.COMM_SELF, Path("old.restart"))
    assert [path.read_text() for path in Path().iterdir()] == ["whole"]


def test_the_free_memory_of_a_cgroup_is_its_limit_minus_what_cannot_be_freed(monkeypatch):
    monkeypatch.setattr(memory, "CGROUPS", Path())
    for folder, limit in (("job", "1000"), ("job/task", "max")):
        Path(folder).mkdir()
        for name, text in {
            "max": limit,
            "current": "700",
            "stat": "anon 600\ninactive_file 100",
        }.items():
            Path(folder, f"memory.{name}").write_text(text + "\n")
    assert memory._cgroups("0::/job/task\n") == {"job": 400}


@pytest.mark.needs("recent")
def test_a_lammps_module_that_accepts_only_mpi4py_3():
    """Imitate the `lammps` module of 2Aug2023, whose list of mpi4py versions lacks version 4."""
    code = """
from mpi4py import MPI
import lammps.core, mpi4py, inspect
from lmpvisco.md.session import start
source = inspect.getsource(lammps.core)
assert "['2','3','4']" in source
source = source.replace("['2','3','4']", "['2','3']")
exec(compile(source, lammps.core.__file__, "exec"), vars(lammps.core))
lammps.lammps = lammps.core.lammps
with start(MPI.COMM_SELF) as lmp:
    print(mpi4py.__version__)
"""
    assert spawn(sys.executable, "-c", code).stdout.startswith("4.")


def test_compiled_code_runs_when_its_cache_cannot_be_written(tmp_path):
    code = """
import resource, signal, json, numpy as np
from lmpvisco.compiled.blocks import overlap
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(json.dumps(overlap(0, 3, np.ones((3, 8)), np.ones((3, 8)))[0, 0]))
"""
    assert json.loads(spawn(sys.executable, "-c", code, NUMBA_CACHE_DIR=str(tmp_path)).stdout) == 3
    assert not list(tmp_path.rglob("*.nbc"))
