"""The environment in which lmpvisco runs: MPI, threads, memory, libraries and progress output.

Start at `parallel.py`, which has the collective MPI operations that the other packages use. Then
read:

- `launcher.py`: detects `mpirun` or `srun`, and starts MPI.
- `failure.py`: ends all ranks with one message after an error.
- `stopping.py`: ends a job in good order on a signal from a scheduler.
- `cgroups.py`: finds the limits that a scheduler or a container has set.
- `threads.py`: divides the cores of a node among its ranks, and runs compiled code on threads.
- `memory.py`: checks whether a calculation fits into the free memory.
- `stack.py`: loads and checks LAMMPS and PETSc, and reports the versions of the libraries.
- `progress.py`: prints progress bars, notes and warnings.
- `doctor.py`: checks the installation, for `lmpvisco doctor`.

Importing `launcher.py`, `cgroups.py`, `progress.py` or `doctor.py` does not start MPI. The other
modules need MPI. Only `stack.py` loads LAMMPS, and only when it is asked to.
"""
