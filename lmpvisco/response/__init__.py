"""All that follows from a spectrum or a thermal run. NumPy alone: no LAMMPS, MPI or PETSc."""
