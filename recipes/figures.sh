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
burgerctl reverse --model burger-paper-regularised --n 256 --entropy --plot reverse-learned.png "${quietly[@]}"
burgerctl sample --model burger-paper-regularised --n 2000 --seed 0 --quiet |
    burgerctl stats --model burger-paper-regularised --plot stats-paper.png -o /dev/null
burgerctl sample --n 1e6 --seed 0 --quiet | burgerctl stats --plot stats-fast.png -o /dev/null

# Table 1's burgers in the corpus's names, with garnishes of our choosing. The corpus is not shipped, so
# samples stand in for it when distances are measured.
targets=$(mktemp)
trap 'rm -f -- "$targets"' EXIT
cat > "$targets" <<'RECORDS'
{"name":"Cheeseburger","ingredients":{"bun":55,"beef":45,"other cheese":14,"ketchup":10}}
{"name":"Mc Double","ingredients":{"bun":55,"beef":90,"other cheese":14,"ketchup":10,"onion":5}}
{"name":"Big Mac","ingredients":{"bun":78,"beef":90,"other cheese":14,"mayonnaise":30,"lettuce":20,"pickle":10}}
{"name":"Double Cheeseburger","ingredients":{"bun":55,"beef":90,"other cheese":28,"ketchup":10,"pickle":10}}
{"name":"Quarter Pounder","ingredients":{"bun":72,"beef":120,"other cheese":14,"ketchup":15,"mustard":5,"onion":15}}
RECORDS
burgerctl sample --n 1773 --seed 0 --quiet |
    burgerctl discover "$targets" --model burger --proportions --data - --plot discover-learned.png "${quietly[@]}"
