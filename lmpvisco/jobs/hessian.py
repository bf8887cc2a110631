"""The assembled Hessian of a structure."""

from typing import Any, Unpack

from lmpvisco.disk.files import PathLike
from lmpvisco.errors import InputError
from lmpvisco.harmonic.assembly import Hessian
from lmpvisco.harmonic.eam import eam_model
from lmpvisco.jobs.setup import Elements, Options, PotentialFiles, open_system
from lmpvisco.potentials.potential import Potential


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
        raise InputError("the Hessian is assembled for EAM potentials only; for others, LAMMPS has dynamical_matrix")
    with open_system(structure, potential, elements, options, output) as (job, system):
        assert isinstance(system.forces, Potential)
        model = eam_model(system.configuration(), system.forces)  # it outlives the job, so it holds no PETSc object
        result = Hessian(model, job.provenance(system), tuple(job.warnings))
        if output is not None:
            result.save(output)
    return result
