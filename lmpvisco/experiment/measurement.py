"""A measured curve: a stress relaxation, or a frequency sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike
from lmpvisco.disk.tables import Table, read_table
from lmpvisco.errors import InputError, require_choice, require_positive, warn
from lmpvisco.experiment.headings import ROLES, UNITS, modulus_of, quantity_of, unit_of

_RESPONSES = {"time": ("modulus", "stress"), "frequency": ("storage", "loss", "tan_delta")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """Either `time` and `relaxation`, or `omega` and any of `storage`, `loss` and `tan_delta`."""

    name: str = "measurement"
    time: Array | None = None  # s
    relaxation: Array | None = None
    omega: Array | None = None  # rad/s
    storage: Array | None = None
    loss: Array | None = None
    tan_delta: Array | None = None
    unit: str = "GPa"  # of the values; or "GPa of stress", or "arbitrary units"
    modulus: str = "young"

    def __post_init__(self) -> None:
        axis, responses = ("time", ["relaxation"]) if self.omega is None else ("omega", _RESPONSES["frequency"])
        names = [name for name in (axis, *responses) if getattr(self, name) is not None]
        arrays = [np.asarray(getattr(self, name), dtype=float) for name in names]
        if len(names) < 2 or names[0] != axis or any(a.ndim != 1 or a.shape != arrays[0].shape for a in arrays):
            raise InputError(f"{self.name} needs time and relaxation, or omega and a response, of equal length")
        if not (abs(np.array(arrays)) < 1e100).all() or arrays[0].min(initial=1) < 0:
            raise InputError(f"{self.name} has a value that is not finite, or a negative {axis}")
        if len(np.unique(arrays[0][arrays[0] > 0])) < 5:
            raise InputError(f"{self.name} has fewer than 5 points with distinct, positive {axis}, too few for a fit")
        if not any(np.ptp(values) for values in arrays[1:]):
            raise InputError(f"{self.name} is constant, so there is nothing to fit")
        order = np.argsort(arrays[0], kind="stable")
        for name, values in zip(names, arrays, strict=True):
            object.__setattr__(self, name, values[order[arrays[0][order] > 0] if axis == "omega" else order])


def read_measurement(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    time_unit: str | None = None,
    frequency_unit: str | None = None,
    modulus_unit: str | None = None,
    strain: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Measurement:
    """Read CSV, TSV, plain columns or xlsx. The keywords settle what the file leaves open.

    `columns` says what each column is, in order: time, stress, modulus, frequency, storage, loss, tan_delta, or
    "_" to skip one. `strain` turns a stress into a modulus. `decimal` is "point" or "comma".
    """
    if decimal is not None:
        require_choice("decimal", decimal, ("point", "comma"))
    table = read_table(path, "measurement", sheet, {"point": ".", "comma": ","}.get(decimal or ""))
    found = _find_columns(table) if columns is None else _given_columns(table, columns)
    axis = "frequency" if "frequency" in found and set(found) & set(_RESPONSES["frequency"]) else "time"
    responses = [name for name in _RESPONSES[axis] if name in found][: 1 if axis == "time" else 2]
    if axis not in found or not responses:
        raise InputError(
            f"cannot tell what the columns of {path} are (headings: {' | '.join(table.names).strip(' |') or 'none'}). "
            "Name them in order, such as --columns time stress, or --columns frequency storage loss"
        )

    def factor(name: str, kind: str, given: str | None) -> float | None:
        if given is not None:
            require_choice(f"the {kind} unit", given, tuple(UNITS[kind]))
        return UNITS[kind].get(given or unit_of(table.names[found[name]], kind) or "")

    if (axis_factor := factor(axis, axis, time_unit if axis == "time" else frequency_unit)) is None:
        raise InputError(
            f"{path} does not say the unit of its {axis}: give --{axis}-unit, one of {', '.join(UNITS[axis])}"
        )
    factors = {name: factor(name, "modulus", modulus_unit) for name in responses if name != "tan_delta"}
    if len({value is None for value in factors.values()}) > 1:
        raise InputError(f"{path} gives a unit for only one of storage and loss: give --modulus-unit")
    unit = "GPa" if factors and None not in factors.values() else "arbitrary units"
    if responses == ["stress"] and strain is not None:
        require_positive(strain=strain)
        factors["stress"] = (factors["stress"] or 1) / strain
    elif responses == ["stress"] and unit == "GPa":
        unit = "GPa of stress"

    rows = np.array(
        [axis_factor * table.column(found[axis]), *((factors.get(n) or 1) * table.column(found[n]) for n in responses)]
    )
    if (partial := np.isnan(rows).any(axis=0) & ~np.isnan(rows).all(axis=0)).any():
        warn(
            f"{path}: left out {partial.sum()} rows with an empty cell, "
            f"the first at line {table.rows[partial.argmax()][0]}"
        )
    x, *values = rows[:, ~np.isnan(rows).any(axis=0)]
    fields: dict[str, Any] = dict(zip(responses, values, strict=True))
    if axis == "time":
        fields = {"time": x, "relaxation": values[0]}
    elif responses[1:] == ["tan_delta"] and (values[1] > 0).all():
        storage = values[0] if responses[0] == "storage" else values[0] / values[1]
        fields = {"storage": storage, "loss": storage * values[1]}
    if axis == "frequency":
        fields["omega"] = x
    return Measurement(name=str(path), unit=unit, modulus=modulus_of(table.names[found[responses[0]]]), **fields)


def _given_columns(table: Table, columns: Sequence[str]) -> dict[str, int]:
    names = " ".join([columns] if isinstance(columns, str) else columns).replace(",", " ").split()
    for name in names:
        require_choice("a column", name, (*ROLES, "_"))
    if len(names) > len(table.names) or any(names.count(name) > 1 for name in ROLES):
        raise InputError(f"{table.path} has {len(table.names)} columns: --columns names each at most once, in order")
    return {name: index for index, name in enumerate(names) if name != "_"}


def _find_columns(table: Table) -> dict[str, int]:
    roles = [quantity_of(name) for name in table.names]
    used = ("frequency", *_RESPONSES["frequency"])
    if "frequency" not in roles or not set(roles) & set(used[1:]):
        used = ("time", "modulus" if "modulus" in roles else "stress")
    for role in used:
        if roles.count(role) > 1:
            rivals = " and ".join(repr(name) for name, other in zip(table.names, roles, strict=True) if other == role)
            if role == "frequency" and _same_frequencies(table, [i for i, r in enumerate(roles) if r == role]):
                continue
            raise InputError(
                f"{table.path} has several columns that could be the {role}: {rivals}. "
                "Name the columns in order with --columns, with _ for those to skip"
            )
    return {role: roles.index(role) for role in used if role in roles}


def _same_frequencies(table: Table, indices: list[int]) -> bool:
    """Whether these columns are one sweep in different units, as rheometers write it."""
    factors = [UNITS["frequency"].get(unit_of(table.names[index], "frequency") or "", np.nan) for index in indices]
    sweeps = np.array([factor * table.column(index) for factor, index in zip(factors, indices, strict=True)])
    return bool(np.allclose(sweeps, sweeps[0], rtol=1e-2))
