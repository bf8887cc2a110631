#!/bin/bash
# The study of Cui et al. (2017) under Slurm. Activate the environment of lmpvisco, and then submit:
#
#   sbatch cui2017.slurm                         each of the seven samples gets 32 ranks
#   sbatch --array=1-7 --nodes=1 cui2017.slurm   the same, as tasks that can start at different times
#   sbatch cui2017.slurm --config my.toml -o run any other study
#
# Shortly before the time runs out, the study stops at a checkpoint, and the job is queued again.

#SBATCH --job-name=cui2017
#SBATCH --nodes=7
#SBATCH --ntasks-per-node=32
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@180

[ $# -gt 0 ] || set -- --preset cui2017 --low 100 -o cui2017

# Open MPI needs the plugin pmix, and MPICH needs pmi2. `lmpvisco doctor` names the right one.
if mpirun --version 2>&1 | grep -q "Open MPI"; then plugin=pmix; else plugin=pmi2; fi
export PMIX_MCA_psec=^munge # conda-forge's PMIx would warn that it lacks this optional component

job=$SLURM_JOB_ID
[ -z "$SLURM_ARRAY_JOB_ID" ] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

stop_and_requeue() {
    echo "The time is nearly up, so the study stops at its next checkpoint."
    kill -USR1 "$study" # srun passes the signal on to the ranks
    wait "$study" || scontrol requeue "$job"
    exit
}

srun --mpi=$plugin --kill-on-bad-exit lmpvisco study "$@" &
study=$!
trap stop_and_requeue USR1
wait "$study"
