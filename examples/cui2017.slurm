#!/bin/bash
# The study of Cui et al. (2017) under Slurm. NOT RUN ON A CLUSTER: adapt the resources and modules to yours.
#
# Each of the seven samples gets a sub-communicator of 32 ranks. When the time runs out, the job is
# queued again and goes on from its checkpoints.

#SBATCH --job-name=cui2017
#SBATCH --nodes=7
#SBATCH --ntasks-per-node=32
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120

# module load ...   # the MPI that mpi4py, LAMMPS and PETSc were built with
source "$HOME/lmpvisco-env/bin/activate"

trap 'scontrol requeue "$SLURM_JOB_ID"' USR1
# Without --mpi, srun may start each task on its own. `srun --mpi=list` names the kinds; MPICH takes pmi2.
srun --mpi=pmix lmpvisco study --preset cui2017 --low 100 -o cui2017 &
wait $!
