"""The Monte Carlo moves of an EAM potential.

`Transmutations` uses `fix sgcmc`, in the variance-constrained semi-grand-canonical ensemble (Sadigh
et al., Phys. Rev. B 85, 184203). A trial changes the element of one atom and needs only its
neighbours, so these moves are much cheaper than the `Swaps` of `md/moves.py`.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import InputError
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.moves import Moves, Swaps
from lmpvisco.md.session import Lammps, execute
from lmpvisco.runtime.parallel import Comm, total
from lmpvisco.units import METAL

SGCMC, ATOM_SWAP = "sgcmc", Swaps.name
INTERVAL = 5  # the number of steps in which fix sgcmc tries each atom once
CORNERS = 8  # of a subdomain; at each step, fix sgcmc takes its trials from the next corner
# κ/N of the variance constraint. The counts then fluctuate by one or two atoms in any cell.
CONSTRAINT = 0.1
FEEDBACK = 0.25  # the fraction of the estimated error of μ that one update removes
MAX_RESTORING_ROUNDS = 5000  # of the moves that restore the exact composition
_FIX = "lmpvisco_mc"


def available_fix(lmp: Lammps) -> str:
    """Return the name of the best Monte Carlo fix that this LAMMPS has."""
    for style in (SGCMC, ATOM_SWAP):
        if lmp.has_style("fix", style):
            return style
    raise InputError(
        "annealing needs fix sgcmc or fix atom/swap, and this LAMMPS has neither: "
        "build it with the MC package"
    )


def type_counts(lmp: Lammps, comm: Comm) -> Array:
    """Return the number of atoms of each type. All ranks must call it."""
    types = lmp.extract_global("ntypes")
    return total(comm, np.bincount(own_atoms(lmp, "type") - 1, minlength=types))


def guess_chemical_potentials(lmp: Lammps, comm: Comm, evaluate: str) -> Array:
    """Estimate μ₁ − μᵢ in eV for each type i, and leave the atoms as they were.

    The estimate is half the difference between the mean energies of changing an atom from type i to
    type 1, and from type 1 to type i. `evaluate` is the `run 0` command, and the thermodynamic
    output must include `pe`. All ranks must call it.
    """
    groups = 16  # the atoms of one group are changed together

    def energy() -> float:
        execute(lmp, evaluate)
        return float(lmp.get_thermo("pe"))

    def mean_cost(old: int, new: int) -> float:
        cost = count = 0.0
        for group in range(groups):
            ids = own_atoms(lmp, "id")
            chosen = ids[(own_atoms(lmp, "type") == old) & (ids % groups == group)]
            set_type(chosen, new)
            cost = cost + energy() - before
            count = count + total(comm, len(chosen))
            set_type(chosen, old)
        return cost / count

    def set_type(ids: Array, number: int) -> None:
        own_atoms(lmp, "type")[np.isin(own_atoms(lmp, "id"), ids)] = number

    before = energy()
    others = range(2, lmp.extract_global("ntypes") + 1)
    return np.array([0.0, *((mean_cost(i, 1) - mean_cost(1, i)) / 2 for i in others)])


@dataclass
class Transmutations(Moves):
    """Moves that change the element of single atoms, and keep the composition near `counts`.

    All ranks must call its methods.
    """

    name = SGCMC

    lmp: Lammps
    comm: Comm
    counts: Array  # (types,) the requested number of atoms of each type
    cutoff: float  # Å, of the potential
    chemical_potentials: Array  # (types,) eV, μ₁ − μᵢ

    def calibrate(self, evaluate: str) -> None:
        """Estimate the chemical potentials."""
        self.chemical_potentials = guess_chemical_potentials(self.lmp, self.comm, evaluate)

    def start(self, temperature: float, seed: int, constraint: float = CONSTRAINT) -> None:
        """Define the fix, with a few trials at every step.

        Near the edges of a subdomain, the fix loses some of the changes that its moves make to the
        electron densities, until the next step recomputes them. A whole sweep between two steps
        would therefore bias the energy, by 2 meV per atom in a small cell at 2,500 K.
        """
        atoms = self.counts.sum()
        per_rank = atoms / self.comm.size
        # The fraction of the atoms that each step tries. It gives at least one trial per rank.
        tried = min(max(1 / INTERVAL, 1.01 / per_rank), 1)
        potentials = " ".join(f"{mu:.17g}" for mu in self.chemical_potentials[1:])
        shares = " ".join(f"{(count + 1e-3) / atoms:.17g}" for count in self.counts[1:])
        execute(
            self.lmp,
            f"fix {_FIX} all sgcmc 1 {tried} {temperature} {potentials} randseed {seed} "
            f"{self._window_options(per_rank, tried)} variance {constraint * atoms} {shares}",
        )

    def stop(self, temperature: float) -> None:
        """Remove the fix, and correct the chemical potentials.

        The constraint acts like a shift of the chemical potentials in proportion to the excess of
        each type. A fraction of that shift is added to them, so that the mean excess goes to zero.
        """
        execute(self.lmp, f"unfix {_FIX}")
        excess = self.excess()
        shift = 2 * CONSTRAINT * METAL.boltzmann * temperature * (excess - excess[0])
        self.chemical_potentials = self.chemical_potentials + FEEDBACK * shift

    def state(self) -> list[float]:
        """Return the chemical potentials."""
        return self.chemical_potentials.tolist()

    def energy_correction(self) -> float:
        """Return the chemical potentials times the excess of each type."""
        return float(self.chemical_potentials @ self.excess())

    def restore_composition(
        self, temperature: float, seeds: Iterator[int], run: Callable[[int], None]
    ) -> bool:
        """Continue the moves with a ten times stronger constraint until the counts are exact."""
        potentials_before = self.chemical_potentials
        for seed in itertools.islice(seeds, MAX_RESTORING_ROUNDS):
            if not self.excess().any():
                self.chemical_potentials = potentials_before
                return True
            self.start(temperature, seed, 10 * CONSTRAINT)
            run(CORNERS)
        return False

    def excess(self) -> Array:
        """Return the number of atoms of each type minus the requested number."""
        return type_counts(self.lmp, self.comm) - self.counts

    def _window_options(self, per_rank: float, tried: float) -> str:
        """Return the options of the fix for its sampling window.

        The window is the region, in a corner of the subdomain, from which a step takes its trials.
        The fix refuses a subdomain that is less than four cutoffs wide, unless it is given the size
        of the window. With few atoms, a window of half the width could be empty, and the fix does
        not check for that. The window is then the whole subdomain, and must be placed again after
        every one or two trials.
        """
        low, high = (self.lmp.extract_global(name)[:3] for name in ("sublo", "subhi"))
        if min(self.comm.allgather(np.subtract(high, low).min())) > 4.2 * self.cutoff:
            return "window_moves 1"
        if per_rank >= 100:
            return "window_size 0.5 window_moves 1"
        return f"window_size 1.0 window_moves {max(int(tried * per_rank / 2.01), 1)}"
