"""All the modes of a glass, by each solver, and the accuracy of Lanczos against them."""

import numpy as np

import lmpvisco
from benchmarks.common import COMM, CUZR, DATA, LARGE_GLASS, RANKS, TEST_DATA
from benchmarks.parts import Rows, part
from benchmarks.speed.peers import eigh_seconds
from benchmarks.speed.timing import Figures, measure, peak_bytes, profile
from lmpvisco.compiled import band
from lmpvisco.solvers import band_lanczos


def _all_modes(structure: str, solver: str, output: str) -> Figures:
    stages = {
        "reorthogonalisation": band_lanczos._Blocks.purge,
        "band to tridiagonal": band._tridiagonalise,
        "band to eigenvalues": band.band_eigenvalues,
    }
    times = profile(
        lambda: lmpvisco.spectrum(structure, CUZR, method="full", solver=solver, output=output),
        **stages if solver == "krylov" and COMM.rank == 0 else {},
    )
    return {"seconds": times.pop("seconds"), "bytes": peak_bytes(), "stages": times}


def _cost(run: Figures) -> str:
    return f"{run['seconds']:.1f} s, {run['bytes'] / 1e9:.2f} GB per rank"


def _compile() -> None:
    measure(_all_modes, TEST_DATA / "cuzr_128.data", "krylov", "other.h5")


@part()
def full() -> Rows:
    """All modes of 8,192 atoms against `eigh`, and the errors of the default Lanczos spectrum."""
    _compile()
    ours, eigh = (
        measure(_all_modes, LARGE_GLASS, "krylov", "full.h5", ranks=RANKS),
        eigh_seconds(8192),
    )
    figures = f"{_cost(ours)}; eigh, {eigh:.0f} s, scaled"
    yield f"krylov on {RANKS} ranks", figures, f"{eigh / ours['seconds']:.1f} times faster"
    for stage, time in ours["stages"].items():
        yield stage, f"{time:.1f} s", f"{time / ours['seconds']:.0%}"
    yield from _errors(lmpvisco.spectrum(LARGE_GLASS, CUZR), lmpvisco.Spectrum.load("full.h5"))


def _errors(ours: lmpvisco.Spectrum, exact: lmpvisco.Spectrum) -> Rows:
    spectra = ours, exact
    omega, worst = np.concatenate([[0], np.geomspace(0.01, 1, 40), np.linspace(1, 60, 600)]), 0.0
    for nu in (1, 3, 30):
        a, b = (lmpvisco.moduli(spectrum, lmpvisco.Markovian(nu), omega) for spectrum in spectra)
        worst = max(worst, (abs(a.tensor - b.tensor).max(axis=(1, 2)) / abs(b.shear)).max())
    steps = ours.provenance["steps"]
    yield f"C*(ω) by {steps} steps, ν ≥ 1/ps", "largest error, divided by G", f"{worst:.1e}"
    c, d = (lmpvisco.density_of_states(spectrum, exact.omega[::10]) for spectrum in spectra)
    yield "cumulative D(ω)", "largest error", f"{abs(c.cumulative - d.cumulative).max():.4f}"
    grid = np.linspace(*np.quantile(exact.omega, [0.001, 0.999]), 300)
    c, d = (lmpvisco.density_of_states(spectrum, grid) for spectrum in spectra)
    error = abs(np.einsum("nii->ni", c.gamma) / np.einsum("nii->ni", d.gamma) - 1).max()
    yield "diagonal of Γ(ω), over 99.8% of the modes", "largest error", f"{error:.1%}"


@part()
def krylov() -> Rows:
    """All modes of 5,000 atoms by `krylov`, against `lapack`."""
    _compile()
    glass = DATA / "cuzr_5000.data"
    lapack = measure(_all_modes, glass, "lapack", "lapack.h5")
    yield "lapack on every core", _cost(lapack), ""
    launches = {"one core": (0, 1), "one process": (0, None), f"{RANKS} ranks": (RANKS, None)}
    for label, (ranks, threads) in launches.items():
        run = measure(_all_modes, glass, "krylov", "krylov.h5", ranks=ranks, threads=threads)
        time, memory = (run[key] / lapack[key] for key in ("seconds", "bytes"))
        yield f"krylov, {label}", _cost(run), f"{time:.2f} of its time, {memory:.2f} of its memory"
    one, other = (lmpvisco.Spectrum.load(name) for name in ("krylov.h5", "lapack.h5"))
    for name in ("omega", "relaxed"):
        a, b = getattr(one, name), getattr(other, name)
        yield name, "largest relative difference", f"{abs(a - b).max() / abs(b).max():.0e}"


@part()
def dense() -> Rows:
    """All modes of 1,024 atoms by each solver, on two ranks. ScaLAPACK needs STACK=conda."""
    _compile()
    has_scalapack = lmpvisco.doctor()["petsc"].get("can", {}).get("ScaLAPACK")
    runs = {
        solver: measure(_all_modes, TEST_DATA / "cuzr_1024.data", solver, "other.h5", ranks=RANKS)
        for solver in ("lapack", "krylov", "scalapack")[: 3 if has_scalapack else 2]
    }
    for solver, run in runs.items():
        yield solver, _cost(run), f"{run['seconds'] / runs['lapack']['seconds']:.1f}"
