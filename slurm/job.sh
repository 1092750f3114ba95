#!/bin/bash
# The batch script of every workflow: job.sh TASK FOLDER [XMESH ARGUMENT]...
# Start it through run.sh, converge.sh or scaling.sh.
# shellcheck source=common.sh
source "$XMESH_SLURM/common.sh"
load_modules
task=$1 folder=$2
shift 2

# Newer srun does not inherit --cpus-per-task, and xmesh takes its threads from it.
launch() { srun --mpi="$SRUN_MPI" --cpus-per-task="$THREADS" "$XMESH" "$@"; }

# Status 75 is a stop with a checkpoint. After scancel or at the hard limit SLURM sends SIGTERM,
# which ends this script too, so only the warning signal leads to a new job.
status=0
case $task in
run | resume)
    flags=()
    [ "$task" = run ] || flags=(--resume)
    launch run --output "$folder" "${flags[@]}" "$@" || status=$?
    if [ "$status" = 75 ]; then
        kept=()
        for word in "$@"; do [ "$word" = --overwrite ] || kept+=("$word"); done
        if next=$(submit --dependency="afterany:$SLURM_JOB_ID" -- resume "$folder" "${kept[@]}") && [ -n "$next" ]; then
            echo "continuing in job $next"
            status=0
        else
            echo "error: sbatch refused the next job. The run has a checkpoint in $folder; submit it again with --resume" >&2
        fi
    elif [ "$status" = 0 ]; then
        plot plot_history.py "$folder"
    fi
    ;;
level)
    launch converge --output "$folder" --level "$SLURM_ARRAY_TASK_ID" "$@" || status=$?
    # The task keeps its id, so the collecting job goes on waiting for it.
    # SLURM_JOB_ID would name the whole array in its last task.
    if [ "$status" = 75 ] && scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"; then status=0; fi
    ;;
collect)
    launch converge --output "$folder" --collect "$@"
    plot plot_convergence.py "$folder"
    ;;
time)
    launch run --output "$folder" --overwrite --set output.frames=1 --set output.exact_times=false "$@"
    ;;
plot-scaling)
    plot plot_scaling.py "$folder"
    ;;
esac
exit "$status"
