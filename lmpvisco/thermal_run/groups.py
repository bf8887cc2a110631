"""Several thermal runs: loading them, grouping them by temperature, and their common viscosity."""

from collections.abc import Iterable
from typing import TypeAlias

from lmpvisco.arrays import as_list
from lmpvisco.disk.files import PathLike
from lmpvisco.errors import InputError
from lmpvisco.thermal_run.result import Thermal
from lmpvisco.thermal_run.viscosity import Viscosity, viscosity_of

SAME_TEMPERATURE = 1.02  # temperatures within this ratio count as the same

Runs: TypeAlias = Thermal | PathLike | Iterable[Thermal | PathLike]


def as_runs(runs: Runs) -> list[Thermal]:
    """Return one or more thermal runs or files as a list of runs, all in the same units."""
    loaded = [item if isinstance(item, Thermal) else Thermal.load(item) for item in as_list(runs)]
    if len({run.units for run in loaded}) != 1:
        raise InputError(
            "give one or more thermal runs, all in reduced units or all in physical units"
        )
    return loaded


def by_temperature(runs: list[Thermal]) -> list[list[Thermal]]:
    """Group runs by temperature, from the hottest.

    The temperature of a run that a hook recorded is a noisy mean. That of any other is exact.
    """
    groups: list[list[Thermal]] = []
    for run in sorted(runs, key=lambda run: -run.temperature):
        first = groups[-1][0] if groups else run
        is_exact = first._dynamics and run._dynamics
        ratio = 1.005 if is_exact else SAME_TEMPERATURE
        if not groups or first.temperature >= ratio * run.temperature:
            groups.append([])
        groups[-1].append(run)
    return groups


def mean_viscosity(runs: list[Thermal]) -> Viscosity:
    """Return the viscosity from the stress correlations of all the runs together."""
    if len(runs) == 1:  # a run keeps its own viscosity, so it is not fitted again
        return runs[0].viscosity
    return viscosity_of([own for run in runs for own in run._replicas()], runs[0].units)
