"""The relaxation modulus E(t), and a Prony series for finite-element codes."""

from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import KERNEL_HELP, MODULI, group
from lmpvisco.cli.output import Output, number_table

EXAMPLE = "lmpvisco relaxation glass.h5 --kernel stretched:nu0=300,tau=0.1,b=0.58 -o E.csv --prony prony.csv"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("spectra", nargs="+", metavar="SPECTRUM.h5")
    add = group(parser, "relaxation")
    add("--kernel", required=True, metavar="SPEC", help=KERNEL_HELP)
    add("--time", nargs="+", type=float, metavar="PS", help="default: from the fastest vibration to the slowest creep")
    add("--modulus", choices=MODULI, help="default young")
    add("--no-inertia", dest="inertia", action="store_false", help="leave out the ringing, as the Prony series does")
    add("-o", "--output", metavar="OUT.csv")
    add("--prony", metavar="OUT.csv", help="also fit a Prony series over these times")
    add("--terms-per-decade", type=float, metavar="N", help="of the Prony series (default 2)")


def execute(
    spectra: list[str],
    output: str | None = None,
    prony: str | None = None,
    inertia: bool = True,
    terms_per_decade: float = 2,
    **options: Any,
) -> Output:
    from lmpvisco.disk.files import check_writable

    for path in filter(None, (output, prony)):
        check_writable(path, *spectra, options["kernel"].partition(":")[2])
    r = lmpvisco.relaxation(spectra, inertia=inertia, **options)
    key = r.units.key
    columns = {key("time", "time"): r.time, key(r.modulus, "modulus"): r.values}
    record = {**columns, key("long_term", "modulus"): r.long_term, "warnings": r.warnings}
    text = number_table(columns, 1000 if "time" in options else 20)
    if output is not None:
        r.save(output)
    if prony is not None:
        series = lmpvisco.prony_series(spectra, terms_per_decade=terms_per_decade, **options)
        series.save(prony)
        record["prony"] = {
            key("tau", "time"): series.tau,
            key("moduli", "modulus"): series.moduli,
            "error": series.error,
        }
        text += f"\n\nProny series: {len(series.tau)} terms, within {series.error:.2g} of E(t) without inertia"
    return Output(record, text)
