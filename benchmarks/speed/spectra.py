"""The timed pieces. Each runs in its own process or MPI job, and rank 0 prints one JSON object."""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import lmpvisco

COMM = MPI.COMM_WORLD
GLASS = Path(__file__).parent / "data" / "cuzr_8192.data"
SMALL = Path(__file__).parents[1] / "tests" / "data" / "cuzr_1024.data"
WORK = Path(__file__).parent / "work"
FORCES = "CuZr_mm.eam.fs", ["Cu", "Zr"]


def seconds(work: Callable[[], object]) -> float:
    COMM.Barrier()
    start = time.perf_counter()
    work()
    COMM.Barrier()
    return time.perf_counter() - start


def peak_bytes() -> float:
    """Of the rank that needed most."""
    return COMM.allreduce(1024.0 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)


def plain_lammps(structure: Path = GLASS) -> Any:
    """LAMMPS on the glass, as a user would set it up for speed."""
    from lammps import lammps

    from lmpvisco.potentials.potential import find_potential

    lmp = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=COMM)
    lmp.commands_string(
        f"""units metal
        atom_modify map array
        read_data "{structure}"
        pair_style eam/fs/opt
        pair_coeff * * "{find_potential(FORCES[0])}" Cu Zr
        neighbor 0.3 bin
        run 0 post no"""
    )
    return lmp


def dynamical_matrix() -> Any:
    """The assembled D, in ps⁻²."""
    from scipy import sparse

    from lmpvisco.units import EV_PER_A2_AMU

    hessian = lmpvisco.hessian(GLASS, *FORCES)
    weight = sparse.diags(
        np.repeat(np.sqrt(EV_PER_A2_AMU / hessian.masses[np.argsort(hessian.ids)]), 3)
    )
    return (weight @ hessian.to_scipy() @ weight).tocsr()


def kernels() -> dict[str, float]:
    """Time a force evaluation, the model and the block product.

    They take turns, so that a busy host slows all of them alike.
    """
    from lmpvisco.compiled.lanes import aligned_zeros
    from lmpvisco.jobs.setup import open_system

    lmp = plain_lammps()
    with open_system(GLASS, *FORCES, {}) as (job, system):
        model = job.model(system)
        block, out = aligned_zeros(model.rows, 8), aligned_zeros(model.rows, 8)
        block[:, :6] = model.weighted_affine_force()
        model.multiply(block, out)
        pieces = {
            "force": (lambda: lmp.command("run 20 pre no post no"), 20),
            "model": (lambda: job.model(system), 1),
            "product": (lambda: [model.multiply(block, out) for _ in range(40)], 40),
        }
        rounds = [[seconds(work) / count for work, count in pieces.values()] for _ in range(9)]
    return dict(zip(pieces, np.median(rounds, axis=0), strict=True))


def peer_dynamical_matrix(atoms: str) -> dict[str, float]:
    """`dynamical_matrix` for the rows of a few atoms, scaled to all: every row costs the same."""
    lmp = plain_lammps()
    lmp.command(f"group few id <= {atoms}")
    return {
        "seconds": seconds(lambda: lmp.command("dynamical_matrix few eskm 1e-6"))
        * 8192
        / int(atoms)
    }


def peer_eigh(rows: str) -> dict[str, float]:
    """`eigh` on a leading block of D, scaled by n³."""
    block = dynamical_matrix()[: int(rows), : int(rows)].toarray()
    return {"seconds": seconds(lambda: np.linalg.eigh(block)) * (3 * 8192 / int(rows)) ** 3}


def peer_eigsh() -> dict[str, Any]:
    """The lowest 100 modes and the three translations."""
    from scipy.sparse.linalg import eigsh

    matrix, found = dynamical_matrix(), []
    elapsed = seconds(lambda: found.extend(eigsh(matrix, 103, which="SA", tol=1e-9)[0]))
    return {"seconds": elapsed, "omega": np.sqrt(np.sort(found)[3:]).tolist()}


def peer_matscipy() -> dict[str, float]:
    import ase.io
    from matscipy.calculators.eam import EAM

    from lmpvisco.potentials.potential import find_potential

    atoms = ase.io.read(GLASS, format="lammps-data", atom_style="atomic", Z_of_type={1: 29, 2: 40})
    calculator = EAM(str(find_potential(FORCES[0])), kind="eam/fs")
    return {
        "seconds": seconds(lambda: calculator.calculate_hessian_matrix(atoms)),
        "bytes": peak_bytes(),
    }


def peer_minimize(structure: str) -> dict[str, float]:
    """LAMMPS alone, to the same largest force."""
    lmp = plain_lammps(Path(structure))
    return {
        "seconds": seconds(
            lambda: lmp.commands_list(["min_modify norm inf", "minimize 0 1e-8 20000 100000"])
        )
    }


def pipeline(structure: str = str(GLASS), output: str = "lanczos.h5") -> dict[str, float]:
    """From the data file to C*(ω), D(ω) and Γ(ω). The caller times the whole process."""
    spectrum = lmpvisco.spectrum(structure, *FORCES, output=WORK / output)
    if COMM.rank == 0:
        lmpvisco.moduli(spectrum, "markov:nu=1")
        lmpvisco.density_of_states(spectrum)
    return {"bytes": COMM.size * peak_bytes(), "steps": spectrum.provenance["steps"]}


def lowest(engine: str) -> dict[str, Any]:
    from lmpvisco.jobs.setup import open_system
    from lmpvisco.solvers.lowest import lowest_modes

    with open_system(GLASS, *FORCES, {"engine": engine}) as (job, system):
        model, found = job.model(system), []
        lowest_modes(model, job.engine, 1)  # loads the kernels
        elapsed = seconds(lambda: found.extend(lowest_modes(model, job.engine, 100)[0]))
    return {"seconds": elapsed, "omega": np.sqrt(found).tolist(), "engine": job.engine.name}


def full(structure: str, solver: str, name: str) -> dict[str, float]:
    elapsed = seconds(
        lambda: lmpvisco.spectrum(
            structure, *FORCES, method="full", solver=solver, output=WORK / name
        )
    )
    return {"seconds": elapsed, "bytes": peak_bytes()}


def replicated(structure: str, whole: str) -> dict[str, float]:
    """Time a Lanczos step and, if `whole`, a spectrum.

    The memory is given with and without that of starting up.
    """
    from lmpvisco.jobs.setup import open_system
    from lmpvisco.jobs.spectrum import Method
    from lmpvisco.solvers.block_lanczos import BlockLanczos

    lmpvisco.spectrum(
        GLASS.parents[2] / "tests/data/cu_fcc_4.data", "Cu_mishin1.eam.alloy", method="lanczos"
    )
    result, start = {"start_up_bytes": peak_bytes()}, time.perf_counter()
    with open_system(structure, *FORCES, {}) as (job, system):
        model = job.model(system)
        if whole == "whole":
            spectrum = Method("lanczos").solve(job, model, {})
            result |= {
                "seconds": time.perf_counter() - start,
                "steps": spectrum.provenance["steps"],
            }
            result["relaxed"] = spectrum.relaxed.tolist()
        recurrence = BlockLanczos(model, model.weighted_affine_force(), model.translations())
        result["step"] = float(np.median([seconds(recurrence.step) for _ in range(15)]))
    return {**result, "bytes": peak_bytes()}


def plain_dynamics(structure: str, style: str, timestep: float, ensemble: str) -> Any:
    """LAMMPS as a user would set it up, ready to run."""
    from lmpvisco.forces.eam import SKIN
    from lmpvisco.potentials.potential import find_potential
    from lmpvisco.runtime.stack import lammps_library

    lammps_library()  # so that its threads wait as ours do
    from lammps import lammps

    lmp = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=COMM)
    lmp.commands_string(
        f"""units metal
        read_data "{structure}"
        pair_style {style}
        pair_coeff * * "{find_potential(FORCES[0])}" Cu Zr
        neighbor {SKIN} bin
        timestep {timestep}
        velocity all create 600 1
        fix bath all {ensemble}"""
    )
    return lmp


def thermal_beside_dma() -> dict[str, Any]:
    """Measure the time and the errors of C11 at 300 K, by fluctuations and by oscillatory MD."""
    drives, runs = {1: (12, 0.01), 3: (20, 0.007), 10: (40, 0.004), 30: (120, 0.003)}, []
    elapsed = seconds(
        lambda: runs.append(lmpvisco.thermal(SMALL, *FORCES, temperature=300, duration=100))
    )
    errors = lmpvisco.moduli(runs[0], omega=list(drives)).standard_error
    result = {
        "seconds": elapsed,
        "c11": abs(errors["tensor"][:, 0, 0]).tolist(),
        "dma": [],
        "dma_seconds": [],
    }
    for omega, (cycles, amplitude) in drives.items():
        start = time.perf_counter()
        strained = lmpvisco.dma(
            SMALL, *FORCES, omega=omega, temperature=300, cycles=cycles, amplitude=amplitude
        )
        result["dma_seconds"].append(time.perf_counter() - start)
        result["dma"].append(abs(strained.md_error[0]))
    return result | {"longitudinal": abs(errors["longitudinal"]).tolist()}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    if COMM.rank == 0:
        print(json.dumps(outcome))
