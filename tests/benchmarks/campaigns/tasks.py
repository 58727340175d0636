"""The campaigns of `make bench-suggest`, from the real tables."""

from dataclasses import replace

import numpy as np

import burgerctl as api
from tests.benchmarks.campaigns.laboratory import Laboratory
from tests.benchmarks.campaigns.optimisers import records_of
from tests.benchmarks.campaigns.task import Task
from tests.benchmarks.real_corpora import GOALS, converted
from tests.driver import DATA, ROOT, burgerctl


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


def _solvent_smiles():
    """The sheet of single solvents has the right molecule for each."""
    flags = "--sheet=Single", "--setting=1..2", "--property=3"
    rows = (
        record["settings"] for record in burgerctl("convert", DATA / "campaigns/btz.xlsx", *flags).records
    )
    return {row["Solvent"]: row["SMILES"] for row in rows}


def race(name, folder):
    """Ten rows to start from, or twenty with twenty columns or more, and then up to 16 batches of four."""
    recipes, (goal, sign) = api.read(converted(name, folder)), GOALS[name]
    if name == "concrete":
        recipes = recipes.take(np.flatnonzero(recipes.property_values("age") == 28))
    settings = recipes.setting_names()
    more = {"settings": len(settings), "are_smiles": name in ("octane", "solvents", "reactions")}
    if name == "reactions":
        labels, codes = zip(*(np.unique(recipes.setting_values(s), return_inverse=True) for s in settings))
        names, table, results = settings, np.array(codes, float).T, recipes.property_values(goal)[:, None]
        more["categories"] = [each.tolist() for each in labels]
    elif name == "shampoos":
        names, table, results = (
            list(recipes.names),
            recipes.dense(),
            sign * recipes.property_values(goal)[:, None],
        )
    else:
        names, table, results = _averaged(recipes, {goal: sign}, settings)
    if name == "solvents":
        names = list(map(_solvent_smiles().get, names))
    initial = 20 if len(names) >= 20 else 10
    return Task(names, table, results, "table", initial, 4, rounds=16, is_race=True, sign=sign, **more)


def alloys(folder):
    """The diffusion model knows the compositions, and no hardness."""
    recipes = api.read(converted("alloys", folder))
    task = Task(
        *_averaged(recipes.take(np.flatnonzero(recipes.sizes <= 6)), {"hardness": 1}),
        "forest",
        40,
        8,
        most=6,
        total=100,
    )
    if not (folder / "alloys/score.safetensors").exists():
        api.train(records_of(task, task.table), folder / "alloys", seed=0, device="cpu")
    return replace(task, model=str(folder / "alloys"))


def superconductors(folder):
    """A hundred poor ones are measured, and 2,000 others are known without a result. A Tc of 0 counts as 0.

    The shipped model has seen the compositions, and is given no target.
    """
    flags = "--formula=name", "--property=Tc", "--total=100", "--skip-bad"
    burgerctl("convert", DATA / "materials/supercon.csv", *flags, "-o", folder / "every Tc.jsonl")
    return Task(
        *_averaged(api.read(folder / "every Tc.jsonl"), {"Tc": 1}),
        "forest",
        initial=100,
        n=10,
        total=100,
        listed=2000,
        model=str(ROOT / "checkpoints/superconductors"),
    )


def boxcrete(folder):
    mixes = api.read(converted("boxcrete", folder))
    mixes = mixes.take(np.flatnonzero(np.array(mixes.setting_values("age")) == 28))
    return Task(*_averaged(mixes, {"strength": 1, "GWP": -1}, ["temperature"]), "table", 10, 4, settings=1)


LABORATORIES = {
    "solar blends": "kernel",
    "plate": "trees",
    "Hartmann": "hartmann",
    "concrete": "kernel",
    "enzyme cascade": "trees",
    "hydrogels": "kernel",
    "enzyme polymers": "trees",
    "crossed barrels": "trees",
    "other plate": "kernel",
    "Rosenbrock": "rosenbrock",
}
"""The truth of each laboratory. The policy was chosen on the first five, and the others were held out."""
_MIXTURES = "solar blends", "plate", "other plate", "hydrogels", "enzyme polymers"


def _csv(name):
    import pandas as pd

    return pd.read_csv(DATA / "campaigns" / name)


def laboratory(name, folder):
    """A real table gives its inputs' ranges, and a regressor the truth within them."""
    truth = LABORATORIES[name]
    if truth not in ("trees", "kernel"):
        width = 6 if name == "Hartmann" else 8
        return Laboratory(truth, np.zeros(width), np.full(width, 100.0), np.zeros(0), np.zeros(0))
    if name == "enzyme cascade":
        frame = _csv("enzyme_cascade.csv").drop(columns=["pH", "yield_std"]).dropna()
        table, results = frame.iloc[:, :-1].to_numpy(float), np.sqrt(frame["yield"].to_numpy(float).clip(0))
    elif name == "enzyme polymers":
        frame = _csv("enzyme_polymers.csv").query("enzyme == 'hrp'")
        table, results = frame.iloc[:, 2:10].to_numpy(float), frame["REA"].to_numpy(float)
    else:
        task = race(name, folder)
        table, results = task.table, task.results[:, 0]
    if name in _MIXTURES:
        table, width = 100 * table / table.sum(1, keepdims=True), table.shape[1]
        return Laboratory(truth, np.zeros(width), np.full(width, 100.0), table, results, is_mixture=True)
    return Laboratory(truth, table.min(0), table.max(0), table, results)


RELATED = {
    "arylation at 105 °C, after 90 °C": ("arylation", 105, 90),
    "arylation at 90 °C, after 120 °C": ("arylation", 90, 120),
    "plate 3496, after 3851": ("plates", "plate", "other plate"),
    "plate 3851, after 3496": ("plates", "other plate", "plate"),
    "one enzyme's polymers, after another's": ("polymers", "hrp", "lip"),
}


def with_related(name, folder):
    """A race from four rows of one's own, beside sixty of a related table."""
    kind, *which = RELATED[name]
    if kind == "plates":
        own, other = (race(each, folder) for each in which)
        return replace(own, initial=4, related=np.c_[other.table, other.results].tolist())
    if kind == "arylation":
        frame, names, goal, key = (
            _csv("arylation.csv"),
            ["Base", "Ligand", "Solvent", "Concentration"],
            "yield",
            "Temp_C",
        )
        categories = [[f"{column} {level}" for level in range(frame[column].nunique())] for column in names]
        frame[names] = frame[names].rank(method="dense") - 1
        more = {"settings": 4, "categories": categories}
    else:
        frame, goal, key = _csv("enzyme_polymers.csv"), "REA", "enzyme"
        names, more = [*frame.columns[2:10], "DP"], {"settings": 1}
    own, other = (
        frame[frame[key] == each].groupby(names)[goal].mean().reset_index().to_numpy(float) for each in which
    )
    return Task(
        names,
        own[:, :-1],
        own[:, -1:],
        "table",
        4,
        4,
        rounds=16,
        is_race=True,
        related=other.tolist(),
        **more,
    )
