"""The static moduli of a small glass under CHGNet, against finite strains.

    python benchmarks/machine_learned.py

It needs the package `chgnet`, which includes the model. It prints a Markdown table for
docs/performance.md.
"""

import time
from typing import Any

import ase
import ase.io
import numpy as np
from ase.optimize import BFGS
from chgnet.model.dynamics import CHGNetCalculator
from measuring import WORK

import lmpvisco

STRAIN = 5e-4
COMPONENTS = {"C11": (0, (0, 0)), "C66": (5, (0, 1))}  # the Voigt index, and the pair of axes


class TimedCalculator(CHGNetCalculator):
    """CHGNet, with a count of its evaluations and of the time that they take."""

    evaluations, seconds = 0, 0.0

    def calculate(self, *arguments: Any, **keywords: Any) -> None:
        start = time.perf_counter()
        super().calculate(*arguments, **keywords)
        self.evaluations += 1
        self.seconds += time.perf_counter() - start


def minimised(atoms: ase.Atoms, strain: np.ndarray, largest_force: float) -> ase.Atoms:
    """Return a strained copy, which ASE has minimised until no force exceeds the given one."""
    copy = atoms.copy()
    copy.calc = atoms.calc
    copy.set_cell(atoms.cell @ (np.eye(3) + strain), scale_atoms=True)
    if not BFGS(copy, logfile=None).run(fmax=largest_force, steps=1000):
        raise RuntimeError("ASE's minimisation did not converge")
    return copy


def finite_strain_modulus(atoms: ase.Atoms, index: int, axes: tuple[int, int]) -> float:
    """Return a diagonal element of the stiffness in GPa, by a central difference of the stress."""
    shape = np.zeros((3, 3))
    shape[axes] = 1
    strain = STRAIN * (shape + shape.T) / 2
    stretched, compressed = (
        minimised(atoms, sign * strain, 2e-5).get_stress()[index] for sign in (1, -1)
    )
    return (stretched - compressed) / (2 * STRAIN) / ase.units.GPa


if __name__ == "__main__":
    study = lmpvisco.quench(WORK / "machine_learned", atoms=64, samples=1, rate=1e13)
    glass = ase.io.read(study.glasses[300][0], format="lammps-data", atom_style="atomic")
    glass.calc = TimedCalculator(use_device="cpu")
    # Both methods start from this structure, so that they find the same minimum.
    glass = minimised(glass, np.zeros((3, 3)), 1e-3)

    calculator = glass.calc
    calculator.evaluations, calculator.seconds, start = 0, 0.0, time.perf_counter()
    spectrum = lmpvisco.spectrum(glass)
    share = calculator.seconds / (time.perf_counter() - start)
    print(f"CHGNet {calculator.version} is evaluated {calculator.evaluations} times.")
    print(f"That takes {share:.0%} of the time.")
    for key in ("hessian", "step", "step_error_GPa"):
        print(f"{key}: {spectrum.provenance[key]}")

    static = lmpvisco.moduli(spectrum, "markov:nu=1", [0], prestress=True).tensor[0].real
    print("| modulus | lmpvisco (GPa) | finite strains (GPa) |\n|---|---|---|")
    for name, (index, axes) in COMPONENTS.items():
        peer = finite_strain_modulus(glass, index, axes)
        print(f"| {name} | {static[index, index]:.2f} | {peer:.2f} |", flush=True)
