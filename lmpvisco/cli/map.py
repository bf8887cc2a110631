"""Compute each atom's nonaffine displacement and its share of the moduli."""

from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import KERNEL_HELP, add_structure, group
from lmpvisco.cli.output import Output

EXAMPLE = (
    "lmpvisco map glass.data --potential CuZr_mm.eam.fs --kernel markov:nu=5 --omega 3 -o map.dump"
)


def add_arguments(parser: ArgumentParser) -> None:
    add_structure(parser)
    add = group(parser, "map")
    add(
        "--component",
        choices=("xx", "yy", "zz", "yz", "xz", "xy"),
        help="component of the applied strain (default: xy)",
    )
    add(
        "--kernel",
        metavar="SPEC",
        help=f"memory kernel: {KERNEL_HELP}. It needs --omega (default: none, which gives the "
        "static response)",
    )
    add(
        "--omega",
        type=float,
        metavar="W",
        help="angular frequency of the strain, in rad/ps. It needs --kernel (default: the static "
        "response)",
    )
    add(
        "-o",
        "--output",
        metavar="OUT.dump",
        help="LAMMPS dump file for the map, which OVITO can show. A summary is written to "
        "OUT.dump.json (default: no file is written)",
    )


def execute(**options: Any) -> Output:
    return Output.of(lmpvisco.map(**options))
