"""`make bench-results`: scales, outliers, chances and failures on the real tables."""

import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import burgerctl as api
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.prediction.surrogate import FitOptions
from tests.benchmarks.measuring import row, run_sections, table
from tests.benchmarks.predict import measured
from tests.benchmarks.real_corpora import GOALS, converted, require_data

SUBSETS, SUBSET_ROWS = 40, 30
CAMPAIGNS = 20


def with_results(name, folder):
    recipes = measured(name, folder) if name == "concrete" else api.read(converted(name, folder))
    return recipes.take(np.flatnonzero(~np.isnan(recipes.property_values(GOALS[name][0]))))


def outliers():
    """Each small table has 29 rows at random and the whole table's best, which is its breakthrough."""
    from burgerctl.prediction.screening import screened

    whole = "rows", "scale", "suspects", "left out", "of the best 5%"
    small = "best row left out", "other rows left out", "a tenfold typo: named", "left out"
    table(f"Whole tables, and {SUBSETS} small ones from each", "", *whole, *small)
    for name, (goal, sign) in GOALS.items():
        with tempfile.TemporaryDirectory() as scratch:
            recipes = with_results(name, Path(scratch))
        utilities = sign * recipes.property_values(goal)
        kept = screened(read_lab_data([recipes]), goal)
        left_out = np.delete(utilities, kept.rows)
        counts = np.zeros(4, int)
        for rng in map(np.random.default_rng, range(SUBSETS)):
            others = rng.permutation(np.delete(np.arange(len(recipes)), utilities.argmax()))
            subset = recipes.take(np.r_[utilities.argmax(), others[: SUBSET_ROWS - 1]])
            rows = screened(read_lab_data([subset]), goal).rows
            records = list(subset)
            typed = 10 * records[1]["properties"][goal]
            records[1] = records[1] | {"properties": {goal: typed}}
            mistyped = screened(read_lab_data([replace(subset, records=records)]), goal)
            is_named = any(suspect.value == typed for suspect in mistyped.suspects)
            counts += [0 not in rows, SUBSET_ROWS - len({0, *rows}), is_named, 1 not in mistyped.rows]
        best_left_out = np.sum(left_out >= np.quantile(utilities, 0.95))
        row(
            name,
            f"{len(recipes):,}",
            kept.scale.kind,
            len(kept.suspects),
            len(left_out),
            best_left_out,
            *counts,
        )


def chances():
    from burgerctl.prediction.classifier import fit_surrogate
    from burgerctl.prediction.screening import screened

    with tempfile.TemporaryDirectory() as scratch:
        stable = screened(read_lab_data([api.read(converted("shampoos", Path(scratch)))]), "stable")
    classifier = fit_surrogate(stable, FitOptions())
    validation = classifier.validation
    table(
        f"Stable shampoos: Brier score {classifier.accuracy.brier:.3f}",
        "held-out chance",
        "rows",
        "mean",
        "stable",
    )
    for fifth in range(5):
        rows = np.minimum(validation.predicted * 5 // 1, 4) == fifth
        means = (f"{values[rows].mean():.0%}" for values in (validation.predicted, stable.values))
        row(f"{fifth / 5:.0%} to {(fifth + 1) / 5:.0%}", rows.sum(), *means)


def shampoo_campaign(shampoos, method, repeat):
    """How many of 40 suggested shampoos were unstable, and the least turbidity."""
    turbidity = np.array([record["properties"].get("turbidity", np.inf) for record in shampoos])
    plain = [{"id": row, "ingredients": record["ingredients"]} for row, record in enumerate(shampoos)]
    rng = np.random.default_rng(repeat)
    made = rng.permutation(len(plain))[:20].tolist()
    for turn in range(5):
        data = [plain[r] | {"properties": {"turbidity": turbidity[r]}} for r in made if turbidity[r] < np.inf]
        if method == "with the failures marked":
            data += [plain[r] | {"failed": ["turbidity"]} for r in made if turbidity[r] == np.inf]
        left = [record for record in plain if record["id"] not in made]
        if method == "at random":
            batch = rng.permutation(left)[:8]
        else:
            batch = api.suggest(data, minimize=["turbidity"], candidates=left, seed=turn, threads=1)
        made += [record["id"] for record in batch]
    return np.isinf(turbidity[made[20:]]).sum(), turbidity[made].min()


def failures():
    table(f"{CAMPAIGNS} campaigns for a clear shampoo", "", "unstable, of 40", "least turbidity")
    with tempfile.TemporaryDirectory() as scratch:
        shampoos = list(api.read(converted("shampoos", Path(scratch))))
    for method in ("with the failures marked", "with the failures left out", "at random"):
        runs = np.array([shampoo_campaign(shampoos, method, repeat) for repeat in range(CAMPAIGNS)])
        errors = runs.std(0, ddof=1) / np.sqrt(len(runs))
        row(method, *(f"{mean:.1f} ± {error:.1f}" for mean, error in zip(runs.mean(0), errors)))


if __name__ == "__main__":
    require_data()
    logging.disable(logging.WARNING)
    run_sections({"outliers": outliers, "chances": chances, "failures": failures}, sys.argv[1:])
