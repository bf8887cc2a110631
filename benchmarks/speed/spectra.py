"""From a data file of 8,192 atoms to their moduli, their lowest modes and their maps."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import lmpvisco
from benchmarks.common import COMM, CUZR, DATA, LARGE_GLASS, RANKS, cuzr_commands, plain_lammps
from benchmarks.parts import Rows, part
from benchmarks.speed.peers import dynamical_matrix_seconds, eigh_seconds
from benchmarks.speed.timing import LAUNCHES, Figures, beside, measure, peak_bytes, seconds
from lmpvisco.compiled.lanes import aligned_zeros
from lmpvisco.jobs.setup import open_system
from lmpvisco.potentials.potential import find_potential
from lmpvisco.solvers.lowest import lowest_modes
from lmpvisco.units import EV_PER_A2_AMU

FORCES = CUZR, ["Cu", "Zr"]
THIN_SKIN = "neighbor 0.3 bin\n"  # the fastest for atoms that hardly move


def to_moduli(structure: str | Path) -> Figures:
    """Go from the data file to C*(ω), D(ω) and Γ(ω). The caller times the whole process."""
    spectrum = lmpvisco.spectrum(structure, *FORCES, output="moduli.h5")
    if COMM.rank == 0:
        lmpvisco.moduli(spectrum, "markov:nu=1")
        lmpvisco.density_of_states(spectrum)
    return {"bytes": peak_bytes(MPI.SUM), "steps": spectrum.provenance.get("steps")}


@part()
def pipeline() -> Rows:
    """The moduli, the VDOS and Γ(ω) as a whole process, against the dense route."""
    measure(to_moduli, LARGE_GLASS)  # fills the cache of compiled functions
    matrix = dynamical_matrix_seconds(cuzr_commands(LARGE_GLASS) + THIN_SKIN, 256)
    eigh = eigh_seconds(8192)
    yield "dynamical_matrix + eigh", f"{matrix:.0f} s + {eigh:.0f} s, both scaled", ""
    for ranks, label in LAUNCHES:
        runs = [measure(to_moduli, LARGE_GLASS, ranks=ranks) for _ in range(3)]
        low, middle, high = sorted(run["process_seconds"] for run in runs)
        figures = f"{middle:.2f} s ({low:.2f} to {high:.2f}), "
        figures += f"{runs[0]['bytes'] / 1e9:.2f} GB, {runs[0]['steps']} steps"
        yield label, figures, f"{(matrix + eigh) / middle:.0f} times faster"


@part()
def snapshot() -> Rows:
    """The same from a snapshot at 500 K, against LAMMPS's `minimize` alone."""
    warm = DATA / "cuzr_8192_hot.data"
    measure(to_moduli, warm)  # fills the cache of compiled functions
    rounds = [
        (
            *(measure(to_moduli, warm, ranks=ranks)["process_seconds"] for ranks, _ in LAUNCHES),
            measure(_minimise_in_lammps, warm, ranks=RANKS)["seconds"],
        )
        for _ in range(3)
    ]
    for index, (_, label) in enumerate(LAUNCHES):
        yield label, *beside([(times[index], times[-1]) for times in rounds], "`minimize`")


def _minimise_in_lammps(structure: str) -> Figures:
    lmp = plain_lammps(cuzr_commands(structure) + THIN_SKIN + "min_modify norm inf\nrun 0 post no")
    return {"seconds": seconds(lambda: lmp.command("minimize 0 1e-8 20000 100000"))}


@part()
def kernels() -> Rows:
    """The factored Hessian and its product, against a force evaluation and against matscipy."""
    t, peer = measure(_model_and_product, ranks=RANKS), measure(_hessian_by_matscipy)
    force = f"a force evaluation, {1e3 * t['force']:.1f} ms"
    yield (
        "the Hessian, Ξ and the affine tensor",
        f"{1e3 * t['model']:.0f} ms and {t['bytes'] / 8192e3:.1f} kB per atom; {force}",
        f"{t['model'] / t['force']:.1f} evaluations",
    )
    yield (
        "the same",
        f"matscipy, {peer['seconds']:.0f} s and {peer['bytes'] / 1e9:.1f} GB",
        f"{peer['seconds'] / t['model']:.0f} times faster",
    )
    yield (
        "D on six vectors",
        f"{1e3 * t['product']:.1f} ms",
        f"{t['product'] / t['force']:.2f} evaluations",
    )


def _model_and_product() -> Figures:
    """The three pieces take turns, so that a busy host slows all of them alike."""
    lmp = plain_lammps(cuzr_commands(LARGE_GLASS) + THIN_SKIN + "run 0 post no")
    with open_system(LARGE_GLASS, *FORCES, {}) as (job, system):
        model: Any = job.model(system)
        block, out = aligned_zeros(model.rows, 8), aligned_zeros(model.rows, 8)
        block[:, :6] = model.weighted_affine_force()
        model.multiply(block, out)
        pieces = {
            "force": (lambda: lmp.command("run 20 pre no post no"), 20),
            "model": (lambda: job.model(system), 1),
            "product": (lambda: [model.multiply(block, out) for _ in range(40)], 40),
        }
        rounds = [[seconds(work) / count for work, count in pieces.values()] for _ in range(9)]
    stored = COMM.allreduce(sum(array.nbytes for array in model.bonds))
    return dict(zip(pieces, np.median(rounds, axis=0), strict=True), bytes=stored)


def _hessian_by_matscipy() -> Figures:
    import ase.io
    from matscipy.calculators.eam import EAM

    numbers = {1: 29, 2: 40}
    atoms = ase.io.read(LARGE_GLASS, format="lammps-data", atom_style="atomic", Z_of_type=numbers)
    calculator = EAM(str(find_potential(CUZR)), kind="eam/fs")
    elapsed = seconds(lambda: calculator.calculate_hessian_matrix(atoms))
    return {"seconds": elapsed, "bytes": peak_bytes()}


@part()
def lowest() -> Rows:
    """The lowest 100 modes against SciPy's `eigsh` and, on a PETSc stack, by both engines."""
    expected = json.loads(LARGE_GLASS.with_suffix(".json").read_text())["lowest_omega_rad_ps"]
    peer, ours = measure(_lowest_by_eigsh), measure(_lowest, "auto", ranks=RANKS)
    np.testing.assert_allclose(ours["omega"], peer["omega"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(peer["omega"], expected, rtol=0, atol=1e-4)
    figures = f"{ours['seconds']:.1f} s; eigsh, {peer['seconds']:.0f} s"
    ratio = f"{peer['seconds'] / ours['seconds']:.1f} times faster"
    yield f"{ours['engine']} on {RANKS} ranks", figures, ratio
    for ranks, label in LAUNCHES if ours["engine"] == "petsc" else ():
        own = measure(_lowest, "scipy", ranks=ranks)
        np.testing.assert_allclose(own["omega"], peer["omega"], rtol=0, atol=1e-6)
        ratio = f"{own['seconds'] / ours['seconds']:.2f} of SLEPc's time"
        yield f"without PETSc, {label}", f"{own['seconds']:.1f} s", ratio


def _lowest(engine: str) -> Figures:
    found: list[float] = []
    with open_system(LARGE_GLASS, *FORCES, {"engine": engine}) as (job, system):
        model = job.model(system)
        lowest_modes(model, job.engine, 1)  # loads the compiled functions
        elapsed = seconds(lambda: found.extend(lowest_modes(model, job.engine, 100)[0]))
    return {"seconds": elapsed, "omega": np.sqrt(found).tolist(), "engine": job.engine.name}


def _lowest_by_eigsh() -> Figures:
    """The three translations come with the 100 modes, and are left out."""
    from scipy import sparse
    from scipy.sparse.linalg import eigsh

    hessian = lmpvisco.hessian(LARGE_GLASS, *FORCES)
    masses = hessian.masses[np.argsort(hessian.ids)]
    weight = sparse.diags(np.repeat(np.sqrt(EV_PER_A2_AMU / masses), 3))
    matrix = (weight @ hessian.to_scipy() @ weight).tocsr()
    found: list[float] = []
    elapsed = seconds(lambda: found.extend(eigsh(matrix, 103, which="SA", tol=1e-9)[0]))
    return {"seconds": elapsed, "omega": np.sqrt(np.sort(found)[3:]).tolist()}


def to_map(structure: str, options: dict[str, Any]) -> Figures:
    """Go from the data file to the dump of a map. The caller times the whole process."""
    lmpvisco.map(structure, *FORCES, output="map.dump", **options)
    return {"bytes": peak_bytes()}


@part()
def maps() -> Rows:
    """A map as a whole process, against a spectrum."""
    kinds = {"static": {}, "at 20 rad/ps, with ν = 1/ps": {"kernel": "markov:nu=1", "omega": 20}}
    measure(to_map, LARGE_GLASS, {})  # fills the cache of compiled functions
    rounds = [
        (
            *(measure(to_map, LARGE_GLASS, own)["process_seconds"] for own in kinds.values()),
            measure(to_moduli, LARGE_GLASS)["process_seconds"],
        )
        for _ in range(3)
    ]
    for index, label in enumerate(kinds):
        yield label, *beside([(times[index], times[-1]) for times in rounds], "a spectrum")
