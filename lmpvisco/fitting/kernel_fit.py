"""The least-squares fit of a memory kernel to measured moduli.

The theory computes the moduli from the kernel and a spectrum. The rescaled form, Eqs. 6-7 of Cui et
al., has the free amplitudes E_A, A and B. The absolute form uses the moduli as they are.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from lmpvisco.arrays import Array
from lmpvisco.curves.estimation import FrequencySweep, jacobian, noise_level, sensitivity
from lmpvisco.curves.stretched import HIGHEST_EXPONENT, LOWEST_EXPONENT
from lmpvisco.display.result import Result
from lmpvisco.display.text import parameter_lines
from lmpvisco.kernels.models import Exponential, Kernel, Markovian, Stretched
from lmpvisco.spectra.mode_sum import isotropic_response
from lmpvisco.spectra.spectrum import Spectrum, coupled

# For each family of kernels: its class and the names of its parameters.
FAMILIES: dict[str, tuple[Callable[..., Kernel], tuple[str, ...]]] = {
    "markov": (Markovian, ("nu",)),
    "exponential": (Exponential, ("nu0", "tau")),
    "stretched": (Stretched, ("nu0", "tau", "b")),
}
PS_PER_S = 1e12
# The relative precision of the best instrument. A parameter that changes the curve by less than
# this counts as undetermined, even if the data have no noise.
PRECISION = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class KernelFit(Result):
    """The best memory kernel of one family for one curve.

    Attributes
    ----------
    kernel : Markovian, Exponential or Stretched
        The fitted kernel, which can be passed to `moduli`.
    parameters : dict of str to float
        The parameters of the kernel: those of ``"nu"`` (1/ps), ``"nu0"`` (1/ps²), ``"tau"`` (ps)
        and ``"b"`` that its family has. ``"time_shift"`` is the number of picoseconds in the theory
        per second of the experiment. The rescaled form adds ``"E_A"`` and ``"A"`` for the storage
        modulus and ``"B"`` for the loss modulus, in the unit of the data. If only tan δ was
        measured, it adds ``"floor"`` instead, which is the static modulus divided by A.
    errors : dict of str to float
        The standard error of each parameter. It is zero for a parameter that was held fixed.
    undetermined : tuple of str
        The names of the parameters that the data do not determine. Such a parameter lies on a
        bound of the fit, or is uncertain by more than 50%.
    rms : float
        The root mean square of the residuals, divided by the range of the storage modulus or by
        the peak of the loss modulus, whichever is larger. For tan δ alone, it is divided by the
        peak of tan δ. In a relative fit, each residual is divided by its own value.
    modulus : ndarray, shape (n,)
        The complex modulus of the model, storage + i loss, at the frequencies of `CurveFit.sweep`
        and in the unit of the data. If only tan δ was measured, the rescaled form has no unit.
    """

    kernel: Kernel
    parameters: dict[str, float]
    errors: dict[str, float]
    undetermined: tuple[str, ...]
    rms: float
    modulus: Array

    @property
    def _rate(self) -> float | None:
        """r = τ^(−b), the form in which Cui et al. give the memory time, if there is one."""
        tau = self.parameters.get("tau")
        return None if tau is None else tau ** -self.parameters.get("b", 1)

    def _summary(self) -> list[str]:
        heading = f"{self.kernel}, with an rms misfit of {self.rms:.2%}"
        return [heading, *parameter_lines(self.parameters, self.errors, self.undetermined)]


@dataclass(frozen=True, eq=False)
class Problem:
    """One curve to fit, with the spectrum and the form of the model that is fitted to it."""

    sweep: FrequencySweep
    # (values, k) If the sweep comes from a Kohlrausch fit, the uncertainty of that fit gives its
    # values the covariance spread spreadᵀ. For a measured sweep this is zero.
    spread: Array
    typical_time: float  # roughly the relaxation time of the curve, in s
    spectrum: Spectrum
    modulus: str
    rescaled: bool

    @property
    def lambda_min(self) -> float:
        """The lowest eigenvalue λ among the modes that couple to strain."""
        return float(self.spectrum.eigenvalues[coupled(self.spectrum)][0])

    def z(self, family: str, parameters: Mapping[str, float]) -> Array:
        """Return z = ω² − iω ν̃(ω) at the measured frequencies, in the time unit of the theory."""
        omega = self.sweep.omega / parameters["time_shift"]
        return omega**2 - 1j * omega * make_kernel(family, parameters)(omega)

    def theory(self) -> Callable[[Array], Array]:
        """Return the function E*(z), or for the rescaled form the function S(z).

        S(z) is Σ_p Γ_p/(λ_p − z) divided by its static value, so that E′ = E_A − A Re S.
        """
        exact = isotropic_response(self.spectrum, self.modulus, coarse=False)
        coarse = isotropic_response(self.spectrum, self.modulus, coarse=True)
        lambda_min = self.lambda_min

        def evaluate(z: Array) -> Array:
            response = coarse if z.real.max() < 0.01 * lambda_min else exact
            # The two added points give the relaxed modulus and the affine modulus.
            values = response(np.concatenate([z, [0, -1e100]]))
            relaxed, affine = values[-2:].real
            return (affine - values[:-2]) / (affine - relaxed) if self.rescaled else values[:-2]

        return evaluate

    def amplitudes(self, shape: Array) -> dict[str, float]:
        """Return the best E_A, A and B for the values `shape` of S, by linear least squares.

        Only those that the measured parts depend on are returned. The absolute form has none, and
        neither has a sweep of tan δ alone.
        """
        if not self.rescaled or self.sweep.ratio_only:
            return {}
        parts = self.sweep.parts
        found = {}
        all_weights = (self.sweep.sizes.min() / self.sweep.sizes) ** 2
        weights = dict(zip(parts, np.split(all_weights, len(parts)), strict=True))
        if "storage" in parts:
            w = weights["storage"]
            centred = shape.real - np.average(shape.real, weights=w)
            found["A"] = -float(w * centred @ parts["storage"] / max(w * centred @ centred, 1e-200))
            found["E_A"] = float(np.average(parts["storage"] + found["A"] * shape.real, weights=w))
        if "loss" in parts:
            w = weights["loss"]
            found["B"] = -float(
                w * shape.imag @ parts["loss"] / max(w * shape.imag @ shape.imag, 1e-200)
            )
        return found

    def model(self, shape: Array, p: Mapping[str, float]) -> Array:
        """Return the complex modulus, storage + i loss, from the values `shape` of `theory`.

        tan δ alone gives no scale. The model then has A = B = 1, and its parameter "floor" is the
        static modulus divided by A.
        """
        if not self.rescaled:
            return shape
        if self.sweep.ratio_only:
            return 1 + p["floor"] - shape
        return p.get("E_A", 0) - p.get("A", 0) * shape.real - 1j * p.get("B", 0) * shape.imag


def make_kernel(family: str, parameters: Mapping[str, float]) -> Kernel:
    """Return the kernel of a family with these parameters."""
    constructor, names = FAMILIES[family]
    return constructor(*(parameters[name] for name in names))


class _ParameterLayout:
    """The arrangement of the free parameters of several curves in one vector.

    The vector holds the logarithms of the nonlinear parameters. For the error estimate,
    `fit_kernel` appends the linear amplitudes to it.
    """

    def __init__(self, family: str, problems: list[Problem], hold: Mapping[str, float]) -> None:
        self.family, self.problems = family, problems
        self.theories = [problem.theory() for problem in problems]
        self.fixed: list[dict[str, float]] = []  # per curve, the values of the fixed parameters
        self.slots: list[dict[str, int]] = []  # per curve, the index of each free parameter
        self.bounds: list[tuple[float, float]] = []  # for each element of the vector
        for problem in problems:
            names = [*FAMILIES[family][1], "time_shift"]
            if problem.rescaled and problem.sweep.ratio_only:
                names.append("floor")
            fixed = {name: hold[name] for name in names if name in hold}
            # A change of the time shift has the same effect as a change of the time scale of the
            # kernel, so one of the two must be fixed.
            if not (problem.rescaled and {"tau", "nu"} & set(fixed)):
                fixed.setdefault("time_shift", PS_PER_S)
            self.fixed.append(fixed)
            self.slots.append(
                {name: self._slot(name, problem, fixed) for name in names if name not in fixed}
            )

    def _slot(self, name: str, problem: Problem, fixed: Mapping[str, float]) -> int:
        """Return the index of a free parameter in the vector, and add its bounds if it is new."""
        if name == "nu0" and self.slots and name in self.slots[0]:  # shared by the curves
            return self.slots[0][name]
        time = problem.typical_time * fixed.get("time_shift", PS_PER_S)
        kernel_time = fixed.get("tau") or fixed.get("nu", 1) / problem.lambda_min
        low, high = {
            "nu": (1e-8 * time * problem.lambda_min, 1e10 * time * problem.lambda_min),
            "nu0": (1e-4 * problem.lambda_min, 1e3 * problem.spectrum.eigenvalues[-1]),
            "tau": (1e-12 * time, 1e8 * time),
            "b": (LOWEST_EXPONENT * 1.001, HIGHEST_EXPONENT / 1.001),
            "time_shift": (
                1e-8 * kernel_time / problem.typical_time,
                1e12 * kernel_time / problem.typical_time,
            ),
            "floor": (1e-8, 1e4),
        }[name]
        self.bounds.append((np.log(low), np.log(high)))
        return len(self.bounds) - 1

    def parameters(self, vector: Array, index: int) -> dict[str, float]:
        """Return the nonlinear parameters of the curve `index`, both fixed and free."""
        return {
            **self.fixed[index],
            **{name: float(np.exp(vector[slot])) for name, slot in self.slots[index].items()},
        }

    def evaluate(
        self, vector: Array, index: int, amplitudes: Mapping[str, float] | None = None
    ) -> tuple[dict[str, float], Array, Array]:
        """Return all parameters of a curve, its model modulus and its scaled residuals."""
        problem = self.problems[index]
        parameters = self.parameters(vector, index)
        shape = self.theories[index](problem.z(self.family, parameters))
        parameters.update(problem.amplitudes(shape) if amplitudes is None else amplitudes)
        modulus = problem.model(shape, parameters)
        residuals = (problem.sweep.select(modulus) - problem.sweep.values) / problem.sweep.sizes
        return parameters, modulus, residuals

    def misfit(self, vector: Array) -> Array:
        """Return the scaled residuals of all curves, with the best amplitudes for each."""
        return np.concatenate(
            [self.evaluate(vector, index)[2] for index in range(len(self.problems))]
        )

    def start(self, strength: float, exponent: float) -> Array:
        """Return a starting vector, with the best time scale on a grid for each curve.

        `strength` is ν₀ divided by the lowest eigenvalue, and `exponent` is b.
        """
        low, high = np.reshape(self.bounds, (-1, 2)).T
        vector = (low + high) / 2
        for index, slots in enumerate(self.slots):
            for name, value in {
                "nu0": strength * self.problems[0].lambda_min,
                "b": exponent,
            }.items():
                if name in slots:
                    vector[slots[name]] = np.log(value)
            grids = {
                slots[n]: np.linspace(low[slots[n]], high[slots[n]], 22)[3:-3]
                for n in ("nu", "tau", "time_shift")
                if n in slots
            }
            if "floor" in slots:
                grids[slots["floor"]] = np.log([1e-3, 0.1, 10])
            trials = [vector.copy() for _ in itertools.product(*grids.values())]
            for trial, values in zip(trials, itertools.product(*grids.values()), strict=True):
                trial[list(grids)] = values
            vector = min(trials, key=lambda trial: np.sum(self.evaluate(trial, index)[2] ** 2))
        return np.clip(vector, low, high)


def fit_kernel(
    family: str, problems: list[Problem], hold: Mapping[str, float], exponent: float
) -> list[KernelFit]:
    """Fit one family of kernels to curves that share ν₀. `exponent` is the first guess for b."""
    layout = _ParameterLayout(family, problems, hold)
    vector = np.zeros(0)
    if layout.bounds:
        strengths = (0.01, 3.0, 300.0) if any("nu0" in slots for slots in layout.slots) else (1.0,)
        limits = np.transpose(layout.bounds)
        starts = (layout.start(strength, exponent) for strength in strengths)
        runs = [
            least_squares(layout.misfit, start, bounds=limits, max_nfev=60, gtol=1e-12)
            for start in starts
        ]
        vector = min(runs, key=lambda run: run.cost).x
    solved = [layout.evaluate(vector, index) for index in range(len(problems))]

    # Compute the uncertainties from all parameters together, including the linear amplitudes.
    linear: list[tuple[int, str]] = [
        (index, name)
        for index, (parameters, _, _) in enumerate(solved)
        for name in ("E_A", "A", "B")
        if name in parameters
    ]

    def misfit(whole: Array) -> Array:
        given = dict(zip(linear, whole[len(vector) :], strict=True))
        amplitudes = [
            {name: value for (i, name), value in given.items() if i == index}
            for index in range(len(problems))
        ]
        return np.concatenate(
            [layout.evaluate(whole, index, some)[2] for index, some in enumerate(amplitudes)]
        )

    whole = np.array([*vector, *(solved[index][0][name] for index, name in linear)])
    sizes = np.array(
        [1.0] * len(vector)
        + [max(abs(solved[i][0][name]), problems[i].sweep.scale) for i, name in linear]
    )
    deviation = relative_error = np.zeros(0)
    if len(whole):
        response = sensitivity(jacobian(misfit, whole, 1e-4 * sizes))
        noise = noise_level(misfit(whole), len(whole))
        gain = np.linalg.norm(response, axis=1)
        spreads = [problem.spread / problem.sweep.sizes[:, None] for problem in problems]
        inherited = np.linalg.norm(response @ block_diag(*spreads), axis=1)  # from Kohlrausch fits
        deviation = np.hypot(noise * gain, inherited)
        relative_error = np.hypot(max(noise, PRECISION) * gain, inherited) / sizes

    fits = []
    for index, (parameters, modulus, residuals) in enumerate(solved):
        slots = {
            **layout.slots[index],
            **{name: len(vector) + k for k, (i, name) in enumerate(linear) if i == index},
        }
        errors = dict.fromkeys(parameters, 0.0)
        for name, slot in slots.items():
            is_logarithm = name in layout.slots[index]
            errors[name] = float(deviation[slot] * (parameters[name] if is_logarithm else 1))
        at_bound = {
            name
            for name, slot in layout.slots[index].items()
            if np.abs(vector[slot] - layout.bounds[slot]).min() < 1e-3
        }
        undetermined = tuple(
            name for name, slot in slots.items() if relative_error[slot] > 0.5 or name in at_bound
        )
        rms = float(np.sqrt(np.mean(residuals**2)))
        fits.append(
            KernelFit(
                kernel=make_kernel(family, parameters),
                parameters=parameters,
                errors=errors,
                undetermined=undetermined,
                rms=rms,
                modulus=modulus,
            )
        )
    return fits
