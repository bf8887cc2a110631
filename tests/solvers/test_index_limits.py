"""SLEPc needs the columns of a basis times its rows on all ranks to fit in 32 bits."""

import sys

import pytest
from numpy.testing import assert_allclose
from support import CUZR, GLASS, spawn

import lmpvisco
from lmpvisco.jobs.setup import start_job
from lmpvisco.solvers import engine
from lmpvisco.solvers.full import choose_full_solver

pytestmark = [pytest.mark.stack, pytest.mark.needs("petsc")]


@pytest.mark.ranks
def test_the_panels_of_350_000_atoms_on_two_ranks_fit():
    code = """
from mpi4py import MPI
from lmpvisco.solvers.engine import choose_engine
comm, rows = MPI.COMM_WORLD, 3 * 349_528
basis = choose_engine("petsc", comm).basis(comm, rows // 2, rows)
assert basis.columns * rows < 2**31 < (basis.columns + 1) * rows
"""
    spawn(sys.executable, "-c", code, ranks=2)


def test_our_own_solvers_take_over_beyond_the_limit(monkeypatch, full):
    monkeypatch.setattr(engine, "most_columns", lambda petsc, rows: 10)
    monkeypatch.setattr(engine, "_krylov_schur", None)
    monkeypatch.setattr(engine, "SlepcBasis", None)
    expected = full("cuzr_128").omega
    assert_allclose(lmpvisco.modes(GLASS, CUZR, count=3, engine="petsc").omega, expected[:3])
    assert_allclose(lmpvisco.spectrum(GLASS, CUZR, solver="krylov", engine="petsc").omega, expected)


@pytest.mark.needs("scalapack")
def test_scalapack_is_refused_before_it_overflows(monkeypatch):
    monkeypatch.setattr("lmpvisco.runtime.memory.free_memory", lambda: {"node": 1e15})
    with start_job(None) as job:
        where = job.comm, job.comm, job.engine
        assert choose_full_solver(*where, 15_446, "scalapack", None) == "scalapack"
        with pytest.raises(lmpvisco.InputError, match="32-bit indices: use `solver='krylov'`"):
            choose_full_solver(*where, 15_447, "scalapack", None)
