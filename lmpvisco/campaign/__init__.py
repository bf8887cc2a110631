"""A study's settings, folder and summary. No LAMMPS or MPI, so that a report can read them anywhere."""
