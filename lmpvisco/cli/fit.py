"""Fit measured stress relaxations, frequency sweeps or temperature sweeps.

Each curve is fitted with the Kohlrausch (KWW) function. Options add fits of
memory kernels, a master curve by time-temperature superposition, and a Prony
series. A temperature sweep gives Tg and, from several frequencies, the
activation energy.
"""

import os
import re
from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import MODULI, group
from lmpvisco.cli.output import Output

COLUMNS = (
    "time, stress, modulus, frequency, storage, loss, tan_delta, magnitude, phase, temperature, "
    "strain"
)
EXAMPLE = (
    "lmpvisco fit isotherms.csv --master 360C --spectrum glass.h5 -o fit.json --report fit.html"
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "measurements",
        nargs="+",
        metavar="MEASURED",
        help="files with the curves to fit: text tables such as CSV, xlsx or xls workbooks, or "
        "thermal runs (THERMAL.h5)",
    )
    # Make argparse read -20C as a value, and not as an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = group(parser, "fit")
    add(
        "--spectrum",
        nargs="+",
        action="extend",
        metavar="SPECTRUM.h5",
        help="also fit the Markovian, exponential and stretched memory kernels, with these "
        "spectra: one for all curves, or one for each file or curve (default: no kernels "
        "are fitted)",
    )
    add(
        "--zero-baseline",
        action="store_true",
        help="fix the long-time value σ∞ of the Kohlrausch function at zero (default: it is "
        "fitted)",
    )
    add(
        "--form",
        choices=("rescaled", "absolute"),
        help="model for the kernel fits: rescaled has the free constants E_A, A and B of Cui et "
        "al. (2017), and absolute uses the modulus of the spectrum itself, in GPa (default: "
        "rescaled)",
    )
    add(
        "--modulus",
        choices=MODULI,
        help="modulus that was measured (default: from the column headings, or young if they do "
        "not say)",
    )
    add(
        "--share-nu0",
        action="store_true",
        help="fit one kernel amplitude nu0 to all curves (default: one for each curve)",
    )
    add(
        "--hold",
        nargs="+",
        type=assignment,
        metavar="NAME=VALUE",
        help="fix parameters of the kernel fits, such as b=0.58. The names are nu (1/ps), nu0 "
        "(1/ps^2), tau (ps), b, and time_shift (ps of the theory per second of the "
        "experiment). By default only time_shift is fixed, at 1e12; fixing tau or nu frees "
        "it",
    )
    add(
        "--relative",
        action="store_true",
        help="divide each residual by the measured value, for data that span several decades "
        "(default: unweighted least squares)",
    )
    add(
        "--range",
        dest="fit_range",
        nargs=2,
        metavar=("FROM", "TO"),
        help="fit only the times or frequencies in this range, such as 10s 2h or 0.1Hz 50Hz. "
        "Numbers without a unit are in s or rad/s (default: all points)",
    )
    add(
        "--curve",
        nargs="+",
        type=int,
        metavar="N",
        help="fit only these curves of each file, counted from 1 (default: all curves)",
    )
    add(
        "--master",
        metavar="T",
        help="shift the curves to a master curve at this reference temperature, given with its "
        "unit, such as 360C or 633K (default: no master curve)",
    )
    add = group(parser, "outputs")
    add(
        "-o",
        "--output",
        metavar="OUT.json",
        help="JSON file for all results of the fit (default: no file is written)",
    )
    add(
        "--report",
        metavar="OUT.html",
        help="HTML file for a report with tables and figures (default: no file is written)",
    )
    add(
        "--master-table",
        metavar="OUT.csv",
        help="CSV file for the master curve. It needs --master (default: no file is written)",
    )
    add(
        "--prony",
        metavar="OUT.csv",
        help="fit a Prony series to the master curve, or to the only curve, and write it to this "
        "CSV file (default: no Prony series)",
    )
    add(
        "--terms",
        type=int,
        metavar="N",
        help="largest number of terms in the Prony series. Their relaxation times are then "
        "fitted too (default: two fixed times per decade)",
    )
    add = group(parser, "reading the files (needed only where a file does not say)")
    add(
        "--columns",
        nargs="+",
        metavar="WHAT",
        help=f"meaning of each column, in order. Each is one of {COLUMNS}, or _ to skip the "
        "column (default: from the headings)",
    )
    add(
        "--time-unit",
        metavar="UNIT",
        help="unit of the times: fs, ps, ns, us, ms, s, min, h or d. If they count timesteps, give "
        "the length of one, such as 4fs (default: from the file)",
    )
    add(
        "--frequency-unit",
        metavar="UNIT",
        help="unit of the frequencies: mHz to THz, rad/s or rad/ps (default: from the file)",
    )
    add(
        "--modulus-unit",
        metavar="UNIT",
        help="unit of the moduli or stresses: Pa, kPa, MPa, GPa, psi, ksi, dyn/cm2, bar or atm "
        "(default: from the file)",
    )
    add(
        "--temperature",
        nargs="+",
        metavar="T",
        help="temperature of each curve with its unit, such as 360C or 633K (default: from the "
        "file or its name)",
    )
    add(
        "--temperature-unit",
        choices=("C", "K"),
        help="unit of a column of temperatures (default: from the file)",
    )
    add(
        "--time-origin",
        metavar="TIME",
        help="time on the clock of the file at which the strain was applied, such as 60s or "
        "5min. A number without a unit is in s (default: found from the data)",
    )
    add(
        "--strain",
        type=float,
        help="size of the strain step, such as 0.01. A stress is divided by it to give a modulus "
        "(default: from the file, if it has the strain)",
    )
    add(
        "--sheet",
        metavar="NAME",
        help="name of the sheet to read from a workbook (default: all sheets)",
    )
    add(
        "--decimal",
        choices=("point", "comma"),
        help="decimal mark of the numbers, which decides whether 1,250 is 1250 or 1.25 (default: "
        "detected from the file)",
    )


def assignment(text: str) -> tuple[str, float]:
    """Parse NAME=VALUE. The name of this function appears in argparse's error message."""
    name, value = text.split("=")
    return name, float(value)


def execute(
    measurements: list[str],
    output: str | None = None,
    report: str | None = None,
    master_table: str | None = None,
    prony: str | None = None,
    **options: Any,
) -> Output:
    from lmpvisco.disk.files import check_writable, is_device
    from lmpvisco.errors import InputError, collect_warnings
    from lmpvisco.fitting.text import fit_text

    outputs = [path for path in (output, report, master_table, prony) if path]
    for path in outputs:
        check_writable(path, *measurements, *options.get("spectrum", ()))
    files = [os.path.realpath(path) for path in outputs if not is_device(path)]
    if len(set(files)) < len(files):
        raise InputError("two of the outputs are the same file: give each its own name")
    if master_table and "master" not in options:
        raise InputError(
            "--master-table needs --master, with the temperature to shift the curves to"
        )
    result = lmpvisco.fit(
        measurements, hold=dict(options.pop("hold", ())), prony=prony is not None, **options
    )
    for part, target in ((result, output), (result.master, master_table), (result.prony, prony)):
        if part is not None and target is not None:
            part.save(target)
    if report is not None:
        with collect_warnings(quiet=True):  # the fit has already shown its warnings
            lmpvisco.report(result, report, title=_title(measurements))
    return Output(result.as_dict(), fit_text(result))


def _title(files: list[str]) -> str:
    others = f" and {len(files) - 1} more" if len(files) > 1 else ""
    return f"Fit of {os.path.basename(files[0])}" + others
