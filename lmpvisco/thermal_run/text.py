"""The text that the command `lmpvisco thermal` prints."""

from typing import TYPE_CHECKING

from lmpvisco.arrays import VOIGT_NAMES
from lmpvisco.display.text import aligned
from lmpvisco.response.headline import (
    LOWER_BOUND_NOTE,
    moduli_cells,
    moduli_headings,
    tensor_cells,
)
from lmpvisco.response.sound_speeds import sound_lines
from lmpvisco.thermal_run.estimates import (
    ENOUGH_TRAJECTORIES,
    headline_frequency,
    imposed_friction,
    isotropic_estimates,
    sound_estimates,
    static_error_is_lower_bound,
)
from lmpvisco.thermal_run.viscosity import (
    viscosity_lines,
)
from lmpvisco.units import temperature_label

if TYPE_CHECKING:
    from lmpvisco.thermal_run.result import Thermal


def thermal_text(run: "Thermal") -> str:
    """Describe a thermal run: its settings, its moduli and the range that it resolves."""
    units, (low, high) = run.units, run.omega_range
    omega = headline_frequency([run])
    storage, static = isotropic_estimates([run], omega), isotropic_estimates([run])
    rows = [
        ["", *moduli_headings(units)],
        [f"storage, at ω = {omega:g} {units.frequency}", *moduli_cells(storage)],
        [f"static, over {run.duration:.4g} {units.time}", *moduli_cells(static)],
        ["affine", *tensor_cells(run.affine)],
    ]
    notes = ["these moduli include the prestress term"] if run.prestress else []
    if run._is_constrained:
        rows, notes = rows[:2], ["with constraints, only the shear modulus of a liquid is known"]
    elif static_error_is_lower_bound([run]):
        rows[2][0] += " *"
        notes.append(f"* {LOWER_BOUND_NOTE}\n  ({ENOUGH_TRAJECTORIES} or more replicas show them)")
    timestep = f", timestep {run._dynamics.timestep:g} {units.time}" if run._dynamics else ""
    friction = f", friction {imposed_friction(run):g}/{units.time}" if imposed_friction(run) else ""
    lines = [
        f"{run.atoms:,} atoms at {temperature_label(run.temperature, units)}, "
        f"pressure {-run.stress[:3].mean():.3g} {units.modulus}",
        f"mean stress ({', '.join(VOIGT_NAMES)}): {' '.join(f'{v:.3f}' for v in run.stress)}",
        f"replicas {run.replicas}{timestep}{friction}",
        f"\n{aligned(rows)}\n",
        *notes,
        *sound_lines(sound_estimates([run]), units),
        *viscosity_lines(run.viscosity),
        f"it resolves ω from {low:.3g} to {high:.3g} {units.frequency}, "
        f"and t to {run.longest_time:.3g} {units.time}",
    ]
    return "\n".join(lines)
