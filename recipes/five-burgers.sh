#!/bin/bash
# From a million samples to five burgers of 500 kcal: two typical, two sustainable, one nutritious.
# docs/brief.md explains each step, and says where to get the two tables.
set -euo pipefail

if (($# < 3 || $# > 4)); then
  echo "usage: [N=1e6] $0 FOLDER AGRIBALYSE.csv FPED.xlsx [TASTED.jsonl]" >&2
  exit 2
fi
folder=$1
tables=(--properties "$2" --properties "$3")
marks=(--mark "$folder/five.jsonl")
if (($# == 4)); then marks+=(--mark "$4"); fi
mkdir -p -- "$folder"

# What a cook would call a burger. Legumes are weighed dry, and swell to two and a half times that.
burgerctl sample --n "${N:-1e6}" --seed 1 --total kcal=500 \
  --where '40<=bun<=100' --where '@meat+@fish+tofu+2.5*(bean+lentil+chickpea)>=80' \
  --where 'protein>=15' --where 'sodium<=1200' --where '@spice<=12' --where 'count()>=5' |
  burgerctl annotate --no-likelihood "${tables[@]}" -o "$folder/candidates.jsonl"

# The likeliest lists come up often, so the first few samples hold them.
head -n 50000 -- "$folder/candidates.jsonl" | burgerctl annotate |
  burgerctl rank --by likelihood --top 2 -o "$folder/typical.jsonl"
burgerctl rank "$folder/candidates.jsonl" --by co2:low --top 2 -o "$folder/sustainable.jsonl"
burgerctl rank "$folder/candidates.jsonl" --by hei --top 1 -o "$folder/nutritious.jsonl"
for kind in typical sustainable nutritious; do
  awk -v kind="$kind" '{ print "{\"name\":\"our " kind " " NR "\"," substr($0, 2) }' <"$folder/$kind.jsonl"
done >"$folder/five.jsonl"

burgerctl rank "$folder/candidates.jsonl" "${tables[@]}" --pareto --by hei --by co2:low \
  --plot "$folder/trade-off.png" "${marks[@]}" -o "$folder/front.csv"
burgerctl rank "$folder/five.jsonl" --by co2 --top 5 --distinct none --format table
