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
        minimised(atoms, sign * strain, 2e-5).get_stress()[index] for sign in (1, -1)
    )
    return (stretched - compressed) / (2 * STRAIN) / ase.units.GPa


@part("quantity | lmpvisco | finite strains", only_if_named=True)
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
    times.clear()
    start = time.perf_counter()
    spectrum = lmpvisco.spectrum(glass)
    yield "share of the time in the calculator", f"{sum(times) / (time.perf_counter() - start):.0%}"
    yield f"evaluations of CHGNet {glass.calc.version}", len(times)
    for key in ("hessian", "step", "step_error_GPa"):
        yield key, spectrum.provenance[key]
    static = lmpvisco.moduli(spectrum, "markov:nu=1", [0], prestress=True).tensor[0].real
    for name, (index, axes) in COMPONENTS.items():
        peer = finite_strain_modulus(glass, index, axes)
        yield f"{name} (GPa)", f"{static[index, index]:.2f}", f"{peer:.2f}"
