"""Fit the Kohlrausch function and, with a spectrum, memory kernels to measured curves."""

from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import MODULI, group
from lmpvisco.cli.output import Output

EXAMPLE = "lmpvisco fit relaxation.csv --spectrum glass.h5 -o fit.json --report fit.html"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "measurements", nargs="+", metavar="MEASURED", help="CSV, TSV, plain columns, xlsx or THERMAL.h5"
    )
    add = group(parser, "fit")
    add("--spectrum", nargs="+", action="extend", metavar="SPECTRUM.h5", help="one for all, or one each")
    add("--zero-baseline", action="store_true", help="hold σ∞ at zero")
    add("--form", choices=("rescaled", "absolute"), help="with the paper's free E_A, A and B (default), or without")
    add("--modulus", choices=MODULI, help="what was measured (default: from the heading)")
    add("--share-nu0", action="store_true", help="one ν₀ for all the files")
    add("--hold", nargs="+", type=assignment, metavar="NAME=VALUE", help="of nu, nu0, tau, b, time_shift")
    add("-o", "--output", metavar="OUT.json")
    add("--report", metavar="OUT.html")
    add = group(parser, "for a file that leaves something open")
    add("--columns", nargs="+", metavar="WHAT", help="time, stress, modulus, frequency, storage, loss, tan_delta or _")
    add("--time-unit", metavar="UNIT", help="s, min, h, ms, ...")
    add("--frequency-unit", metavar="UNIT", help="Hz, rad/s, ...")
    add("--modulus-unit", metavar="UNIT", help="Pa, kPa, MPa, GPa, ...")
    add("--strain", type=float, help="turns a stress into a modulus")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--decimal", choices=("point", "comma"))


def assignment(text: str) -> tuple[str, float]:
    name, value = text.split("=")
    return name, float(value)


def execute(measurements: list[str], output: str | None = None, report: str | None = None, **options: Any) -> Output:
    from lmpvisco.disk.files import check_writable
    from lmpvisco.errors import collect_warnings
    from lmpvisco.reporting.text import aligned, fit_tables

    for path in filter(None, (output, report)):
        check_writable(path, *measurements, *options.get("spectrum", ()))
    result = lmpvisco.fit(measurements, hold=dict(options.pop("hold", ())), **options)
    if output is not None:
        result.save(output)
    if report is not None:
        with collect_warnings(quiet=True):  # the fit has issued them
            lmpvisco.report(result, report)
    record = result.as_dict()
    return Output(record, "\n\n".join(f"{title}\n{aligned(rows)}" for title, rows in fit_tables(record).items()))
