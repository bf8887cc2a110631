"""Estimates from one or several thermal runs, with their jackknife errors."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lmpvisco.arrays import Array, add_in_quadrature, mean_and_error
from lmpvisco.response.headline import (
    Estimates,
)
from lmpvisco.response.isotropic import MODULUS_NAMES, is_determined, isotropic_moduli
from lmpvisco.response.sound_speeds import as_estimates, sound_numbers
from lmpvisco.thermal_run.correlator import MAX_BLOCKS
from lmpvisco.thermal_run.fluctuations import (
    Response,
)
from lmpvisco.thermal_run.mixing import MIXING_RATE
from lmpvisco.thermal_run.viscosity import (
    Viscosity,
    viscosity_of,
)

if TYPE_CHECKING:
    from lmpvisco.thermal_run.result import Thermal

SAME_TEMPERATURE = 1.02  # temperatures within this ratio count as the same
ENOUGH_TRAJECTORIES = 4  # with fewer, their scatter is too uncertain to serve as an error

ResponseQuantity: TypeAlias = Callable[[Response], Any]  # gives a number or an array


def deviations(run: "Thermal", quantity: ResponseQuantity) -> tuple[Array, Array]:
    """Return the mean of a quantity over the replicas, and its jackknife deviations.

    There is one row of deviations for each block, and the squares of the rows add up to the
    variance of the mean. The rows are weighted, because the last block may be shorter. They
    are also enlarged where the replicas scatter by more than their blocks imply.
    """
    values, rows = [], []
    for block_sums, (whole, *left_out) in zip(run._records, run._responses, strict=True):
        values.append(quantity(whole))
        shares = block_sums.sums["samples"] / block_sums.samples
        rows += [
            np.sqrt(1 - share) * (quantity(part) - values[-1])
            for share, part in zip(shares, left_out, strict=True)
        ]
    mean, scatter = mean_and_error(np.array(values))
    return mean, _enlarged(np.array(rows) / run.replicas, scatter)


def _enlarged(rows: Array, least_error: Array) -> Array:
    """Scale up the rows where, added in quadrature, they give less than `least_error`."""
    if np.iscomplexobj(rows):
        return _enlarged(rows.real, least_error.real) + 1j * _enlarged(rows.imag, least_error.imag)
    error = add_in_quadrature(rows)
    return rows * np.fmax(least_error / np.where(error > 0, error, np.inf), 1)


def estimate(run: "Thermal", quantity: ResponseQuantity) -> tuple[Array, Array]:
    """Return a quantity and its standard error.

    For a complex quantity, the real and imaginary parts of the error are those of each part.
    """
    value, rows = deviations(run, quantity)
    return value, add_in_quadrature(rows)


def estimate_over_samples(runs: list["Thermal"], quantity: ResponseQuantity) -> tuple[Array, Array]:
    """Return the mean of a quantity over several glasses, and its standard error.

    The error comes from the scatter between the runs, but is at least that from their own noise.
    """
    values, errors = zip(*(estimate(run, quantity) for run in runs), strict=True)
    mean, scatter = mean_and_error(np.array(values))
    noise = add_in_quadrature(np.array(errors)) / len(runs)
    if np.iscomplexobj(mean):
        return mean, np.fmax(scatter.real, noise.real) + 1j * np.fmax(scatter.imag, noise.imag)
    return mean, np.fmax(scatter, noise)


def mean_viscosity(runs: list["Thermal"]) -> Viscosity:
    """Return the viscosity from the stress correlations of all the runs together."""
    if len(runs) == 1:  # a run keeps its own viscosity, so it is not fitted again
        return runs[0].viscosity
    return viscosity_of([own for run in runs for own in run._replicas()], runs[0].units)


def imposed_friction(run: "Thermal") -> float:
    """Return the friction that lmpvisco added to the run. A hook adds none."""
    return run._dynamics.friction if run._dynamics else 0.0


def static_error_is_lower_bound(runs: list["Thermal"]) -> bool:
    """Return whether the error of the static moduli may miss changes that are slower than the runs.

    The scatter of several trajectories includes such changes. The blocks of a single trajectory
    suffice only for a liquid, or for a crystal if each block is long enough to sample its modes.
    """

    def is_sampled(run: "Thermal") -> bool:
        if run.viscosity.state == "liquid":
            return True
        rate = MIXING_RATE * run._dynamics.band if run._dynamics and run._dynamics.friction else 0
        return run._records[0].crystalline.min() > 0.5 and rate * run.duration > 2 * MAX_BLOCKS

    trajectories = sum(run.replicas for run in runs)
    return trajectories < ENOUGH_TRAJECTORIES and not all(map(is_sampled, runs))


def resolves_vibrations(run: "Thermal") -> bool:
    """Return whether the stress was sampled often enough to resolve the vibrations.

    For stress samples Δ apart and a vibration of frequency ω, F(2Δ)/F(Δ) is 4 cos²(ωΔ/2). The ratio
    is 1 if they are so far apart that they are uncorrelated.
    """
    first, second = estimate(
        run, lambda r: np.trace(r.relaxation[0] - r.relaxation[1:3], axis1=1, axis2=2)
    )[0]
    return bool(second > 1.3 * first)


def by_temperature(runs: list["Thermal"]) -> list[list["Thermal"]]:
    """Group runs by temperature, from the hottest.

    The temperature of a run that a hook recorded is a noisy mean. That of any other is exact.
    """
    groups: list[list[Thermal]] = []
    for run in sorted(runs, key=lambda run: -run.temperature):
        first = groups[-1][0] if groups else run
        is_exact = first._dynamics and run._dynamics
        ratio = 1.005 if is_exact else SAME_TEMPERATURE
        if not groups or first.temperature >= ratio * run.temperature:
            groups.append([])
        groups[-1].append(run)
    return groups


def common_frequencies(runs: list["Thermal"]) -> tuple[float, float]:
    """Return the range of frequencies that all the runs resolve."""
    return max(run.omega_range[0] for run in runs), min(run.omega_range[1] for run in runs)


def headline_frequency(runs: list["Thermal"]) -> float:
    """Return the round frequency nearest to 1 rad/ps that all the runs resolve.

    1 rad/ps is far enough below the vibrations of a glass for its storage moduli to level off.
    """
    low, high = common_frequencies(runs)
    round_values = np.outer(10.0 ** np.arange(-6, 7), [1, 2, 5]).ravel()
    resolved = round_values[(round_values >= low * (1 - 1e-9)) & (round_values <= high)]
    return float(min(resolved, key=lambda omega: abs(np.log(omega)), default=low))


def isotropic_estimates(runs: list["Thermal"], omega: float = 0.0) -> Estimates:
    """Return the storage moduli and Poisson's ratio at `omega`; at zero, the static ones."""

    def values(response: Response) -> np.ndarray:
        tensor = response.dynamic(np.array([omega]))[0] if omega else response.static
        return np.real([*isotropic_moduli(tensor).values()])

    means, errors = estimate_over_samples(runs, values)
    pairs = zip(means.tolist(), errors.tolist(), strict=True)
    return dict(zip((*MODULUS_NAMES, "poisson"), pairs, strict=True))


def sound_estimates(runs: list["Thermal"]) -> Estimates:
    """Return the mean density, speeds of sound and Debye temperature, with their errors.

    A speed is NaN if its static modulus is undetermined.
    """

    def of_run(run: "Thermal") -> tuple[Array, Array]:
        return estimate(run, lambda response: sound_numbers(response.static, run))

    values, errors = np.transpose([of_run(run) for run in runs], (1, 0, 2))
    (mean, scatter), noise = mean_and_error(values), add_in_quadrature(errors) / len(runs)
    static = isotropic_estimates(runs)
    known = [is_determined(name, *static[name]) for name in ("longitudinal", "shear")]
    is_given = np.isfinite(noise) & np.array([True, *known, all(known)])
    return as_estimates(np.where(is_given, mean, np.nan), np.fmax(scatter, noise))
