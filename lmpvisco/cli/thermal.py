"""Compute the moduli at a temperature, and a liquid's viscosity, by equilibrium MD.

This runs NVT molecular dynamics and records the stress fluctuations. Pass the
output file to `lmpvisco moduli`, `lmpvisco relaxation` or `lmpvisco report`.
"""

from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import add_md_forces, add_prestress, add_structure, group
from lmpvisco.cli.output import Output

EXAMPLE = (
    "lmpvisco thermal glass.data --potential CuZr_mm.eam.fs --temperature 300 --pressure 0 "
    "-o warm.h5"
)


def add_arguments(parser: ArgumentParser) -> None:
    add_structure(parser)
    add = group(parser, "run")
    add(
        "--temperature",
        type=float,
        required=True,
        metavar="K",
        help="temperature of the run, in K (required)",
    )
    add(
        "--duration",
        type=float,
        metavar="PS",
        help="total simulated time per replica after equilibration, in ps (default: 200)",
    )
    add(
        "--pressure",
        type=float,
        metavar="GPA",
        help="first scale the cell to its mean volume at this pressure, in GPa (default: keep "
        "the cell as it is)",
    )
    add(
        "--settle",
        type=float,
        metavar="PS",
        help="equilibration time before the run, in ps. --pressure adds twice this time to find "
        "the volume (default: 10)",
    )
    add(
        "--timestep",
        type=float,
        metavar="PS",
        help="MD timestep, in ps (default: chosen from the fastest motion at the temperature, "
        "which gives 0.005 for Cu-Zr)",
    )
    add(
        "--replicas",
        type=int,
        metavar="N",
        help="number of independent runs of the same structure (default: one per group of MPI "
        "ranks, where a group has one rank per 1,000 atoms)",
    )
    add_prestress(add)
    add_md_forces(add)
    add("--seed", type=int, help="seed for the random numbers (default: 1)")
    add(
        "--checkpoint-steps",
        type=int,
        metavar="N",
        help="number of MD steps between checkpoints (default: 2e7 divided by the number of "
        "atoms, at least 1,000, and more for more than 8 replicas)",
    )
    add(
        "-o",
        "--output",
        metavar="OUT.h5",
        help="HDF5 file for the run. Repeat the command to resume an interrupted run, or give a "
        "longer --duration to extend it (default: no file is written)",
    )


def execute(**options: Any) -> Output:
    from lmpvisco.runtime.parallel import results_only_on_root

    with results_only_on_root():
        run = lmpvisco.thermal(**options)
    return Output.of(run) if run.replicas else Output({}, "")  # only rank 0 has the replicas
