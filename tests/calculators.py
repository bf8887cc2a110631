"""A small alloy under ASE's EMT, and calculators that misbehave."""

import numpy as np
from ase.build import bulk
from ase.calculators.emt import EMT


def alloy(calculator=None):
    """Cu and Au at random, with a vacancy, away from its minimum."""
    atoms = bulk("Cu", a=3.8, cubic=True).repeat((2, 2, 1))
    atoms.symbols[np.random.default_rng(0).permutation(16)[:6]] = "Au"
    del atoms[0]
    atoms.set_cell(atoms.cell @ [[1, 0, 0], [0.02, 1, 0], [0.01, -0.03, 1]], scale_atoms=True)
    atoms.rattle(0.05)
    atoms.calc = calculator or EMT()
    return atoms


class SinglePrecision(EMT):
    def calculate(self, atoms, *arguments):
        rounded = atoms.copy()
        rounded.positions, rounded.cell = (
            atoms.positions.astype("f4"),
            atoms.cell.array.astype("f4"),
        )
        super().calculate(rounded, *arguments)
        self.atoms, self.results = (
            atoms.copy(),
            {name: np.float32(value) for name, value in self.results.items()},
        )


class Failing(EMT):
    """In the middle of a minimisation."""

    calls = 0

    def calculate(self, *arguments):
        self.calls += 1
        if self.calls > 5:
            raise RuntimeError("out of memory")
        super().calculate(*arguments)
