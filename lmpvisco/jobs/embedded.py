"""Users' copies of the first `lammps_inputs/visco.lmp` import `start` from here. Nothing else may."""

from lmpvisco.hook.embedded import start

__all__ = ["start"]
