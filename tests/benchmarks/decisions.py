"""`make bench-decisions`: the pick of `review`, and whether intervals hold where they are used."""

import logging
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import burgerctl as api
from burgerctl.data.experiments import Experiments
from burgerctl.engine.surrogate.ensemble import EnsembleSize
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.models.prediction.domain import Domain
from burgerctl.models.prediction.regressor import Regressor
from burgerctl.models.prediction.screening import screened
from burgerctl.models.prediction.surrogate import FitOptions
from tests.benchmarks.campaigns import tasks
from tests.benchmarks.campaigns.optimisers import records_of
from tests.benchmarks.measuring import row, run_sections, table
from tests.benchmarks.real_corpora import GOALS, converted, require_data

PICKED_FROM = "plate", "concrete", "alloys", "solar blends", "crossed barrels", "perovskites", "hydrogels"
ROWS, REPEATS, NOISE = 30, 100, 0.5
MOST_ROWS = 1500
QUICKER = EnsembleSize(extra_trees=40, boosted_trees=100, kernel_rows=300, kernel_evaluations=25, centres=600)


def picks(folder):
    """Thirty rows of a table are read with noise of half its spread, and a third of them are read twice."""
    header = "table", "highest reading", "`review`", "ratio", "mean `chance_best`", "was the best"
    table("The pick's regret, in standard deviations of the table", *header)
    ratios = []
    for name in PICKED_FROM:
        task, outcomes = tasks.race(name, folder), []
        truth = task.results[:, 0] / task.results[:, 0].std()
        for rng in map(np.random.default_rng, range(REPEATS)):
            rows = rng.choice(len(truth), ROWS, replace=False)
            rows = np.r_[rows, rows[: ROWS // 3]]
            readings = truth[rows] + NOISE * rng.standard_normal(len(rows))
            records = records_of(task, task.table[rows])
            data = [
                r | {"id": at, "properties": {"y": y}}
                for r, at, y in zip(records, rows.tolist(), readings.tolist())
            ]
            pick, best = api.review(data, maximize="y", descriptors="none")[0], truth[rows].max()
            regrets = best - truth[[rows[readings.argmax()], pick["id"]]]
            outcomes.append([*regrets, pick["chance_best"], regrets[1] == 0])
        highest, ours, chance, share = np.mean(outcomes, 0)
        ratios.append(ours / highest)
        row(name, *(f"{x:.2f}" for x in (highest, ours, ratios[-1])), f"{chance:.0%}", f"{share:.0%}")
    row("**geometric mean**", "", "", f"**{np.exp(np.log(ratios).mean()):.2f}**", "", "")


def intervals(folder):
    """Each half of a table's recipes is predicted by a model of the other, which calibrates itself."""
    fifths = "lowest fifth", "second", "third", "fourth", "highest"
    table("What the 90% interval covers", "table", "rows", "all", *fifths, "best tenth")
    for name, (goal, sign) in (GOALS | {"superconductors": ("Tc", 1)}).items():
        whole = read_lab_data([converted(name, folder)])
        measured = np.flatnonzero(whole.result(goal).are_measured)
        whole = whole.take(np.sort(np.random.default_rng(0).permutation(measured)[:MOST_ROWS]))
        groups = Experiments.of(whole.recipes).groups() if not whole.recipes.names else whole.recipes.hashes()
        halves = (
            np.random.default_rng(1).permutation(len(whole))[np.unique(groups, return_inverse=True)[1]] % 2
        )
        ends, values = np.zeros((len(whole), 3)), whole.result(goal).values
        for is_held_out in (halves == 0, halves == 1):
            known = whole.where(~is_held_out)
            regressor = Regressor.fit(
                screened(known, goal, domain=Domain.of(known.recipes)), FitOptions(QUICKER)
            )
            ends[is_held_out] = regressor.posterior(
                Experiments.of(whole.where(is_held_out).recipes)
            ).printed()
        is_covered = ((ends[:, 1] <= values) & (values <= ends[:, 2]))[np.argsort(ends[:, 0])]
        parts = is_covered, *np.array_split(is_covered, 5), is_covered[::-sign][: len(values) // 10]
        row(name, f"{len(values):,}", *(f"{part.mean():.0%}" for part in parts))


if __name__ == "__main__":
    require_data()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        run_sections(
            {each.__name__: partial(each, Path(scratch)) for each in (picks, intervals)}, sys.argv[1:]
        )
