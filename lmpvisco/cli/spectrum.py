"""Compute the vibrational spectrum of a structure and its coupling to strain.

The static moduli are printed. With the output file and a memory kernel,
`lmpvisco moduli` and `lmpvisco relaxation` give the harmonic response at any
frequency or time.
"""

from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import add_method, add_solver, add_structure, group
from lmpvisco.cli.output import Output

EXAMPLE = "lmpvisco spectrum glass.data --potential CuZr_mm.eam.fs --elements Cu Zr -o glass.h5"


def add_arguments(parser: ArgumentParser) -> None:
    add_structure(parser)
    add = group(parser, "spectrum")
    add(
        "-o",
        "--output",
        metavar="OUT.h5",
        help="HDF5 file for the spectrum (default: no file is written)",
    )
    add_method(add)
    add_solver(add)
    add(
        "--low",
        type=int,
        metavar="K",
        help="number of lowest modes to compute exactly in a Lanczos spectrum, to resolve the "
        "boson peak (default: 0)",
    )
    add(
        "--tolerance",
        type=float,
        help="largest error of the Lanczos moduli, as a fraction of the shear modulus (default: "
        "1e-5)",
    )
    add(
        "--friction",
        type=float,
        metavar="NU",
        help="smallest Markovian friction, in 1/ps, at which the Lanczos moduli must converge "
        "(default: 1)",
    )
    add(
        "--max-steps", type=int, metavar="N", help="largest number of Lanczos steps (default: 3000)"
    )


def execute(**options: Any) -> Output:
    return Output.of(lmpvisco.spectrum(**options))
