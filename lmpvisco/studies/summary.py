"""The summary of a study: means and standard errors over its samples, and Tg."""

from dataclasses import asdict
from itertools import starmap
from typing import Any

import numpy as np

from lmpvisco.analysis.theory import TheorySource
from lmpvisco.arrays import mean_and_error
from lmpvisco.disk.files import read_record
from lmpvisco.errors import notice, notices_in, notices_of, warning_fields
from lmpvisco.response.headline import Estimates
from lmpvisco.response.isotropic import is_determined, stable_poisson
from lmpvisco.response.sound_speeds import SOUND_NUMBERS
from lmpvisco.spectra.boson_peak import boson_peak
from lmpvisco.spectra.figures import minimised_estimates
from lmpvisco.spectra.spectrum import Spectrum
from lmpvisco.spectra.spectrum import sound_estimates as sound_at_minimum
from lmpvisco.studies.folder import FORMAT_VERSION, StudyFolder, load_result, read_sample_record
from lmpvisco.studies.settings import Settings
from lmpvisco.studies.transition import glass_transition
from lmpvisco.sweeps.result import Sweep, sweep_of
from lmpvisco.thermal_run.checks import VISCOSITY_CODES, viscosity_warnings
from lmpvisco.thermal_run.groups import mean_viscosity
from lmpvisco.thermal_run.result import (
    Thermal,
    headline_frequency,
    isotropic_estimates,
    sound_estimates,
    static_error_is_lower_bound,
)
from lmpvisco.thermal_run.viscosity import viscosity_record
from lmpvisco.units import METAL, Units

# The entries of a glass that are averaged over the samples, and the quantity that each is.
GLASS_ENTRIES = {
    "density": "density",
    "pressure": "modulus",
    "inherent_density": "density",
    "inherent_energy": "energy",
}


def _mean_and_sem(values: list[Any]) -> dict[str, Any]:
    mean, error = mean_and_error(np.array(values, dtype=float))
    return {"mean": mean, "sem": error}


def summarise(
    folder: StudyFolder,
    settings: Settings,
    spectra: dict[float, list[Spectrum]],
    runs: dict[float, list[Thermal]],
) -> dict[str, Any]:
    """Return the content of `summary.json`: means and standard errors, and every warning.

    If only the quench has run, `spectra` and `runs` are empty.
    """
    samples, units = range(1, settings.samples + 1), settings.result_units
    checkpoints = [read_record(folder.checkpoint(n), "checkpoint", FORMAT_VERSION) for n in samples]
    sums = np.array([checkpoint["cooling"] for checkpoint in checkpoints])
    sums = sums[:, sums[0, :, 0] > 0]
    _, set_point, _, energy, _, volume = np.moveaxis(sums / sums[:, :, :1], -1, 0)
    temperature = set_point[0]
    transition = glass_transition(temperature, energy, settings.atoms * settings.samples, units)
    tg, tg_error = transition or (None, None)
    cooling = {
        units.key("temperature", "temperature"): temperature,
        units.key("energy", "energy"): _mean_and_sem(energy),
        units.key("volume", "volume"): _mean_and_sem(volume),
    }

    states, warnings = [], []
    for kelvin in settings.temperatures:
        glasses = [read_sample_record(folder.glass(n, kelvin, ".json"), "glass") for n in samples]
        state: dict[str, Any] = {units.key("temperature", "temperature"): kelvin}
        for key in (*starmap(units.key, GLASS_ENTRIES.items()), "crystalline_fraction"):
            state[key] = _mean_and_sem([glass[key] for glass in glasses])
        curves = {
            name: _mean_and_sem([glass["g"][name] for glass in glasses])
            for name in glasses[0]["g"]
            if name != "r"
        }
        # Each kind of result adds one list of warnings per sample, in the order of the samples.
        notice_lists = [*map(notices_in, glasses), *map(notices_of, spectra.get(kelvin, []))]
        if kelvin in runs:
            omega = headline_frequency([run for listed in runs.values() for run in listed])
            state["thermal"] = _thermal_moduli(runs[kelvin], omega)
            # The viscosity is that of all the samples together, and so are its warnings.
            viscosity = mean_viscosity(runs[kelvin])
            state["thermal"] |= viscosity_record(viscosity)
            about_flow = viscosity_warnings(runs[kelvin], viscosity)
            warnings += [item.about(f"at {settings.label(kelvin)}") for item in about_flow]
            notice_lists += [
                [item for item in notices_of(run) if item.code not in VISCOSITY_CODES]
                for run in runs[kelvin]
            ]
            for n, spectrum in zip(samples, spectra[kelvin], strict=True):
                kernel = read_record(folder.kernel(n, kelvin, ".json"), "kernel", FORMAT_VERSION)
                # The kernel's Hessians repeat what the spectrum says about the forces.
                known = spectrum.warning_codes if "warning_codes" in kernel else ()
                notice_lists.append([item for item in notices_in(kernel) if item.code not in known])
        for index, notices in enumerate(notice_lists):
            subject = f"sample {index % len(samples) + 1} at {settings.label(kelvin)}"
            warnings += [item.about(subject) for item in notices]
        state |= {units.key("r", "length"): glasses[0]["g"]["r"], "g": curves}
        states.append(state := state | _minimised_moduli(spectra.get(kelvin)))
        if settings.low and (reason := state.get("boson_peak_reason")):  # `low` asks for the peak
            text = f"no boson peak is given, because {reason}"
            warnings.append(notice("boson-peak-unresolved", text, f"at {settings.label(kelvin)}"))
    vectorised = [checkpoint.get("vectorised_forces") for checkpoint in checkpoints]
    return {
        "settings": asdict(settings),
        units.key("glass_transition", "temperature"): tg,
        units.key("glass_transition_error", "temperature"): tg_error,
        "cooling": cooling,
        "provenance": {
            "md_forces": "vectorised" if any(vectorised) else "lammps",
            "vectorised_forces": vectorised,
        },
        "thinned_tables": [checkpoint.get("thinned_tables") for checkpoint in checkpoints],
        "annealing": [
            _annealing_entries(checkpoint["annealing"], units)
            for checkpoint in checkpoints
            if checkpoint.get("annealing")
        ],
        "states": states,
        **warning_fields(warnings),
    }


def _annealing_entries(progress: dict[str, Any], units: Units) -> dict[str, Any]:
    """Return what the summary says of a sample's annealing. A checkpoint has the keys in K."""
    quantities = {"from": "temperature", "to": "temperature", "chemical_potentials": "energy"}
    entries = {units.key(*item): progress[METAL.key(*item)] for item in quantities.items()}
    return {"fix": progress["fix"], **entries, "changes_per_atom": progress["changes_per_atom"]}


def _moduli_entries(estimates: Estimates, units: Units) -> dict[str, Any]:
    """Return the `mean` and `sem` of each modulus, and the keys of the `undetermined` ones."""
    entries: dict[str, Any] = {}
    for name, (mean, error) in estimates.items():
        shown = float(stable_poisson(np.array(mean))) if name == "poisson" else mean
        entries[summary_key(name, units)] = {"mean": shown, "sem": error}
    undetermined = [name for name, pair in estimates.items() if not is_determined(name, *pair)]
    return {**entries, "undetermined": [summary_key(name, units) for name in undetermined]}


def summary_key(modulus: str, units: Units) -> str:
    """Return the key of this modulus in a summary."""
    return modulus if modulus == "poisson" else units.key(modulus, "modulus")


def _minimised_moduli(spectra: list[Spectrum] | None) -> dict[str, Any]:
    """Return the static moduli at 0 K and the boson peak, as entries of the summary."""
    if not spectra:
        return {}
    units, peak = spectra[0].units, boson_peak(spectra)
    return {
        **_moduli_entries(minimised_estimates(spectra), units),
        "sound": _sound_entries(sound_at_minimum(spectra), units),
        units.key("boson_peak", "frequency"): peak.omega,
        units.key("boson_peak_error", "frequency"): peak.error,
        "boson_peak_reason": peak.reason,
    }


def _sound_entries(estimates: Estimates, units: Units) -> dict[str, Any]:
    """Return the `mean` and `sem` of the density, the speeds and the Debye temperature."""
    return {
        units.key(name, SOUND_NUMBERS[name]): {"mean": mean, "sem": error}
        for name, (mean, error) in estimates.items()
    }


def _thermal_moduli(runs: list[Thermal], omega: float) -> dict[str, Any]:
    """Return the static moduli and the storage moduli at `omega`, as entries of the summary."""
    units = runs[0].units
    storage = _moduli_entries(isotropic_estimates(runs, omega), units)
    return {
        units.key("observation_time", "time"): min(run.duration for run in runs),
        **_moduli_entries(isotropic_estimates(runs), units),
        "static_error_is_lower_bound": static_error_is_lower_bound(runs),
        "sound": _sound_entries(sound_estimates(runs), units),
        "storage": {units.key("omega", "frequency"): omega, **storage},
    }


def thermal_runs(folder: StudyFolder, samples: int, temperature: float) -> list[Thermal]:
    """Load the thermal run of each sample. Return an empty list unless all have finished."""
    numbers = range(1, samples + 1)
    if not all(folder.kernel(n, temperature, ".json").exists() for n in numbers):
        return []
    return [load_result(folder.thermal(n, temperature), Thermal) for n in numbers]


def study_sweep(runs: list[list[Thermal]]) -> Sweep | None:
    """Return the sweep of the runs at each temperature, if there are several and one is liquid."""
    flows = any(run.viscosity.state != "solid" for own in runs for run in own)
    return sweep_of(runs) if len(runs) > 1 and flows else None


def theory(
    folder: StudyFolder, temperature: float, spectra: list[Spectrum], runs: list[Thermal]
) -> TheorySource | None:
    """Return the harmonic theory, with each sample's own simulated kernel and affine term.

    It covers the frequencies at which the kernels of all samples are valid. A liquid has none.
    """
    numbers = range(1, len(runs) + 1)
    if not all(folder.kernel(n, temperature).exists() for n in numbers):
        return None
    paths = [folder.kernel(n, temperature, ".json") for n in numbers]
    lowest = max(read_record(path, "kernel", FORMAT_VERSION)["lowest_omega"] for path in paths)
    # Above this frequency, the simulated friction is only noise.
    highest = 1.25 * max(np.sqrt(spectrum.eigenvalues.max()) for spectrum in spectra)
    omega = np.geomspace(lowest, max(highest, 2 * lowest), 80)
    kernels = [f"table:{folder.kernel(n, temperature)}" for n in numbers]
    return TheorySource(spectra, kernels, runs, omega)
