"""The kinds of forces: an EAM potential, a LAMMPS force field and an ASE calculator.

- `force_field.py` holds a force field that is given as LAMMPS commands.
- `long_range.py` handles k-space solvers in cells that are strained or copied.
- `calculator.py` passes the forces of an ASE calculator to LAMMPS.
- `thinning.py` chooses smaller EAM tables, which make MD faster.
- `monte_carlo.py` has the Monte Carlo moves that change the elements of atoms.
"""
