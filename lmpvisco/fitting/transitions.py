"""The glass transition in a temperature sweep at one frequency: the onset, and the peaks."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, CubicSpline, PchipInterpolator
from scipy.signal import find_peaks

from lmpvisco.arrays import Array

LEAST_PROMINENCE = 0.05  # of a peak's own height
GRID = 4000
RESAMPLES = 24  # of the residuals, for the error of an onset
# A peak that has fewer rows than this above a third of its height is interpolated, because
# smoothing would move it.
FEW_ROWS = 7


class Peak(NamedTuple):
    """A maximum of a smoothed curve."""

    temperature: float
    height: float
    error: float  # of the temperature


def spline_design(x: Array, intervals: int) -> tuple[Array, Array]:
    """Return the cubic B-splines at `x`, shape (n, intervals + 3), and their uniform knots."""
    step = np.ptp(x) * (1 + 2e-9) / intervals
    knots = x.min() - 1e-9 * np.ptp(x) + step * np.arange(-3, intervals + 4)
    return BSpline.design_matrix(x, knots, 3).toarray(), knots


def compressed(values: Array) -> tuple[Array, float]:
    """Return values on a scale that is logarithmic except near zero, and the size of that part.

    The noise of a modulus is proportional to it, down to a floor below which it may be negative.
    """
    floor = 0.02 * abs(values).max() or 1.0
    return np.arcsinh(values / floor), floor


class _SplineFit:
    """A cubic spline with uniform knots, fitted by least squares."""

    def __init__(self, x: Array, y: Array, intervals: int) -> None:
        self._design, self._knots = spline_design(x, intervals)
        # A slight penalty on the curvature bridges any gap in the temperatures.
        penalty = 1e-4 * np.diff(np.eye(intervals + 3), 2, axis=0)
        self._normal = self._design.T @ self._design + penalty.T @ penalty
        solution = np.linalg.solve(self._normal, self._design.T @ y)
        self.curve = BSpline(self._knots, solution, 3)
        freedom = max(len(y) - 1.4 * (intervals + 3), 0.1)
        # These are enlarged for the part of the noise that the spline follows.
        self._residuals = (self._design @ solution - y) * np.sqrt(len(y) / freedom)
        self.noise = float(np.sqrt(np.mean(self._residuals**2)))
        self.score = self.noise**2 / freedom  # of generalised cross-validation

    def resampled(self, count: int) -> BSpline:
        """Return the splines through rows whose residuals have random signs (a wild bootstrap)."""
        signs = np.random.default_rng(0).choice([-1, 1], (len(self._residuals), count))
        changes = np.linalg.solve(self._normal, self._design.T @ (self._residuals[:, None] * signs))
        return BSpline(self._knots, self.curve.c[:, None] + changes, 3)

    def slope_error(self, x: float) -> float:
        """Return the standard error of the slope, from the residuals of the rows that decide it."""
        slopes = BSpline(self._knots, np.eye(len(self._normal)), 3)(x, 1)
        influence = self._design @ np.linalg.solve(self._normal, slopes)
        return float(np.linalg.norm(influence * self._residuals))


class Smoothed:
    """A response against temperature, smoothed by the spline that cross-validation prefers."""

    def __init__(self, temperature: Array, values: Array) -> None:
        target, floor = compressed(values)
        self.temperature = np.linspace(temperature.min(), temperature.max(), GRID)
        distinct, index = np.unique(temperature, return_inverse=True)
        means = np.bincount(index, target) / np.bincount(index)
        self._rows = distinct, means
        high = distinct[floor * np.sinh(means) > values.max() / 3]
        self.rows_in_peak = len(high)
        self.is_coarse = 0 < len(high) < min(FEW_ROWS, len(distinct) - 2) and np.ptp(means) > 2
        if self.is_coarse:  # this interpolation has no maxima but those of the rows
            self._target = PchipInterpolator(distinct, means)(self.temperature)
            self.noise = float(np.percentile(abs(np.diff(means, 2)), 20))
        else:
            fits = [
                _SplineFit(temperature, target, intervals)
                for intervals in (2, 4, 6, 9, 13, 18, 25, 35, 50, 70, 100, 140, 200)
                if intervals == 2 or intervals + 3 <= len(target) / 1.5
            ]
            self._fit, self._second_fit = (sorted(fits, key=lambda fit: fit.score) * 2)[:2]
            self._target, self.noise = self._fit.curve(self.temperature), self._fit.noise
        self._floor, self.values = floor, floor * np.sinh(self._target)

    def peaks(self) -> list[Peak]:
        """Return the maxima that stand out from the noise, from the highest."""
        found, _ = find_peaks(self._target, prominence=max(LEAST_PROMINENCE, 3 * self.noise))
        locate = self._between_rows if self.is_coarse else self._on_spline
        peaks = []
        for index in found:
            temperature, error = locate(float(self.temperature[index]))
            peaks.append(Peak(temperature, float(self.values[index]), error))
        return sorted(peaks, key=lambda peak: -peak.height)

    def _on_spline(self, top: float) -> tuple[float, float]:
        """Return a maximum, with an error from the noise and from the choice of the spline."""
        bend = abs(self._fit.curve(top, 2)) + 1e-300
        by_choice = self._second_fit.curve(top, 1) / bend
        grid_step = self.temperature[1] - self.temperature[0]
        return top, float(
            np.linalg.norm([self._fit.slope_error(top) / bend, by_choice, grid_step / 2])
        )

    def _between_rows(self, top: float) -> tuple[float, float]:
        """Return the maximum of a cubic spline near a row. A parabola shows its error."""
        x, y = self._rows
        row = int(np.clip(abs(x - top).argmin(), 1, len(x) - 2))
        near = slice(row - 1, row + 2)
        fine = np.linspace(x[row - 1], x[row + 1], 400)
        curves = CubicSpline(x, y)(fine), CubicSpline(x[near], y[near])(fine)
        cubic, parabola = (float(fine[curve.argmax()]) for curve in curves)
        return cubic, float(np.hypot(cubic - parabola, (x[row + 1] - x[row - 1]) / 16))

    def valley(self, one: float, other: float) -> float:
        """Return the temperature of the lowest value between two temperatures."""
        between = (self.temperature - one) * (self.temperature - other) <= 0
        return float(self.temperature[between][self.values[between].argmin()])

    def onset(self) -> tuple[float, float] | tuple[None, None]:
        """Return the onset of the fall and its error, or twice None if the sweep lacks it.

        The error is the spread among other curves and tangents that the rows allow just as well.
        """
        if (onset := _onset(self.temperature, self.values, self.noise)) is None:
            return None, None
        x, y = self._rows
        if self.is_coarse:
            by_choice = [np.interp(self.temperature, x, y), CubicSpline(x, y)(self.temperature)]
            by_noise, least = [], np.median(np.diff(x)) / 4
        else:
            by_choice = [self._second_fit.curve(self.temperature)]
            by_noise = list(self._fit.resampled(RESAMPLES)(self.temperature).T)
            least = self.temperature[1] - self.temperature[0]
        nearer = _onset(self.temperature, self.values, 0, gap=2.5) or onset
        variance = least**2 + (nearer - onset) ** 2
        for targets in filter(None, (by_choice, by_noise)):
            found = [_onset(self.temperature, self._floor * np.sinh(own), 0) for own in targets]
            if misses := [own - onset for own in found if own is not None]:
                variance += np.mean(np.square(misses))
        return onset, float(np.sqrt(variance))


def _onset(x: Array, y: Array, noise: float, gap: float = 3) -> float | None:
    """Return where the tangent at the steepest fall meets that of the glass, on a linear scale.

    The tangent of the glass ends `gap` widths of the fall before it. Return None if the curve does
    not include both tangents.
    """
    slope = np.gradient(y, x)
    # The slope at the ends of a spline is noisy, so the search keeps away from them.
    inner = slice(GRID // 20, -GRID // 20)
    steepest = inner.start + int(slope[inner].argmin())
    fall = y[:steepest].max() - y[steepest]
    if steepest in (inner.start, GRID + inner.stop - 1) or fall < max(0.05, 5 * noise) * y.max():
        return None
    width = -fall / slope[steepest]
    start, end = x[steepest] - np.array([gap + 2, gap]) * width
    glass = (x > start) & (x < max(end, x[inner.start]))
    if glass.sum() < 2 or x[steepest] - x[0] < 1.5 * width:
        return None
    gradient, offset = np.polyfit(x[glass] - x[steepest], y[glass], 1)
    if gradient < slope[steepest] / 2:
        return None
    return float(x[steepest] + (offset - y[steepest]) / (slope[steepest] - gradient))
