#!/bin/bash
# usage: slurm/converge.sh CASE.toml FOLDER LEVELS [XMESH OPTION]...
#
# Submits a refinement study: an array with a task for each level, and a job that waits for them,
# writes convergence.csv and plots it. Submit it again to redo only what is missing.
source "$(dirname "$0")/common.sh"
[ $# -ge 3 ] || usage
case_file=$1 folder=$2 levels=$3
shift 3
prepare "$case_file" "$folder"
study=("$folder" "$case_file" --levels "$levels")
array=$(submit --array="0-$((levels - 1))" -- level "${study[@]}" "$(new_submission)" "$@")
kept=()
for word in "$@"; do [ "$word" = --overwrite ] || kept+=("$word"); done
collector=$(submit --dependency="afterok:$array" --kill-on-invalid-dep=yes -- collect "${study[@]}" "${kept[@]}")
echo "submitted array $array and collecting job $collector"
