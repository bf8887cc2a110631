"""The moduli against frequency and time, for any source: spectra, thermal runs or another model.

Start at `source.py`, which defines what a source of moduli must provide. No module here needs MPI,
LAMMPS or PETSc.

- `checks.py`: the warning about pressure in a shear modulus.
- `material.py`: what a result is of, and the rule for samples, other materials and repeats.
- `labels.py`: the names of materials that are compared.
- `abaqus.py`: shear and bulk Prony series as an Abaqus material.
- `isotropic.py`: the isotropic moduli of a 6×6 tensor, and the prestress term.
- `moduli.py`: the storage and loss moduli against frequency.
- `relaxation.py`: the relaxation modulus E(t).
- `prony.py`: a Prony series fitted to E(t).
- `headline.py`: the table of isotropic moduli in printed summaries and reports.
- `figures.py`: the charts that compare the moduli of several sources.
"""
