#!/bin/bash
# usage: slurm/run.sh CASE.toml FOLDER [XMESH OPTION]...
#
# Submits one run. Before its time limit it writes a checkpoint and continues in a new job.
# A job that is requeued continues too.
# RANKS, THREADS and TIME_LIMIT in the environment override slurm/site.sh.
source "$(dirname "$0")/common.sh"
[ $# -ge 2 ] || usage
case_file=$1 folder=$2
shift 2
prepare "$case_file" "$folder"
task=run options=()
for word in "$@"; do
    if [ "$word" = --resume ]; then task=resume; else options+=("$word"); fi
done
job=$(submit -- "$task" "$folder" "$case_file" "$(new_submission)" "${options[@]}")
echo "submitted job $job"
