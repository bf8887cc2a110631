"""The static moduli of a small glass under CHGNet."""

import time
from typing import Any

import ase
import ase.io
import numpy as np
from ase.optimize import BFGS

import lmpvisco
from benchmarks.parts import Rows, part

STRAIN = 5e-4
CONVERGED = 2e-5  # the largest force, in eV/Å, that single precision lets a minimisation reach
COMPONENTS = {"C11": (0, (0, 0)), "C66": (5, (0, 1))}  # the Voigt index, and the pair of axes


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
        minimised(atoms, sign * strain, CONVERGED).get_stress()[index] for sign in (1, -1)
    )
    return (stretched - compressed) / (2 * STRAIN) / ase.units.GPa


@part(
    "method | C11 | C66 | stated error | evaluations | time in the calculator", only_if_named=True
)
def machine_learned() -> Rows:
    """The cost of a spectrum, and its moduli against finite strains. It needs `chgnet`."""
    from chgnet.model.dynamics import CHGNetCalculator

    times = []

    class TimedCalculator(CHGNetCalculator):
        def calculate(self, *arguments: Any, **keywords: Any) -> None:
            start = time.perf_counter()
            super().calculate(*arguments, **keywords)
            times.append(time.perf_counter() - start)

    study = lmpvisco.quench("glass", atoms=64, samples=1, rate=1e13)
    glass = ase.io.read(study.glasses[300][0], format="lammps-data", atom_style="atomic")
    glass.calc = TimedCalculator(use_device="cpu")
    # Both methods start from this structure, so that they find the same minimum.
    glass = minimised(glass, np.zeros((3, 3)), 1e-3)
    peer = [f"{finite_strain_modulus(glass, *component):.2f}" for component in COMPONENTS.values()]
    yield f"finite strains under CHGNet {glass.calc.version}", *peer, "", "", ""
    for largest_force in (1e-3, CONVERGED):
        glass = minimised(glass, np.zeros((3, 3)), largest_force)
        times.clear()
        start = time.perf_counter()
        spectrum = lmpvisco.spectrum(glass)
        share = sum(times) / (time.perf_counter() - start)
        static = lmpvisco.moduli(spectrum, "markov:nu=1", [0], prestress=True).tensor[0].real
        yield (
            f"from forces below {largest_force:.0e} eV/Å",
            *(f"{static[index, index]:.2f}" for index, _ in COMPONENTS.values()),
            f"{spectrum.provenance['step_error_GPa']:.2g}",
            len(times),
            f"{share:.0%}",
        )
