#!/usr/bin/env bash
#SBATCH --job-name=burgerctl-train
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --output=logs/train.log
#SBATCH --open-mode=append
set -euo pipefail

# Slurm's SIGTERM makes the running stage save its state, and a requeued job starts here again.
for stage in mask score; do
    burgerctl "train-$stage" "$DATA" -o model --config "$CONFIG" --seed "$SEED" --device "$DEVICE" --resume
done
