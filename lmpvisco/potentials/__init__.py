"""Find and read EAM potential files, and match their elements to atom types.

Start at `potential.py`, which finds the files and assigns an element to each atom type.

- `eam_file.py` reads the funcfl, setfl and eam/fs layouts.
- `splines.py` interpolates the tables in the same way as LAMMPS.

No module here needs MPI or runs LAMMPS.
"""
