"""Reports and figures of any result, and the loading of stored results.

Start at `report.py`, which has `report` and `plot`. No module here needs MPI or LAMMPS.

- `comparison.py`: the report of several materials.
- `loading.py`: `load`, which opens any stored result.
- `sweep.py`: `sweep`, which gathers thermal runs, studies and fits for the package `sweeps`.
"""
