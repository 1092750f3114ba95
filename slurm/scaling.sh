#!/bin/bash
# usage: slurm/scaling.sh CASE.toml FOLDER "RANKSxTHREADS ..." [XMESH OPTION]...
#
# Submits a strong-scaling sweep, for example "1x1 2x1 4x1 2x2": the same case once for each
# layout, each on nodes of its own, and a job that waits for them and plots the speed-up.
source "$(dirname "$0")/common.sh"
[ $# -ge 3 ] || usage
case_file=$1 folder=$2 layouts=$3
shift 3
for layout in $layouts; do [[ $layout =~ ^[1-9][0-9]*x[1-9][0-9]*$ ]] || usage; done
prepare "$case_file" "$folder"
jobs=
for layout in $layouts; do
    jobs+=:$(RANKS=${layout%x*} THREADS=${layout#*x} submit --exclusive -- time "$folder/$layout" "$case_file" "$@")
done
plotter=$(RANKS=1 THREADS=1 submit --dependency="afterany$jobs" -- plot-scaling "$folder")
echo "submitted jobs${jobs//:/ } and plotting job $plotter"
