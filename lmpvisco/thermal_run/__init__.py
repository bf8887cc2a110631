"""Moduli at a temperature, from the stress fluctuations of an equilibrium run (Green-Kubo).

Start at `run.py`, which has the public function `thermal`. The other files, in reading order:

- `replicas.py` equilibrates each trajectory and advances it from one checkpoint to the next.
- `mixing.py` chooses the weak friction that makes a run sample every mode.
- `recorder.py` reads the stress and the Born term from a running LAMMPS.
- `correlator.py` accumulates them in block sums, with a multiple-τ correlator.
- `fluctuations.py` has the formulas that turn block sums into moduli.
- `viscosity.py` tells a liquid from a solid, and `green_kubo.py` integrates its stress correlation.
- `result.py` has the result `Thermal`, its jackknife errors and its HDF5 file.
- `checks.py` warns if the run was not in equilibrium.
- `source.py` makes thermal runs a source for `moduli`, `relaxation` and reports.

`run.py`, `replicas.py` and `recorder.py` need MPI and LAMMPS. The others need neither.

A "stress sample" is one reading of the stress, and variables named `samples` usually count these.
In `source.py` and in `estimate_over_samples`, a "sample" is one glass, which has its own run.
"""
