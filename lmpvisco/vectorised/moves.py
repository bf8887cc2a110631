"""Monte Carlo moves that change the element of single atoms, on the lists of an `Evaluator`.

They sample the variance-constrained semi-grand-canonical ensemble (Sadigh et al., Phys. Rev. B 85,
184203). The ranks make their trials at the same time, in regions that cannot interact, and each
rank constrains its own counts. No trial therefore needs a message. docs/theory/annealing.md has
the method.
"""

import math
from collections.abc import Sequence

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.compiled.transmutation import Bias, Sites, Trials, transmute
from lmpvisco.md.configuration import own_atoms, type_masses
from lmpvisco.md.moves import INTERVAL, Moves, RunCommand
from lmpvisco.md.session import Lammps, execute
from lmpvisco.runtime.parallel import total
from lmpvisco.units import METAL
from lmpvisco.vectorised.driver import evaluator_of
from lmpvisco.vectorised.evaluator import Evaluator

# The factor of Σ (count − target)² in the exponent of the weight, for each rank that makes trials.
# Its counts then fluctuate by one or two atoms.
CONSTRAINT = 0.1
FEEDBACK = 0.25  # the fraction of the estimated error of μ that one update removes
RESTORING_SWEEPS = 200  # the largest number of sweeps that may be needed to restore the counts


class Transmutations(Moves):
    """Sweeps between short runs, which keep the composition near the requested one.

    No fix but that of the evaluator may add forces. All ranks must call each method.
    """

    name = "transmutation"

    def __init__(
        self, lmp: Lammps, evaluator: Evaluator, counts: Sequence[int], state: Sequence[float]
    ) -> None:
        self.lmp, self.evaluator, self.comm = lmp, evaluator, evaluator.grid.comm
        self.counts = np.array(counts)  # the requested number of atoms of each type
        self.chemical_potentials = np.array(state, float)  # eV, μ₁ − μᵢ; empty until calibrated
        self._supplies_forces = evaluator_of(lmp) is evaluator
        self._masses = np.array(type_masses(lmp))
        self._active_ranks = 1

    def run(self, steps: int, temperature: float, seed: int, command: RunCommand) -> None:
        """Make a sweep before every `INTERVAL` steps, and then correct the chemical potentials.

        The constraint acts like a shift of the chemical potentials in proportion to the excess of
        each type. A fraction of that shift is added to them, so that the mean excess goes to zero.
        """
        shared, own = self._generators(seed)
        if not len(self.chemical_potentials):
            self._calibrate()
        for done in range(0, steps, INTERVAL):
            has_changed = self.sweep(temperature, shared, own)
            needs_set_up = has_changed and not self._supplies_forces
            execute(self.lmp, command(min(INTERVAL, steps - done), needs_set_up))
        excess = self.excess()
        stiffness = CONSTRAINT * METAL.boltzmann * temperature / self._active_ranks
        self.chemical_potentials += FEEDBACK * 2 * stiffness * (excess - excess[0])

    def state(self) -> list[float]:
        """Return the chemical potentials."""
        return self.chemical_potentials.tolist()

    def excess(self) -> Array:
        """Return the number of atoms of each type minus the requested number."""
        types = own_atoms(self.lmp, "type")
        return total(self.comm, np.bincount(types - 1, minlength=len(self.counts))) - self.counts

    def energy_correction(self) -> float:
        """Return the energy, in eV, to add to correct for an inexact composition."""
        is_calibrated = len(self.chemical_potentials)
        return float(self.chemical_potentials @ self.excess()) if is_calibrated else 0.0

    def restore_composition(self, temperature: float, seed: int) -> bool:
        """Sweep with an ever stronger constraint, which changes the atoms that cost least first."""
        shared, own = self._generators(seed)
        for sweeps in range(RESTORING_SWEEPS):
            if not self.excess().any():
                return True
            self.sweep(temperature, shared, own, tightening=2.0 ** min(sweeps + 1, 20))
        return False

    def sweep(
        self,
        temperature: float,
        shared: np.random.Generator,
        own: np.random.Generator,
        tightening: float = 1.0,
    ) -> bool:
        """Make as many trials as there are atoms, and return whether any type has changed.

        The generator `shared` must give the same numbers on all ranks, and `own` must not.
        """
        evaluator, thermal_energy = self.evaluator, METAL.boltzmann * temperature
        sites, candidates = self._sites(), self._candidates(shared)
        share = self._share_of_excess(len(candidates) > 0, own)
        if tightening > 1:  # one rank takes all the excess, so that it can remove it exactly
            place = self.comm.exscan(int(len(candidates) > 0)) or 0
            share = (place == shared.integers(self._active_ranks)) * self.excess()
        count = math.ceil(self.counts.sum() / self._active_ranks) if len(candidates) else 0
        trials = Trials(
            centre=np.resize(own.permutation(candidates), count),
            shift=own.integers(1, len(self.counts), count),
            allowance=thermal_energy * own.standard_exponential(count),
        )
        stiffness = tightening * CONSTRAINT * thermal_energy
        bias = Bias(np.append(0, self.chemical_potentials), np.append(0, share), stiffness)
        before = sites.types.copy()
        transmute(trials, bias, sites, evaluator.lists, evaluator.tables.functions)

        changed = np.flatnonzero(sites.types != before)
        if len(changed):  # an atom keeps its kinetic energy
            ratio = self._masses[before[changed] - 1] / self._masses[sites.types[changed] - 1]
            own_atoms(self.lmp, "v")[changed] *= np.sqrt(ratio)[:, None]
        has_changed = bool(total(self.comm, len(changed)))
        if has_changed and self._supplies_forces:
            evaluator.evaluate()
        return has_changed

    def energy_changes(self, shift: int) -> tuple[Array, Array]:
        """Return each own atom, and the energy in eV of adding `shift` to its type alone."""
        sites, lists = self._sites(), self.evaluator.lists
        count, no_bias = len(lists.centres), np.zeros(len(self.counts) + 1)
        trials = Trials(np.arange(count), np.full(count, shift), np.full(count, -np.inf))
        functions = self.evaluator.tables.functions
        changes = transmute(trials, Bias(no_bias, no_bias, 0.0), sites, lists, functions)
        return lists.centres[:, 1], changes

    def _calibrate(self) -> None:
        """Estimate μ₁ − μᵢ for each type i.

        The estimate is half the difference between the mean energies of changing an atom from type
        i to type 1, and from type 1 to type i.
        """
        types = len(self.counts)
        sums = np.zeros((types, types))
        for shift in range(1, types):
            atoms, changes = self.energy_changes(shift)
            old = self.evaluator.views.types[atoms] - 1
            np.add.at(sums, (old, (old + shift) % types), changes)
        means = total(self.comm, sums) / self.counts[:, None]
        self.chemical_potentials = (means[:, 0] - means[0]) / 2

    def _generators(self, seed: int) -> tuple[np.random.Generator, np.random.Generator]:
        return np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1 + self.comm.rank])

    def _sites(self) -> Sites:
        """Bring the points and the densities up to date, and return them."""
        evaluator = self.evaluator
        if not self._supplies_forces:
            evaluator.views.refresh()
            evaluator.evaluate(np.zeros_like(evaluator.views.forces))
        evaluator.update_points()
        evaluator.ghosts.fill(evaluator.densities)
        points, tables = evaluator.points, evaluator.tables
        return Sites(
            rows=points.rows,
            atom=evaluator.ghosts.first_copies[points.atom],
            densities=evaluator.densities,
            types=evaluator.views.types,
            codes=tables.codes,
            has_own_images=bool(evaluator.heights.min() < tables.cutoff + evaluator.skin),
        )

    def _candidates(self, shared: np.random.Generator) -> Array:
        """Return the centres that this rank may try, all far from those of any other rank.

        Two atoms interact if they are a pair, or if both add to the density at a third atom. Along
        an axis with wide subdomains, every rank leaves out a layer at the same face. If they are
        narrow, only every few ranks make trials.
        """
        evaluator, grid = self.evaluator, self.evaluator.grid
        atoms = evaluator.lists.centres[:, 1]
        is_candidate = np.ones(len(atoms), bool)
        if self.comm.size > 1:
            cell, origin = evaluator.views.box[:3], evaluator.views.box[3]
            inverse = np.linalg.inv(cell)
            places = (evaluator.views.positions[atoms] - origin) @ inverse * grid.shape - grid.place
            reach = max(evaluator.tables.cutoff, 2 * evaluator.tables.density_cutoff)
            gaps = reach * np.linalg.norm(inverse, axis=0) * grid.shape  # in subdomains
            for axis in np.flatnonzero(grid.shape > 1):
                count, gap, low, high = grid.shape[axis], gaps[axis], 0.0, 1.0
                if gap <= 0.5:
                    low, high = (gap, 1.0) if shared.integers(2) else (0.0, 1 - gap)
                else:
                    stride, turn = math.ceil(gap) + 1, grid.place[axis] + shared.integers(count)
                    is_candidate &= turn % count in range(0, max(count - stride + 1, 1), stride)
                is_candidate &= (places[:, axis] >= low) & (places[:, axis] < high)
        return np.flatnonzero(is_candidate)

    def _share_of_excess(self, is_active: bool, own: np.random.Generator) -> Array:
        """Divide the excess of each type among the ranks that make trials, and return this share.

        Each rank then constrains its own share. If the shares have the Gaussian scatter that their
        constraints imply, that is the same as one constraint on the whole excess.
        """
        types = len(self.counts)
        noise = is_active * own.normal(scale=math.sqrt(0.5 / CONSTRAINT), size=types)
        counts = np.bincount(self.evaluator.views.types - 1, minlength=types)
        sums = total(self.comm, [*(counts - noise), is_active])
        self._active_ranks = max(round(sums[-1]), 1)
        return noise + (sums[:-1] - self.counts) / self._active_ranks
