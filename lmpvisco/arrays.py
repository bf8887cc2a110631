"""The array type, the Voigt convention, and small helpers for errors, seeds and lists.

The error of a complex value is complex too: its real part is the error of the real part, and its
imaginary part is the error of the imaginary part.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

VOIGT_NAMES = ("xx", "yy", "zz", "yz", "xz", "xy")
VOIGT_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))


def voigt_to_matrix(components: Array) -> Array:
    """Return the symmetric 3×3 matrix of a stress that is given in Voigt order."""
    return np.asarray(components)[[[0, 5, 4], [5, 1, 3], [4, 3, 2]]]


def mean_and_error(samples: Array) -> tuple[Array, Array]:
    """Return the mean along the first axis and its standard error, which is NaN for one sample."""
    samples = np.asarray(samples)
    if np.iscomplexobj(samples):
        error = mean_and_error(samples.real)[1] + 1j * mean_and_error(samples.imag)[1]
    elif len(samples) > 1:
        error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    else:
        error = np.full(samples.shape[1:], np.nan)
    return samples.mean(axis=0), error


def jackknife_error(left_out: Array) -> Array:
    """Return the standard error of an estimate from its values with each block left out in turn."""
    return mean_and_error(left_out)[1] * (len(left_out) - 1)


def add_in_quadrature(rows: Array) -> Array:
    """Add the rows in quadrature, with the real and the imaginary parts taken separately."""
    if np.iscomplexobj(rows):
        return add_in_quadrature(rows.real) + 1j * add_in_quadrature(rows.imag)
    return np.sqrt((rows**2).sum(axis=0))


def nonnegative_seed(seed: int) -> int:
    """Return a seed that NumPy accepts. Only a negative seed is changed."""
    return seed if seed >= 0 else seed % 2**128


def hashed(numbers: Array) -> Array:
    """Return the SplitMix64 hash of each integer, as an unsigned 64-bit integer."""
    state = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))


def as_list(sources: Any) -> list[Any]:
    """Return one item or several as a list. A string counts as one item."""
    return (
        list(sources)
        if isinstance(sources, Iterable) and not isinstance(sources, str)
        else [sources]
    )


def significant(value: float, digits: int) -> float:
    """Round a number to this many significant digits."""
    return float(f"{value:.{digits}g}")
