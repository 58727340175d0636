#!/usr/bin/env bash
#SBATCH --job-name=burgerctl-train
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --output=logs/train.log
#SBATCH --open-mode=append
set -euo pipefail

# Once the shell has gone, Slurm kills what is left. So it passes a signal on, and waits until all is saved.
trap 'trap "" TERM USR1; kill $(jobs -p) 2> /dev/null || true; wait; exit 143' TERM USR1
run() { "$@" & wait $!; }

# A requeued job starts here again.
for stage in mask score; do
    run burgerctl "train-$stage" "$DATA" -o model --config "$CONFIG" --seed "$SEED" --device "$DEVICE" --resume
done
