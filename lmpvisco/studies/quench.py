"""The molecular dynamics of a quench.

A quench starts from a random alloy. Its stages are NPT runs at zero pressure, in pieces that each
go from one restart file to the next.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.md.atoms import create_atoms
from lmpvisco.md.session import (
    Lammps,
    execute,
    read_restart,
    run_bundled_script,
    start,
    write_restart,
)
from lmpvisco.md.system import Dynamics, Forces
from lmpvisco.runtime.parallel import Comm
from lmpvisco.structures.structure import BATCH, Batch
from lmpvisco.studies.annealing import Annealer, Annealing
from lmpvisco.studies.settings import Stage

STEPS_PER_READING = 25  # between two readings of the thermodynamic state
# LAMMPS makes the mass of the barostat proportional to the temperature. Below this many kelvin, a
# longer time makes up for that, or the cell would vibrate too fast for the timestep.
COLD_BAROSTAT = 10.0
READINGS = ("temp", "pe", "press", "vol")


def _random_alloy(comm: Comm, counts: list[int], side: float, seed: int) -> Iterator[Batch]:
    """Yield this rank's batches of an alloy with exactly `counts` atoms of each type.

    The atoms are on random sites of a bcc lattice, with small random displacements, and the
    remaining sites stay empty. The alloy does not depend on the number of ranks.
    """
    random = np.random.default_rng(seed)
    cells = math.ceil(np.cbrt(sum(counts) / 2) - 1e-9)
    left = np.array([2 * cells**3 - sum(counts), *counts])  # type 0 stands for a vacancy
    contents = []  # the counts of each batch
    while left.any():
        contents.append(random.multivariate_hypergeometric(left, min(BATCH, left.sum())))
        left = left - contents[-1]
    first_ids = 1 + np.cumsum([0, *(drawn[1:].sum() for drawn in contents)])
    for batch in range(comm.rank, len(contents), comm.size):
        own = np.random.default_rng([seed, batch]) if batch else random
        types = own.permutation(np.repeat(np.arange(len(left)), contents[batch]))
        sites = batch * BATCH + np.flatnonzero(types)
        cell_indices = np.transpose(np.unravel_index(sites // 2, (cells,) * 3))
        points = cell_indices + 0.5 * (sites % 2)[:, None]
        yield (
            first_ids[batch] + np.arange(len(sites)),
            types[types > 0],
            (points + own.uniform(0, 0.1, points.shape)) * side / cells,
        )


def start_melt(
    comm: Comm,
    forces: Forces,
    counts: list[int],
    seed: int,
    temperature: float,
    timestep: float,
    restart: Path,
) -> None:
    """Write the restart file from which a quench starts. All ranks must call it."""
    from ase.data import atomic_numbers, covalent_radii

    radii = [covalent_radii[atomic_numbers.get(element, 29)] for element in forces.elements]
    side = np.cbrt(6 * np.dot(counts, np.power(radii, 3)))
    with start(comm) as lmp:
        forces.prepare(lmp, comm, sum(counts))
        execute(lmp, "units metal")
        batches = _random_alloy(comm, counts, side, seed)
        create_atoms(lmp, comm, side * np.eye(3), np.zeros(3), len(counts), batches)
        forces.apply(lmp, comm, has_styles=False)
        run_bundled_script(lmp, "melt.lmp", temperature=temperature, timestep=timestep, seed=seed)
        write_restart(lmp, comm, restart)


@dataclass(frozen=True)
class Quench:
    """The molecular dynamics of one sample, which runs from one restart file to the next."""

    comm: Comm
    forces: Forces
    atoms: int
    dynamics: Dynamics = None
    annealing: Annealing | None = None

    def advance(
        self,
        stage: Stage,
        source: Path,
        target: Path,
        stop: int,
        observe: Callable[[int, Array], None],
    ) -> None:
        """Run from the restart file `source` to step `stop`, and write the restart file `target`.

        Each call starts a new LAMMPS instance, so a quench that is killed and resumed gives the
        same result as an uninterrupted one. `observe` gets the step and the readings: the
        temperature (K), the potential energy (eV per atom), the pressure (GPa) and the volume (Å³
        per atom). All ranks must call it.
        """
        comm, forces = self.comm, self.forces
        scale = np.array([1, 1 / self.atoms, 1e-4, 1 / self.atoms])
        with start(comm) as lmp:
            forces.prepare(lmp, comm, self.atoms)
            read_restart(lmp, comm, source)
            kelvin = stage.temperature(lmp.extract_global("ntimestep"))
            forces.start_dynamics(lmp, comm, self.dynamics, kelvin)
            annealer = self._annealer(lmp, stage)
            slowing = math.sqrt(max(COLD_BAROSTAT / kelvin, 1))
            ramp = {
                "t_start": stage.t_start,
                "t_stop": stage.t_stop,
                "slowing": slowing,
            }
            run_bundled_script(lmp, "cool.lmp", **ramp, first=stage.first, last=stage.last)
            while (step := lmp.extract_global("ntimestep")) < stop:
                steps = min(STEPS_PER_READING, stop - step)
                if annealer:
                    annealer.run(step, steps)
                else:
                    execute(lmp, stage.run_command(steps, set_up=False))
                readings = np.array([lmp.get_thermo(name) for name in READINGS])
                readings[1] += annealer.moves.energy_correction() if annealer else 0
                observe(step + steps, scale * readings)
            write_restart(lmp, comm, target)

    def _annealer(self, lmp: Lammps, stage: Stage) -> Annealer | None:
        if (annealing := self.annealing) is None:
            return None
        state = annealing.progress.chemical_potentials_eV
        moves = self.forces.moves(lmp, self.comm, annealing.counts, state)
        return Annealer(lmp, self.comm, stage, annealing, moves)
