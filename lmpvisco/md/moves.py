"""Monte Carlo moves that change the elements of atoms while LAMMPS runs dynamics.

`Moves` is what annealing needs from them. `Swaps` works with any forces, because `fix atom/swap`
evaluates the whole system for each trial.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from lmpvisco.md.session import Lammps, execute

SWAP_INTERVAL = 5  # the number of steps between two rounds of swaps
SWAPS_PER_ROUND = 10
_FIX = "lmpvisco_mc"


class Moves(ABC):
    """The Monte Carlo moves in one LAMMPS instance. All ranks must call each method.

    The defaults suit moves that have no parameters and keep the composition exactly.
    """

    name: ClassVar[str]  # checkpoints store it, so that a resumed run makes the same moves

    def calibrate(self, evaluate: str) -> None:
        """Choose the parameters before the first move. `evaluate` is the `run 0` command."""
        return

    @abstractmethod
    def start(self, temperature: float, seed: int) -> None:
        """Make moves during the runs that follow."""

    @abstractmethod
    def stop(self, temperature: float) -> None:
        """Make no more moves."""

    def state(self) -> list[float]:
        """Return the numbers that `Forces.moves` needs to continue these moves."""
        return []

    def energy_correction(self) -> float:
        """Return the energy, in eV, to add to correct for an inexact composition."""
        return 0.0

    def restore_composition(
        self, temperature: float, seeds: Iterator[int], run: Callable[[int], None]
    ) -> bool:
        """Make the composition exact, and return whether that succeeded.

        `run` advances the dynamics by a number of steps, and then calls `stop`. These steps do not
        count as simulated time.
        """
        return True


@dataclass
class Swaps(Moves):
    """Moves that exchange two atoms of different types, and so keep the composition exactly.

    All ranks must call its methods.
    """

    name = "atom/swap"

    lmp: Lammps
    types: int

    def start(self, temperature: float, seed: int) -> None:
        """Define a fix for each pair of types."""
        trials = max(SWAPS_PER_ROUND // len(self._pairs()), 1)
        for index, (first, second) in enumerate(self._pairs()):
            execute(
                self.lmp,
                f"fix {_FIX}{index} all atom/swap {SWAP_INTERVAL} {trials} {seed + index} "
                f"{temperature} types {first} {second}",
            )

    def stop(self, temperature: float) -> None:
        """Remove the fixes."""
        execute(self.lmp, *(f"unfix {_FIX}{index}" for index in range(len(self._pairs()))))

    def _pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(1, self.types + 1), 2))
