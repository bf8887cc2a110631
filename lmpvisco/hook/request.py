"""The settings of a hook, and the checks that are made before it starts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from lmpvisco.errors import InputError, argument, require_choice, withhold_warnings
from lmpvisco.harmonic.assembly import Hessian
from lmpvisco.hook.fix import define_variables
from lmpvisco.hook.other_fixes import UserFixes, check_forces_of
from lmpvisco.jobs.setup import start_job
from lmpvisco.jobs.spectrum import Method
from lmpvisco.md.copy import ForceMismatch
from lmpvisco.md.session import Lammps, communicator
from lmpvisco.md.system import Forces
from lmpvisco.response.isotropic import MODULUS_NAMES

STRUCTURES = ("inherent", "instantaneous")
MEASURES = ("spectrum", "thermal")

# The forces, and the element of each atom type if that is known.
ForcesAndElements = tuple[Forces, Sequence[str] | None]


def name_at_step(name: str | None, step: int) -> str | None:
    """Return a file name with each `*` replaced by the step number, or None if there is no name."""
    return name.replace("*", str(step)) if name else None


@dataclass(frozen=True)
class Request:
    """What a hook must compute, and where it must write the result."""

    name: str  # the fix ID, and the prefix of the variables
    file: str | None
    # This is called for each analysis, because a script may change its potential. All ranks must
    # call it.
    forces: Callable[[], ForcesAndElements]
    fixes: UserFixes
    structure: str = "inherent"
    engine: str = "auto"
    method: Method = field(default_factory=Method)
    measure: str = "spectrum"
    # This returns what may have changed the forces in a way that the hook cannot reproduce. All
    # ranks must call it.
    possible_changes: Callable[[], list[str]] = list
    hessian: str | None = None  # the file for the Hessian; `*` is the step number, as in `file`
    callback: Callable[[Hessian], object] | None = None

    @contextmanager
    def explaining_force_mismatch(self) -> Iterator[None]:
        """Add the likely causes to the error if the hook's copy has other forces than the run."""
        try:
            yield
        except ForceMismatch as error:
            causes = " or ".join(self.possible_changes())
            raise InputError(
                f"{error}. The hook cannot reproduce {causes}" if causes else str(error)
            ) from None

    def prepare(self, lmp: Lammps) -> None:
        """Check the settings before the run starts, and define the hook's LAMMPS variables.

        All ranks must call it.
        """
        require_choice("structure", self.structure, STRUCTURES)
        require_choice("measure", self.measure, MEASURES)
        if self.measure == "thermal" and (
            self.structure != "inherent" or self.method != Method() or self.hessian or self.callback
        ):
            raise InputError(
                f"{argument('measure', 'thermal')} computes no spectrum, so it has no use for the "
                f"keywords of a spectrum, such as {argument('structure')}, {argument('method')} "
                f"and {argument('hessian')}: remove them"
            )
        with start_job(communicator(lmp), self.engine) as job:
            for name in (self.file, self.hessian):
                job.check_output(name_at_step(name, lmp.extract_global("ntimestep")))
        with withhold_warnings():  # each result reports these warnings itself
            check_forces_of(self.fixes.styles())
        define_variables(
            lmp, [f"{self.name}_{key}" for key in (*MODULUS_NAMES, "poisson", "unstable")]
        )
