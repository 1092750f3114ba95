# Shared by the submit scripts and by the job that they start.
# shellcheck shell=bash
set -euo pipefail

# SLURM runs a copy of the job script, so the way back here goes through the environment.
export XMESH_SLURM=${XMESH_SLURM:-$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)}
# A site.sh need not define this.
sbatch_options() { :; }
# shellcheck source=site.sh
source "$XMESH_SLURM/site.sh"

usage() {
    sed -n '2,/^[^#]/s/^# \?//p' "$0" >&2
    exit 2
}

# prepare CASE FOLDER: checks that the case and the program exist, and makes the folder for logs.
prepare() {
    [ -r "$1" ] || { echo "error: cannot read the case file $1" >&2; exit 2; }
    load_modules
    command -v "$XMESH" >/dev/null || { echo "error: $XMESH not found; set XMESH in slurm/site.sh" >&2; exit 2; }
    mkdir -p "$2"
    XMESH_LOGS=$(cd "$2" && pwd)
    export XMESH_LOGS
}

# Names this submission. xmesh continues the results that were begun under it, however often their job starts.
new_submission() { echo "--submission=$(date +%Y%m%dT%H%M%S.%N)-$$"; }

# submit [SBATCH OPTION]... -- XMESH ARGUMENT...: queues job.sh and prints the job's id.
submit() {
    local options=(--parsable --job-name=xmesh --ntasks="$RANKS" --cpus-per-task="$THREADS" --time="$TIME_LIMIT"
        --signal="USR1@$WARNING_SECONDS" --output="${XMESH_LOGS//%/%%}/slurm-%j.out" --export=ALL
        --requeue --open-mode=append)
    [ -z "$ACCOUNT" ] || options+=(--account="$ACCOUNT")
    [ -z "$PARTITION" ] || options+=(--partition="$PARTITION")
    local extra
    mapfile -t extra < <(sbatch_options | grep .)
    while [ "$1" != -- ]; do
        extra+=("$1")
        shift
    done
    shift
    # A job that continues this one needs the same size.
    RANKS=$RANKS THREADS=$THREADS sbatch "${options[@]}" "${extra[@]}" "$XMESH_SLURM/job.sh" "$@" | cut -d';' -f1
}

# plot SCRIPT FOLDER: draws if this node's Python can, and otherwise says how to.
plot() {
    "$XMESH_SLURM/../scripts/$1" "$2" || echo "no plot; run scripts/$1 on $2 where Python has matplotlib and h5py"
}
