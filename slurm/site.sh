# Everything that differs from one cluster to the next. The job scripts read this file.
# shellcheck shell=bash

ACCOUNT=${ACCOUNT:-}
PARTITION=${PARTITION:-}

# Other options for sbatch, one a line. They may depend on the job's RANKS and THREADS.
sbatch_options() {
    : # For example: printf '%s\n' --nodes=$(((RANKS * THREADS + 63) / 64)) --mail-type=FAIL --mail-user="$USER"
}

load_modules() {
    : # For example: module load gcc openmpi hdf5-mpi petsc
}

# The program, and the plugin through which srun starts your MPI (see `srun --mpi=list`).
XMESH=${XMESH:-xmesh}
SRUN_MPI=${SRUN_MPI:-pmix}

# The default size of a job. SLURM sends the signal WARNING_SECONDS before the time limit, which
# must be enough for one step and one checkpoint.
RANKS=${RANKS:-2}
THREADS=${THREADS:-1}
TIME_LIMIT=${TIME_LIMIT:-01:00:00}
WARNING_SECONDS=${WARNING_SECONDS:-300}
