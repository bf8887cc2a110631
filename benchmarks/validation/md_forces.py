"""The same physics on the vectorised forces as on LAMMPS's own, and at two timesteps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import lmpvisco
from benchmarks.common import ANNEALED_GLASS, CUZR, TEST_DATA, cell
from benchmarks.parts import Rows, part
from lmpvisco.display.text import with_error
from lmpvisco.jobs.setup import open_structure
from lmpvisco.md.dynamics import choose_dynamics, equilibrate_nvt
from lmpvisco.md.session import execute

Estimates = Iterator[tuple[str, float, float]]  # the quantity, its value and its standard error


def _drift(md_forces: str) -> Estimates:
    """The change of the total energy over each 10 ps of 100 ps without a thermostat, at 600 K."""
    with open_structure(ANNEALED_GLASS, CUZR, None, {}) as (job, system):
        lmp, energies = system.lmp, []
        system.forces.start_dynamics(lmp, job.comm, choose_dynamics(system, 600, md_forces), 600)
        execute(lmp, "timestep 0.005")
        equilibrate_nvt(system, 600, 1000, seed=1)
        execute(lmp, "fix move all nve", "thermo_style custom etotal", "run 0 post no")
        for _ in range(1000):
            execute(lmp, "run 20 pre no post no")
            energies.append(1e6 * lmp.get_thermo("etotal") / lmp.get_natoms())
    blocks = np.reshape(energies, (10, -1))
    changes, spreads = np.diff(blocks.mean(axis=1)) / 10, blocks.std(axis=1)
    for name, values in {
        "drift of the energy in NVE at 600 K (µeV per atom and ps)": changes,
        "its fluctuation (µeV per atom)": spreads,
    }.items():
        yield name, values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _quenches(md_forces: str) -> Estimates:
    """Six samples of 250 atoms, cooled from 1,300 to 300 K at 2e13 K/s."""
    settings: dict[str, Any] = {"atoms": 250, "samples": 6, "rate": 2e13, "melt_temperature": 1300}
    plain, annealed = (
        lmpvisco.quench(
            f"{md_forces}_{anneal}", **settings, anneal=anneal, md_forces=md_forces
        ).summary["states"][0]
        for anneal in (False, True)
    )
    yield "density of a plain quench (g/cm³)", *plain["density_g_cm3"].values()
    before, after = plain["inherent_energy_eV"], annealed["inherent_energy_eV"]
    yield "its minimised energy (eV per atom)", *before.values()
    gain, error = before["mean"] - after["mean"], np.hypot(before["sem"], after["sem"])
    yield "gain of annealing (meV per atom)", 1e3 * gain, 1e3 * error


def _moduli(md_forces: str) -> Estimates:
    """An annealed glass of 432 atoms, in four replicas of 100 ps at 300 K."""
    run = lmpvisco.thermal(
        ANNEALED_GLASS, CUZR, temperature=300, duration=100, replicas=4, md_forces=md_forces
    )
    found = lmpvisco.moduli(run, omega=[0, 10])
    for symbol, name in {"G": "shear", "K": "bulk"}.items():
        value, error = getattr(found, name), found.standard_error[name]
        yield f"static {symbol} (GPa)", value[0].real, error[0].real
        yield f"{symbol}′ at 10 rad/ps", value[1].real, error[1].real
        yield f"{symbol}″ at 10 rad/ps", value[1].imag, error[1].imag


def _viscosity(md_forces: str) -> Estimates:
    """A liquid of 256 atoms, over 200 ps at 2,000 K."""
    liquid = TEST_DATA / "cuzr_liquid_256.data"
    run = lmpvisco.thermal(liquid, CUZR, temperature=2000, md_forces=md_forces)
    yield "viscosity at 2,000 K (mPa s)", run.viscosity.value, run.viscosity.error


@part("quantity | vectorised | LAMMPS | difference, in combined errors")
def md_forces() -> Rows:
    """Whole runs on the vectorised forces, against the same with `--md-forces lammps`."""
    for run in (_drift, _quenches, _moduli, _viscosity):
        for (name, *ours), (_, *theirs) in zip([*run("auto")], [*run("lammps")], strict=True):
            gap = abs(ours[0] - theirs[0]) / np.hypot(ours[1], theirs[1])
            yield name, with_error(*ours), with_error(*theirs), f"{gap:.1f}"


@part("timestep (fs) | density (g/cm³) | minimised energy (eV per atom)")
def timestep() -> Rows:
    """The glasses of the same quench at the default timestep, and at a shorter one."""
    for femtoseconds in (5, 2):
        study = lmpvisco.quench(
            f"{femtoseconds}fs", timestep=femtoseconds / 1000, atoms=250, samples=6, rate=2e13
        )
        (state,) = study.summary["states"]
        yield femtoseconds, cell(state["density_g_cm3"]), cell(state["inherent_energy_eV"])
