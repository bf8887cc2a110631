"""Warnings about moduli that are computed correctly, but do not mean what they seem to mean."""

from collections.abc import Iterable

from lmpvisco.arrays import Array
from lmpvisco.errors import Notice, argument, notice
from lmpvisco.units import Units

LARGE_PRESSURE = 0.25  # as a fraction of the static shear modulus


def pressure_in_shear(stress: Array, shear: float, error: float, units: Units) -> list[Notice]:
    """Return a warning if the pressure is a large part of a static shear modulus.

    A derivative with respect to Green-Lagrange strain exceeds the measured shear modulus by the
    pressure. A liquid thus seems to have a shear modulus that is equal to its pressure.
    """
    pressure = -stress[:3].mean()
    if not abs(pressure) > max(LARGE_PRESSURE * abs(shear), error):
        return []
    text = (
        f"the static shear modulus, {shear:.3g} {units.modulus}, includes the pressure of "
        f"{pressure:.3g}, and so does that at any frequency or time. For the moduli that a "
        f"stress-strain test measures, give {argument('prestress')} to `moduli`, `relaxation` or "
        "`thermal`"
    )
    return [notice("pressure-in-shear", text)]


def without_pressure_warning(notices: Iterable[Notice]) -> list[Notice]:
    """Return the warnings that still apply once the prestress term is included."""
    return [item for item in notices if item.code != "pressure-in-shear"]
