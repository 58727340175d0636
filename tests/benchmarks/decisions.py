"""`make bench-decisions`: the pick of `review`, its verdict to stop, and whether intervals hold."""

import logging
import sys
import tempfile
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from unittest import mock

import numpy as np

import burgerctl as api
from burgerctl.data.experiments import Experiments
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.prediction.features import Domain
from burgerctl.prediction.mathematics.ensemble import EnsembleSize
from burgerctl.prediction.regressor import Regressor
from burgerctl.prediction.screening import screened
from burgerctl.prediction.surrogate import FitOptions
from tests.benchmarks.campaigns import laboratory, open_race, tasks
from tests.benchmarks.campaigns.optimisers import records_of
from tests.benchmarks.measuring import row, run_sections, table
from tests.benchmarks.real_corpora import GOALS, converted, require_data

PICKED_FROM = "plate", "concrete", "alloys", "solar blends", "crossed barrels", "perovskites", "hydrogels"
ROWS, REPEATS, NOISE = 30, 100, 0.5
MOST_ROWS = 1500
QUICKER = EnsembleSize(extra_trees=40, boosted_trees=100, kernel_rows=300, kernel_evaluations=25, centres=600)
FIRST_SEED, CAMPAIGNS = 200, 10
"""The rule for stopping was tuned on seeds below the first, which also give other hills."""
OTHER_TRUTH = {"trees": "kernel", "kernel": "trees"}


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


class Hills(laboratory.Laboratory):
    """Three Gaussian hills of random places, widths and heights. `truth` is their seed."""

    @cached_property
    def _function(self):
        rng = np.random.default_rng(self.truth)
        centres = rng.uniform(0.1, 0.9, (3, len(self.lows)))
        widths, heights = rng.uniform(0.12, 0.3, 3), rng.uniform(1, 2, 3)
        return lambda unit: np.exp(-((unit[:, None] - centres) ** 2).sum(2) / (2 * widths**2)) @ heights


def hills(width, seed):
    return Hills(seed, np.zeros(width), np.full(width, 100.0), np.zeros(0), np.zeros(0))


def verdicts(campaigns, noise=laboratory.NOISE, rounds=laboratory.ROUNDS):
    """Whether each verdict said to stop, and whether the pick was then within twice the noise of the optimum.

    `campaigns` are pairs of a laboratory and a seed. Each is reviewed after every second batch.
    """
    found = []
    with mock.patch.multiple(laboratory, NOISE=noise, ROUNDS=rounds):
        for each, seed in campaigns:
            run = open_race.ours(each, seed, has_verdicts=True)
            regrets = each.regrets(np.array(run["made"]))
            found += [(said["converged"], regrets[said["pick"]] <= 2 * noise) for said in run["reviews"]]
    return np.array(found)


def stopping(folder):
    """The laboratories of the open race and others, at several noises and lengths of campaign."""
    seeds = range(FIRST_SEED, FIRST_SEED + CAMPAIGNS)
    known = [tasks.laboratory(name, folder) for name in tasks.LABORATORIES]
    swapped = [replace(each, truth=OTHER_TRUTH[each.truth]) for each in known if each.truth in OTHER_TRUTH]
    on_hills = [(hills(2 + seed % 3, seed), seed) for seed in range(FIRST_SEED, FIRST_SEED + 6 * CAMPAIGNS)]
    on_swapped = [(each, seed) for seed in seeds for each in swapped]
    mixed = on_swapped[: 2 * len(swapped)] + on_hills[:15]
    groups = {
        "the open race's laboratories": ([(each, seed) for seed in seeds for each in known], {}),
        "their tables, with the other kind of regressor as the truth": (on_swapped, {}),
        "three random hills, in two to four inputs": (on_hills, {}),
        "some of the last two, with a noise of 0.07": (mixed, {"noise": 0.07}),
        "the same, with a noise of 0.5": (mixed, {"noise": 0.5}),
        "the same, up to 66 experiments": (mixed, {"rounds": 14}),
    }
    header = "campaigns", "verdicts", "told to stop", "wrongly", "truly finished", "of those, told to stop"
    table("The verdict to stop", *header)

    def show(label, found):
        stops, is_finished = found.T
        wrong, right = np.sum(stops & ~is_finished), np.sum(stops & is_finished)
        shares = wrong / max(1, stops.sum()), right / max(1, is_finished.sum())
        row(label, len(found), stops.sum(), f"{shares[0]:.0%}", is_finished.sum(), f"{shares[1]:.0%}")

    every = []
    for label, (campaigns, changes) in groups.items():
        every.append(verdicts(campaigns, **changes))
        show(label, every[-1])
    show("**all**", np.vstack(every))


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
            {each.__name__: partial(each, Path(scratch)) for each in (picks, stopping, intervals)},
            sys.argv[1:],
        )
