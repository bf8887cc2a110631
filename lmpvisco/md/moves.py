"""Monte Carlo moves that change the elements of atoms while LAMMPS runs dynamics.

`Moves` is what annealing needs from them. `Swaps` works with any forces, because `fix atom/swap`
evaluates the whole system for each trial.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from lmpvisco.md.session import Lammps, execute

INTERVAL = 5  # the number of steps between two rounds of moves
SWAPS_PER_ROUND = 10

# Returns the `run` command for a number of steps, with or without LAMMPS's set-up.
RunCommand: TypeAlias = Callable[[int, bool], str]


class Moves(ABC):
    """The Monte Carlo moves in one LAMMPS instance. All ranks must call each method.

    The defaults suit moves that have no parameters and keep the composition exactly.
    """

    name: ClassVar[str]  # a study records it

    @abstractmethod
    def run(self, steps: int, temperature: float, seed: int, command: RunCommand) -> None:
        """Run dynamics with moves. Before and afterwards, LAMMPS can run without a set-up."""

    def state(self) -> list[float]:
        """Return the numbers that `Forces.moves` needs to continue these moves."""
        return []

    def energy_correction(self) -> float:
        """Return the energy, in eV, to add to correct for an inexact composition."""
        return 0.0

    def restore_composition(self, temperature: float, seed: int) -> bool:
        """Make the composition exact, and return whether that succeeded.

        LAMMPS then needs a set-up.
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

    def run(self, steps: int, temperature: float, seed: int, command: RunCommand) -> None:
        """Run with one fix for each pair of types."""
        pairs = list(itertools.combinations(range(1, self.types + 1), 2))
        trials = max(SWAPS_PER_ROUND // len(pairs), 1)
        fixes = {
            f"lmpvisco_swap{n}": f"{INTERVAL} {trials} {seed + n} {temperature} types {a} {b}"
            for n, (a, b) in enumerate(pairs)
        }
        execute(
            self.lmp,
            *(f"fix {name} all atom/swap {arguments}" for name, arguments in fixes.items()),
            command(steps, True),
            *(f"unfix {name}" for name in fixes),
            command(0, True),
        )
