"""The public functions that need LAMMPS, each joining the layers below it."""
