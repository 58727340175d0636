#!/usr/bin/env bash
# Submit a chain of jobs: train, then a sampling array, then the merged report.
#
#     bash submit.sh cpu|gpu DATA FOLDER [sbatch options, such as --partition=short]
#
# The environment may set N (1e9), SHARDS (64), SEED (7) and CONFIG (fast). `burgerctl` must be on the PATH,
# and FOLDER on storage that all nodes share. Submitting again goes on from where the last chain got to.
set -euo pipefail

case ${1:-} in
    cpu) export DEVICE=cpu; hardware=() ;;
    gpu) export DEVICE=cuda; hardware=(--gres=gpu:1) ;;
    *) set -- ;;
esac
if (($# < 3)); then
    echo "usage: submit.sh cpu|gpu DATA FOLDER [sbatch options]" >&2
    exit 2
fi
export N=${N:-1e9} SHARDS=${SHARDS:-64} SEED=${SEED:-7} CONFIG=${CONFIG:-fast}
[[ $SHARDS =~ ^[1-9][0-9]*$ ]] || { echo "SHARDS must be a whole number from 1" >&2; exit 2; }
command -v burgerctl > /dev/null || { echo "burgerctl is not on the PATH; activate its environment" >&2; exit 1; }
[[ ! -f $CONFIG ]] || CONFIG=$(realpath -- "$CONFIG")
DATA=$(realpath --canonicalize-existing -- "$2")
export DATA
scripts=$(dirname -- "$(realpath -- "$0")")
mkdir -p -- "$3/logs" "$3/parts" "$3/summaries"
cd -- "$3"
shift 3

submit() {
    local job
    job=$(sbatch --parsable --export=ALL --kill-on-invalid-dep=yes "$@") || exit
    echo "${job%%;*}"
}

train=$(submit ${hardware[@]+"${hardware[@]}"} "$@" "$scripts/train.sbatch")
sample=$(submit ${hardware[@]+"${hardware[@]}"} --array="0-$((SHARDS - 1))" --dependency="afterok:$train" \
    "$@" "$scripts/sample.sbatch")
report=$(submit --dependency="afterok:$sample" "$@" "$scripts/report.sbatch")
echo "train $train sample $sample report $report"
