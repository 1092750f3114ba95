#!/bin/bash
# usage: slurm/scaling.sh [--weak] CASE.toml FOLDER "RANKSxTHREADS ..." [XMESH OPTION]...
#
# Submits a scaling sweep, for example "1x1 2x1 4x1 2x2": the case once for each layout, each on
# nodes of its own, and a job that waits for them and writes scaling.csv and scaling.png.
# With --weak the case is the share of one core, and the mesh grows with the cores.
source "$(dirname "$0")/common.sh"
weak=
[ "${1:-}" != --weak ] || { weak=yes; shift; }
[ $# -ge 3 ] || usage
case_file=$1 folder=$2 layouts=$3
shift 3
passed=()
for word in "$@"; do
    if [ "$word" = --weak ]; then weak=yes; else passed+=("$word"); fi
done
for layout in $layouts; do [[ $layout =~ ^[1-9][0-9]*x[1-9][0-9]*$ ]] || usage; done
prepare "$case_file" "$folder"
jobs=
for layout in $layouts; do
    ranks=${layout%x*} threads=${layout#*x}
    jobs+=:$(RANKS=$ranks THREADS=$threads submit --exclusive -- time "$folder/$layout" "$case_file" \
        ${weak:+--enlarge=$((ranks * threads))} "${passed[@]}")
done
plotter=$(RANKS=1 THREADS=1 submit --dependency="afterany$jobs" -- plot-scaling "$folder")
echo "submitted jobs${jobs//:/ } and plotting job $plotter"
