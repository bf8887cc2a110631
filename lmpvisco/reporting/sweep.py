"""The function `sweep`, which takes thermal runs, studies and fits."""

import os
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from lmpvisco.analysis.sources import require_same_units
from lmpvisco.arrays import as_list
from lmpvisco.errors import InputError, Notice, issue, notices_of, require_choice, warning_fields
from lmpvisco.fitting.result import Fit
from lmpvisco.reporting.loading import load
from lmpvisco.response.isotropic import MODULUS_NAMES
from lmpvisco.response.material import Material, by_material, without_repeats
from lmpvisco.studies.result import Study
from lmpvisco.sweeps.comparison import SweepComparison, compare_sweeps
from lmpvisco.sweeps.measured import measured_times
from lmpvisco.sweeps.result import Sweep, sweep_of
from lmpvisco.thermal_run.groups import by_temperature
from lmpvisco.thermal_run.result import Thermal
from lmpvisco.units import METAL


def sweep(
    sources: Any,
    omega: ArrayLike | None = None,
    *,
    modulus: str = "young",
    prestress: bool = False,
) -> Sweep | SweepComparison:
    """Compute the moduli, the viscosity and the relaxation times against temperature.

    Runs of one material at one temperature are averaged, and those of several materials are
    compared. If four or more temperatures have a viscosity, the Arrhenius, VFT and MYEGA laws are
    fitted and extrapolated to a range for Tg. Pass the result to `report` or `plot`, whose figures
    include ``"viscosity"``, ``"angell"`` and ``"relaxation_map"``.

    Parameters
    ----------
    sources : Thermal, Study, Fit, path, or a list of these
        Thermal runs, or studies that hold them. With one material, a fit of measurements adds its
        relaxation times to the relaxation map.
    omega : array_like, default None
        The angular frequencies of the moduli, in rad/ps. By default they are the round frequency
        nearest to 1 rad/ps that all runs resolve, and a tenth of it if that is resolved too.
    modulus : {"young", "shear", "bulk", "longitudinal"}, default "young"
        The isotropic modulus to give.
    prestress : bool, default False
        If True, give the modulus that a stress-strain test measures, as in `moduli`.

    Returns
    -------
    Sweep or SweepComparison
        The storage and loss moduli in GPa, the viscosities in mPa s, and the range for Tg in K.
        For several materials, the result holds such a sweep for each.

    Examples
    --------
    These runs are far too short for accurate moduli.

    >>> import lmpvisco
    >>> files = "glass.data", "CuZr_mm.eam.fs"
    >>> runs = [lmpvisco.thermal(*files, temperature=t, duration=2, settle=1) for t in (100, 300)]
    >>> result = lmpvisco.sweep(runs, omega=[30])
    >>> result.temperature.tolist(), result.storage.shape
    ([100.0, 300.0], (2, 1))
    """
    require_choice("modulus", modulus, MODULUS_NAMES)
    runs: list[Thermal] = []
    measured: list[tuple[float, float]] = []
    of_inputs: list[Notice] = []
    for item in as_list(sources):
        is_path = isinstance(item, str | os.PathLike)
        result = load(item) if is_path else item
        name = str(item) if is_path else f"an object of type {type(item).__name__}"
        if isinstance(result, Thermal):
            runs.append(result)
        elif isinstance(result, Study):
            if not result.thermal:
                raise InputError(f"the study in {result.folder} has no finished thermal runs")
            runs += [run for own in result.thermal.values() for run in own]
            of_inputs += result._quench_warnings()
        elif not isinstance(result, Fit):
            raise InputError(f"{name} is not a thermal run, a study or a fit")
        elif times := measured_times(result):
            measured += times
            of_inputs += [found.about("the fit") for found in notices_of(result)]
        else:
            raise InputError(
                f"{name if is_path else 'the fit'} has nothing for a relaxation map: it needs a "
                "measured curve whose temperature is known and whose τ is determined"
            )
    if not runs:
        raise InputError("a sweep needs thermal runs, or a study that holds them")
    require_same_units(runs)
    if measured and runs[0].units is not METAL:
        raise InputError(
            "thermal runs in reduced units cannot be combined with a fit, which is in K and seconds"
        )
    kept, notices = without_repeats(runs)
    groups = by_material((Material.of(run), run) for run in kept.values())
    found: Sweep | SweepComparison
    if len(groups) == 1:
        found = sweep_of(by_temperature(list(kept.values())), omega, modulus, prestress, measured)
        found = replace(found, **warning_fields(notices + of_inputs + notices_of(found)))
    elif measured:
        raise InputError(f"a fit belongs to one material, but the runs are of {len(groups)}")
    else:
        found = compare_sweeps(groups, omega, modulus, prestress, notices + of_inputs)
    issue(notices_of(found))
    return found
