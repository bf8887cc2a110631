"""From measured curves to Kohlrausch functions and memory kernels."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmpvisco.disk.files import PathLike
from lmpvisco.errors import InputError, collect_warnings, require_choice, require_positive
from lmpvisco.experiment.estimation import make_sweep, measured_sweep
from lmpvisco.experiment.kernel_fit import FAMILIES, fit_kernel
from lmpvisco.experiment.kohlrausch import Kohlrausch, fit_kohlrausch
from lmpvisco.experiment.measurement import Measurement
from lmpvisco.experiment.reading import read_curves
from lmpvisco.experiment.result import CurveFit, Fit
from lmpvisco.experiment.simulated import fit_simulated
from lmpvisco.experiment.through_spectrum import pose, warn_about
from lmpvisco.instruments.trace import Reading
from lmpvisco.response.isotropic import MODULUS_NAMES
from lmpvisco.response.spectrum import Samples, as_samples
from lmpvisco.response.thermal import Thermal, is_thermal
from lmpvisco.version import __version__

FORMS = ("rescaled", "absolute")
HOLDABLE = ("nu", "nu0", "tau", "b", "time_shift")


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
            problems = [pose(curve, spectra[i % len(spectra)], modulus, form) for i, curve in enumerate(curves)]
            for group in [range(len(curves))] if share_nu0 else [range(i, i + 1) for i in range(len(curves))]:
                exponent = float(np.clip(curves[group[0]].kohlrausch.beta, 0.15, 1.5))
                for family in FAMILIES:
                    for i, fitted in zip(
                        group, fit_kernel(family, [problems[i] for i in group], hold, exponent), strict=True
                    ):
                        curves[i] = replace(curves[i], kernels={**curves[i].kernels, family: fitted})
            for curve, problem in zip(curves, problems, strict=True):
                warn_about(curve, problem, hold)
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
