"""All that talks to LAMMPS."""
