"""Read structure files. Each reader returns a header, and yields the atoms in batches.

Start at `formats.py`, which detects the format of a file and calls its reader.

- `structure.py` defines the `Header` and the `Structure` that every reader returns.
- `lines.py` reads text line by line, with errors that name the line.
- `data_file.py` reads LAMMPS data files.
- `dump_file.py` reads LAMMPS text dump files.
- `through_ase.py` reads other formats with ASE, and converts `ase.Atoms` objects.
- `preparation.py` writes and reads the line of a data file that says how a glass was made.

No module here needs MPI or LAMMPS. Only LAMMPS can read restart files: see `lmpvisco.md.loading`.
"""
