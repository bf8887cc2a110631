"""Compute the Laplace transform of the stretched exponential, at any frequency."""

import math
from functools import lru_cache

import numpy as np

from lmpvisco.arrays import Array

LOWEST_EXPONENT, HIGHEST_EXPONENT = 0.1, 2.0


def stretched_laplace(s: Array, b: float) -> Array:
    """Return ∫₀^∞ exp(−tᵇ) exp(−s t) dt, for Re s ≥ 0 and 0.1 ≤ b ≤ 2.

    The path of integration is rotated into the complex plane, t = e^(u − iθ). The angle θ lies
    midway between the angles at which either factor stops decaying. The integrand then hardly
    oscillates and is analytic in a strip of u, so the trapezoid rule converges geometrically.

    For large and small |s|, the leading term is subtracted and added in closed form. Otherwise its
    rounding error would hide the smaller of the real and imaginary parts of the result.
    """
    s = np.asarray(s, dtype=complex)
    flat = s.ravel()
    result = np.empty_like(flat)
    upper = flat.real + 1j * abs(flat.imag)
    for start in range(0, len(flat), 2048):
        result[start : start + 2048] = _upper_half(upper[start : start + 2048].tobytes(), float(b))
    # The real part is positive in theory, but rounding can make it negative for b > 1.
    result.real = np.maximum(result.real, 0)
    return np.where(flat.imag < 0, result.conj(), result).reshape(s.shape)


@lru_cache(maxsize=16)  # a fit asks for the same values again whenever it varies an amplitude
def _upper_half(values: bytes, b: float) -> Array:
    """Return the transform for the bytes of a complex array of s with Im s ≥ 0."""
    s = np.frombuffer(values, complex)
    if b == 1:
        return 1 / (1 + s)
    size, phase = np.maximum(abs(s), 1e-300), np.angle(s)
    low = np.maximum(phase - np.pi / 2, -np.pi / (2 * b))
    high = np.minimum(phase + np.pi / 2, np.pi / (2 * b))
    theta = (low + high) / 2
    step = 2 * np.pi * min(np.pi / 2, np.pi / (4 * b)) / 34

    large = size > 1
    small = ~large & (size * math.gamma(2 / b) < math.gamma(1 / b))
    end_of_kernel = np.log((40 + 4 / b) / np.cos(b * theta)) / b
    end_of_wave = np.log(40 / np.cos(phase - theta)) - np.log(size)
    end = np.where(
        large, end_of_wave, np.where(small, end_of_kernel, np.minimum(end_of_kernel, end_of_wave))
    )

    depth = step * np.arange(math.ceil((30 + 3 / b) / step))
    last = end - 1j * theta
    t = np.outer(np.exp(last), np.exp(-depth))
    stretch = np.outer(np.exp(b * last), np.exp(-b * depth))
    wave = s[:, None] * t
    between = ~(large | small)
    t[large] *= np.expm1(-stretch[large]) * np.exp(-wave[large])
    t[small] *= np.exp(-stretch[small]) * np.expm1(-wave[small])
    t[between] *= np.exp(-stretch[between] - wave[between])
    result = step * t.sum(axis=1)
    result[large] += 1 / s[large]
    result[small] += math.gamma(1 + 1 / b)
    return result
