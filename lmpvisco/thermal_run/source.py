"""Thermal runs as a source of moduli, and their part of a report."""

from dataclasses import replace
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.display.content import Content, frequency_axis
from lmpvisco.display.text import with_error
from lmpvisco.errors import InputError, argument, notice, notices_of, warn, with_new_kinds
from lmpvisco.response.checks import without_pressure_warning
from lmpvisco.response.headline import LOWER_BOUND_NOTE, Estimates, moduli_cells, moduli_headings
from lmpvisco.response.isotropic import is_determined, isotropic_moduli
from lmpvisco.response.material import as_one_material
from lmpvisco.response.sound_speeds import sound_table
from lmpvisco.response.source import Estimate, Quantity, Source, times_between
from lmpvisco.thermal_run.checks import constrained_solid_text, shear_pressure_warning
from lmpvisco.thermal_run.fluctuations import Response
from lmpvisco.thermal_run.groups import SAME_TEMPERATURE, by_temperature, mean_viscosity
from lmpvisco.thermal_run.result import (
    Thermal,
    common_frequencies,
    deviations,
    estimate,
    estimate_over_samples,
    headline_frequency,
    imposed_friction,
    isotropic_estimates,
    resolves_vibrations,
    sound_estimates,
    static_error_is_lower_bound,
)
from lmpvisco.thermal_run.viscosity import viscosity_lines, viscosity_table
from lmpvisco.units import temperature_label


class ThermalSource(Source):
    """The simulated response of thermal runs, averaged as samples of one state."""

    name = "thermal run"
    sample_type = Thermal
    file_kind = "thermal"

    def __init__(self, runs: list[Thermal], prestress: bool = False) -> None:
        self._given = runs
        kept, about_averaging = as_one_material(runs)
        runs = [
            run if run.prestress == prestress else replace(run, prestress=prestress)
            for run in kept.values()
        ]
        self.runs, self.samples, self.units = runs, len(runs), runs[0].units
        if any(run._is_constrained for run in runs):
            self.main_modulus = "shear"
        self.observation_time = min(run.duration for run in runs)
        self.omega_range = common_frequencies(runs)
        self.interval = max(run.interval for run in runs)
        # If the stress was sampled often enough to resolve the vibrations, C(t) is known from 0.
        earliest = 0 if all(resolves_vibrations(run) for run in runs) else self.interval
        self.time_range = earliest, min(run.longest_time for run in runs)
        temperatures = [run.temperature for run in runs]
        self.temperature = float(np.mean(temperatures))
        self.static_error_is_lower_bound = static_error_is_lower_bound(runs)
        inherited = [item for run in runs for item in notices_of(run)]
        self.notices = [*without_pressure_warning(inherited), *about_averaging]
        for run in [] if prestress else runs:
            self.notices = with_new_kinds(self.notices, shear_pressure_warning(run))
        if max(temperatures) > SAME_TEMPERATURE * min(temperatures):
            text = (
                f"runs at temperatures from {min(temperatures):.4g} to {max(temperatures):.4g} "
                "are averaged as samples of one state"
            )
            self.notices.append(notice("temperatures-mixed", text))

    @classmethod
    def from_samples(cls, samples: list[Any], kernel: Any = None, affine: Any = None) -> Source:
        cls.refuse_theory_arguments(kernel, affine)
        if any(run._is_constrained and run.viscosity.state != "liquid" for run in samples):
            raise InputError(constrained_solid_text())
        return cls(samples)

    def with_prestress(self) -> Source:
        return ThermalSource(self._given, prestress=True)

    def dynamic(self, omega: Array, quantity: Quantity) -> Estimate:
        def of_response(response: Response) -> Array:
            tensor = np.empty((len(omega), 6, 6), complex)
            tensor[omega > 0] = response.dynamic(omega[omega > 0])
            tensor[omega == 0] = response.static
            return quantity(tensor)

        self._warn_of_friction(omega[omega > 0])
        return Estimate(*estimate_over_samples(self.runs, of_response))

    def _warn_of_friction(self, omega: Array) -> None:
        """Warn where the friction that made the runs sample their modes has changed the loss."""
        friction = max(map(imposed_friction, self.runs))
        if not (friction and len(omega)):
            return
        wholes = [responses[0] for run in self.runs for responses in run._responses]
        shear, added = (
            isotropic_moduli(np.mean(tensors, axis=0))["shear"]
            for tensors in (
                [response.dynamic(omega) for response in wholes],
                [response.loss_from_friction(omega, friction) for response in wholes],
            )
        )
        affected = omega[added > np.maximum(abs(shear.imag) / 2, 0.02 * abs(shear.real))]
        if len(affected):
            warn(
                "loss-includes-friction",
                f"the loss between ω = {affected.min():.3g} and {affected.max():.3g} "
                f"{self.units.frequency} is only an upper bound. Much of it comes from the "
                f"friction of {friction:g}/{self.units.time} that this nearly harmonic solid "
                "needed in order to sample its modes",
            )

    def relaxation(self, time: Array, modulus: str, inertia: bool) -> Estimate:
        if self.main_modulus == "shear" != modulus:
            raise InputError(
                "a run with SHAKE or rigid molecules gives only the shear modulus: give "
                f"{argument('modulus', 'shear')}, or use `dma` for the others"
            )

        def of_response(response: Response) -> Array:
            return response.relaxation_modulus(time, modulus, inertia)

        return Estimate(*estimate_over_samples(self.runs, of_response))

    def long_term(self, modulus: str) -> float:
        return float(np.mean([isotropic_moduli(run.static)[modulus] for run in self.runs]))

    def loss_factor(self, omega: Array, mean: Array) -> tuple[Array, Array | None]:
        def ratio(tensor: Array) -> Array:
            modulus = isotropic_moduli(tensor)[self.main_modulus]
            return modulus.imag / modulus.real

        return self.dynamic(omega, ratio)[:2]

    def relaxation_deviations(self, time: Array, modulus: str, quantity: Quantity) -> Array:
        def of_response(response: Response) -> Array:
            return quantity(response.relaxation_modulus(time, modulus, ringing=False))

        return np.vstack([deviations(run, of_response)[1] for run in self.runs]) / self.samples

    @property
    def description(self) -> str:
        return "simulated"

    def range_advice(self) -> str:
        return f"A thermal run with a longer {argument('duration')} reaches further"

    def default_omega(self) -> Array:
        if self.omega_range[0] >= self.omega_range[1]:
            raise InputError(
                "these runs resolve no frequency in common: one is too short, or its stress was "
                "not sampled often enough"
            )
        return super().default_omega()

    def default_times(self, inertia: bool) -> Array:
        first, last = self.interval, self.time_range[1]
        if not inertia:
            ringing = (float(estimate(run, Response.ringing_time)[0]) for run in self.runs)
            first = max(first, *ringing)
        if first > last / 2:
            raise InputError(
                f"the run resolves times only up to {last:.3g} {self.units.time}, and the creep "
                f"starts at about {first:.2g}: it needs a longer {argument('duration')}"
            )
        return times_between(first, last)

    @classmethod
    def grouped(cls, samples: list[Any], label: str) -> dict[str, list[Any]]:
        """Group the runs by temperature, from the hottest."""
        groups = by_temperature(samples)
        return {temperature_label(runs[0].temperature, runs[0].units): runs for runs in groups}

    @classmethod
    def report_section(
        cls, groups: dict[str, list[Any]], frequency_unit: str, colours: dict[str, str]
    ) -> Content:
        """Return tables of the storage and static moduli, and a paragraph on the coldest group."""
        everything = [run for runs in groups.values() for run in runs]
        units, omega = everything[0].units, headline_frequency(everything)
        axis, headings = frequency_axis(units, frequency_unit), moduli_headings(units)
        frequency = f"{axis.symbol} = {omega * axis.scale:.3g} {axis.unit}"
        storage_rows = [["", *headings]]
        static_rows = [["", "samples", "atoms", f"observed over ({units.time})", *headings]]
        for label, runs in groups.items():
            storage, static = isotropic_estimates(runs, omega), isotropic_estimates(runs)
            atoms = "/".join(map(str, sorted({run.atoms for run in runs})))
            time = f"{min(run.duration for run in runs):.3g}"
            storage_rows.append([label, *moduli_cells(storage)])
            mark = " *" if static_error_is_lower_bound(runs) else ""
            static_rows.append([label + mark, str(len(runs)), atoms, time, *moduli_cells(static)])

        def stated(estimates: Estimates, name: str, symbol: str) -> str:
            if not is_determined(name, *estimates[name]):
                return f"{symbol} is undetermined"
            return f"{symbol} = {with_error(*estimates[name])} {units.modulus}"

        answer = (
            f"At {label} and {frequency}, the simulated storage moduli are: "
            f"{stated(storage, 'young', 'E′')} (Young's) and "
            f"{stated(storage, 'shear', 'G′')} (shear). "
            f"Observed over {time} {units.time}, the static moduli are: "
            f"{stated(static, 'young', 'E')} and {stated(static, 'shear', 'G')}."
        )
        if any(map(static_error_is_lower_bound, groups.values())):
            answer += f" In the rows marked *, {LOWER_BOUND_NOTE}."
        tables = {
            f"Simulated storage moduli at {frequency}": storage_rows,
            "Simulated static moduli": static_rows,
            "Sound, from the simulated static moduli": sound_table(
                {label: sound_estimates(runs) for label, runs in groups.items()}, units
            ),
        }
        viscosities = [(label, mean_viscosity(runs)) for label, runs in groups.items()]
        if any(found.state != "solid" for _, found in viscosities):
            tables["Viscosity"] = viscosity_table(viscosities)
        if lines := viscosity_lines(viscosities[-1][1]):
            answer += f" It is a liquid: {'; '.join(lines)}."
        return Content(
            tables=tables,
            answers=[answer],
            inputs={
                f"{label}, thermal": [run.provenance for run in runs]
                for label, runs in groups.items()
            },
        )
