"""A memory kernel that was computed from a simulation, with its errors and its CSV file."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import trapezoid

from lmpvisco.arrays import Array, jackknife_error
from lmpvisco.disk.files import (
    PathLike,
    checksum,
    is_device,
    read_record,
    reporting_damage,
    write_record,
)
from lmpvisco.disk.tables import write_table
from lmpvisco.display.charts import Chart, Series
from lmpvisco.display.content import Content
from lmpvisco.display.result import PlottableResult, WithWarnings
from lmpvisco.display.text import with_error
from lmpvisco.errors import (
    InputError,
    Notice,
    argument,
    notices_in,
    notices_of,
    warn,
    warning_fields,
    withhold_warnings,
)
from lmpvisco.kernels.memory_function import fit_stretched
from lmpvisco.kernels.models import (
    FromSimulation,
    Stretched,
    Tabulated,
    has_decayed,
    kernel_columns,
    stored_standard_error,
    warn_if_noisy,
)
from lmpvisco.measured_tables.table import read_table
from lmpvisco.units import METAL, REDUCED, Units

FORMAT_VERSION = 1
UNKNOWN_METHOD = "an unrecorded method"
_RECORDED = "lowest_omega", "friction_error", "softening", "method"
_PROVENANCE = "md_forces", "vectorised_forces", "thinned_tables", "inputs"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MeasuredKernel(WithWarnings, PlottableResult, FromSimulation):
    """A memory kernel ν(t) that `kernel` computed from molecular dynamics.

    It is "measured" in a simulation, and not in a laboratory. The object is itself a kernel: call
    it with ω in rad/ps to get ν̃(ω) in 1/ps, or pass it to `moduli`.

    `friction_error`, `softening`, `method` and `provenance` are stored in a JSON file beside the
    CSV table. In a kernel that is loaded without that file, the first two are NaN.

    Attributes
    ----------
    time : ndarray, shape (n,)
        The times in ps, starting at zero.
    nu : ndarray, shape (n,)
        ν(t) in 1/ps².
    standard_error : ndarray, shape (n,)
        The standard error of `nu` in 1/ps², from a jackknife over blocks of time.
    friction : float
        The integral ∫ ν dt, in 1/ps.
    friction_error : float
        The standard error of `friction`, in 1/ps.
    softening : float
        The mean decrease of the eigenvalues λ with temperature, in 1/ps². It appears as a negative
        constant in ν(t), which has been removed from `nu`. It is zero if that constant is within
        the noise, and for the method ``"sjogren"``.
    stretched : Stretched or None
        The stretched exponential (KWW) that fits `nu` best, or None if ν(0) is not positive.
    stretched_rms : float
        The rms misfit of `stretched`, divided by ν(0).
    lowest_omega : float
        2π divided by the last time, in rad/ps. The kernel has no information on slower motion.
    method : str
        The method that computed the kernel: ``"projection"`` or ``"sjogren"``.
    units : Units
        The system of units, which is physical or reduced (Lennard-Jones).
    warnings : tuple of str
        The text of each warning about the kernel.
    warning_codes : tuple of str
        The code of each warning, in the same order.
    provenance : dict
        Under ``"md_forces"``, which forces ran: ``"vectorised"`` or ``"lammps"``. Under
        ``"vectorised_forces"``, the size and the measured error of their tables, or None. Under
        ``"inputs"``, the structure, the counts of its elements and its forces.
    """

    time: Array
    nu: Array
    standard_error: Array
    friction: float
    friction_error: float
    softening: float
    stretched: Stretched | None
    stretched_rms: float
    lowest_omega: float
    method: str
    units: Units
    provenance: dict[str, Any] = field(default_factory=dict)

    def __call__(self, omega: Array) -> Array:
        return Tabulated(self.time, self.nu)(omega)

    def __str__(self) -> str:
        return f"simulated, by {self.method}"

    def save(self, path: PathLike) -> None:
        """Write the kernel as a CSV table, which the kernel text ``"table:FILE"`` reads.

        The fields that are not columns go into a second file, whose name has ``.json`` added.

        Parameters
        ----------
        path : path
            The file to write.
        """
        self._save(path, f"{Path(path).resolve()}.json")

    def _save(self, path: PathLike, record_path: PathLike) -> None:
        unit = "reduced" if self.units is REDUCED else "per_ps2"
        time = self.units.key("t", "time")
        write_table(
            path, {time: self.time, f"nu_{unit}": self.nu, f"sem_{unit}": self.standard_error}
        )
        if not is_device(path):
            record = {name: getattr(self, name) for name in _RECORDED}
            record |= {"table_sha256": checksum(path), **warning_fields(notices_of(self))}
            write_record(record_path, "kernel", FORMAT_VERSION, self.provenance | record)

    def as_dict(self) -> dict[str, Any]:
        """Return the result as a dictionary.

        Returns
        -------
        dict
            The same keys and values that ``lmpvisco kernel --json`` prints.
        """
        record = {own.name: getattr(self, own.name) for own in fields(self)}
        record["units"] = self.units.name
        if (fitted := self.stretched) is not None:
            record["stretched"] = {**vars(fitted), "spec": str(fitted), "rms": self.stretched_rms}
        record[self.units.key("time", "time")] = record.pop("time")
        return record

    def _text(self) -> str:
        return _kernel_text(self)

    def _summary(self) -> list[str]:
        return [str(self), self._text()]

    def _content(self, kernel: object, frequency_unit: str) -> Content:
        time = self.units.time
        series = [Series("simulated", self.time, self.nu, self.standard_error)]
        if (fitted := self.stretched) is not None:
            values = fitted.nu0 * np.exp(-((self.time / fitted.tau) ** fitted.b))
            series.append(Series("stretched exponential", self.time, values, colour=1, style="--"))
        chart = Chart("Memory kernel", f"t ({time})", f"ν(t) (1/{time}²)", series)
        return Content(charts={"kernel": chart}, warnings=notices_of(self))


def _without_softening(time: Array, nu: Array, left_out: Array) -> tuple[float, Array, Array]:
    """Remove a negative constant from the kernel, if it exceeds three standard errors.

    Such a constant is not friction. It is the amount by which heat has lowered the restoring force.
    Return that amount, and the corrected `nu` and `left_out`.
    """
    late = time > 0.6 * time[-1]
    tail, tails = float(nu[late].mean()), left_out[:, late].mean(axis=1)
    if tail < -3 * jackknife_error(tails):
        return -tail, nu - tail, left_out - tails[:, None]
    return 0.0, nu, left_out


def kernel_result(
    time: Array, nu: Array, left_out: Array, method: str, units: Units, notices: list[Notice]
) -> MeasuredKernel:
    """Build the result from ν(t) and from its values with each block of time left out.

    `notices` is the list in which the caller collects warnings, including those issued here.
    """
    softening = 0.0
    if method == "projection":
        softening, nu, left_out = _without_softening(time, nu, left_out)
    error = jackknife_error(left_out)
    _warn_if_unreliable(time, nu, error, method)
    return replace(
        _from_columns(time, nu, error, units, notices),
        friction_error=float(jackknife_error(trapezoid(left_out, time))),
        softening=softening,
        method=method,
    )


def load_kernel(path: Path) -> MeasuredKernel:
    """Read the table that `MeasuredKernel.save` wrote, and the JSON file beside it.

    Without that file, the kernel has only what follows from the table.
    """
    table = read_table(path, "kernel file")
    kernel, error = Tabulated(*kernel_columns(table, ("t", "nu"))), stored_standard_error(table)
    if error is None:
        raise InputError(f"{path} is damaged: it lacks the standard error of the kernel")
    units = REDUCED if REDUCED.key("t", "time") in table.names else METAL
    with withhold_warnings() as notices:
        _warn_if_unreliable(kernel.time, kernel.nu, error, UNKNOWN_METHOD)
    loaded = _from_columns(kernel.time, kernel.nu, error, units, notices)
    if (record := _record_beside(path)) is None:
        return loaded
    with reporting_damage(f"the JSON file of {path}"):
        values: Any = {key: math.nan if record[key] is None else record[key] for key in _RECORDED}
        return replace(
            loaded,
            **values,
            provenance={key: record[key] for key in _PROVENANCE if key in record},
            **warning_fields(notices_in(record)),
        )


def _record_beside(path: Path) -> dict[str, Any] | None:
    """Return the JSON record that was written with this very table, if it is still there."""
    for candidate in (f"{path.resolve()}.json", path.with_suffix(".json")):  # the last, in a study
        with suppress(InputError):
            record = read_record(candidate, "kernel", FORMAT_VERSION)
            if record.get("table_sha256") == checksum(path):
                return record
    return None


def _from_columns(
    time: Array, nu: Array, error: Array, units: Units, notices: list[Notice]
) -> MeasuredKernel:
    """Return the kernel with all that follows from its table alone."""
    stretched, misfit = fit_stretched(time, nu) or (None, np.nan)
    return MeasuredKernel(
        time=time,
        nu=nu,
        standard_error=error,
        friction=float(trapezoid(nu, time)),
        friction_error=math.nan,
        softening=math.nan,
        stretched=stretched,
        stretched_rms=misfit,
        lowest_omega=float(2 * np.pi / time[-1]),
        method=UNKNOWN_METHOD,
        units=units,
        **warning_fields(notices),
    )


def _warn_if_unreliable(time: Array, nu: Array, error: Array, method: str) -> None:
    late = time > 0.8 * time[-1]
    tail = nu[late].mean()
    if not has_decayed(time, nu, error):
        advice = f"raise {argument('memory')}"
        if method == "sjogren":
            advice = f"the liquid has not relaxed: {advice} or the temperature"
        warn(
            "kernel-not-decayed",
            f"the kernel has not decayed by t = {time[-1]:.3g}, where it is {tail:.3g}: {advice}",
        )
    warn_if_noisy(time, nu, error)


def _kernel_text(kernel: MeasuredKernel) -> str:
    """Describe a simulated kernel in a few lines."""
    time = kernel.units.time
    lines = [
        f"ν(0) = {with_error(kernel.nu[0], kernel.standard_error[0])} /{time}²",
        f"∫ν dt = {with_error(kernel.friction, kernel.friction_error)} /{time}",
    ]
    if math.isfinite(kernel.softening):
        lines.append(f"thermal softening of λ, subtracted from ν: {kernel.softening:.3g} /{time}²")
    if kernel.stretched is not None:
        misfit = f"rms {kernel.stretched_rms:.2g} of ν(0)"
        lines.append(f"nearest stretched exponential: {kernel.stretched} ({misfit})")
    lines.append(
        f"the kernel is not resolved below ω = {kernel.lowest_omega:.2g} {kernel.units.frequency}"
    )
    return "\n".join(lines)
