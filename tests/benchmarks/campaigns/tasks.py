"""The campaigns of `make bench-suggest`, from the real tables."""

from dataclasses import replace

import numpy as np

import burgerctl as api
from tests.benchmarks.campaigns.optimisers import records_of
from tests.benchmarks.campaigns.task import Task
from tests.benchmarks.real_corpora import converted


def _averaged(recipes, goals, settings=()):
    """One row for each different recipe that has all the goals."""
    results = np.column_stack([sign * recipes.property_values(name) for name, sign in goals.items()])
    rows = np.flatnonzero(~np.isnan(results).any(1))
    recipes = recipes.take(rows)
    recipes = recipes.over(recipes.used_names())
    table = np.column_stack([recipes.dense(), *map(recipes.setting_values, settings)])
    table, group = np.unique(table, axis=0, return_inverse=True)
    means = np.column_stack([np.bincount(group, y) / np.bincount(group) for y in results[rows].T])
    return [*recipes.names, *settings], table, means


def plate(name, laboratory, folder):
    columns = _averaged(api.read(converted(name, folder)), {"overpotential": -1})
    return Task(*columns, laboratory, 20, 8, **({"most": 4, "total": 1} if laboratory == "grid" else {}))


def concrete(folder):
    """At 28 days, with a forest for a laboratory."""
    mixes = api.read(converted("concrete", folder))
    mixes = mixes.take(np.flatnonzero(mixes.property_values("age") == 28))
    return Task(*_averaged(mixes, {"strength": 1}), "forest", 40, 8)


def alloys(folder):
    """The diffusion model knows the compositions, and no hardness."""
    recipes = api.read(converted("alloys", folder))
    task = Task(
        *_averaged(recipes.take(np.flatnonzero(recipes.sizes <= 6)), {"hardness": 1}),
        *("forest", 40, 8),
        most=6,
        total=100,
    )
    if not (folder / "alloys/score.safetensors").exists():
        api.train(records_of(task, task.table), folder / "alloys", seed=0, device="cpu")
    return replace(task, model=str(folder / "alloys"))


def boxcrete(folder):
    mixes = api.read(converted("boxcrete", folder))
    mixes = mixes.take(np.flatnonzero(np.array(mixes.setting_values("age")) == 28))
    return Task(*_averaged(mixes, {"strength": 1, "GWP": -1}, ["temperature"]), "table", 10, 4, settings=1)
