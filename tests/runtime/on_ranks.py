"""Run one example of each parallel calculation, and print the results as JSON.

test_ranks.py runs this script under mpirun.
"""

import json
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import ase.build
import ase.io
import h5py
import numpy as np
import pytest
from calculators import Failing, alloy
from mpi4py import MPI
from support import CUZR, GLASS, case, case_commands, plain_lammps

import lmpvisco
from lmpvisco.potentials.potential import find_potential
from lmpvisco.runtime.memory import memory_shortage
from lmpvisco.runtime.parallel import on_root
from lmpvisco.solvers import lanczos
from lmpvisco.solvers.engine import choose_engine

warnings.simplefilter("ignore")
lanczos.PROBE_STEPS = 30  # a rough VDOS must agree between the ranks just as well
comm, results = MPI.COMM_WORLD, {}
engine = choose_engine("auto", comm)

for name in ("cu_fcc_4", "nialh_172", "cuzr_triclinic_128"):
    for solver in ["lapack", "krylov", "scalapack"][: 2 + engine.has_scalapack]:
        spectrum = lmpvisco.spectrum(*case(name), solver=solver)
        results[f"{solver} {name}"] = [*spectrum.relaxed.ravel(), *spectrum.omega]
        results[f"{solver} {name}"] += (spectrum.omega @ spectrum.shares).tolist()

# Half of this cell is empty, so some ranks have no atoms. Its crystal has degenerate modes.
slab = ase.build.bulk("Cu", "fcc", a=3.615, cubic=True).repeat((2, 2, 2))
slab.cell[0] *= 4
for structure, potential, relax in ((slab, "Cu_u3.eam", True), (*case("nialh_172")[:2], False)):
    expected = lmpvisco.spectrum(structure, potential, solver="lapack", relax=relax)
    for name in sorted({"scipy", engine.name}):
        found = lmpvisco.spectrum(structure, potential, solver="krylov", relax=relax, engine=name)
        assert abs(found.omega - expected.omega).max() < 1e-6 * expected.omega.max()
        assert abs(found.relaxed - expected.relaxed).max() < 1e-6 * abs(expected.relaxed).max()

shaken = ase.io.read(GLASS, format="lammps-data", atom_style="atomic", parallel=False)
shaken.rattle(0.03, seed=1)
results["minimised"] = lmpvisco.spectrum(shaken, CUZR).relaxed.ravel().tolist()

# The forces of this alloy are quick to evaluate, and none of its modes is degenerate.
small, tables = alloy().repeat((1, 1, 2)), ["Cu_u3.eam", "Au_u3.eam"]
small.calc = None
small.rattle(0.02, seed=2)
del small[0]
forces = "units metal\npair_style eam\npair_coeff 1 1 {}\npair_coeff 2 2 {}\n".format(*tables)
on_root(comm, partial(Path("small.lmp").write_text, forces))

for name in sorted({"scipy", engine.name}):
    spectrum = lmpvisco.spectrum(*case("cuzr_triclinic_128"), method="lanczos", low=4, engine=name)
    density = lmpvisco.density_of_states(spectrum, np.linspace(4, 36, 9))
    results[f"lanczos {name}"] = [
        *lmpvisco.moduli(spectrum, "markov:nu=2", [0, 9]).shear.real,
        *density.partial["Cu"],
    ]
    modes = lmpvisco.modes(
        small, None, ["Cu", "Au"], force_field="small.lmp", count=1, engine=name, output="m.dump"
    )
    results[f"differences {name}"] = [*modes.omega, *modes.participation_ratio]
    assert modes.provenance["hessian"] == "matrix-free"
    results[f"modes {name}"] = lmpvisco.modes(GLASS, CUZR, count=12, engine=name).omega.tolist()

spectrum = lmpvisco.spectrum(alloy())
results["calculator"] = [
    spectrum.energy,
    *spectrum.stress,
    *np.diag(spectrum.relaxed),
    *spectrum.omega,
]
with pytest.raises(lmpvisco.InputError, match="out of memory"):
    lmpvisco.spectrum(alloy(Failing()))

found = lmpvisco.map(*case("nialh_172"), kernel="markov:nu=9", omega=20, output="map.dump")
results["map"] = [
    found.half_loss_fraction,
    *found.shares["H"].values(),
    *np.genfromtxt("map.dump", skip_header=9)[:, 5:-1].ravel(),
]

# Lower the limit on MPI's element counts, so that large messages are sent in pieces.
with mock.patch("lmpvisco.runtime.parallel.MAX_ELEMENTS", 1000):
    hessian = lmpvisco.hessian(*case("nialh_172"), output="h.h5")
    matrix = hessian.to_scipy()
hessian.save("h.petsc")
if comm.rank == 0:
    with h5py.File("h.h5") as file:
        assert np.array_equal(file["data"], matrix.data)
        results["hessian"] = [*(matrix @ np.cos(np.arange(516))), *np.ravel(file["affine_force"])]
    results["dump"] = abs(np.loadtxt("m.dump", skiprows=9)).ravel().round(3).tolist()[:40]
if engine.petsc:
    assembled = hessian.to_petsc()
    results["petsc hessian"] = [assembled.norm()]
    viewer = engine.petsc.Viewer().createBinary("h.petsc", "r")
    stored, affine_force, masses = (
        kind().load(viewer) for kind in [engine.petsc.Mat] * 2 + [engine.petsc.Vec]
    )
    assert abs(stored.norm() / assembled.norm() - 1) < 1e-12
    assert abs(masses.sum() - 3 * comm.allreduce(hessian.masses.sum())) < 1e-6
    results["petsc file"] = [affine_force.norm()]
    for part in (assembled, stored, affine_force, masses, viewer):
        part.destroy()

# The need of one rank fits into the memory, but that of several ranks on one node does not.
with mock.patch("lmpvisco.runtime.memory.free_memory", return_value={"node": 10.0}):
    assert memory_shortage(comm, 6.0) == (None if comm.size == 1 else (6.0 * comm.size, 10.0))
with mock.patch(
    "lmpvisco.runtime.memory.free_memory", return_value={f"the cgroup of rank {comm.rank}": 10.0}
):
    assert memory_shortage(comm, 6.0) is None

# A slab at one end of a long cell leaves some ranks without atoms, until `balance` divides the cell
# differently.
slab = f"""
    units metal
    processors 1 1 *
    lattice fcc 3.615
    region box block 0 3 0 3 0 12
    region slab block 0 3 0 3 0.9 3.1
    create_box 1 box
    create_atoms 1 region slab
    pair_style eam/alloy
    pair_coeff * * "{find_potential("Cu_mishin1.eam.alloy")}" Cu
    fix nve all nve
    fix squeeze all deform 1 x erate -0.1
"""
for structure in ("inherent", "instantaneous"):
    with plain_lammps(slab) as lmp:
        hook = lmpvisco.attach(lmp, "Cu_mishin1.eam.alloy", every=10, structure=structure)
        lmp.command("run 10")
        results[f"empty ranks {structure}"] = hook.latest.omega.tolist()
        lmp.commands_list(["comm_style tiled", "balance 1.0 rcb", "run 10"])
        results[f"balanced {structure}"] = hook.latest.omega.tolist()

# Assemble the sparse Hessian of such a slab, once from pair terms and once by graph colouring.
with plain_lammps(slab.replace("0 3 0 3", "0 4 0 4")) as lmp:
    lmp.command("write_data slab.data nocoeff")
for forces in (
    "pair_style morse 4.5\npair_coeff * * 0.34 1.36 2.87",
    "pair_style eam\npair_coeff * * Cu_u3.eam",
):
    on_root(comm, partial(Path("slab.lmp").write_text, f"units metal\n{forces}\n"))
    hessian = lmpvisco.hessian("slab.data", force_field="slab.lmp", relax=False)
    if (matrix := hessian.to_scipy()) is not None:
        results[forces] = (matrix @ np.cos(np.arange(matrix.shape[0])) / abs(matrix).max()).tolist()
    if engine.petsc:
        assembled = hessian.to_petsc()
        size = assembled.norm()
        assert matrix is None or abs(size / np.linalg.norm(matrix.data) - 1) < 1e-12
        assembled.destroy()

# Only the last rank runs this hook, on its own communicator, while the others continue.
if comm.rank == comm.size - 1:
    with plain_lammps(case_commands("cuzr_128"), MPI.COMM_SELF) as lmp:
        hook = lmpvisco.attach(lmp, CUZR, every=1)
        lmp.command("run 0")
results["own communicator"] = comm.bcast(hook.latest.omega.tolist(), root=comm.size - 1)

md = lmpvisco.dma(small, tables, omega=[60, 80], kernel="markov:nu=30", cycles=4).md
results["dma"] = [*md.real, *md.imag]

# On one, two or three ranks, each of six replicas runs on a single rank. With a single thread too,
# the random numbers are the same.
with mock.patch.dict("os.environ", OMP_NUM_THREADS="1"):
    run = lmpvisco.thermal(
        small, tables, temperature=1, duration=2, settle=0.1, replicas=6, output="t.h5"
    )
assert "at 1 K" in str(run)  # the result has been sent between the ranks
results["thermal"] = [*run.static.ravel(), *run.static_error.ravel()]
with plain_lammps(
    case_commands("cuzr_128") + "velocity all create 2 1 loop geom\nfix nve all nve"
) as lmp:
    hook = lmpvisco.attach(lmp, CUZR, every=5, measure="thermal")
    lmp.command("run 400")
    results["recorded"] = [
        *hook.latest.static.ravel(),
        *hook.latest.stress,
        hook.latest.temperature,
    ]

with mock.patch("time.sleep", wraps=time.sleep) as sleep:  # a busy wait in MPI never calls it
    on_root(comm, lambda: time.sleep(0.5))
results["asleep"] = [comm.allreduce(sleep.called, MPI.LAND)]
if comm.rank == 0:
    print(json.dumps(results))
