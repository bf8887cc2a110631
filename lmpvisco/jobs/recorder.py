"""From a running LAMMPS, ours or a user's, to the `Record` of its fluctuations."""

import re
from collections.abc import Sequence

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.errors import withhold_warnings
from lmpvisco.harmonic.eam import eam_model
from lmpvisco.harmonic.finite_difference import strained_affine
from lmpvisco.md.configuration import snapshot
from lmpvisco.md.copy import Template, check_same_forces, load_copy
from lmpvisco.md.equilibrium import Gauge
from lmpvisco.md.force_field import ForceField
from lmpvisco.md.order import running_crystalline_fraction
from lmpvisco.md.session import Lammps
from lmpvisco.potentials.potential import Potential
from lmpvisco.response.correlator import Chunk, Record
from lmpvisco.runtime.parallel import Comm


class Recorder:
    """Adds samples to a record. It gives LAMMPS no command, so it also works within a run. Collective throughout."""

    def __init__(
        self, lmp: Lammps, comm: Comm, forces: Potential | ForceField, template: Template | None, record: Record
    ) -> None:
        self.lmp, self.comm, self.forces, self.template, self.record = lmp, comm, forces, template, record
        self.warnings: list[str] = []
        self._gauge = Gauge(lmp, comm)
        self._pending: list[tuple[Array, Array, float, float]] = []
        self._first_energy: float | None = None
        self._energy_moments = np.zeros(3)
        if not record.samples:
            record.crystalline[:] = running_crystalline_fraction(lmp)

    def sample(self, within_step: bool = False) -> bool:
        """Read this step. Return whether that completed a chunk, so that the record has grown."""
        self._pending.append(self._gauge.read(within_step))
        if len(self._pending) < self.record.next_chunk:
            return False
        with withhold_warnings() as messages:
            affine = self._affine()
        self.warnings = one_of_each_kind([*self.warnings, *messages])
        virial, kinetic, temperature, energy = map(np.array, zip(*self._pending, strict=True))
        self.record.add(Chunk(virial=virial, kinetic=kinetic, temperature=temperature, energy=energy, affine=affine))
        self._pending.clear()
        whole = energy + 1.5 * self._gauge.units.results.boltzmann * temperature * (1 - 1 / self._gauge.atoms)
        self._first_energy = whole[0] if self._first_energy is None else self._first_energy
        self._energy_moments += ((whole - self._first_energy)[:, None] ** np.arange(3)).sum(axis=0)
        return True

    @property
    def energy_variance(self) -> float:
        """Of the total energy of an atom, over the samples that this recorder took."""
        _, mean, mean_square = self._energy_moments / self._energy_moments[0]
        return float(mean_square - mean**2)

    def look_for_crystals(self) -> None:
        """Bring the record's crystalline fraction up to date."""
        self.record.crystalline[1] = running_crystalline_fraction(self.lmp)

    def _affine(self) -> Array:
        """The affine tensor of the present configuration. Either route checks its forces against the running ones."""
        running = snapshot(self.lmp, self.comm, with_forces=False)
        if isinstance(self.forces, Potential):
            return eam_model(running, self.forces).affine * running.units.to_modulus
        with load_copy(self.lmp, self.template, self.forces, None) as copy:
            check_same_forces(running, copy.configuration())
            return strained_affine(copy) * running.units.to_modulus


def one_of_each_kind(messages: Sequence[str]) -> list[str]:
    """The first of the messages that differ only in their numbers."""
    kinds: dict[str, str] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"[\d.e+-]", "", message), message)
    return list(kinds.values())
