"""The lowest vibrational modes of a structure, and a dump of them for OVITO."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike
from lmpvisco.display.charts import Chart, Series
from lmpvisco.display.content import Content, frequency_axis
from lmpvisco.display.result import PlottableResult, WithWarnings
from lmpvisco.display.text import abridged_table, counted_noun, number_table
from lmpvisco.errors import notices_of, warning_fields
from lmpvisco.jobs.setup import (
    Elements,
    Job,
    Options,
    PotentialFiles,
    describes_structure,
    open_system,
)
from lmpvisco.md.atoms import dump_frame
from lmpvisco.md.configuration import Configuration
from lmpvisco.runtime.parallel import largest, total, write_streamed
from lmpvisco.solvers.lowest import check_size_for_lowest, lowest_modes, lowest_products
from lmpvisco.spectra.spectrum import hessian_text, signed_root
from lmpvisco.units import Units


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Modes(WithWarnings, PlottableResult):
    """The lowest vibrational modes of a structure, without the three translations.

    Under MPI, `ids` and `vectors` cover only the n atoms of this rank.

    Attributes
    ----------
    omega : ndarray, shape (count,)
        The angular frequencies in rad/ps, in ascending order. An unstable mode has a negative one.
    participation_ratio : ndarray, shape (count,)
        `1/(N Σᵢ |φᵢ|⁴)` for each mode, where N is the number of atoms on all ranks. It is 1/N if
        only one atom moves, and 1 if all atoms take an equal part.
    ids : ndarray, shape (n,)
        The atom IDs, in ascending order.
    vectors : ndarray, shape (count, n, 3)
        The orthonormal eigenvectors φ of the dynamical matrix D. The displacement of an atom of
        mass m is φ/√m.
    units : Units
        The units of the result: those given here, or reduced units for LAMMPS's ``units lj``.
    provenance : dict
        How the result was made: the inputs, the engine, the number of ranks and the versions.
    warnings : tuple of str
        The text of each `AccuracyWarning` that applies to this result.
    warning_codes : tuple of str
        The code of each warning, in the same order.
    """

    omega: Array
    participation_ratio: Array
    ids: Array
    vectors: Array
    units: Units
    provenance: dict[str, Any]

    def as_dict(self) -> dict[str, Any]:
        """Return the result as a dictionary.

        Returns
        -------
        dict
            The same keys and values that ``lmpvisco modes --json`` prints.
        """
        return {**self._columns(), **self.provenance, **warning_fields(notices_of(self))}

    def _columns(self) -> dict[str, Array]:
        omega = self.units.key("omega", "frequency")
        return {omega: self.omega, "participation_ratio": self.participation_ratio}

    def _text(self) -> str:
        table = number_table(self._columns(), len(self.omega))
        return f"{hessian_text(self.provenance, self.units)}\n\n{table}"

    def _summary(self) -> list[str]:
        columns = {
            f"ω ({self.units.frequency})": self.omega,
            "participation ratio": self.participation_ratio,
        }
        return [f"the lowest {counted_noun(len(self.omega), 'mode')}", abridged_table(columns, 10)]

    def _content(self, kernel: object, frequency_unit: str) -> Content:
        axis = frequency_axis(self.units, frequency_unit)
        series = [Series("modes", self.omega * axis.scale, self.participation_ratio, style="o")]
        chart = Chart("The lowest modes", axis.label, "participation ratio", series)
        return Content(charts={"participation": chart}, warnings=notices_of(self))


@describes_structure
def modes(
    structure: Any,
    potential: PotentialFiles = None,
    elements: Elements = None,
    *,
    count: int = 10,
    output: PathLike | None = None,
    **options: Unpack[Options],
) -> Modes:
    """Compute the lowest vibrational modes of a structure.

    Under MPI, call it on every rank.

    Parameters
    ----------
    {structure}
    count : int, default 10
        The number of modes, not counting the three translations.
    output : path, default None
        A LAMMPS dump to write, with one frame per mode. The displacements are in the columns
        ``fx fy fz``, which OVITO can draw as arrows. By default no file is written.
    {options}

    Returns
    -------
    Modes
        The frequencies in rad/ps, the participation ratios and the eigenvectors.

    Examples
    --------
    >>> import lmpvisco
    >>> result = lmpvisco.modes("glass.data", "CuZr_mm.eam.fs", count=4)
    >>> result.vectors.shape
    (4, 128, 3)
    >>> bool((result.omega > 0).all())  # no mode is unstable
    True
    """

    def check_size(job: Job, atoms: int) -> None:
        check_size_for_lowest(job.comm, job.comm, atoms, count, "count")

    with open_system(structure, potential, elements, options, output, check_size) as (job, system):
        model = job.model(system, lambda free: lowest_products(free, count))
        eigenvalues, columns = lowest_modes(model, job.engine, count)
        order = np.argsort(model.configuration.ids)
        configuration = model.configuration.reordered(order)
        vectors = (
            columns.T.reshape(count, -1, 3)[:, order] if len(order) else np.zeros((count, 0, 3))
        )
        if output is not None:
            write_streamed(job.comm, output, _dump(configuration, vectors))
        fourth_powers = total(job.comm, ((vectors**2).sum(2) ** 2).sum(1))
        return Modes(
            omega=signed_root(eigenvalues),
            participation_ratio=1 / (configuration.atoms * fourth_powers),
            ids=configuration.ids,
            vectors=vectors,
            units=configuration.units,
            provenance=job.provenance(system) | model.provenance,
            **warning_fields(job.warnings),
        )


def _dump(configuration: Configuration, vectors: Array) -> Iterator[str]:
    """Yield the text of a dump that has one frame per mode.

    The displacements are scaled so that the longest is one atomic spacing. They are written as
    `fx fy fz`, because OVITO can draw those columns as arrows without any set-up.
    """
    for number, vector in enumerate(vectors, 1):
        arrows = vector / np.sqrt(configuration.masses)[:, None]
        arrows *= configuration.spacing / largest(
            configuration.comm, np.linalg.norm(arrows, axis=1)
        )
        columns = dict(zip(("fx", "fy", "fz"), arrows.T, strict=True))
        yield from dump_frame(configuration, number, columns, digits=6)
