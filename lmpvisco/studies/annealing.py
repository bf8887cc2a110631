"""When to begin and when to end annealing by hybrid Monte Carlo and molecular dynamics (MD).

Both decisions use a *window*, which is the time in which the cooling lowers the temperature by 4%.
Annealing begins when the atoms diffuse less than half their spacing within a window. Until then,
MD alone keeps the liquid in equilibrium. Annealing ends when only a few atoms change their element
within a window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import InputError, argument
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.moves import Moves
from lmpvisco.md.session import Lammps, execute, lammps_errors
from lmpvisco.runtime.parallel import Comm, total
from lmpvisco.studies.settings import Stage

WINDOW = 0.04  # the fall of the temperature in one window, divided by the temperature
DIFFUSION_DISTANCE = 0.5  # the rms displacement, in atomic spacings, that counts as diffusion
FEWEST_CHANGES = 0.05  # per atom and window; annealing ends below this
FEWEST_WINDOW_STEPS = 1000  # over fewer steps, the count of the changes is mostly noise
_MSD = "lmpvisco_msd"
_DEFINE_MSD = f"compute {_MSD} all msd com yes"


@dataclass
class AnnealingProgress:
    """The state of one sample's annealing. Each checkpoint stores these fields by name."""

    fix: str | None = None  # the name of the `Moves`
    from_K: float | None = None  # the temperature at which annealing began; None until then
    to_K: float | None = None  # the lowest temperature of the annealing so far
    finished: bool = False
    chemical_potentials_eV: list[float] = field(default_factory=list)  # μ₁ − μᵢ for each type i
    changes_per_atom: float = 0.0
    steps_in_window: int = 0
    changes_in_window: float = 0.0  # per atom

    def is_active(self, stage: Stage, step: int) -> bool:
        """Return whether the steps after `step` have Monte Carlo moves."""
        return self.from_K is not None and not self.finished and not stage.is_averaging(step)


@dataclass(frozen=True)
class Annealing:
    """The parameters of one sample's annealing, and its progress."""

    counts: Sequence[int]  # the number of atoms of each type
    kelvin_per_step: float  # the cooling rate
    seed: int
    progress: AnnealingProgress


class Annealer:
    """The driver of one stage in one LAMMPS instance, which adds Monte Carlo moves if useful.

    The second half of a hold is always plain MD at exactly the requested composition, because the
    averages and the glass are taken from it. Create the annealer before the first `run` command.
    All ranks must create it and call its methods.
    """

    def __init__(
        self, lmp: Lammps, comm: Comm, stage: Stage, annealing: Annealing, moves: Moves
    ) -> None:
        self.lmp, self.comm, self.stage, self.annealing = lmp, comm, stage, annealing
        self.progress = progress = annealing.progress
        self.atoms = sum(annealing.counts)
        self.moves, progress.fix = moves, moves.name
        if progress.from_K is None and stage.name != "melt":
            # The restart file holds the reference positions of this compute. LAMMPS discards them
            # at its first run, unless the compute is defined by then.
            execute(lmp, _DEFINE_MSD)

    def run(self, step: int, steps: int) -> None:
        """Advance from `step` by `steps`, and leave the thermodynamic output up to date."""
        if self.progress.is_active(self.stage, step):
            self._run_with_moves(step, steps)
            return
        execute(self.lmp, self.stage.run_command(steps, set_up=False))
        if self.progress.from_K is None and self.stage.name != "melt":
            self.progress.steps_in_window += steps
            self._begin_if_diffusion_is_slow(step + steps)

    def _window_steps(self, step: int) -> float:
        """Return the length of a window, in steps, at the temperature of this step."""
        return WINDOW * self.stage.temperature(step) / self.annealing.kelvin_per_step

    def _seed(self, *keys: int) -> int:
        state = np.random.SeedSequence([self.annealing.seed, *keys]).generate_state(1)
        return int(state[0]) % 800_000_000 + 1

    def _begin_if_diffusion_is_slow(self, step: int) -> None:
        """Start a new window if the atoms have diffused, or begin annealing if one has passed."""
        lmp, progress = self.lmp, self.progress
        with lammps_errors():
            mean_square = lmp.extract_compute(_MSD, 0, 1)[3]
        spacing = np.cbrt(lmp.get_thermo("vol") / self.atoms)
        if mean_square > (DIFFUSION_DISTANCE * spacing) ** 2:
            progress.steps_in_window = 0
            # Reset the image flags. For an atom far from the origin, the barostat's scaling of the
            # cell would look like diffusion.
            execute(lmp, f"uncompute {_MSD}", "set group all image 0 0 0")
            execute(lmp, _DEFINE_MSD, self.stage.run_command(0))
        elif progress.steps_in_window > self._window_steps(step):
            progress.steps_in_window = 0
            progress.from_K = progress.to_K = self.stage.temperature(step)
            execute(lmp, f"uncompute {_MSD}")
            execute(lmp, self.stage.run_command(0))

    def _run_with_moves(self, step: int, steps: int) -> None:
        """Run MD with Monte Carlo moves, and end the annealing if too few atoms change."""
        progress = self.progress
        end = step + steps
        temperature = self.stage.temperature(step + steps / 2)
        ids, types = self._ids_and_types()
        self.moves.run(steps, temperature, self._seed(step), self.stage.run_command)
        # The few atoms that have moved to another rank are not counted.
        new_ids, new_types = self._ids_and_types()
        _, old, new = np.intersect1d(ids, new_ids, assume_unique=True, return_indices=True)
        changes = float(total(self.comm, (new_types[new] != types[old]).sum())) / self.atoms
        progress.changes_per_atom += changes
        progress.changes_in_window += changes
        progress.steps_in_window += steps
        progress.to_K = self.stage.temperature(end)
        if progress.steps_in_window >= max(self._window_steps(end), FEWEST_WINDOW_STEPS):
            progress.finished = progress.changes_in_window < FEWEST_CHANGES
            progress.steps_in_window, progress.changes_in_window = 0, 0.0
        progress.chemical_potentials_eV = self.moves.state()
        # An atom whose mass changes keeps its kinetic energy, so the total momentum drifts.
        execute(self.lmp, "velocity all zero linear")
        if not progress.is_active(self.stage, end):
            self._restore_composition(end)

    def _ids_and_types(self) -> tuple[Array, Array]:
        """Return copies of the IDs and the types of this rank's atoms."""
        return own_atoms(self.lmp, "id").astype(np.int64), own_atoms(self.lmp, "type").copy()

    def _restore_composition(self, step: int) -> None:
        temperature = self.stage.temperature(step)
        if not self.moves.restore_composition(temperature, self._seed(step, 1)):
            raise InputError(
                f"annealing could not restore the composition at {temperature:.0f} K. "
                f"Try another {argument('seed')}, or run without {argument('anneal')}"
            )
        execute(self.lmp, "velocity all zero linear", self.stage.run_command(0))
