"""The `AtomMap` result, which holds each atom's contribution to one modulus, and its reader."""

import math
import textwrap
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import read_record, reporting_damage
from lmpvisco.disk.identify import record_beside
from lmpvisco.display.content import Content
from lmpvisco.display.result import WIDTH, PlottableResult, WithWarnings
from lmpvisco.display.text import aligned
from lmpvisco.errors import InputError, argument, notices_in, notices_of, warning_fields
from lmpvisco.maps.figures import map_content, map_summary, shares_table
from lmpvisco.spectra.spectrum import hessian_text
from lmpvisco.structures.dump_file import read_dump_columns
from lmpvisco.units import RESULT_UNITS, Units

FORMAT_VERSION = 1
# OVITO can draw columns with these names as arrows.
DISPLACEMENT = ("Displacement.X", "Displacement.Y", "Displacement.Z")
IMAGINARY_DISPLACEMENT = ("ux_imag", "uy_imag", "uz_imag")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AtomMap(WithWarnings, PlottableResult):
    """The response of each atom to one component of strain.

    Under MPI, the arrays with n rows cover only the atoms of this rank.

    Attributes
    ----------
    ids : ndarray, shape (n,)
        The atom IDs, in ascending order.
    positions : ndarray, shape (n, 3)
        The positions in Å.
    displacement : ndarray, shape (n, 3)
        The nonaffine displacements, in Å per unit strain. They are complex amplitudes, for a strain
        that varies as exp(iωt).
    storage : ndarray, shape (n,)
        Each atom's storage modulus in GPa. The mean over all atoms is the storage modulus of the
        cell. The affine term is the same for every atom.
    loss : ndarray, shape (n,)
        Each atom's loss modulus in GPa, which measures the energy that it loses to friction. The
        mean over all atoms is the loss modulus of the cell.
    cell : ndarray, shape (3, 3)
        The lattice vectors in Å, one per row.
    atoms : int
        The number of atoms on all ranks together.
    component : str
        The component of strain, such as ``"xy"``.
    omega : float
        The angular frequency in rad/ps. It is zero for a static map.
    kernel : str or None
        The name of the memory kernel, or None if no kernel was given.
    assumed : bool
        Whether the map depends on a kernel that was assumed, and not computed from a simulation.
    modulus : complex
        The modulus of the cell in GPa. The real part is the storage modulus, and the imaginary part
        is the loss modulus.
    affine : float
        The affine (Born) term of that modulus, in GPa.
    shares : dict
        For each element, a dict with its fraction of the ``"atoms"``, of the ``"nonaffine"``
        storage and of the ``"loss"``. A static map gives the limit of low frequency, which is the
        same for every kernel. The last two fractions are NaN if no atom moves nonaffinely.
    half_loss_fraction : float
        The smallest fraction of the atoms that accounts for half of the loss. It is NaN if no atom
        moves nonaffinely.
    units : Units
        The units of the result: those given here, or reduced units for LAMMPS's ``units lj``.
    provenance : dict
        How the result was made: the inputs, the engine, the number of ranks and the versions.
    warnings : tuple of str
        The text of each `AccuracyWarning` that applies to this result.
    warning_codes : tuple of str
        The code of each warning, in the same order.
    """

    ids: Array
    positions: Array
    displacement: Array
    storage: Array
    loss: Array
    cell: Array
    atoms: int
    component: str
    omega: float
    kernel: str | None
    assumed: bool
    modulus: complex
    affine: float
    shares: dict[str, dict[str, float]]
    half_loss_fraction: float
    units: Units
    provenance: dict[str, Any]
    _origin: Array = field(default_factory=lambda: np.zeros(3))  # of the cell

    def _content(self, kernel: object, frequency_unit: str) -> Content:
        if len(self.ids) < self.atoms:
            raise InputError(
                "this rank holds only some of the atoms of the map. Write the map to a dump with "
                f"{argument('output')}, and give that file to `report`"
            )
        table = np.column_stack([self.positions, self.displacement.real, self.storage, self.loss])
        return map_content(self.as_dict(), table, self.cell, self._origin)

    def as_dict(self) -> dict[str, Any]:
        """Return everything except the per-atom arrays and the cell.

        ``lmpvisco map --json`` prints this record, and `map` stores it beside the dump.

        Returns
        -------
        dict
            The moduli of the cell, the shares of the elements, the provenance and the warnings. The
            key of a value with a unit ends in that unit, as in ``"storage_GPa"``.
        """
        key = self.units.key
        return {
            "atoms": self.atoms,
            "component": self.component,
            key("omega", "frequency"): self.omega,
            "kernel": self.kernel,
            "kernel_assumed": self.assumed,
            key("storage", "modulus"): self.modulus.real,
            key("loss", "modulus"): self.modulus.imag,
            key("affine", "modulus"): self.affine,
            "shares": self.shares,
            "half_loss_fraction": self.half_loss_fraction,
            "units": self.units.name,
            **self.provenance,
            **warning_fields(notices_of(self)),
        }

    def _text(self) -> str:
        record = self.as_dict()
        hessian = hessian_text(self.provenance, self.units)
        return "\n\n".join([hessian, aligned(shares_table(record)), map_summary(record)])

    def _summary(self) -> list[str]:
        record = self.as_dict()
        answer = textwrap.fill(map_summary(record), WIDTH)
        return [f"{self.atoms:,} atoms", answer, aligned(shares_table(record))]


def load_map(dump: Path) -> AtomMap:
    """Read the two files that `map` wrote: the dump, and the JSON file beside it."""
    record_path = record_beside(dump)
    record = read_record(record_path, "map", FORMAT_VERSION)
    with reporting_damage(record_path):
        units = RESULT_UNITS[record["units"]]
        omega = record[units.key("omega", "frequency")]
        storage, loss, affine = (
            float(record[units.key(name, "modulus")]) for name in ("storage", "loss", "affine")
        )
        names = ["id", "x", "y", "z", "storage", "loss", *DISPLACEMENT]
        cell, origin, atoms, batches = read_dump_columns(
            dump, [*names, *IMAGINARY_DISPLACEMENT] if omega else names
        )
        rows = np.concatenate(list(batches))
        means = rows[:, 4:6].mean(axis=0)
        if atoms != record["atoms"] or not np.allclose(means, [storage, loss], 1e-5, 1e-5):
            raise InputError(f"{record_path} does not match {dump}: it describes another map")
        result = AtomMap(
            ids=rows[:, 0].astype(np.int64),
            positions=rows[:, 1:4],
            displacement=rows[:, 6:9] + 1j * (rows[:, 9:] if omega else 0),
            storage=rows[:, 4],
            loss=rows[:, 5],
            cell=cell,
            atoms=atoms,
            component=record["component"],
            omega=omega,
            kernel=record["kernel"],
            assumed=record["kernel_assumed"],
            modulus=complex(storage, loss),
            affine=affine,
            shares={
                element: {name: _or_nan(share) for name, share in shares.items()}
                for element, shares in record["shares"].items()
            },
            half_loss_fraction=_or_nan(record["half_loss_fraction"]),
            units=units,
            provenance={},
            _origin=origin,
            **warning_fields(notices_in(record)),
        )
    known = {*result.as_dict(), "format", "format_version"}
    return replace(result, provenance={k: v for k, v in record.items() if k not in known})


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
