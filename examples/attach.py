"""Attach the hook to a LAMMPS of your own. Give it the path of CuZr_mm.eam.fs."""

import sys
from pathlib import Path

from mpi4py import MPI  # before lammps, which needs its MPI library

from lammps import lammps  # isort: skip

import lmpvisco

potential = sys.argv[1]
lmp = lammps(cmdargs=["-screen", "none", "-log", "none"], comm=MPI.COMM_WORLD)
lmp.commands_string(f"""
units      metal
read_data  "{Path(__file__).with_name("glass.data")}"
pair_style eam/fs
pair_coeff * * "{potential}" Cu Zr
velocity   all create 20 1
fix        nve all nve
""")

hook = lmpvisco.attach(lmp, potential, ["Cu", "Zr"], every=100, file="spectrum.*.h5")
lmp.command("run 200")
if MPI.COMM_WORLD.rank == 0 and hook.latest is not None:
    print(f"C66 of the inherent structure: {hook.latest.relaxed[5, 5]:.2f} GPa")
lmp.close()
