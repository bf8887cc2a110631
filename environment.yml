# LAMMPS, Open MPI, PETSc, SLEPc and ScaLAPACK from conda-forge, without root or a compiler.
# This LAMMPS has no potential files. docs/installing.md says how to add them, and lmpvisco itself.
name: lmpvisco
channels:
  - conda-forge
dependencies:
  - python=3.12
  - lammps>=2025.07.22 cpu*openmpi*
  - petsc=*=real*
  - petsc4py
  - slepc4py
  - mpi4py
  - ase>=3.23
  - h5py
  - lazy-loader>=0.4
  - matplotlib-base
  - numba
  - numpy
  - openpyxl
  - periodictable>=1.7
  - scipy
  - threadpoolctl
  - tqdm
  - xlrd
  - pip
