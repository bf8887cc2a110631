"""The full spectrum by block Lanczos, compared with LAPACK."""

import json
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import ase.build
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from materials import prepare, repeated
from mpi4py import MPI
from numpy.testing import assert_allclose
from support import CASES, CUZR, DATA, GLASS, case, case_commands, one_message

import lmpvisco
from lmpvisco.jobs.setup import open_system
from lmpvisco.jobs.spectrum import Method
from lmpvisco.solvers import band_lanczos, basis, krylov
from lmpvisco.solvers.engine import Engine

pytestmark = pytest.mark.stack
ENGINES = ["scipy", pytest.param("petsc", marks=pytest.mark.needs("petsc"))]
ignore_warnings = pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")


def assert_same_spectrum(found, expected):
    assert found.provenance["solver"] == "krylov"
    assert_allclose(found.omega, expected.omega, rtol=0, atol=1e-6 * expected.omega.max())
    omega = expected.omega.max() * np.array([0, 0.1, 0.4, 0.9])
    ours, theirs = (lmpvisco.moduli(s, "markov:nu=1", omega).tensor for s in (found, expected))
    assert_allclose(ours, theirs, rtol=0, atol=1e-6 * abs(theirs[0]).max())
    ours, theirs = (lmpvisco.density_of_states(s).partial for s in (found, expected))
    for element, density in theirs.items():
        assert_allclose(ours[element], density, rtol=0, atol=1e-6 * density.max())


@ignore_warnings
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES[:-1])
def test_the_reference_cases(name, engine, full, monkeypatch):
    monkeypatch.setattr(basis, "PANEL_COLUMNS", 100)  # so that SLEPc's basis has several panels
    found = lmpvisco.spectrum(*case(name), solver="krylov", engine=engine)
    assert found.provenance["engine"] == engine
    assert_same_spectrum(found, full(name))


@ignore_warnings
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["two atoms", "crystal", "unstable"])
def test_degenerate_and_unstable_modes(kind, engine):
    atoms = ase.build.bulk("CuZr", "cesiumchloride", a=3.2).repeat(1 if kind == "two atoms" else 4)
    atoms.rattle(0.2 if kind == "unstable" else 0, seed=1)
    found, expected = (
        lmpvisco.spectrum(atoms, CUZR, solver=solver, relax=False, engine=engine)
        for solver in ("krylov", "lapack")
    )
    assert expected.unstable_modes > 0 or kind != "unstable"
    assert_same_spectrum(found, expected)


@ignore_warnings
@pytest.mark.parametrize("hessian", ["sparse", "matrix-free"])
def test_hessians_by_finite_differences(hessian):
    given = {
        "structure": DATA / "force_fields/kspace.data",
        "force_field": DATA / "force_fields/kspace.lmp",
    }
    if hessian == "sparse":
        structure = repeated(prepare("mixture")[0], (2, 2, 1))
        given = {"structure": structure, "force_field": "forces.lmp"}
    found, expected = (lmpvisco.spectrum(**given, solver=name) for name in ("krylov", "lapack"))
    assert found.provenance["hessian"] == hessian
    assert_same_spectrum(found, expected)


@dataclass
class Matrix:
    """A given symmetric matrix, with as much of a harmonic model as the solver needs."""

    dense: np.ndarray
    comm = MPI.COMM_SELF
    noise = 0.0

    def __post_init__(self):
        self.rows, self.modes = len(self.dense), len(self.dense) - 3
        self.configuration = SimpleNamespace(ids=np.arange(self.rows // 3))

    def multiply(self, vectors, out):
        out[:] = self.dense @ vectors

    def shares(self, vectors):
        return np.column_stack([(part**2).sum(axis=0) for part in (vectors[:3], vectors[3:])])


@given(
    atoms=st.integers(2, 70),
    clusters=st.integers(1, 40),
    spread=st.sampled_from([0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 1]),
    scale=st.sampled_from([1e-6, 1, 1e6]),
    with_shares=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_clustered_and_repeated_eigenvalues(atoms, clusters, spread, scale, with_shares, seed):
    random, size = np.random.default_rng(seed), 3 * atoms
    centres = random.choice([0, *random.uniform(-0.2, 1, clusters)], size)
    values = scale * np.sort(centres + spread * random.normal(size=size))
    modes = np.linalg.qr(random.normal(size=(size, size)))[0]
    vectors = random.normal(size=(size, 9))
    vectors[:, 0], vectors[:, 1], vectors[:, 2] = 0, vectors[:, 3], modes[:, 0]
    matrix = Matrix(modes * values @ modes.T)
    result = krylov.krylov_spectrum(matrix, Engine(), vectors, with_shares)
    assert_allclose(result.eigenvalues, values, rtol=0, atol=1e-11 * scale)

    def resolvent(eigenvalues, components):
        return components.T / (eigenvalues / scale - 0.3 - 0.05j) @ components

    expected = resolvent(values, modes.T @ vectors)
    assert_allclose(resolvent(result.eigenvalues, result.components), expected, atol=1e-7 * size)
    if with_shares:
        weights = np.cos(3 * values / scale)
        assert_allclose(weights @ result.shares, weights @ matrix.shares(modes), atol=1e-5)


def test_a_loss_of_orthogonality_is_caught_and_repaired(monkeypatch, full, caplog):
    monkeypatch.setattr(krylov, "MAX_OVERLAP", np.inf)
    monkeypatch.setattr(logging.getLogger("lmpvisco"), "propagate", True)
    found = lmpvisco.spectrum(*case("nialh_172"), solver="krylov")
    assert "failed its check" in caplog.text
    assert_same_spectrum(found, full("nialh_172"))


def test_the_moments_show_a_single_wrong_eigenvalue():
    random = np.random.default_rng(0)
    values, modes = np.linspace(0, 1, 300), np.linalg.qr(random.normal(size=(300, 300)))[0]
    matrix, probes = Matrix(modes * values @ modes.T), random.choice([-1.0, 1.0], (300, 7))
    assert krylov._moment_error(matrix, probes, values, modes.T @ probes) < 1e-9
    values[150] = values[151]
    assert krylov._moment_error(matrix, probes, values, modes.T @ probes) > krylov.MOMENT_TOLERANCE


def test_a_spectrum_that_cannot_be_repaired_is_refused(monkeypatch):
    monkeypatch.setattr(band_lanczos, "_overlap", lambda *_: 0.0)  # the monitor sees nothing
    with pytest.raises(lmpvisco.InputError, match="does not have the moments"):
        lmpvisco.spectrum(*case("nialh_172"), solver="krylov")


def test_noisy_products_take_another_route(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("lmpvisco"), "propagate", True)
    with open_system(*case("cu_fcc_4"), {}) as (job, system):
        noisy = replace(job.model(system), noise=1e-4)
        assert Method(solver="krylov").solve(job, noisy, {}).provenance["solver"] == "lapack"
    assert "too noisy for the krylov solver" in caplog.text


def test_too_little_memory_is_refused_with_the_ranks_that_would_do(cli, monkeypatch):
    monkeypatch.setattr("lmpvisco.runtime.memory.free_memory", lambda: {"node": 2e7})
    monkeypatch.setattr("lmpvisco.md.atoms.create_atoms", None)
    error = cli("spectrum", DATA / "cuzr_1024.data", "--potential", CUZR, "--solver", "krylov")[2]
    one_message(error, "7 ranks", "7 nodes")
    assert krylov.krylov_bytes(3072 / 7, 3072) < 2e7 < krylov.krylov_bytes(3072 / 5, 3072)


def test_auto_the_hook_and_a_study_reach_the_solver(cli, monkeypatch):
    Path("in.test").write_text(f"{case_commands('cu_fcc_4')}visco file hook.h5 solver krylov\n")
    lmpvisco.run("in.test", ["-screen", "none", "-log", "none"])
    words = "--atoms", 54, "--rate", 4e15, "--melt-time", 0.2, "--hold-time", 0.1, "--duration", 0
    assert cli("study", *words, "--solver", "krylov", "-o", "s")[0] == 0
    assert cli("study", *words, "-o", "s")[0] == 0  # it resumes with another solver
    for path in ("hook.h5", "s/sample1/spectrum_300K.h5"):
        assert lmpvisco.load(path).provenance["solver"] == "krylov"
    monkeypatch.setattr("lmpvisco.solvers.full.EIGENVECTORS_UP_TO", 100)
    assert (
        json.loads(cli("spectrum", GLASS, "--potential", CUZR, "--json")[1])["solver"] == "krylov"
    )
