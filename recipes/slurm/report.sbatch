#!/usr/bin/env bash
#SBATCH --job-name=burgerctl-report
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=00:20:00
#SBATCH --requeue
#SBATCH --output=logs/report.log
#SBATCH --open-mode=append
set -euo pipefail

exec burgerctl stats summaries/*.safetensors --reference "$DATA" --json -o stats.json --report report.html
