"""Give the moduli, the viscosity and the relaxation times against temperature.

From four or more liquid temperatures, the Arrhenius, VFT and MYEGA laws are
fitted, and extrapolated to a range for Tg and the fragility.
"""

from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import MODULI, add_prestress, group
from lmpvisco.cli.output import Output

EXAMPLE = "lmpvisco sweep run fit.json --omega 0.1 1 -o sweep.csv --report sweep.html"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="thermal runs (THERMAL.h5), or the folder of a study. The JSON of a fit (FIT.json) "
        "adds its measured relaxation times to the relaxation map",
    )
    add = group(parser, "sweep")
    add(
        "--omega",
        nargs="+",
        type=float,
        metavar="W",
        help="angular frequencies of the moduli, in rad/ps (default: 0.1 and 1, or the nearest "
        "that the runs resolve)",
    )
    add("--modulus", choices=MODULI, help="isotropic modulus to give (default: young)")
    add_prestress(add)
    add(
        "-o",
        "--output",
        metavar="OUT.csv",
        help="CSV file with a row for each temperature and frequency (default: no file is written)",
    )
    add(
        "--report",
        metavar="OUT.html",
        help="HTML page with the tables, the Angell plot and the relaxation map (default: no page "
        "is written)",
    )


def execute(
    sources: list[str], output: str | None = None, report: str | None = None, **options: Any
) -> Output:
    from lmpvisco.disk.files import check_writable
    from lmpvisco.errors import withhold_warnings

    if output is not None:
        check_writable(output, *sources)
    if report is not None:
        check_writable(report, *sources, *filter(None, [output]))
    result = lmpvisco.sweep(sources, **options)
    if output is not None:
        result.save(output)
    if report is not None:
        with withhold_warnings():  # they were shown already
            is_one = isinstance(result, lmpvisco.Sweep)
            title = "From the liquid to the glass" if is_one else "Materials against temperature"
            lmpvisco.report(result, report, title=title)
    return Output.of(result)
