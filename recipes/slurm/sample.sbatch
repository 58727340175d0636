#!/usr/bin/env bash
#SBATCH --job-name=burgerctl-sample
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --output=logs/sample-%a.log
#SBATCH --open-mode=append
set -euo pipefail

# Not `--shard auto`, so that an array of only the failed shards still means the same ones.
shard=$SLURM_ARRAY_TASK_ID/$SHARDS
name=$(printf %05d "$SLURM_ARRAY_TASK_ID")
burgerctl sample --model model --n "$N" --seed "$SEED" --shard "$shard" --device "$DEVICE" \
    -o "parts/$name.jsonl" --resume
burgerctl stats "parts/$name.jsonl" --reference "$DATA" --shard "$shard" --partial "summaries/$name.safetensors"
