"""The result `Sweep`, and how it is computed from thermal runs."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike
from lmpvisco.disk.tables import write_table
from lmpvisco.display.content import Content
from lmpvisco.display.result import WIDTH, PlottableResult, WithWarnings
from lmpvisco.display.text import aligned, counted_noun
from lmpvisco.errors import Notice, notices_of, warning_fields, withhold_warnings
from lmpvisco.response.isotropic import isotropic_moduli
from lmpvisco.response.moduli import as_frequencies, moduli_of
from lmpvisco.response.source import within_range
from lmpvisco.sweeps.figures import sweep_content
from lmpvisco.sweeps.laws import MIN_TEMPERATURES, Law, fit_laws, plausible
from lmpvisco.sweeps.text import (
    TRANSITION_VISCOSITY,
    sweep_text,
    transition_sentence,
    viscosity_rows,
)
from lmpvisco.thermal_run.checks import VISCOSITY_CODES, viscosity_warnings
from lmpvisco.thermal_run.fluctuations import Response
from lmpvisco.thermal_run.groups import mean_viscosity
from lmpvisco.thermal_run.result import (
    Thermal,
    common_frequencies,
    estimate_over_samples,
    headline_frequency,
)
from lmpvisco.thermal_run.source import ThermalSource
from lmpvisco.thermal_run.viscosity import Viscosity, viscosity_record
from lmpvisco.units import Units, temperature_label


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Sweep(WithWarnings, PlottableResult):
    """The moduli, the viscosity and the relaxation times against temperature, from `sweep`.

    There are n temperatures and m frequencies. The units below do not apply to runs in reduced
    units.

    Attributes
    ----------
    temperature : ndarray, shape (n,)
        The temperatures in K, from the lowest.
    samples : ndarray, shape (n,)
        The number of thermal runs at each temperature.
    omega : ndarray, shape (m,)
        The angular frequencies, in rad/ps.
    modulus : {"young", "shear", "bulk", "longitudinal"}
        The isotropic modulus that was computed.
    storage, loss : ndarray, shape (n, m)
        The storage and the loss modulus in GPa. They are NaN where the runs do not resolve ω.
    tan_delta : ndarray, shape (n, m)
        The loss divided by the storage. It is also NaN where the storage is within two errors of
        zero, as in a hot liquid.
    standard_error : dict of ndarray
        The standard errors of ``"storage"``, ``"loss"`` and ``"tan_delta"``, with the same shapes.
    viscosity : list of Viscosity
        For each temperature, the state, the viscosity in mPa s and the relaxation times in ps.
    glass_transition_range : tuple of float, or None
        The range in K of the temperature at which the viscosity would reach 10¹² Pa s. It is an
        extrapolation over many decades, and covers two standard errors of each law that fits.
        It is None if fewer than four temperatures have a viscosity.
    fragility_range : tuple of float, or None
        The range of the fragility m at that temperature, which is extrapolated in the same way.
    measured_times : ndarray, shape (k, 2)
        From the fits of measurements, if any were given: temperatures in K, and Kohlrausch times
        in s.
    units : Units
        The system of units, which is physical or reduced (Lennard-Jones).
    warnings : tuple of str
        The text of each warning that applies to this result.
    warning_codes : tuple of str
        The code of each warning, in the same order.
    """

    temperature: Array
    samples: Array
    omega: Array
    modulus: str
    storage: Array
    loss: Array
    tan_delta: Array
    standard_error: dict[str, Array]
    viscosity: list[Viscosity]
    measured_times: Array
    units: Units
    _laws: list[Law]

    @property
    def glass_transition_range(self) -> tuple[float, float] | None:
        """The range of the extrapolated Tg, in K."""
        return _covering([law.transition_range for law in plausible(self._laws)])

    @property
    def fragility_range(self) -> tuple[float, float] | None:
        """The range of the extrapolated fragility."""
        return _covering([law.fragility_range for law in plausible(self._laws)])

    def as_dict(self) -> dict[str, Any]:
        """Return the sweep as a dictionary.

        Returns
        -------
        dict
            The same keys and values that ``lmpvisco sweep --json`` prints.
        """
        key, records = self.units.key, [viscosity_record(found) for found in self.viscosity]
        transition_key = key("extrapolated_tg_range", "temperature")
        laws = {
            law.name: {
                transition_key: law.transition_range,
                "extrapolated_fragility_range": law.fragility_range,
                "chi_squared_per_freedom": law.misfit,
                key("lowest_temperature", "temperature"): law.lowest_temperature,
                **dict(zip("abc", law.parameters, strict=True)),
            }
            for law in self._laws
        }
        return {
            key("temperature", "temperature"): self.temperature,
            "samples": self.samples,
            key("omega", "frequency"): self.omega,
            "modulus": self.modulus,
            **self._moduli_by_key(),
            **{name: [record[name] for record in records] for name in records[0]},
            "laws": laws,
            transition_key: self.glass_transition_range,
            "extrapolated_fragility_range": self.fragility_range,
            "summary": transition_sentence(self),
            "measured": dict(zip(("temperature_K", "tau_s"), self.measured_times.T, strict=True)),
            **warning_fields(notices_of(self)),
        }

    def save(self, path: PathLike) -> None:
        """Write the sweep to a CSV file, with one row for each temperature and frequency.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced atomically.
        """
        write_table(path, self._columns())

    def _at_last_frequency(self) -> "Sweep":
        last = {name: getattr(self, name)[:, -1:] for name in self.standard_error}
        errors = {name: values[:, -1:] for name, values in self.standard_error.items()}
        return replace(self, omega=self.omega[-1:], standard_error=errors, **last)

    def _columns(self) -> dict[str, Any]:
        key, count = self.units.key, len(self.omega)
        records = [viscosity_record(found) for found in self.viscosity for _ in self.omega]
        return {
            key("temperature", "temperature"): np.repeat(self.temperature, count),
            key("omega", "frequency"): np.tile(self.omega, len(self.temperature)),
            **{
                f"{self.modulus}_{name}": own.ravel() for name, own in self._moduli_by_key().items()
            },
            **{
                name: [np.nan if record[name] is None else record[name] for record in records]
                for name in records[0]
            },
            "samples": np.repeat(self.samples, count),
        }

    def _moduli_by_key(self) -> dict[str, Array]:
        key, found = self.units.key, {}
        for name in ("storage", "loss"):
            found[key(name, "modulus")] = getattr(self, name)
            found[key(f"{name}_sem", "modulus")] = self.standard_error[name]
        return found | {
            "tan_delta": self.tan_delta,
            "tan_delta_sem": self.standard_error["tan_delta"],
        }

    def _text(self) -> str:
        return sweep_text(self)

    def _summary(self) -> list[str]:
        heading = counted_noun(len(self.temperature), "temperature")
        table = aligned([row[:3] for row in viscosity_rows(self)])
        return [heading, textwrap.fill(transition_sentence(self), WIDTH), table]

    def _content(self, kernel: object, frequency_unit: str) -> Content:
        return sweep_content(self, frequency_unit)


def _covering(ranges: list[tuple[float, float]]) -> tuple[float, float] | None:
    return (float(np.min(ranges)), float(np.max(ranges))) if ranges else None


def sweep_of(
    groups: list[list[Thermal]],
    omega: ArrayLike | None = None,
    modulus: str = "young",
    prestress: bool = False,
    measured: Sequence[tuple[float, float]] = (),
) -> Sweep:
    """Compute a sweep from groups of runs, each at one temperature. This issues no warnings."""
    groups = sorted(groups, key=lambda runs: runs[0].temperature)
    everything = [run for runs in groups for run in runs]
    units = everything[0].units
    if modulus == "young" and any(run._is_constrained for run in everything):
        modulus = "shear"  # no other is known
    frequencies = default_omega(everything) if omega is None else as_frequencies(omega)
    temperature = np.array([np.mean([run.temperature for run in runs]) for runs in groups])
    notices: list[Notice] = []
    moduli, viscosities = [], []
    for kelvin, runs in zip(temperature, groups, strict=True):
        viscosities.append(found := mean_viscosity(runs))
        with withhold_warnings() as issued:
            moduli.append(_moduli_at(ThermalSource(runs, prestress), frequencies, modulus))
        # Together the runs may determine a viscosity that none of them does alone.
        own = [item for item in issued if item.code not in VISCOSITY_CODES]
        own += viscosity_warnings(runs, found)
        notices += [item.about(f"at {temperature_label(kelvin, units)}") for item in own]
    values, errors = np.transpose(moduli, (1, 2, 0, 3))
    points = [
        (kelvin, found.value, found.error)
        for kelvin, found in zip(temperature, viscosities, strict=True)
        if found.state == "liquid"
    ]
    laws = []
    if len(points) >= MIN_TEMPERATURES:
        pairs = zip(temperature, viscosities, strict=True)
        bounds = [(kelvin, own.lower_bound, np.nan) for kelvin, own in pairs if own.lower_bound]
        kelvins, viscosity, error = np.array(points + bounds).T
        laws = fit_laws(kelvins, viscosity, error, TRANSITION_VISCOSITY[units.name])
    return Sweep(
        temperature=temperature,
        samples=np.array([len(runs) for runs in groups]),
        omega=frequencies,
        modulus=modulus,
        storage=values[0],
        loss=values[1],
        tan_delta=values[2],
        standard_error=dict(zip(("storage", "loss", "tan_delta"), errors, strict=True)),
        viscosity=viscosities,
        measured_times=np.reshape(sorted(measured), (-1, 2)),
        units=units,
        _laws=laws,
        **warning_fields(notices),
    )


def default_omega(runs: list[Thermal]) -> Array:
    """Return the round frequency nearest to 1 rad/ps, and a tenth of it if that is resolved."""
    omega = headline_frequency(runs) * np.array([0.1, 1])
    return omega[[bool(within_range(omega, common_frequencies(runs))[0]), True]]


def _moduli_at(source: ThermalSource, omega: Array, modulus: str) -> Array:
    """Return storage, loss and tan δ, and then their errors, with shape (2, 3, m)."""
    result = moduli_of(source, omega)
    value, error = getattr(result, modulus), result.standard_error[modulus]
    is_stiff = (value.real > 2 * error.real) & (omega > 0)
    ratio, ratio_error = np.full((2, len(omega)), np.nan)
    if is_stiff.any():
        storage = value.real[is_stiff]
        ratio[is_stiff] = value.imag[is_stiff] / storage

        def change_of_ratio(response: Response) -> Array:
            own = isotropic_moduli(response.dynamic(omega[is_stiff]))[modulus]
            return (own.imag - ratio[is_stiff] * own.real) / storage

        ratio_error[is_stiff] = estimate_over_samples(source.runs, change_of_ratio)[1]
    return np.array([[value.real, value.imag, ratio], [error.real, error.imag, ratio_error]])
