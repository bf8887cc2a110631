"""All that follows from a spectrum. NumPy alone: no LAMMPS, MPI or PETSc."""
