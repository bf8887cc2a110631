"""The hook in a LAMMPS that belongs to the user, and the runner of scripts that have hook lines."""
