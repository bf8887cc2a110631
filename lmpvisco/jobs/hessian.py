"""The assembled Hessian of a structure."""

import math
from typing import Any, Unpack

from lmpvisco.disk.files import PathLike
from lmpvisco.errors import warning_fields
from lmpvisco.harmonic.assembly import Hessian
from lmpvisco.harmonic.eam import EamModel
from lmpvisco.harmonic.sparse import SparseModel
from lmpvisco.jobs.setup import (
    Elements,
    Job,
    Options,
    PotentialFiles,
    describes_structure,
    open_system,
)
from lmpvisco.md.system import System


@describes_structure
def hessian(
    structure: Any,
    potential: PotentialFiles = None,
    elements: Elements = None,
    *,
    output: PathLike | None = None,
    **options: Unpack[Options],
) -> Hessian:
    """Assemble the Hessian of a structure, for use with PETSc or SciPy.

    The forces may be of any kind, but they must be short-ranged. Under MPI, call it on every rank.

    Parameters
    ----------
    {structure}
    output : path, default None
        A file to write the Hessian to, as `Hessian.save` does. A name that ends in ``.petsc`` gives
        PETSc's binary format, and any other name gives HDF5. By default no file is written.
    {options}

    Returns
    -------
    Hessian
        The second derivatives of the energy with respect to the positions, in eV/Å² or in reduced
        units, with three rows per atom.

    Examples
    --------
    >>> import lmpvisco
    >>> result = lmpvisco.hessian("glass.data", "CuZr_mm.eam.fs", output="hessian.h5")
    >>> len(result.ids)  # the atoms of this rank
    128
    """
    with open_system(structure, potential, elements, options, output) as (job, system):
        result = hessian_of(job, system, standalone_model(system))
        if output is not None:
            result.save(output)
    return result


def standalone_model(system: System) -> EamModel | SparseModel:
    """Return a harmonic model that can be assembled, and that stays valid after the job ends.

    The model holds no LAMMPS instance and no PETSc object. All ranks must call it.
    """
    model = system.forces.harmonic_model(system, lambda _: math.inf, new_forest=lambda: None)
    assert isinstance(model, EamModel | SparseModel)
    return model


def hessian_of(job: Job, system: System, model: EamModel | SparseModel) -> Hessian:
    """Return the `Hessian` result for a system that is already loaded."""
    return Hessian(model, job.provenance(system) | model.provenance, **warning_fields(job.warnings))
