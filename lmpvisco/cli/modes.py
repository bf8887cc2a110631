"""Compute the lowest normal modes and their participation ratios."""

from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import add_structure, group
from lmpvisco.cli.output import Output

EXAMPLE = (
    "lmpvisco modes glass.data --potential CuZr_mm.eam.fs --elements Cu Zr --count 20 -o modes.dump"
)


def add_arguments(parser: ArgumentParser) -> None:
    add_structure(parser)
    add = group(parser, "modes")
    add("--count", type=int, metavar="K", help="number of modes to compute (default: 10)")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="LAMMPS dump file for OVITO, with one frame per mode and the displacements in the "
        "columns fx, fy and fz (default: no file is written)",
    )


def execute(**options: Any) -> Output:
    return Output.of(lmpvisco.modes(**options))
