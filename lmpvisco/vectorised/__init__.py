"""EAM forces in single-precision vectors, for lmpvisco's own dynamics and Monte Carlo moves.

LAMMPS still integrates the motion, holds the temperature and the pressure, divides the cell among
the ranks and writes the restart files. Start at `driver.py`, which gives it these forces.

- `tables.py` turns a potential into small tables in r².
- `views.py` reads LAMMPS's atoms and cell.
- `ghosts.py` exchanges the atoms near the faces of the subdomains.
- `evaluator.py` keeps the neighbour lists and calls the kernels of `compiled/forces.py`.
- `choice.py` measures the error and the speed against LAMMPS's own pair style.
- `moves.py` changes the elements of atoms, for annealing.
"""
