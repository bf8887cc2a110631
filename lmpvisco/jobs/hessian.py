"""The assembled Hessian of a structure."""

from typing import Any, Unpack

from lmpvisco.disk.files import PathLike
from lmpvisco.errors import InputError
from lmpvisco.harmonic.assembly import Hessian
from lmpvisco.harmonic.eam import eam_model
from lmpvisco.jobs.setup import Elements, Job, Options, PotentialFiles, open_system
from lmpvisco.md.system import System
from lmpvisco.potentials.potential import Potential

_EAM_ONLY = "the Hessian is assembled for EAM potentials only; for others, LAMMPS has dynamical_matrix"


def hessian(
    structure: Any,
    potential: PotentialFiles = None,
    elements: Elements = None,
    *,
    output: PathLike | None = None,
    **options: Unpack[Options],
) -> Hessian:
    """The analytic Hessian of an EAM structure, for PETSc or SciPy; `output` is as for its `save`. Collective."""
    if options.get("force_field") is not None:
        raise InputError(_EAM_ONLY)
    with open_system(structure, potential, elements, options, output) as (job, system):
        result = hessian_of(job, system)
        if output is not None:
            result.save(output)
    return result


def hessian_of(job: Job, system: System) -> Hessian:
    """`hessian`, of a system that is loaded. Collective."""
    if not isinstance(system.forces, Potential):
        raise InputError(_EAM_ONLY)
    model = eam_model(system.configuration(), system.forces)  # it outlives the job, so it holds no PETSc object
    return Hessian(model, job.provenance(system), tuple(job.warnings))
