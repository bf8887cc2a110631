"""From measured curves to Kohlrausch functions and memory kernels."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike, write_record
from lmpvisco.errors import InputError, collect_warnings, require_choice, require_positive, warn
from lmpvisco.experiment.estimation import Sweep, jacobian, make_sweep, measured_sweep
from lmpvisco.experiment.kernel_fit import FAMILIES, KernelFit, Problem, fit_kernel
from lmpvisco.experiment.kohlrausch import NAMES, Kohlrausch, fit_kohlrausch, from_vector
from lmpvisco.experiment.measurement import Measurement
from lmpvisco.experiment.reading import read_curves
from lmpvisco.experiment.simulated import fit_simulated
from lmpvisco.instruments.trace import Reading
from lmpvisco.response.isotropic import MODULUS_NAMES
from lmpvisco.response.mode_sum import WARNING_LEVEL, error_scale, mode_sum, truncation_error
from lmpvisco.response.spectrum import Samples, as_samples, coupled
from lmpvisco.response.thermal import Thermal, is_thermal
from lmpvisco.units import METAL
from lmpvisco.version import __version__

FORMAT_VERSION = 1
FORMS = ("rescaled", "absolute")
HOLDABLE = ("nu", "nu0", "tau", "b", "time_shift")


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveFit:
    """The fits to one measurement."""

    measurement: Measurement
    kohlrausch: Kohlrausch
    sweep: Sweep  # what the kernels are fitted to: the measured sweep, or the Kohlrausch function converted
    kernels: dict[str, KernelFit] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The fits to one or several measurements. `kohlrausch` and `kernels` are those of the first."""

    curves: list[CurveFit]
    inputs: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def kohlrausch(self) -> Kohlrausch:
        return self.curves[0].kohlrausch

    @property
    def kernels(self) -> dict[str, KernelFit]:
        return self.curves[0].kernels

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints and `save` stores."""
        curves = [_curve_record(curve) for curve in self.curves]
        first: dict[str, Any] = {key: curves[0][key] for key in ("kohlrausch", "kernels") if key in curves[0]}
        return {**first, "curves": curves, "inputs": self.inputs, "warnings": self.warnings}

    def save(self, path: PathLike) -> None:
        """Write a JSON file, which `report` reads."""
        write_record(path, "fit", FORMAT_VERSION, self.as_dict())


def _curve_record(curve: CurveFit) -> dict[str, Any]:
    m, k, sweep = curve.measurement, curve.kohlrausch, curve.sweep

    def parts(modulus: Array) -> dict[str, Array]:
        return dict(zip(sweep.parts, np.split(sweep.select(modulus), len(sweep.parts)), strict=True))

    record: dict[str, Any] = {
        "name": m.name,
        "unit": m.unit,
        "kohlrausch": {name: getattr(k, name) for name in (*NAMES, "errors", "rms", "undetermined")},
        "sweep": {"omega_rad_s": sweep.omega, "kohlrausch": parts(k.modulus(sweep.omega))},
    }
    if m.time is None:
        record["sweep"]["measured"] = sweep.parts
    else:
        record["relaxation"] = {"time_s": m.time, "measured": m.relaxation, "residuals": k.residuals}
    for family, fitted in curve.kernels.items():
        p = fitted.parameters
        derived = {"memory_time": p["tau"], "r": p["tau"] ** -p.get("b", 1)} if "tau" in p else {}
        described = {"spec": str(fitted.kernel), "errors": fitted.errors, "undetermined": fitted.undetermined}
        record.setdefault("kernels", {})[family] = {"rms": fitted.rms, **p, **derived, **described}
        record["sweep"][family] = parts(fitted.modulus)
    return record


def fit(
    measurements: PathLike | Measurement | Thermal | Sequence[PathLike | Measurement | Thermal],
    spectrum: Samples | None = None,
    *,
    zero_baseline: bool = False,
    form: str = "rescaled",
    modulus: str | None = None,
    share_nu0: bool = False,
    hold: Mapping[str, float] | None = None,
    **reading: Any,
) -> Fit:
    """Fit the Kohlrausch function to each measurement and, given a spectrum, the three kernels.

    A measurement may also be a thermal run, whose E(t) is taken without its ringing.
    `spectrum` is one for all measurements, or one each. The "rescaled" form has the paper's free constants E_A, A
    and B; the "absolute" one has none. `hold` fixes any of nu, nu0, tau, b and time_shift, the picoseconds of
    the theory in a second of the experiment; that is 1e12, unless tau or nu is held, which frees it.
    `zero_baseline` holds σ∞ at zero. Other keywords go to `read_measurement`.
    """
    require_choice("form", form, FORMS)
    require_choice("modulus", modulus or "young", MODULUS_NAMES)
    hold = dict(hold or {})
    for name in hold:
        require_choice("a held parameter", name, HOLDABLE)
    require_positive(**hold)
    given = (
        [measurements] if isinstance(measurements, str | os.PathLike | Measurement | Thermal) else list(measurements)
    )
    if not given:
        raise InputError("no measurement was given")
    inputs: dict[str, Any] = {"zero_baseline": zero_baseline, **reading, "versions": {"lmpvisco": __version__}}
    with collect_warnings() as notes:
        curves = [_fit_curve(*pair) for item in given for pair in _kohlrausch_of(item, modulus, zero_baseline, reading)]
        if spectrum is not None:
            spectra = as_samples(spectrum)
            if len(spectra) not in (1, len(curves)):
                raise InputError(f"give one spectrum, or one for each of the {len(curves)} measurements")
            problems = [_pose(curve, spectra[i % len(spectra)], modulus, form) for i, curve in enumerate(curves)]
            for group in [range(len(curves))] if share_nu0 else [range(i, i + 1) for i in range(len(curves))]:
                exponent = float(np.clip(curves[group[0]].kohlrausch.beta, 0.15, 1.5))
                for family in FAMILIES:
                    for i, fitted in zip(
                        group, fit_kernel(family, [problems[i] for i in group], hold, exponent), strict=True
                    ):
                        curves[i] = replace(curves[i], kernels={**curves[i].kernels, family: fitted})
            for curve, problem in zip(curves, problems, strict=True):
                _warn_about(curve, problem, hold)
            inputs |= {"form": form, "modulus": problems[0].modulus, "share_nu0": share_nu0, "hold": hold}
            inputs["spectra"] = [sample.provenance for sample in spectra]
    return Fit(curves=curves, inputs=inputs, warnings=tuple(notes))


def _kohlrausch_of(
    source: Any, modulus: str | None, zero_baseline: bool, reading: dict[str, Any]
) -> list[tuple[Measurement, Kohlrausch]]:
    if is_thermal(source):
        return [fit_simulated(source, modulus or "young", zero_baseline)]
    measurements = [source] if isinstance(source, Measurement) else read_curves(source, Reading(**reading))
    return [(measurement, fit_kohlrausch(measurement, zero_baseline)) for measurement in measurements]


def _fit_curve(measurement: Measurement, kohlrausch: Kohlrausch) -> CurveFit:
    if measurement.time is None:
        return CurveFit(measurement=measurement, kohlrausch=kohlrausch, sweep=measured_sweep(measurement))
    # Only the frequencies that the measured times speak of.
    omega = 1 / np.geomspace(measurement.time[-1], measurement.time[measurement.time > 0][0], 80)
    converted = kohlrausch.modulus(omega)
    return CurveFit(
        measurement=measurement,
        kohlrausch=kohlrausch,
        sweep=make_sweep(omega, storage=converted.real, loss=converted.imag),
    )


def _pose(curve: CurveFit, spectrum: Any, modulus: str | None, form: str) -> Problem:
    m, k, sweep = curve.measurement, curve.kohlrausch, curve.sweep
    if (
        spectrum.unstable_modes
        or abs(spectrum.affine - spectrum.relaxed).max() <= 1e-9 * abs(spectrum.affine).max()
        or not coupled(spectrum).any()
    ):
        raise InputError("a kernel can be fitted only through a spectrum that is stable and has a nonaffine response")
    if form == "absolute" and (spectrum.units is not METAL or (m.unit != "GPa" and not sweep.ratio_only)):
        raise InputError(
            f"the absolute form needs moduli in GPa on both sides; {m.name} is in {m.unit} and the spectrum in "
            f"{spectrum.units.modulus}. Give --modulus-unit, or --strain for a stress"
        )
    for message in spectrum.warnings:
        warn(message)
    spread = np.zeros((len(sweep.values), 1))
    if m.time is not None:
        vector = np.array([np.log(k.tau_s), k.beta, k.sigma_0, k.sigma_inf])
        steps = 1e-5 * np.array([1, 1, sweep.scale, sweep.scale])
        variances, axes = np.linalg.eigh(k.covariance)
        spread = jacobian(lambda v: sweep.select(from_vector(v).modulus(sweep.omega)), vector, steps)
        spread = spread @ axes * np.sqrt(np.maximum(variances, 0))
    centre = float(np.clip(k.tau_s, 1 / sweep.omega[-1], 1 / sweep.omega[0]))
    return Problem(sweep, spread, centre, spectrum, modulus or m.modulus, form == "rescaled")


def _warn_about(curve: CurveFit, problem: Problem, hold: Mapping[str, float]) -> None:
    name = curve.measurement.name
    for family, fitted in curve.kernels.items():
        if fitted.undetermined:
            warn(f"{name}: the data do not determine {', '.join(fitted.undetermined)} of the {family} fit")
        z = problem.z(family, fitted.parameters)
        if (
            truncation_error(problem.spectrum, z)
            > WARNING_LEVEL * error_scale(problem.spectrum, mode_sum(problem.spectrum, z))
        ).any():
            warn(f"{name}: the Lanczos spectrum is not converged for the {family} kernel: use --method full")
    family, best = min(curve.kernels.items(), key=lambda item: item[1].rms)
    if problem.rescaled and best.parameters.get("nu0", np.inf) < 0.1 * problem.softest:
        warn(
            f"{name}: ν₀ of the {family} kernel is far below the lowest λ ({problem.softest:.3g}), so the model is the "
            f"kernel's own shape times a constant. The spectrum drops out, and ν₀ trades against A and B"
            + (" (here it was held)" if "nu0" in hold else "")
        )
    fastest = problem.sweep.omega[-1] / best.parameters["time_shift"]
    if problem.rescaled and fastest**2 > 0.01 * problem.softest and best.rms > max(2 * curve.kohlrausch.rms, 0.01):
        warn(
            f"{name}: its highest frequencies reach the vibrations of the spectrum, whose inertia spoils the fit. "
            f"For a master curve, move them away: --hold time_shift={1e4 * problem.sweep.omega[-1]:.0e}"
        )
    if best.rms > 0.05:
        warn(f"{name}: no kernel fits: the best, {family}, leaves an rms of {best.rms:.2g} of the range of the data")
