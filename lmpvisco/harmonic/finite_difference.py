"""The harmonic model of any LAMMPS force field, from central differences of its forces."""

from collections.abc import Callable

import numpy as np

from lmpvisco.arrays import VOIGT_PAIRS, Array, voigt_to_matrix
from lmpvisco.errors import InputError, warn
from lmpvisco.harmonic.model import HarmonicModel, random_signs
from lmpvisco.md.configuration import Configuration
from lmpvisco.md.probing import displaced_forces, under_deformation
from lmpvisco.md.system import System
from lmpvisco.parallel import Comm, largest, look_up, total

STEP = 1e-6  # the strain, and the largest displacement in Å or σ

Evaluation = tuple[Array, ...]  # the forces, and whatever else is to be differentiated with them


def finite_difference_model(system: System) -> HarmonicModel:
    """Differentiate the system's forces. The model is valid while the system is open and untouched. Collective."""
    comm, before = system.comm, system.configuration()
    assert before.forces is not None
    scale = _strain_scale(system, before)
    derivatives = [
        _central(comm, _straining(system, before, column), before.forces, scale) for column in range(6)
    ]
    configuration, forces_at = displaced_forces(system)
    affine_force = np.stack([forces for forces, _ in derivatives], axis=-1)
    affine = np.stack([stress for _, stress in derivatives], axis=-1)

    resting = forces_at(np.zeros(3 * len(configuration.ids)))
    weight = np.repeat(np.sqrt(configuration.units.to_eigenvalue / configuration.masses), 3)

    def multiply(v: Array, out: Array) -> None:
        for column in np.ndindex(v.shape[1:]):
            u = weight * v[:, *column]
            if size := largest(comm, u):
                u /= size
                out[:, *column] = -size * weight * _central(comm, lambda t: (forces_at(t * u),), resting)[0]  # noqa: B023
            else:
                out[:, *column] = 0

    _warn_if_forces_jump(configuration, forces_at)
    model = HarmonicModel(
        configuration=configuration,
        affine=(affine + affine.T) / 2,
        affine_force=look_up(comm, before.ids, affine_force, configuration.ids).reshape(-1, 6),
        multiply=multiply,
        product_cost="high",
    )
    _warn_if_asymmetric(model)
    return model


def _straining(system: System, reference: Configuration, component: int) -> Callable[[float], Evaluation]:
    """F⁻¹ f and the second Piola-Kirchhoff stress J F⁻¹ σ F⁻ᵀ, against one Green-Lagrange strain.

    Their derivatives are Ξ and the affine tensor. Neither turns with the cell, so F can be the triangular one
    that LAMMPS needs.
    """

    def evaluate(strain: float) -> Evaluation:
        twice = np.zeros((3, 3))
        twice[VOIGT_PAIRS[component]] = strain
        gradient = np.linalg.cholesky(np.eye(3) + twice + twice.T).T
        forces, stress = under_deformation(system, reference, gradient)
        inverse = np.linalg.inv(gradient)
        second_piola = np.linalg.det(gradient) * inverse @ voigt_to_matrix(stress) @ inverse.T
        return forces @ inverse.T, second_piola[tuple(np.transpose(VOIGT_PAIRS))]

    return evaluate


def _strain_scale(system: System, reference: Configuration) -> float:
    """A force per strain that is typical of the material, even where symmetry makes Ξ vanish."""
    _, stress = under_deformation(system, reference, (1 + 1e-4) * np.eye(3))
    return float(abs(stress - reference.stress).max() / 1e-4 * reference.spacing**2)


def _central(
    comm: Comm, evaluate: Callable[[float], Evaluation], resting: Array, scale: float = 0
) -> Evaluation:
    """The derivative at zero, with a step short enough that no force jumps within it.

    f(h) + f(−h) − 2 f(0) is of order h² for smooth forces, so it shows a jump at no further cost.
    """
    for step in STEP / 8.0 ** np.arange(4):
        ahead, behind = evaluate(step), evaluate(-step)
        even, odd = largest(comm, ahead[0] + behind[0] - 2 * resting), largest(comm, ahead[0] - behind[0])
        if even <= 1e-3 * (odd + scale * step) + 1e-11 * (step == STEP):
            return tuple((a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True))
    raise InputError(
        f"the forces jump by {even:.2g} within a displacement of {step:.0e}, so they have no derivative here: a "
        "pair sits at a cutoff where the force is not zero, or an iteration in the force field is too loose. "
        "Use a smooth style (such as lj/smooth/linear), or a tighter tolerance"
    )


def _warn_if_forces_jump(configuration: Configuration, forces_at: Callable[[Array], Array]) -> None:
    """Bisect towards the roughest point of a longer displacement: curvature shrinks, and a jump stays."""
    comm, direction = configuration.comm, random_signs(configuration.ids, 1, seed=7)[:, 0]
    middle, half = 0.0, 1e-3
    points = [forces_at(t * direction) for t in (-half, 0.0, half)]
    stiffness = largest(comm, points[2] - points[0]) / (2 * half)
    for _ in range(16):
        half /= 2
        left, right = (forces_at((middle + t) * direction) for t in (-half, half))
        five = [points[0], left, points[1], right, points[2]]
        roughness = [largest(comm, five[k] - 2 * five[k + 1] + five[k + 2]) for k in range(3)]
        k = int(np.argmax(roughness))
        middle, points = middle + (k - 1) * half, five[k : k + 3]
    if (jump := max(roughness)) > 1e-6 * stiffness:
        units = configuration.units
        warn(
            f"a force jumps by {jump:.2g} {units.energy}/{units.length} as a pair crosses a cutoff. The moduli are "
            "those for strains too small for any pair to cross; a finite strain will give others. "
            "A smooth style (such as lj/smooth/linear) has no such limit"
        )


def _warn_if_asymmetric(model: HarmonicModel) -> None:
    """Forces that derive from an energy have uᵀ D v = vᵀ D u."""
    probes = random_signs(model.configuration.ids, 8, seed=11)
    products = np.empty_like(probes)
    model.multiply(probes, products)
    overlap = total(model.comm, probes.T @ products)
    typical = np.sqrt(total(model.comm, (products**2).sum()) / 8)
    if (asymmetry := abs(overlap - overlap.T).max() / max(typical, 1e-300)) > 1e-3:
        warn(
            f"the forces are not the gradient of an energy: the Hessian is asymmetric by {asymmetry:.1g}. "
            "Tighten the accuracy of the long-range solver or of the charge equilibration"
        )
