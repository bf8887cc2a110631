"""Open the user's files, and write results so that no file is ever left half-written.

Start at `files.py`, which opens text files, writes atomically, and reads and writes versioned JSON.
None of these modules needs MPI or LAMMPS.

- `tables.py` writes CSV tables. The package `measured_tables` reads them.
- `hdf5.py` writes HDF5 files with checksums, and validates them when they are read.
- `identify.py` recognises the kind of a file from its content.
- `leftovers.py` removes temporary files, even after a signal or a kill.
- `lock.py` stops two lmpvisco processes from working in the same folder.
"""
