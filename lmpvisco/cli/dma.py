"""Compute the moduli by oscillatory MD (dynamic mechanical analysis).

The cell is strained sinusoidally at each frequency. Give either --kernel, to
test the harmonic theory at zero temperature, or --temperature.
"""

from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import KERNEL_HELP, add_md_forces, add_method, add_structure, group
from lmpvisco.cli.output import Output

EXAMPLE = (
    "lmpvisco dma glass.data --potential CuZr_mm.eam.fs --omega 2 5 "
    "--kernel exponential:nu0=50,tau=1"
)


def add_arguments(parser: ArgumentParser) -> None:
    add_structure(parser)
    add = group(parser, "deformation")
    add(
        "--omega",
        nargs="+",
        type=float,
        required=True,
        metavar="W",
        help="angular frequencies of the strain, in rad/ps (required)",
    )
    add(
        "--kernel",
        metavar="SPEC",
        help="run at zero temperature with this memory kernel as the friction, and compare with "
        f"the theory: {KERNEL_HELP}",
    )
    add(
        "--temperature",
        type=float,
        metavar="K",
        help="run NVT dynamics at this temperature, in K, in place of --kernel",
    )
    add(
        "--component",
        choices=("xx", "yy", "zz", "yz", "xz", "xy"),
        help="component of the strain that is applied and of the stress that is recorded "
        "(default: xx)",
    )
    add(
        "--amplitude",
        type=float,
        help="strain amplitude, at most 0.1 (default: 1e-5 with --kernel, 0.005 with "
        "--temperature)",
    )
    add(
        "--cycles",
        type=int,
        help="number of cycles at each frequency, at least 4 (default: until the response is "
        "steady with --kernel, 20 with --temperature)",
    )
    add_md_forces(add)
    add("--seed", type=int, help="seed for the random numbers (default: 1)")
    add_method(add)
    add(
        "-o",
        "--output",
        metavar="OUT.csv",
        help="CSV file for the moduli, which `lmpvisco fit` can read (default: no file is written)",
    )


def execute(**options: Any) -> Output:
    return Output.of(lmpvisco.dma(**options))
