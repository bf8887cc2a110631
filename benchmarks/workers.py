"""The timed pieces. Each runs in a process (or MPI job) of its own, and rank 0 prints one JSON object."""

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


def plain_lammps() -> Any:
    """LAMMPS on the glass, as a user would set it up for speed."""
    from lammps import lammps

    from lmpvisco.potentials.potential import find_potential

    lmp = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"], comm=COMM)
    lmp.commands_string(
        f"""units metal
        atom_modify map array
        read_data "{GLASS}"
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
    weight = sparse.diags(np.repeat(np.sqrt(EV_PER_A2_AMU / hessian.masses[np.argsort(hessian.ids)]), 3))
    return (weight @ hessian.to_scipy() @ weight).tocsr()


def kernels() -> dict[str, float]:
    """A force evaluation, the model and the block product, in turn, so that a busy host slows all alike."""
    from lmpvisco.compiled.lanes import aligned_zeros
    from lmpvisco.jobs.setup import open_system

    lmp = plain_lammps()
    with open_system(GLASS, *FORCES, {}) as (job, system):
        model = job.model(system)
        block, out = aligned_zeros(model.rows, 8), aligned_zeros(model.rows, 8)
        block[:, :6] = model.drive()
        model.multiply(block, out)
        pieces = {
            "force": (lambda: lmp.command("run 20 pre no post no"), 20),
            "model": (lambda: job.model(system), 1),
            "product": (lambda: [model.multiply(block, out) for _ in range(40)], 40),
        }
        rounds = [[seconds(work) / count for work, count in pieces.values()] for _ in range(9)]
    return dict(zip(pieces, np.median(rounds, axis=0), strict=True))


def differences(force_field: str) -> dict[str, float]:
    """A finite-difference product against a force evaluation of the same LAMMPS."""
    from lmpvisco.harmonic.model import random_signs
    from lmpvisco.jobs.setup import open_system

    options: Any = {"force_field": force_field}
    with open_system(GLASS, None, None, options) as (_, peer), open_system(GLASS, None, None, options) as (job, system):
        model = job.model(system)
        vector = random_signs(model.configuration.ids, 1, 0)[:, 0]
        out = np.empty_like(vector)
        peer.lmp.commands_list(["thermo_style custom step", "run 0 post no"])
        pieces = (
            lambda: peer.lmp.command("run 10 pre no post no"),
            lambda: [model.multiply(vector, out) for _ in range(10)],
        )
        force, product = np.median([[seconds(work) / 10 for work in pieces] for _ in range(7)], axis=0)
    return {"force": force, "product": product}


def peer_dynamical_matrix(atoms: str) -> dict[str, float]:
    """`dynamical_matrix` for the rows of a few atoms, scaled to all: every row costs the same."""
    lmp = plain_lammps()
    lmp.command(f"group few id <= {atoms}")
    return {"seconds": seconds(lambda: lmp.command("dynamical_matrix few eskm 1e-6")) * 8192 / int(atoms)}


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
    return {"seconds": seconds(lambda: calculator.calculate_hessian_matrix(atoms)), "bytes": peak_bytes()}


def pipeline() -> dict[str, float]:
    """From the data file to C*(ω), D(ω) and Γ(ω). The caller times the whole process."""
    spectrum = lmpvisco.spectrum(GLASS, *FORCES, output=WORK / "lanczos.h5")
    if COMM.rank == 0:
        lmpvisco.moduli(spectrum, "markov:nu=1")
        lmpvisco.density_of_states(spectrum)
    return {"bytes": COMM.size * peak_bytes(), "steps": spectrum.provenance["steps"]}


def lowest() -> dict[str, Any]:
    from lmpvisco.jobs.setup import open_system
    from lmpvisco.solvers.lowest import lowest_modes

    with open_system(GLASS, *FORCES, {}) as (job, system):
        model, found = job.model(system), []
        lowest_modes(model, job.engine, 1)  # loads the kernels
        elapsed = seconds(lambda: found.extend(lowest_modes(model, job.engine, 100)[0]))
    return {"seconds": elapsed, "omega": np.sqrt(found).tolist(), "engine": job.engine.name}


def full(structure: str, solver: str, name: str) -> dict[str, float]:
    elapsed = seconds(lambda: lmpvisco.spectrum(structure, *FORCES, method="full", solver=solver, output=WORK / name))
    return {"seconds": elapsed, "bytes": peak_bytes()}


def replicated(structure: str, whole: str) -> dict[str, float]:
    """The time of a Lanczos step and, if `whole`, of a spectrum; and the memory, with and without start-up."""
    from lmpvisco.jobs.setup import open_system
    from lmpvisco.jobs.spectrum import Method
    from lmpvisco.solvers.block_lanczos import BlockLanczos

    lmpvisco.spectrum(GLASS.parents[2] / "tests/data/cu_fcc_4.data", "Cu_mishin1.eam.alloy", method="lanczos")
    result, start = {"start_up_bytes": peak_bytes()}, time.perf_counter()
    with open_system(structure, *FORCES, {}) as (job, system):
        model = job.model(system)
        if whole == "whole":
            spectrum = Method("lanczos").solve(job, model, {})
            result |= {"seconds": time.perf_counter() - start, "steps": spectrum.provenance["steps"]}
            result["relaxed"] = spectrum.relaxed.tolist()
        recurrence = BlockLanczos(model, model.drive(), model.translations())
        result["step"] = float(np.median([seconds(recurrence.step) for _ in range(15)]))
    return {**result, "bytes": peak_bytes()}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    if COMM.rank == 0:
        print(json.dumps(outcome))
