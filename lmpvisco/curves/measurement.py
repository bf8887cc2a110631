"""A measured stress relaxation or frequency sweep, and ways to thin, convert and draw it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.display.charts import Chart, Series
from lmpvisco.display.content import Content
from lmpvisco.display.result import PlottableResult
from lmpvisco.display.text import abridged_table
from lmpvisco.errors import InputError, argument

MIN_POINTS = 5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Measurement(PlottableResult):
    """A measured curve: a stress relaxation or a frequency sweep.

    `lmpvisco.read_measurement` reads one from a file. To make one from arrays, give either `time`
    and `relaxation`, or `omega` and any of `storage`, `loss` and `tan_delta`. There must be at
    least five distinct, positive times or frequencies. The points are sorted in ascending order,
    and those at zero frequency are dropped.

    Parameters
    ----------
    name : str, default "measurement"
        The name of the curve in messages, tables and figures.
    time : ndarray, shape (n,), default None
        The times after the step of strain, in s. None for a frequency sweep.
    relaxation : ndarray, shape (n,), default None
        The relaxation modulus or the stress at each time, in `unit`. None for a frequency sweep.
    omega : ndarray, shape (n,), default None
        The angular frequencies, in rad/s. None for a stress relaxation.
    storage : ndarray, shape (n,), default None
        The storage modulus at each frequency, in `unit`. None if it was not measured.
    loss : ndarray, shape (n,), default None
        The loss modulus at each frequency, in `unit`. None if it was not measured.
    tan_delta : ndarray, shape (n,), default None
        The loss factor tan δ at each frequency. None if it was not measured.
    unit : {"GPa", "GPa of stress", "arbitrary units"}, default "GPa"
        The unit of the values. "GPa of stress" means that they are stresses, not moduli.
    modulus : {"young", "shear", "bulk", "longitudinal"}, default "young"
        Which modulus was measured.
    temperature : float, default None
        The temperature in K. None if it is unknown.
    strain : float, default None
        The strain that was held, if the values are stresses. None if they are moduli, or if the
        strain is unknown.
    standard_error : ndarray, shape (n,), default None
        The standard error of a simulated `relaxation`, in `unit`. The noise of such a curve is
        smooth, so it cannot be estimated from the scatter of the points. None if it is unknown.
    origin_fitted : bool, default False
        Whether the zero of time was fitted. The uncertainties of a fit then allow for that.
    notes : tuple of str, default ()
        Remarks on how the file was read: what was taken, and what was left out.

    Examples
    --------
    >>> import lmpvisco
    >>> curve = lmpvisco.Measurement(time=[16, 8, 4, 2, 1], relaxation=[50, 58, 64, 68, 70])
    >>> curve.time.tolist()
    [1.0, 2.0, 4.0, 8.0, 16.0]
    """

    name: str = "measurement"
    time: Array | None = None
    relaxation: Array | None = None
    omega: Array | None = None
    storage: Array | None = None
    loss: Array | None = None
    tan_delta: Array | None = None
    unit: str = "GPa"
    modulus: str = "young"
    temperature: float | None = None
    strain: float | None = None
    standard_error: Array | None = None
    origin_fitted: bool = False
    notes: tuple[str, ...] = ()
    # For a field whose value was taken from the file or assumed, the note that says so.
    _note_on: dict[str, str] = field(default_factory=dict)
    _scale: str = "K"  # "C" if its file gives temperatures in degrees Celsius or Fahrenheit

    def __post_init__(self) -> None:
        axis, names = self._axis, self._arrays
        arrays = [np.asarray(getattr(self, name), dtype=float) for name in names]
        if (
            len(names) < 2
            or names[0] != axis
            or any(a.ndim != 1 or a.shape != arrays[0].shape for a in arrays)
        ):
            raise InputError(
                f"{self.name} needs one-dimensional arrays of equal length: either "
                f"{argument('time')} and {argument('relaxation')}, or {argument('omega')} and any "
                f"of {argument('storage')}, {argument('loss')} and {argument('tan_delta')}"
            )
        if not (abs(np.array(arrays)) < 1e100).all() or arrays[0].min(initial=1) < 0:
            raise InputError(f"{self.name} has a value that is not finite, or a negative {axis}")
        if len(np.unique(arrays[0][arrays[0] > 0])) < MIN_POINTS:
            raise InputError(
                f"{self.name} has fewer than 5 points with distinct, positive {axis}, "
                "which is too few for a fit"
            )
        if not any(np.ptp(values) for values in arrays[1:]):
            raise InputError(f"{self.name} is constant, so there is nothing to fit")
        order = np.argsort(arrays[0], kind="stable")
        for name, values in zip(names, arrays, strict=True):
            object.__setattr__(
                self, name, values[order[arrays[0][order] > 0] if axis == "omega" else order]
            )
        if self.temperature is not None and not 0 < self.temperature < np.inf:
            raise InputError(
                f"{self.name} has a temperature of {self.temperature:g} K, but "
                f"{argument('temperature')} must be finite and above zero"
            )

    @property
    def _axis(self) -> str:
        return "time" if self.omega is None else "omega"

    @property
    def _x(self) -> Array:
        """The times or the frequencies."""
        return getattr(self, self._axis)

    def _rows(self, rows: Array) -> "Measurement":
        """Return a measurement of only these rows."""
        return replace(self, **{name: getattr(self, name)[rows] for name in self._arrays})

    @property
    def _arrays(self) -> list[str]:
        """The names of the arrays that are present, beginning with the axis."""
        others = (
            ("relaxation", "standard_error")
            if self.omega is None
            else ("storage", "loss", "tan_delta")
        )
        return [name for name in (self._axis, *others) if getattr(self, name) is not None]

    def _summary(self) -> list[str]:
        at = "" if self.temperature is None else f", at {self.temperature:.5g} K"
        headings = {"time": "t (s)", "omega": "ω (rad/s)", "tan_delta": "tan δ"}
        columns = {headings.get(name, name): getattr(self, name) for name in self._arrays}
        kind = f"{len(self._x):,} points of the {self.modulus} modulus, in {self.unit}{at}"
        return [self.name, kind, abridged_table(columns, 6), *self.notes]

    def _content(self, kernel: object, frequency_unit: str) -> Content:
        return Content(charts={"measurement": measurement_chart(self)})


def thinned_rows(axis: Array, most: int) -> Array:
    """Return the indices of at most `most` rows of an ascending axis.

    Half of them are evenly spaced on a linear scale, and half on a logarithmic scale.
    """
    if len(axis) <= most:
        return np.arange(len(axis))
    marks = np.r_[
        np.geomspace(axis[axis > 0][0], axis[-1], most // 2),
        np.linspace(axis[0], axis[-1], most // 2),
    ]
    return np.unique(np.searchsorted(axis, marks).clip(max=len(axis) - 1))


def group_starts(axis: Array, count: int) -> Array:
    """Split an ascending axis into about `count` groups, and return the first row of each.

    The groups are evenly spaced on a logarithmic scale.
    """
    return np.unique(
        [0, *np.searchsorted(axis, np.geomspace(axis[axis > 0][0], axis[-1], count)[:-1])]
    )


def averaged(axis: Array, columns: list[Array], most: int) -> tuple[Array, list[Array], Array]:
    """Average a long curve over groups of adjacent points, evenly spaced on a logarithmic scale.

    Return the mean axis, the mean columns and the number of points in each group. A curve of up to
    2 × `most` points is not averaged, and a longer one gives at most `most` groups.
    """
    starts = group_starts(axis, most) if len(axis) > 2 * most else np.arange(len(axis))
    counts = np.diff([*starts, len(axis)])
    axis, *means = (np.add.reduceat(values, starts) / counts for values in (axis, *columns))
    return axis, means, counts


def as_modulus(measurement: Measurement) -> Measurement:
    """Divide a stress by its strain, if that is known, and make a curve in compression positive."""
    values, strain = measurement.relaxation, measurement.strain
    if values is None:
        return measurement
    factor = np.sign(values[0] or 1) / abs(strain or 1)
    error = None if measurement.standard_error is None else abs(factor) * measurement.standard_error
    unit = "GPa" if strain and measurement.unit == "GPa of stress" else measurement.unit
    return replace(
        measurement, relaxation=factor * values, standard_error=error, unit=unit, strain=None
    )


def with_field(measurement: Measurement, name: str, value: Any) -> Measurement:
    """Set a field to what the user gave, and drop the note on where its old value came from."""
    notes = tuple(note for note in measurement.notes if note != measurement._note_on.get(name))
    return replace(measurement, notes=notes, **{name: value})


def measurement_chart(measurement: Measurement) -> Chart:
    """Return a chart of the points of a curve. tan δ is drawn only if there is no modulus."""
    names = [name for name in measurement._arrays[1:] if name != "standard_error"]
    names = [name for name in names if name != "tan_delta"] or names
    series = [
        Series(
            name,
            measurement._x,
            getattr(measurement, name),
            measurement.standard_error,
            colour,
            "o",
        )
        for colour, name in enumerate(names)
    ]
    xlabel = "t (s)" if measurement.omega is None else "ω (rad/s)"
    quantity = "stress" if measurement.unit == "GPa of stress" else "modulus"
    ylabel = f"{quantity} ({measurement.unit.removesuffix(' of stress')})"
    return Chart(
        measurement.name, xlabel, "tan δ" if names == ["tan_delta"] else ylabel, series, log_x=True
    )
