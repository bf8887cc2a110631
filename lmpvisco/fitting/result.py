"""The result of `fit`, and its conversion to the dictionary that is stored as JSON."""

import textwrap
from dataclasses import dataclass
from typing import Any

from lmpvisco.arrays import Array
from lmpvisco.curves.kohlrausch import NAMES, Kohlrausch
from lmpvisco.curves.measurement import Measurement
from lmpvisco.disk.files import PathLike, write_record
from lmpvisco.display.content import Content
from lmpvisco.display.result import WIDTH, PlottableResult
from lmpvisco.display.text import aligned, counted_noun
from lmpvisco.errors import notices_of, warning_fields
from lmpvisco.fitting.charts import curve_charts
from lmpvisco.fitting.figures import fit_content
from lmpvisco.fitting.kernel_fit import KernelFit
from lmpvisco.fitting.laws import Arrhenius, Wlf
from lmpvisco.fitting.master import MasterCurve
from lmpvisco.fitting.text import fit_answer, kohlrausch_table
from lmpvisco.fitting.values import FittedCurve, FittedValues
from lmpvisco.response.prony import prony_record

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CurveFit(FittedCurve, PlottableResult):
    """The fits to one measured curve.

    Attributes
    ----------
    measurement : Measurement
        The points that were fitted.
    kohlrausch : Kohlrausch
        The fitted Kohlrausch (KWW) function.
    sweep : FrequencySweep
        The frequency sweep to which the kernels are fitted. It is the measured sweep or, for a
        stress relaxation, the transform of the Kohlrausch fit. ``sweep.omega`` has the angular
        frequencies in rad/s, and ``sweep.parts`` the values under the keys ``"storage"``,
        ``"loss"`` or ``"tan_delta"``.
    kernels : dict of str to KernelFit
        The best kernel of each family: ``"markov"``, ``"exponential"`` and ``"stretched"``. It is
        empty if no spectrum was given.
    """

    def _summary(self) -> list[str]:
        misfits = (
            f"{family} kernel: rms {fitted.rms:.2%}" for family, fitted in self.kernels.items()
        )
        return [self.measurement.name, repr(self.kohlrausch), *misfits]

    def _content(self, kernel: object, frequency_unit: str) -> Content:
        return Content(charts=curve_charts(self, self.measurement.name))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(FittedValues, PlottableResult):
    """The fits to one or several measured curves, as `fit` returns them.

    Attributes
    ----------
    curves : list of CurveFit
        The fits to each curve, in the order of the input. Each has the attributes `measurement`,
        `kohlrausch`, `sweep` and `kernels`.
    kohlrausch : Kohlrausch
        The Kohlrausch (KWW) fit of the first curve.
    kernels : dict of str to KernelFit
        The kernel fits of the first curve, under the keys ``"markov"``, ``"exponential"`` and
        ``"stretched"``. It is empty if no spectrum was given.
    arrhenius : Arrhenius or None
        The Arrhenius law of the Kohlrausch τ, with the activation `energy` and its `error` in eV.
        It is None unless the curves determine τ at two or more temperatures.
    master : MasterCurve or None
        The master curve, if one was requested.
    prony : PronySeries or None
        The Prony series, if one was requested. Its times are in ps, and its moduli in GPa.
    temperature_sweeps : list of dict
        One item for each temperature sweep. Its ``"frequencies"`` each have ``"omega_rad_s"``, the
        measured points, and the temperatures ``"storage_onset_K"``, ``"loss_peak_K"``,
        ``"tan_delta_peak_K"`` and ``"other_loss_peaks_K"``. The first three have errors, such
        as ``"loss_peak_error_K"``. A transition that the sweep does not include is None.
        Several frequencies add ``"activation_energy_eV"`` with its error, and
        ``"kohlrausch"`` at ``"reference_K"``. If the input has no isothermal curve, `curves` has
        the rows of each such sweep, shifted to that temperature.
    inputs : dict
        The options of the fit, the provenance of the spectra, and the version of lmpvisco.
    warnings : tuple of str
        The text of each warning about the fit.
    warning_codes : tuple of str
        The code of each warning, in the same order.
    """

    curves: list[CurveFit]

    def as_dict(self) -> dict[str, Any]:
        """Return the fit as a dictionary, which is what `save` stores.

        Returns
        -------
        dict
            The same keys and values that ``lmpvisco fit --json`` prints.
        """
        curves = [_curve_record(curve) for curve in self.curves]
        summary: dict[str, Any] = {
            key: curves[0][key] for key in ("kohlrausch", "kernels") if curves and key in curves[0]
        }
        if self.arrhenius is not None:
            summary["arrhenius"] = _arrhenius_record(self.arrhenius)
        if self.master is not None:
            summary["master"] = _master_record(self.master)
        if self.prony is not None:
            summary["prony"] = prony_record(self.prony)
        if self.temperature_sweeps:
            summary["temperature_sweeps"] = self.temperature_sweeps
            summary["curves_from_sweeps"] = self._curves_from_sweeps
        return {
            **summary,
            "curves": curves,
            "scale": self._scale,
            "inputs": self.inputs,
            **warning_fields(notices_of(self)),
        }

    def _content(self, kernel: object, frequency_unit: str) -> Content:
        return fit_content(self)

    def save(self, path: PathLike) -> None:
        """Write the fit to a JSON file, which `load` and `report` can read.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        write_record(path, "fit", FORMAT_VERSION, self.as_dict())

    def _summary(self) -> list[str]:
        answer = textwrap.fill(fit_answer(self), WIDTH)
        if not self.curves:
            return [answer]
        table = aligned(kohlrausch_table(self))
        return [counted_noun(len(self.curves), "curve"), answer, table]


def _columns(measurement: Measurement) -> dict[str, Array]:
    keys = {"time": "time_s", "omega": "omega_rad_s"}
    return {keys.get(name, name): getattr(measurement, name) for name in measurement._arrays}


def _curve_record(curve: CurveFit) -> dict[str, Any]:
    measurement, sweep = curve.measurement, curve.sweep
    record: dict[str, Any] = {
        "name": measurement.name,
        "unit": measurement.unit,
        "modulus": measurement.modulus,
        "temperature_K": measurement.temperature,
        "strain": measurement.strain,
        "origin_fitted": measurement.origin_fitted,
        "notes": measurement.notes,
        "simulated": curve._is_simulated,
        "kohlrausch": _kohlrausch_record(curve.kohlrausch),
        "sweep": {"omega_rad_s": sweep.omega, **curve._parts_by_model()},
    }
    if measurement.time is None:
        record["points"] = _columns(measurement)  # the sweep may be averaged, or lack tan δ
    else:
        record["relaxation"] = {
            "time_s": measurement.time,
            "measured": measurement.relaxation,
            "residuals": curve.kohlrausch.residuals,
        }
        if measurement.standard_error is not None:
            record["relaxation"]["standard_error"] = measurement.standard_error
    if curve.kernels:
        record["kernels"] = {family: _kernel_record(own) for family, own in curve.kernels.items()}
    return record


def _kernel_record(fitted: KernelFit) -> dict[str, Any]:
    parameters = fitted.parameters
    return {
        "rms": fitted.rms,
        **parameters,
        **({"memory_time": parameters["tau"], "r": fitted._rate} if "tau" in parameters else {}),
        "spec": str(fitted.kernel),
        "errors": fitted.errors,
        "undetermined": fitted.undetermined,
        "storage": fitted.modulus.real,
        "loss": fitted.modulus.imag,
    }


def _kohlrausch_record(fitted: Kohlrausch) -> dict[str, Any]:
    return {
        name: getattr(fitted, name)
        for name in (*NAMES, "errors", "covariance", "rms", "undetermined")
    }


def _arrhenius_record(law: Arrhenius) -> dict[str, Any]:
    return {
        "activation_energy_eV": law.energy,
        "activation_energy_error_eV": law.error,
        "log10_prefactor": law.intercept,
        "misses": law.misses,
        "rms_decades": law.rms,
    }


def _wlf_record(law: Wlf) -> dict[str, Any]:
    undetermined = ("c1", "c2") if law.undetermined else ()
    return {
        "c1": law.c1,
        "c2": law.c2,
        "errors": law.errors,
        "rms_decades": law.rms,
        "undetermined": undetermined,
    }


def _master_record(master: MasterCurve) -> dict[str, Any]:
    measurement = master.measurement
    return {
        "name": measurement.name,
        "reference_K": master.reference,
        "temperature_K": master.temperature,
        "log10_shift": master.log10_shift,
        "log10_shift_error": master.log10_shift_error,
        **_arrhenius_record(master.arrhenius),
        "wlf": None if master.wlf is None else _wlf_record(master.wlf),
        "superposes": master.superposes,
        "kohlrausch": _kohlrausch_record(master.kohlrausch),
        "unit": measurement.unit,
        "curve": _columns(measurement) | {"source": master.source},
    }
