"""Models of the memory kernel ν(t), in 1/ps², and the texts and files that specify them.

A kernel is any callable that maps an array of ω in rad/ps to ν̃(ω) = ∫₀^∞ ν(t) exp(−iωt) dt in
1/ps. The kernels here also accept complex ω with Im ω ≤ 0, which the relaxation modulus needs.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.curves.stretched import HIGHEST_EXPONENT, LOWEST_EXPONENT, stretched_laplace
from lmpvisco.disk.tables import FORMAT_COLUMN
from lmpvisco.display.result import WithWarnings
from lmpvisco.errors import InputError, argument, issue, notices_of, require_positive, warn
from lmpvisco.measured_tables.heading_units import inverse_square_time, plain, unit_of
from lmpvisco.measured_tables.table import Table, read_table
from lmpvisco.measured_tables.vocabulary import TIME_UNITS, UNITS

Kernel: TypeAlias = Callable[[Array], Array]

KERNEL_EXAMPLES = (
    "markov:nu=5, exponential:nu0=50,tau=1, stretched:nu0=50,tau=1,b=0.58 (or r= for tau=), "
    "prony:FILE or table:FILE"
)


@dataclass(frozen=True)
class Markovian:
    """Friction without memory: ν̃(ω) = nu at every frequency.

    Call it with ω in rad/ps to get ν̃(ω) in 1/ps, or pass it to `moduli`.

    Parameters
    ----------
    nu : float
        The friction in 1/ps. It must be positive or zero.
    """

    nu: float

    def __post_init__(self) -> None:
        if self.nu != 0:
            require_positive(nu=self.nu)

    def __call__(self, omega: Array) -> Array:
        return np.full(np.shape(omega), complex(self.nu))

    def __str__(self) -> str:
        return f"markov:nu={self.nu:.10g}"


@dataclass(frozen=True)
class Exponential:
    """The memory kernel ν(t) = nu0 exp(−t/tau).

    Call it with ω in rad/ps to get ν̃(ω) in 1/ps, or pass it to `moduli`.

    Parameters
    ----------
    nu0 : float
        The value at t = 0, in 1/ps². It must be positive.
    tau : float
        The decay time in ps. It must be positive.

    Examples
    --------
    >>> import lmpvisco
    >>> lmpvisco.Exponential(nu0=50, tau=1)([0, 1]).tolist()
    [(50+0j), (25-25j)]
    """

    nu0: float
    tau: float

    def __post_init__(self) -> None:
        require_positive(nu0=self.nu0, tau=self.tau)

    def __call__(self, omega: Array) -> Array:
        return self.nu0 * self.tau / (1 + 1j * np.asarray(omega) * self.tau)

    def __str__(self) -> str:
        return f"exponential:nu0={self.nu0:.10g},tau={self.tau:.10g}"


@dataclass(frozen=True)
class Stretched:
    """The stretched exponential (KWW) memory kernel ν(t) = nu0 exp(−(t/tau)ᵇ).

    This is the kernel of Cui et al., who write r for tau⁻ᵇ. Call it with ω in rad/ps to get ν̃(ω)
    in 1/ps, or pass it to `moduli`.

    Parameters
    ----------
    nu0 : float
        The value at t = 0, in 1/ps². It must be positive.
    tau : float
        The decay time in ps. It must be positive.
    b : float
        The stretching exponent, from 0.1 to 2.
    """

    nu0: float
    tau: float
    b: float

    def __post_init__(self) -> None:
        require_positive(nu0=self.nu0, tau=self.tau)
        _check_exponent(self.b)

    def __call__(self, omega: Array) -> Array:
        return self.nu0 * self.tau * stretched_laplace(1j * np.asarray(omega) * self.tau, self.b)

    def __str__(self) -> str:
        return f"stretched:nu0={self.nu0:.10g},tau={self.tau:.10g},b={self.b:.10g}"


def _check_exponent(b: float) -> None:
    if not LOWEST_EXPONENT <= b <= HIGHEST_EXPONENT:
        raise InputError(f"b must lie between {LOWEST_EXPONENT} and {HIGHEST_EXPONENT:g}, not {b}")


def _set_columns(kernel: object, **columns: Array) -> None:
    first, second = arrays = [np.array(values, dtype=float, ndmin=1) for values in columns.values()]
    if (
        first.ndim != 1
        or first.shape != second.shape
        or not first.size
        or not np.isfinite(arrays).all()
    ):
        raise InputError(
            f"a kernel's {' and '.join(columns)} must be lists of finite numbers, of equal length"
        )
    for name, values in zip(columns, arrays, strict=True):
        object.__setattr__(kernel, name, values)


@dataclass(frozen=True, eq=False, repr=False)
class Prony:
    """A memory kernel that is a sum of exponentials: ν(t) = Σ nu0ₖ exp(−t/tauₖ).

    Call it with ω in rad/ps to get ν̃(ω) in 1/ps, or pass it to `moduli`.

    Parameters
    ----------
    nu0 : ndarray, shape (n,)
        The value of each term at t = 0, in 1/ps².
    tau : ndarray, shape (n,)
        The decay time of each term, in ps. Each must be positive.
    """

    nu0: Array
    tau: Array

    def __post_init__(self) -> None:
        _set_columns(self, nu0=self.nu0, tau=self.tau)
        require_positive(tau=self.tau.min())

    def __call__(self, omega: Array) -> Array:
        terms = self.nu0 * self.tau / (1 + 1j * np.asarray(omega)[..., None] * self.tau)
        return terms.sum(axis=-1)

    def __repr__(self) -> str:
        return f"Prony: {self}"

    def __str__(self) -> str:
        return f"a Prony series of {len(self.tau)} terms"


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated:
    """A memory kernel ν(t) that is linear between given points, and zero after the last one.

    Call it with ω in rad/ps to get ν̃(ω) in 1/ps, or pass it to `moduli`.

    Parameters
    ----------
    time : ndarray, shape (n,)
        At least two times in ps. They must start at 0 and increase.
    nu : ndarray, shape (n,)
        ν at each time, in 1/ps².
    """

    time: Array
    nu: Array

    def __post_init__(self) -> None:
        _set_columns(self, time=self.time, nu=self.nu)
        if len(self.time) < 2 or self.time[0] != 0 or (np.diff(self.time) <= 0).any():
            raise InputError("the times of a kernel table must start at 0 and increase")

    def __call__(self, omega: Array) -> Array:
        """Return ν̃(ω). Each linear piece is transformed exactly, so ω may be arbitrarily high."""
        width = np.diff(self.time)

        def transform(s: complex) -> complex:
            x = s * width
            safe = np.where(abs(x) < 1e-2, 1, x)
            series = np.polyval([(-1) ** k / math.factorial(k + 2) for k in range(5, -1, -1)], x)
            falling = np.where(abs(x) < 1e-2, series, (np.expm1(-safe) + safe) / safe**2)
            rising = np.where(abs(x) < 1e-2, 1 - x * series, -np.expm1(-safe) / safe) - falling
            return (
                np.exp(-s * self.time[:-1])
                * width
                * (self.nu[:-1] * falling + self.nu[1:] * rising)
            ).sum()

        return np.vectorize(transform, otypes=[complex])(1j * np.asarray(omega))

    def __repr__(self) -> str:
        return f"Tabulated: {self}"

    def __str__(self) -> str:
        return f"a table of {len(self.time)} points up to t = {self.time[-1]:g}"


class FromSimulation:
    """A base class that marks a kernel that the function `kernel` computed from a simulation.

    Any other kernel is an assumption, and the moduli that are computed with it are labelled so.
    """


class _SimulatedTable(Tabulated, FromSimulation):
    def __str__(self) -> str:
        return f"simulated, {super().__str__()}"


def stored_standard_error(table: Table) -> Array | None:
    """Return the standard error of ν in a table that `kernel` wrote, and None for any other."""
    columns = [index for index, heading in enumerate(table.names) if heading.startswith("sem_")]
    return table.column(columns[0]) if columns and FORMAT_COLUMN in table.names else None


def has_decayed(time: Array, nu: Array, error: Array) -> bool:
    """Return whether the last fifth of a simulated kernel is small, allowing for its noise."""
    late = time > 0.8 * time[-1]
    return bool(abs(nu[late].mean()) <= 0.03 * abs(nu).max() + 2 * error[late].mean())


def warn_if_noisy(time: Array, nu: Array, error: Array) -> None:
    """Warn if the last fifth of a simulated kernel is mostly noise."""
    if (noise := error[time > 0.8 * time[-1]].mean()) > 0.1 * abs(nu).max():
        warn(
            "kernel-noisy",
            f"the kernel's tail is mostly noise (±{noise:.2g}): give `kernel` a longer "
            f"{argument('duration')}, or a shorter {argument('memory')}",
        )


def _from_file(kind: Callable[[Array, Array], Any], table: Table, names: tuple[str, str]) -> Any:
    """Build a kernel from two columns of a file, and name that file in an error."""
    columns = kernel_columns(table, names)
    try:
        return kind(*columns)
    except InputError as error:
        raise InputError(
            f"the kernel file {table.path} is damaged or incomplete: {error}. Correct it, or "
            "delete it and compute it again"
        ) from None


def as_kernel(kernel: Kernel | str) -> Kernel:
    """Return the kernel that a text such as `markov:nu=5` specifies. A callable is unchanged.

    The warnings of a simulated kernel are issued again, so that they pass on to what uses it.
    """
    if callable(kernel):
        issue(notices_of(kernel) if isinstance(kernel, WithWarnings) else [])
        return kernel
    name, _, rest = str(kernel).partition(":")
    name = name.strip().lower()
    if name == "prony":
        return _from_file(Prony, read_table(rest, "kernel file"), ("nu0", "tau"))
    if name == "table":
        stored = read_table(rest, "kernel file")
        error = stored_standard_error(stored)
        table_class = Tabulated if error is None else _SimulatedTable
        table = _from_file(table_class, stored, ("t", "nu"))
        if error is not None:
            warn_if_noisy(table.time, table.nu, error)
            decayed = has_decayed(table.time, table.nu, error)
        else:
            decayed = abs(table.nu[-1]) <= 0.02 * abs(table.nu).max()
        if not decayed:
            warn(
                "kernel-not-decayed",
                f"the kernel in {rest} has not decayed by its last time, and is taken as zero "
                "after that",
            )
        return table
    known = {"markov": ["nu"], "exponential": ["nu0", "tau"], "stretched": ["b", "nu0", "tau"]}
    if name not in known:
        raise InputError(f"unknown kernel {kernel!r}: write {KERNEL_EXAMPLES}")
    try:
        pairs = [
            (key.strip(), float(value))
            for key, value in (item.split("=") for item in rest.split(","))
        ]
    except ValueError:
        raise InputError(f"cannot read the kernel {kernel!r}: write {KERNEL_EXAMPLES}") from None
    values = dict(pairs)
    given = sorted("tau" if key == "r" and name == "stretched" else key for key, _ in pairs)
    if given != known[name]:
        raise InputError(
            f"the {name} kernel takes {', '.join(known[name])}, once each; it was given {rest}"
        )
    if "r" in values:
        require_positive(r=values["r"])
        _check_exponent(values["b"])
        values["tau"] = math.exp(min(-math.log(values.pop("r")) / values["b"], 700))
    constructors: dict[str, Callable[..., Kernel]] = {
        "markov": Markovian,
        "exponential": Exponential,
        "stretched": Stretched,
    }
    return constructors[name](**values)


def friction(kernel: Kernel, omega: Array) -> Array:
    """Return ν̃(ω) from any callable kernel, and check that it has one finite value per ω."""
    values = np.asarray(kernel(omega), dtype=complex)
    if values.shape not in ((), omega.shape) or not np.isfinite(values).all():
        raise InputError("the kernel must return one finite number for each frequency")
    return np.broadcast_to(values, omega.shape)


def kernel_columns(table: Table, names: tuple[str, str]) -> tuple[Array, Array]:
    """Return the two columns of a kernel file, converted to ps and 1/ps².

    These are the columns with the given `names`, wherever they are, or else the first two. One of
    them is a time, and the other is a ν.
    """
    if len(table.names) < 2:
        raise InputError(f"the kernel file {table.path} needs two columns: {' and '.join(names)}")
    stems = [re.split(r"[\W_]", name.lower())[0] for name in table.names]
    indices = [stems.index(name) for name in names] if set(names) <= set(stems) else [0, 1]
    powers = [-2 if name.startswith("nu") else 1 for name in names]
    units = [_time_unit(table, index, power) for index, power in zip(indices, powers, strict=True)]
    if None in units and set(units) - {None, "ps"}:
        raise InputError(
            f"{table.path} gives a unit for only one of the columns {' and '.join(names)}, and it "
            "is not based on ps: give a unit in both headings"
        )
    first, second = (
        table.column(index) * (TIME_UNITS[unit or "ps"] / TIME_UNITS["ps"]) ** power
        for index, unit, power in zip(indices, units, powers, strict=True)
    )
    return first, second


def _time_unit(table: Table, index: int, power: int) -> str | None:
    """Return the unit of time in a column's heading, or None if it has none or a reduced one."""
    heading = plain(table.names[index])
    if unit := unit_of(heading, "time") if power == 1 else inverse_square_time(heading):
        return unit
    has_unit = re.search(r"[(\[]", heading) or any(unit_of(heading, kind) for kind in UNITS)
    if has_unit and not re.search(r"(?i)reduced|\blj\b|[(\[].*(tau|τ)", heading):
        example = "ps or fs" if power == 1 else "1/ps^2 or 1/fs^2"
        raise InputError(
            f"{table.path}: {table.names[index]!r} needs a unit such as {example}, or none"
        )
    return None
