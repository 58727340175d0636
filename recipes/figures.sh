#!/usr/bin/env bash
# The paper's figures 2 to 15, drawn into the folder that is named. docs/paper.md goes through them.
set -euo pipefail
mkdir -p -- "$1"
cd -- "$1"
quietly=(--seed 0 --quiet -o /dev/null)

burgerctl forward --space mask --exact --plot forward-mask.png "${quietly[@]}"
burgerctl reverse --space mask --exact --plot reverse-mask.png "${quietly[@]}"
burgerctl discover --space mask --target bun,cheese --plot discover-mask.png "${quietly[@]}" \
    --beta 0.0001,0.0002,0.0005,0.001,0.002,0.005,0.01,0.025,0.05,0.1,0.2
burgerctl forward --space weights --n 4000 --plot forward-weights.png "${quietly[@]}"
burgerctl reverse --space weights --n 4000 --plot reverse-weights.png "${quietly[@]}"
burgerctl discover --plot discover-weights.png "${quietly[@]}"
burgerctl reverse --model burger-paper-regularised --space mask --n 300 --entropy --plot reverse-learned.png "${quietly[@]}"
burgerctl reverse --model burger --space mask --n 300 --entropy --plot reverse-fast.png "${quietly[@]}"
burgerctl sample --n 3000 --masks-only --seed 0 --quiet |
    burgerctl reverse --model burger-paper-regularised --space weights --entropy --plot reverse-learned-weights.png "${quietly[@]}"
burgerctl sample --model burger-paper-regularised --n 2000 --seed 0 --quiet |
    burgerctl stats --model burger-paper-regularised --plot stats-paper.png -o /dev/null
burgerctl sample --n 1e6 --seed 0 --quiet | burgerctl stats --plot stats-fast.png -o /dev/null
burgerctl discover --model burger --plot discover-learned.png "${quietly[@]}"
if [[ -d ${BURGERCTL_DATA:-}/burgers ]]; then
    burgerctl review "$BURGERCTL_DATA/burgers/tasted.jsonl" --results "$BURGERCTL_DATA/burgers/tasting.csv" \
        --block taster --maximize liking --against 'Big Mac' --plot tasting.png "${quietly[@]}"
fi
