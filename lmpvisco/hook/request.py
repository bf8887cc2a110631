"""What a hook is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from lmpvisco.errors import InputError, require_choice
from lmpvisco.hook.fix import define_variables
from lmpvisco.jobs.setup import start_job
from lmpvisco.jobs.spectrum import Method
from lmpvisco.md.copy import fix_styles, refuse_constraints
from lmpvisco.md.force_field import ForceField
from lmpvisco.md.session import Lammps, communicator
from lmpvisco.potentials.eam_file import EamFile
from lmpvisco.response.isotropic import MODULUS_NAMES

STRUCTURES = ("inherent", "instantaneous")
MEASURES = ("spectrum", "thermal")

Forces = tuple[list[EamFile] | ForceField, Sequence[str] | None]  # with the element of each type


@dataclass(frozen=True)
class Request:
    """What to compute, and where to put it."""

    name: str  # the fix ID, and the prefix of the variables
    file: str | None
    forces: Callable[[], Forces]  # collective; asked at each analysis, as a script may change its potential
    structure: str = "inherent"
    engine: str = "auto"
    method: Method = field(default_factory=Method)
    measure: str = "spectrum"
    fix_styles: Callable[[], dict[str, str]] = dict  # by ID, of the thermostats at the least; collective

    def path(self, step: int) -> str | None:
        return self.file.replace("*", str(step)) if self.file else None

    def prepare(self, lmp: Lammps) -> None:
        """Refuse now what would fail later, and define the variables. Collective."""
        require_choice("structure", self.structure, STRUCTURES)
        require_choice("measure", self.measure, MEASURES)
        if self.measure == "thermal" and (self.structure != "inherent" or self.method != Method()):
            raise InputError("`measure thermal` takes no spectrum, so it has no use for the keywords of one")
        with start_job(communicator(lmp), self.engine) as job:
            job.check_output(self.path(lmp.extract_global("ntimestep")))
        refuse_constraints(fix_styles(lmp))
        define_variables(lmp, [f"{self.name}_{key}" for key in (*MODULUS_NAMES, "poisson", "unstable")])
