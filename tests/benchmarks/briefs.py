"""`make bench-briefs`: sampling to a brief, beside filtering free samples for it. It needs no corpus."""

import os
import shlex
import tempfile
from pathlib import Path

import numpy as np

import burgerctl as api
from burgerctl.engine.fast.likelihood import log_likelihood
from burgerctl.sampling.planning import plan_sampling
from burgerctl.sampling.stream import stretch
from tests.benchmarks.measuring import cost, row, table

FREE = int(float(os.environ.get("BURGERCTL_FREE_SAMPLES", 1e7)))
CHEESES = ["american cheese", "blue cheese", "cheddar cheese", "cream cheese", "other cheese"]
VEGETABLES = ["carrot", "celery", "lettuce", "mushroom", "onion", "spinach", "tomato"]
BRIEFS = [
    ["0.3<=beef/bun<=2", "onion>=2*garlic", "count()<=6"],
    ["@vegetable>=400", "count(@cheese)>=1"],
    ["fiber>=35", "protein>=60"],
    ["fiber>=45", "protein>=70"],
    ["count(@cheese)>=2", "count(@vegetable)>=4", "sodium<=1500"],
    ["protein/kcal>=0.085", "fiber>=20", "sodium<=900", "count()<=8"],
    ["protein>=150", "fiber>=12", "sodium<=700", "count()<=6"],
    ["@cheese>=200", "count(@vegetable)>=4", "beef/bun<=1"],
    ["0.99<=beef/bun<=1.01", "0.98<=tomato/onion<=1.02"],
]


def main():
    model = api.load(device="cpu")
    groups = {"cheese": CHEESES, "vegetable": VEGETABLES}
    groups = {group: [name for name in names if name in model.ingredients] for group, names in groups.items()}
    briefs = [api.Brief(where=clauses, groups=[groups]) for clauses in BRIEFS]
    bounds = [plan_sampling(model, brief, 0).constraints.bounds for brief in briefs]

    def filtered(batch):
        return [
            batch.take(np.flatnonzero(np.all([b.holds(batch) for b in of_brief], 0))) for of_brief in bounds
        ]

    blocks = list(stretch(plan_sampling(model, api.Brief(), 9), 0, FREE, filtered))
    columns = ["one in", "1,000 take, s", "against 1e5 free", "different lists", "likelihood"]
    columns += ["filtered", "their likelihood", "prevalence gap: mean", "largest", "by chance"]
    table(f"Briefs, and {FREE:,} free samples filtered for them", "`--where`", *columns)
    with tempfile.TemporaryDirectory() as scratch:
        lines = (f"{name},{group}\n" for group, names in groups.items() for name in names)
        Path(scratch, "groups.csv").write_text("".join(lines))
        sample = "burgerctl sample -q --seed 1 --device cpu --groups groups.csv"
        free = cost(f"{sample} --n 1e5", scratch).seconds
        for clauses, brief, parts in zip(BRIEFS, briefs, zip(*blocks)):
            flags = " ".join(f"--where {shlex.quote(clause)}" for clause in clauses)
            seconds = cost(f"{sample} --n 1000 {flags} > out.jsonl", scratch).seconds
            sampled = api.read(Path(scratch, "out.jsonl"))
            reference = api.Recipes.join(parts)
            cells = [f"{FREE / max(1, len(reference)):,.0f}", f"{seconds:.1f}", f"{seconds / free:.1f}"]
            cells += [len(set(sampled.list_hashes())), likelihood(model, sampled), f"{len(reference):,}"]
            cells += [likelihood(model, reference), *prevalence_gaps(model, brief, reference)]
            row(", ".join(f"`{clause}`" for clause in clauses), *cells)


def likelihood(model, recipes):
    """The mean log-probability of the lists."""
    lists = recipes.part(0, 1000).over(model.ingredients)
    return f"{log_likelihood(model.mask, lists).mean():.1f}" if len(lists) else "-"


def prevalence_gaps(model, brief, reference):
    """The mean and the largest gap in prevalence between sampling to the brief and filtering, in points.

    The third figure is the mean gap that two samples of these sizes would show by chance.
    """
    if len(reference) < 1000:
        return "-", "-", "-"
    sampled = api.sample(5000, model=model, brief=brief, seed=2)
    a, b = (side.counts() / len(side) for side in (sampled, reference))
    by_chance = np.sqrt(2 / np.pi * b * (1 - b) * (1 / len(sampled) + 1 / len(reference))).mean()
    return (f"{100 * gap:.2f}" for gap in (np.abs(a - b).mean(), np.abs(a - b).max(), by_chance))


if __name__ == "__main__":
    main()
