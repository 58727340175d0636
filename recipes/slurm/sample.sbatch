#!/usr/bin/env bash
#SBATCH --job-name=burgerctl-sample
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --output=logs/sample-%a.log
#SBATCH --open-mode=append
set -euo pipefail

# Once the shell has gone, Slurm kills what is left. So it passes a signal on, and waits until all is saved.
trap 'trap "" TERM USR1; kill $(jobs -p) 2> /dev/null || true; wait; exit 143' TERM USR1
run() { "$@" & wait $!; }

# Not `--shard auto`, so that an array of only the failed shards still means the same ones.
shard=$SLURM_ARRAY_TASK_ID/$SHARDS
name=$(printf %05d "$SLURM_ARRAY_TASK_ID")
run burgerctl sample --model model --n "$N" --seed "$SEED" --shard "$shard" --device "$DEVICE" \
    -o "parts/$name.jsonl" --resume
run burgerctl stats "parts/$name.jsonl" --reference "$DATA" --shard "$shard" --partial "summaries/$name.safetensors"
