"""Run a LAMMPS input script, with hook lines in it.

It takes the switches of lmp (-in, -var, -log, -screen, -sf, ...), and adds two commands:

  fix ID all visco N file spectrum.*.h5 [keywords]
  visco file spectrum.h5 [keywords]

Keywords: hessian FILE, structure inherent|instantaneous, method, solver, low, tolerance, friction, max_steps, engine.
With `measure thermal`, the fix samples the stress every N steps, for the moduli at the run's temperature.
"""

from argparse import ArgumentParser

import lmpvisco
from lmpvisco.cli.output import Output

EXAMPLE = "mpirun -n 4 lmpvisco run -in in.quench -var T 600"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-in", metavar="SCRIPT", help="default: standard input")


def execute(switches: list[str]) -> Output:
    script = None
    while place := next((i + 1 for i, word in enumerate(switches) if word in ("-in", "-i")), 0):
        if place == len(switches):
            raise lmpvisco.InputError("-in needs the name of a script")
        script, switches = switches[place], switches[: place - 1] + switches[place + 1 :]
    return Output({}, "", lmpvisco.run(script, switches))
