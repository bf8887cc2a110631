"""Reading the JSON file of a fit back into a `Fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.curves.estimation import make_sweep, measured_sweep
from lmpvisco.curves.kohlrausch import NAMES, Kohlrausch
from lmpvisco.curves.measurement import Measurement
from lmpvisco.disk.files import PathLike, read_record, reporting_damage
from lmpvisco.errors import notices_in, warning_fields
from lmpvisco.fitting.charts import PARTS
from lmpvisco.fitting.kernel_fit import KernelFit, make_kernel
from lmpvisco.fitting.laws import Arrhenius, Wlf
from lmpvisco.fitting.master import MasterCurve
from lmpvisco.fitting.result import FORMAT_VERSION, CurveFit, Fit
from lmpvisco.measured_tables.temperatures import scale_of, temperature_text
from lmpvisco.response.prony import PronySeries
from lmpvisco.units import METAL

Record = dict[str, Any]


def load_fit(path: PathLike) -> Fit:
    """Read a file that `Fit.save` wrote, in this or an earlier release.

    A file from before 0.3.0 lacks the covariances between different Kohlrausch parameters, and the
    parts of a kernel's modulus that were not fitted. Those are then NaN.
    """
    record = read_record(path, "fit", FORMAT_VERSION)
    with reporting_damage(path):
        fields = warning_fields(notices_in(record))
        curves = [
            _curve(entry, record["inputs"].get("relative", False)) for entry in record["curves"]
        ]
        modulus = curves[0].measurement.modulus if curves else "young"
        return Fit(
            curves=curves,
            inputs=record["inputs"],
            arrhenius=_arrhenius(record["arrhenius"]) if "arrhenius" in record else None,
            master=_master(record["master"], modulus) if "master" in record else None,
            prony=_prony(record["prony"], modulus) if "prony" in record else None,
            temperature_sweeps=[_sweep(own) for own in record.get("temperature_sweeps", [])],
            _curves_from_sweeps=record.get("curves_from_sweeps", False),
            _scale=record.get("scale") or _scale_of_older_file(record),
            **fields,
        )


def _scale_of_older_file(record: Record) -> str:
    """Return "C" or "K". Before 0.3.0, only the names, notes and arguments showed the scale."""
    if any("°C" in f"{curve['name']} {curve.get('notes')}" for curve in record["curves"]):
        return "C"
    return scale_of(record["inputs"].get("master"), *record["inputs"].get("temperature") or ())


def _sweep(record: Record) -> Record:
    """Give the points of a temperature sweep back their arrays."""
    entries = [
        entry | _arrays({key: entry[key] for key in ("temperature_K", *PARTS) if key in entry})
        for entry in record["frequencies"]
    ]
    return record | {"notes": tuple(record["notes"]), "frequencies": entries}


def _measured_arrays(columns: Record) -> dict[str, Any]:
    """Return stored columns under the names of the fields of a `Measurement`."""
    fields = {"time_s": "time", "omega_rad_s": "omega", "measured": "relaxation"}
    skipped = "residuals", "source"
    return _arrays({fields.get(key, key): columns[key] for key in columns if key not in skipped})


def _arrays(record: Record) -> dict[str, Any]:
    """Convert each list to an array, in which JSON's null becomes NaN."""
    return {name: np.array(values, dtype=float) for name, values in record.items()}


def _numbers(record: Record) -> dict[str, float]:
    return {name: float(value) for name, value in _arrays(record).items()}


def _curve(record: Record, relative: bool) -> CurveFit:
    stored = record["sweep"]
    omega = np.array(stored["omega_rad_s"], dtype=float)
    parts = _arrays(stored.get("measured", stored["kohlrausch"]))
    points = record.get("relaxation") or record.get("points") or {"omega": omega, **parts}
    measurement = Measurement(
        name=record["name"],
        unit=record["unit"],
        modulus=record.get("modulus") or "young",
        temperature=record.get("temperature_K"),
        notes=tuple(record.get("notes", ())),
        strain=record.get("strain"),
        origin_fitted=record.get("origin_fitted", False),
        **_measured_arrays(points),
    )
    kernels = {
        family: _kernel_fit(family, fitted, _arrays(stored[family]), len(omega))
        for family, fitted in record.get("kernels", {}).items()
    }
    return CurveFit(
        measurement=measurement,
        kohlrausch=_kohlrausch(record["kohlrausch"], measurement, points.get("residuals")),
        sweep=make_sweep(omega, relative, **parts),
        kernels=kernels,
    )


def _kohlrausch(
    record: Record, measurement: Measurement, stored_residuals: Any = None
) -> Kohlrausch:
    errors = _numbers(record["errors"])
    covariance = np.full((4, 4), np.nan)
    deviations = np.array([errors[name] for name in NAMES]) / [record["tau_s"], 1, 1, 1]
    np.fill_diagonal(covariance, deviations**2)
    function = Kohlrausch(
        **{name: record[name] for name in (*NAMES, "rms")},
        errors=errors,
        covariance=np.array(record.get("covariance", covariance), dtype=float),
        undetermined=tuple(record["undetermined"]),
    )
    if stored_residuals is not None:
        residuals = np.array(stored_residuals, dtype=float)
    elif measurement.time is not None:
        residuals = measurement.relaxation - function.relaxation(measurement.time)
    else:
        sweep = measured_sweep(measurement)
        residuals = sweep.values - sweep.select(function.modulus(sweep.omega))
    return replace(function, residuals=residuals)


def _kernel_fit(family: str, record: Record, parts: dict[str, Array], points: int) -> KernelFit:
    parameters = _numbers({name: record[name] for name in record["errors"]})
    modulus = np.empty(points, complex)
    parts = parts | _arrays({key: record[key] for key in ("storage", "loss") if key in record})
    modulus.real, modulus.imag = parts.get("storage", np.nan), parts.get("loss", np.nan)
    return KernelFit(
        kernel=make_kernel(family, parameters),
        parameters=parameters,
        errors=_numbers(record["errors"]),
        undetermined=tuple(record["undetermined"]),
        rms=record["rms"],
        modulus=modulus,
    )


def _arrhenius(record: Record) -> Arrhenius:
    keys = ("activation_energy_eV", "activation_energy_error_eV", "log10_prefactor", "rms_decades")
    energy, error, intercept, rms = _numbers({key: record[key] for key in keys}).values()
    return Arrhenius(energy, error, intercept, rms, record.get("misses", False))


def _master(record: Record, modulus: str) -> MasterCurve:
    reference = record["reference_K"]
    law = record["wlf"]
    measurement = Measurement(
        name=record.get("name", f"master curve at {temperature_text(reference)}"),
        unit=record["unit"],
        modulus=modulus,
        temperature=reference,
        **_measured_arrays(record["curve"]),
    )
    wlf = None
    if law is not None:
        errors = _numbers(law["errors"])
        undetermined = bool(law["undetermined"])
        wlf = Wlf(reference, law["c1"], law["c2"], errors, law["rms_decades"], undetermined)
    return MasterCurve(
        reference=reference,
        temperature=np.array(record["temperature_K"], dtype=float),
        **_arrays({key: record[key] for key in ("log10_shift", "log10_shift_error")}),
        arrhenius=_arrhenius(record),
        wlf=wlf,
        measurement=measurement,
        source=np.array(record["curve"]["source"], dtype=int),
        kohlrausch=_kohlrausch(record["kohlrausch"], measurement),
        superposes=record["superposes"],
    )


def _prony(record: Record, modulus: str) -> PronySeries:
    first, last = record["valid_ps"]
    return PronySeries(
        tau=np.array(record["tau_ps"], dtype=float),
        moduli=np.array(record["moduli_GPa"], dtype=float),
        long_term=record["long_term_GPa"],
        modulus=modulus,
        error=record["error"],
        valid=(first, last),
        units=METAL,
    )
