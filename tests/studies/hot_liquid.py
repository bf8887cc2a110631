"""Print the mean energy of a hot liquid under Monte Carlo moves, as JSON, for test_annealing.py.

The atoms stay at the positions of a snapshot. With dynamics, the energy would be almost right even
if the moves were wrong. The argument is the number of rounds, each of about three sweeps.
"""

import json
import sys

import numpy as np
from mpi4py import MPI
from support import CUZR, DATA, reference

from lmpvisco.forces.monte_carlo import CORNERS, Transmutations, guess_chemical_potentials
from lmpvisco.jobs.setup import open_structure

comm = MPI.COMM_WORLD
kelvin = reference("cuzr_liquid_256")["temperature_K"]
energies, excesses = [], []
with open_structure(DATA / "cuzr_liquid_256.data", CUZR, None, {}) as (_, system):
    lmp = system.lmp
    system.forces.start_dynamics(lmp, comm, {"points": 500}, None)
    lmp.commands_list(["thermo_style custom pe", "neighbor 0 bin"])
    potentials = guess_chemical_potentials(lmp, comm, "run 0 post no")
    moves = Transmutations(lmp, comm, np.array([128, 128]), 7.6, potentials)
    for seed in np.random.default_rng(0).integers(1, 8e8, int(sys.argv[1])):
        moves.start(kelvin, seed)
        lmp.command(f"run {2 * CORNERS} post no")
        moves.stop(kelvin)
        lmp.command("run 0 post no")
        energies.append(lmp.get_thermo("pe") / 256)
        excesses.append(moves.excess()[0])

# The configurations of each composition are canonical. The counts fluctuate by only a few atoms,
# over which the energy is linear in them, so each energy is corrected to the exact composition.
slope, _ = np.polyfit(excesses, energies, 1)
corrected = np.array(energies) - slope * np.array(excesses)
blocks = [block.mean() for block in np.array_split(corrected, 21)][1:]
if comm.rank == 0:
    print(json.dumps([np.mean(blocks), np.std(blocks, ddof=1) / np.sqrt(len(blocks))]))
