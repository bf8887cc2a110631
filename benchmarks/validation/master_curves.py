"""Shift factors and Prony series against pyvisco, on the example files of its repository."""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

import lmpvisco
from benchmarks.parts import Rows, part
from lmpvisco.arrays import Array
from lmpvisco.display.text import with_error
from lmpvisco.measured_tables.temperatures import ZERO_CELSIUS

FILES = "time_user_raw.csv", "freq_Eplexor_raw.xls", "time_user_master.csv", "freq_user_master.csv"
REFERENCE = 3.0  # °C; pyvisco rounds the temperature of each isotherm


def _master_by_pyvisco(file: Path) -> tuple[Any, Any]:
    """Return the master curve, and the shift factors if the file has isotherms."""
    from pyvisco import load, master

    domain = file.name[:4]
    if "master" in file.name:
        return load.user_master(file.read_bytes(), domain, REFERENCE, "E")[0], None
    if file.suffix == ".xls":
        raw, temperatures, _ = load.Eplexor_raw(file.read_bytes(), "E")
    else:
        raw, temperatures, _ = load.user_raw(file.read_bytes(), domain, "E")
    reference = min(temperatures, key=lambda own: abs(own - REFERENCE))
    shifts, _ = master.get_aT(raw, reference)
    return master.get_curve(raw, shifts, reference), shifts


def _misfit(tau: Array, moduli: Array, long_term: float, x: Array, measured: Array) -> str:
    """Return the rms error of a Prony series, divided by the largest modulus.

    `measured` is a relaxation modulus at the times `x`, or a complex modulus at the frequencies.
    """
    if np.iscomplexobj(measured):
        residuals = long_term + 1 / (1 - 1j / np.outer(x, tau)) @ moduli - measured
        residuals = np.concatenate([residuals.real, residuals.imag])
    else:
        residuals = long_term + np.exp(-x[:, None] / tau) @ moduli - measured
    return f"{np.sqrt(np.mean(residuals**2)) / measured.real.max():.3%}"


def _series_by_pyvisco(file: Path, terms: int) -> tuple[int, str]:
    """Return the number of terms and the misfit. With 0 terms, pyvisco takes one per decade."""
    from pyvisco import master, prony

    curve = master.smooth(_master_by_pyvisco(file)[0], 1)
    with redirect_stdout(io.StringIO()):
        series, _ = prony.fit(prony.discretize(curve, "round", terms), curve, opt=True)
    tau, moduli = (series["df_terms"][key].to_numpy() for key in ("tau_i", "E_i"))
    if curve.domain == "time":
        points = curve["t"].to_numpy(), curve["E_relax"].to_numpy()
    else:
        points = curve["omega"].to_numpy(), (curve["E_stor"] + 1j * curve["E_loss"]).to_numpy()
    return len(tau), _misfit(tau, moduli, series["E_0"] - moduli.sum(), *points)


def _fit(file: Path, **options: Any) -> lmpvisco.Fit:
    return lmpvisco.fit(file, master=None if "master" in file.name else "2.5C", **options)


def _series_by_lmpvisco(file: Path, terms: int) -> str:
    result = _fit(file, prony=True, terms=terms)
    curve, series = (result.master or result.curves[0]).measurement, result.prony
    if curve.time is None:
        points = curve.omega, curve.storage + 1j * curve.loss
    else:
        points = curve.time, curve.relaxation
    return _misfit(1e-12 * series.tau, series.moduli, series.long_term, *points)


@part("file | terms or °C | lmpvisco | pyvisco")
def pyvisco(folder: Path) -> Rows:
    """The misfits of the Prony series, and log₁₀ a. It needs `pyvisco`, and its example files."""
    files = [next(folder.rglob(name)) for name in FILES]
    for file in files:
        for asked in (0, 12):
            terms, theirs = _series_by_pyvisco(file, asked)
            yield file.name, terms, _series_by_lmpvisco(file, terms), theirs
    for file in files[:2]:
        ours, shifts = _fit(file).master, _master_by_pyvisco(file)[1]
        for kelvin, *shift in zip(
            ours.temperature, ours.log10_shift, ours.log10_shift_error, strict=True
        ):
            celsius = kelvin - ZERO_CELSIUS
            theirs = shifts["log_aT"][abs(shifts["T"] - celsius).idxmin()]
            yield file.name, f"{celsius:.0f} °C", with_error(*shift), f"{theirs:.2f}"
