"""Checks that a thermal run sampled an equilibrium, and the state that was asked for."""

import numpy as np

from lmpvisco.arrays import VOIGT_NAMES, Array
from lmpvisco.errors import Notice, argument, notice
from lmpvisco.response.checks import pressure_in_shear
from lmpvisco.response.isotropic import isotropic_moduli, prestress_term
from lmpvisco.thermal_run.correlator import LAGS, BlockSums
from lmpvisco.thermal_run.fluctuations import Response
from lmpvisco.thermal_run.result import Thermal, estimate, imposed_friction
from lmpvisco.thermal_run.viscosity import Viscosity, more_than

VISCOSITY_CODES = ("not-relaxed", "viscosity-biased")
AGEING = 0.05  # a larger drift of the potential energy, in kT per atom, gives a warning
CRYSTALLISED = 0.05  # a larger change in the fraction of crystalline atoms may give a warning
REARRANGED = 0.05  # of the affine shear modulus; a static one further below zero may give a warning
RINGING = 0.01  # of the shear modulus; more ringing than this at long lags may give a warning
BARELY_RELAXED = 0.15  # a larger relative error of a viscosity gives a warning
UNRESOLVED_FALL = 0.4  # if G(t) falls below this fraction by the first lag, it is not resolved
DEVIATORIC_STRAIN = 0.01  # in a crystal, the stress of a larger shear strain gives a warning


def run_warnings(run: Thermal) -> list[Notice]:
    """Return the warnings that apply to any thermal run, whether or not a hook recorded it."""
    found = stationarity_warnings(run)
    if run._is_constrained and run.viscosity.state == "solid":
        found.append(notice("constrained-solid", constrained_solid_text()))
    elif run.viscosity.state == "solid":
        found += _noise_warnings(run) + _rearrangement_warnings(run) + _mixing_warnings(run)
    return found + viscosity_warnings([run], run.viscosity) + shear_pressure_warning(run)


def constrained_solid_text() -> str:
    """Say why a run with constraints has no moduli, and what gives them."""
    return (
        "with SHAKE or rigid molecules, a thermal run gives moduli only for a liquid that relaxes "
        f"within its {argument('duration')}, and this sample did not. Use `dma` with "
        f"{argument('temperature')}, which needs no Born term"
    )


def viscosity_warnings(runs: list[Thermal], found: Viscosity) -> list[Notice]:
    """Return warnings if a liquid has not relaxed, or if the method has biased its viscosity."""
    units = found.units
    if found.state == "unrelaxed":
        text = (
            "this liquid has not relaxed within the run, so its viscosity is known only to be "
            f"{more_than(found)} {units.viscosity}, and its static moduli are not final. It "
            f"needs a {argument('duration')} of roughly {found.duration_needed:g} {units.time}"
        )
        return [notice("not-relaxed", text)]
    if not (found.value and found.error and found.instantaneous_modulus):
        return []
    texts, run = [], max(runs, key=lambda own: own.interval)
    if found.error > BARELY_RELAXED * found.value:
        texts.append(
            "the run is only just long enough for this liquid, and such a run tends to give too "
            f"low a viscosity. Give a {argument('duration')} that is several times as long"
        )
    start, after = run._responses[0][0].shear_correlation[:2]
    if after < UNRESOLVED_FALL * start and (start - after) * run.interval / 2 > found.error:
        texts.append(
            f"the viscosity may be too high by up to {(start - after) * run.interval / 2:.2g} "
            f"{units.viscosity}, because most of G(t) decays between two samples of the stress. "
            "Sample it more often"
        )
    # In a gas the stress is kinetic, and a friction ν adds 2ν to the rate at which it decays.
    kinetic = run._responses[0][0].kinetic_pressure
    bias = 2 * imposed_friction(run) * found.value / found.instantaneous_modulus
    if kinetic > found.instantaneous_modulus / 2 and bias > max(found.error / found.value, 0.02):
        texts.append(
            f"this is a gas, and the friction of the run has lowered its viscosity by about "
            f"{bias:.0%}. Record a run without a thermostat by a hook"
        )
    return [notice("viscosity-biased", text) for text in texts]


def shear_pressure_warning(run: Thermal) -> list[Notice]:
    """Return a warning if the pressure is a large part of the static shear modulus."""
    if run.viscosity.state == "liquid":
        return []
    shear, error = estimate(run, lambda response: isotropic_moduli(response.static)["shear"])
    return pressure_in_shear(run.stress, float(shear), float(error), run.units)


def _rearrangement_warnings(run: Thermal) -> list[Notice]:
    """Return a warning if the static shear modulus is negative because of one rare event.

    Such an event is a step in the stress. The jackknife hardly notices it if it is near the middle
    of the run.
    """
    shear, error = estimate(
        run, lambda r: isotropic_moduli(r.static + prestress_term(r.stress))["shear"]
    )
    if shear > -max(4 * error, REARRANGED * isotropic_moduli(run.affine)["shear"]):
        return []
    text = (
        f"the static shear modulus is far below zero ({shear:.2g} {run.units.modulus}): the "
        "structure rearranged once or a few times, which is too seldom for an average. Use the "
        "storage moduli, or a better annealed or larger sample"
    )
    return [notice("rearranged", text)]


def _mixing_warnings(run: Thermal) -> list[Notice]:
    """Return a warning if some modes ring without damping, and so keep their first energies."""
    if imposed_friction(run) or run._records[0].samples < 8 * LAGS:
        return []

    def ringing(response: Response) -> Array:
        late = isotropic_moduli(response.relaxation[LAGS // 2 : LAGS])["shear"]
        return late - np.polynomial.Polynomial.fit(np.arange(len(late)), late, 1)(
            np.arange(len(late))
        )

    size, noise = (np.sqrt(np.mean(values**2)) for values in estimate(run, ringing))
    if size < max(RINGING * abs(isotropic_moduli(run.static)["shear"]), 4 * noise):
        return []
    text = (
        "some vibrations ring without damping, so they have kept their first energies, and the "
        "moduli may be wrong by much more than their errors. A new run of `thermal` adds the weak "
        "friction that prevents this"
    )
    return [notice("modes-not-mixing", text)]


def stationarity_warnings(run: Thermal) -> list[Notice]:
    """Return warnings about a drift or a change of crystalline order.

    Each check for a drift or a change reports the worst replica.
    """
    units, replicas = run.units, run._records
    found = []
    thermal_energy = units.boltzmann * run.temperature
    heating = max((_drift(sums, "temperature") for sums in replicas), key=abs)
    ageing = max((_drift(sums, "energy") for sums in replicas), key=abs)
    # In a small cell, the temperature fluctuates by more than 3% even in equilibrium.
    if abs(heating) > max(0.03, np.sqrt(2 / (3 * run.atoms))) * run.temperature:
        found.append(
            notice(
                "temperature-drift",
                f"the temperature drifted by {heating / run.temperature:+.0%}, so the moduli are "
                "an average over that range of temperatures",
            )
        )
    elif abs(ageing) > AGEING * thermal_energy:
        found.append(
            notice(
                "ageing",
                f"the structure {'aged' if ageing < 0 else 'gained energy'} during the run: its "
                f"potential energy drifted by {ageing:.2g} {units.energy} per atom "
                f"({abs(ageing) / thermal_energy:.2g} kT). The static moduli, and those at the "
                "lowest frequencies, are an average over this change and may be too low. "
                "Equilibrate the structure for longer first",
            )
        )
    start, end = max((sums.crystalline for sums in replicas), key=np.ptp)
    # In a warm crystal the fraction itself fluctuates, so the threshold grows with it.
    if abs(end - start) > CRYSTALLISED + 0.25 * min(start, end):
        found.append(
            notice(
                "order-changed",
                f"the structure {'crystallised' if end > start else 'lost its order'} during the "
                f"run: the fraction of atoms in a lattice went from {start:.0%} to {end:.0%}, and "
                "the moduli are an average over this change",
            )
        )
    return found


def _noise_warnings(run: Thermal) -> list[Notice]:
    """Return a warning if the static shear modulus has a large error."""
    noise = float(estimate(run, lambda response: isotropic_moduli(response.static)["shear"])[1])
    if not noise > 0.05 * abs(isotropic_moduli(run.affine)["shear"]):
        return []
    text = (
        f"the static shear modulus is uncertain by {noise:.2g} {run.units.modulus}: run for longer"
    )
    return [notice("static-modulus-noisy", text)]


def _drift(block_sums: BlockSums, name: str) -> float:
    """Return how much the quantity `name` changed over the run, or zero if that may be noise.

    The change is that of a straight line fitted to the means of the blocks. It counts only if it
    exceeds four standard errors.
    """
    samples: Array = block_sums.sums["samples"]
    middles = (np.cumsum(samples) - samples / 2) / block_sums.samples
    (slope, _), covariance = np.polyfit(
        middles, block_sums.sums[name] / samples, 1, w=np.sqrt(samples), cov=True
    )
    return float(slope) if slope**2 > 4**2 * covariance[0, 0] else 0.0


def pressure_warnings(run: Thermal, wanted: float | None) -> list[Notice]:
    """Return warnings if the mean stress is not the `wanted` pressure.

    The pressure may differ by the effect of 0.15% in the volume, plus three standard errors. A
    small glass has frozen-in shear stresses, so its deviatoric stress may be larger than a
    crystal's.
    """
    if wanted is None:
        return []
    found, unit, affine = [], run.units.modulus, isotropic_moduli(run.affine)
    if run._is_constrained:  # there is no Born term, but G(0) is of the same order
        affine = dict.fromkeys(affine, estimate(run, lambda r: r.shear_correlation[0])[0])
    mean, error = estimate(run, lambda response: -np.mean(response.stress[:3]))
    if abs(mean - wanted) > 1.5e-3 * affine["bulk"] + 3 * error:
        text = (
            f"the mean pressure is {mean:.2g} {unit}, and not {wanted:g}: the structure was still "
            "changing when its volume was chosen. Equilibrate it for longer first"
        )
        found.append(notice("pressure-not-reached", text))
    deviator, noise = estimate(run, lambda r: r.stress - np.repeat([r.stress[:3].mean(), 0], 3))
    is_crystal = run._records[0].crystalline.min() > 0.5
    limit = DEVIATORIC_STRAIN * affine["shear"] * (1 if is_crystal else 4)
    if (abs(deviator) > limit + 3 * noise).any():
        worst = int(abs(deviator).argmax())
        text = (
            f"{argument('pressure')} scales the cell equally in all directions, and has left a "
            f"deviatoric stress of {deviator[worst]:.2g} {unit} in {VOIGT_NAMES[worst]}. The "
            "moduli are those of this strained state: relax the shape of the cell first"
        )
        found.append(notice("deviatoric-stress", text))
    return found
