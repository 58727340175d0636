"""`sample --maximize` beside screening and jittering, on tables that lack half of their best systems.

A chemical system is a set of elements. Every method gives the same predictor the same number of candidates,
and its shortlist is judged by trees that were fitted to the whole table.
"""

import time
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

import burgerctl as api
from burgerctl.brief.goals import Goal
from burgerctl.data.digits import significant
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Recipes
from burgerctl.sampling.families import main_ingredients
from burgerctl.sampling.job import SamplingJob
from burgerctl.sampling.shortlist import SearchSettings, ShortlistSearch
from burgerctl.sampling.spacing import Spacing
from tests.benchmarks.measuring import row, table
from tests.benchmarks.real_corpora import converted

GOALS = {"superconductors": "Tc", "alloys": "hardness"}
BEST_SHARE = {"superconductors": 0.05, "alloys": 0.15}
"""The best systems are those with a row in this share of the table."""
RESULTS = 100
FOUND_WITHIN = 0.05
TUNING_SPLIT, REPORTED_SPLITS = 0, (1, 2)


class Task:
    """One table without half of its best systems, the model that was trained on the rest, and the judge."""

    def __init__(self, name, split, folder):
        self.goal = GOALS[name]
        whole = api.read(converted(name, folder))
        values = whole.property_values(self.goal)
        systems = whole.list_hashes()
        is_best = values >= np.nanquantile(values, 1 - BEST_SHARE[name])
        best_systems = np.random.default_rng(split).permutation(np.unique(systems[is_best]))
        is_hidden = np.isin(systems, best_systems[::2])
        self.names = whole.names
        self.known = whole.take(np.flatnonzero(~is_hidden))
        self.hidden = self.shares(whole.take(np.flatnonzero(is_hidden & is_best)).distinct())
        is_measured = ~np.isnan(values)
        self.judge = ExtraTreesRegressor(200, min_samples_leaf=2, max_features=0.5, random_state=0, n_jobs=-1)
        self.judge.fit(self.shares(whole)[is_measured], values[is_measured])
        path = folder / f"{name}-{split}"
        if not (path / "property.safetensors").exists():
            api.train(self.known, path, properties=[self.goal], seed=split)
        self.model = api.load(path)

    def shares(self, recipes):
        amounts = recipes.over(self.names).dense()
        return amounts / amounts.sum(1, keepdims=True)

    def judged(self, shortlist):
        """The mean judged value, and the number of hidden best rows that a result comes near."""
        shares = self.shares(shortlist)
        found = sum(np.abs(shares - hidden).sum(1).min() / 2 <= FOUND_WITHIN for hidden in self.hidden)
        return float(self.judge.predict(shares).mean()), int(found)

    def brief(self, distance, new_systems):
        return api.Brief(novel=[self.known], min_distance=distance, new_lists=new_systems)

    def search(self, brief, settings=SearchSettings()):
        """The shortlist of `sample --maximize`, and the number of candidates that it had predicted."""
        job = SamplingJob.of(self.model, brief, 1, RESULTS, (0, RESULTS), goals=[Goal(self.goal, 1)])
        search = ShortlistSearch(job.plan, job.search.scorer, job.spacing, settings)
        return search.run(RESULTS), search.scored

    def screen(self, candidates, brief):
        """The best of these candidates by their predicted mean, spaced as the brief asks."""
        regressor = self.model.predictor.regressors[self.goal]
        means = np.concatenate(
            [regressor.posterior(Experiments.of(part)).printed()[:, 0] for part in candidates.parts(4096)]
        )
        spacing = Spacing(brief, self.model.input)
        allowed = spacing.have_new_lists(candidates)
        return candidates.take(
            spacing.choose(candidates, allowed[np.argsort(-means[allowed])], [(RESULTS, [])])
        )

    def free_samples(self, count):
        return api.sample(count, model=self.model, seed=1)

    def jittered(self, count):
        """The best rows with noise on every amount, and half of them with up to a tenth of some element."""
        rng = np.random.default_rng(0)
        known = self.known.over(self.model.ingredients)
        best = known.take(np.argsort(-np.nan_to_num(known.property_values(self.goal))))
        parents = best.part(0, min(150, len(best) // 10)).dense()
        amounts = parents[rng.integers(len(parents), size=count)]
        amounts *= np.exp(rng.uniform(0.05, 0.4, (count, 1)) * rng.standard_normal(amounts.shape))
        dopants = rng.choice(len(known.names), count, p=known.counts() / known.counts().sum())
        amounts[np.arange(count), dopants] += rng.uniform(1, 10, count) * (rng.random(count) < 0.5)
        amounts = significant(100 * amounts / amounts.sum(1, keepdims=True))
        return Recipes.from_masks(known.names, amounts > 0, amounts)


task = cache(Task)


def report(folder):
    header = [
        "table",
        "results",
        "apart",
        "free samples",
        "jitter",
        "`--maximize`",
        "against jitter",
        "seconds",
    ]
    table("Judged value, and hidden rows found", *header)
    for name in GOALS:
        tasks = [task(name, split, folder) for split in REPORTED_SPLITS]
        for new_systems, distance in ((False, 0.03), (True, 0.03), (True, 0.1)):
            outcomes, seconds = [], []
            for each in tasks:
                brief = each.brief(distance, new_systems)
                start = time.perf_counter()
                shortlist, calls = each.search(brief)
                seconds.append(time.perf_counter() - start)
                rivals = (each.screen(make(calls), brief) for make in (each.free_samples, each.jittered))
                outcomes.append([each.judged(results) for results in (*rivals, shortlist)])
            values, found = np.mean(outcomes, 0)[:, 0], np.sum(outcomes, 0)[:, 1]
            cells = [f"{value:.1f}, {count:.0f}" for value, count in zip(values, found)]
            label = f"{name}, {sum(len(each.hidden) for each in tasks)} hidden"
            kind = "new systems" if new_systems else "new recipes"
            row(label, kind, distance, *cells, f"{values[2] / values[1]:.2f}", f"{np.mean(seconds):.0f}")


ABLATIONS = {
    "as it is": {},
    "one round of as many samples": {"levels": (), "first_candidates": 32_768},
    "three rounds": {"levels": (0.5, 0.3, 0.2), "later_candidates": 16_384},
    "an elite of 100": {"elite": 100},
    "any number of one list": {"list_share": 1},
    "an elite by merit alone": {"family_places": 0.0},
    "all candidates guided": {"unguided": 0.0},
    "no caution": {"caution": 0.0},
    "twice the caution": {"caution": 0.8},
}


def largest_family(shortlist):
    return np.bincount(main_ingredients(shortlist)).max() / len(shortlist)


def ablations(folder):
    columns = [(name, distance) for name in GOALS for distance in (0.03, 0.1)]
    table(
        "The search's settings, in new systems: judged value, the largest family's share, unfamiliar results",
        "change",
        *(f"{name}, {distance} apart" for name, distance in columns),
    )
    for label, changes in ABLATIONS.items():
        cells = []
        for name, distance in columns:
            each = task(name, TUNING_SPLIT, folder)
            shortlist, _ = each.search(each.brief(distance, True), replace(SearchSettings(), **changes))
            unfamiliar = sum(bool(record.get("unfamiliar")) for record in shortlist)
            cells.append(f"{each.judged(shortlist)[0]:.1f}, {largest_family(shortlist):.0%}, {unfamiliar}")
        row(label, *cells)


SUMMED_ABLATIONS = {
    "as it is": {},
    "the samples' whole ranges": {"tail": 0.0},
    "tails of 1%": {"tail": 0.01},
    "an elite by merit alone": {"family_places": 0.0},
    "only equals come near": {"near": 0.0},
}


def summed_goals(_folder):
    """Twenty burgers of 600 kcal on a bun, with the most of a nutrient, for each of two seeds."""
    header = "goal", "change", "first, g", "last, g", "least bun, g", "heaviest burger, g", "largest family"
    table("The search's settings, for a summed goal", *header)
    model, brief = api.load("burger"), api.Brief(require=["bun"], total=("kcal", 600))
    for goal, (label, changes) in product(("protein", "fiber"), SUMMED_ABLATIONS.items()):
        settings, shortlists = replace(SearchSettings(), **changes), []
        for seed in (1, 2):
            job = SamplingJob.of(model, brief, seed, 20, (0, 20), goals=[Goal(goal, 1)])
            shortlists.append(ShortlistSearch(job.plan, job.search.scorer, job.spacing, settings).run(20))
        values = np.mean([each.property_values(goal) for each in shortlists], 0)
        burgers = Recipes.join(shortlists)
        row(
            goal,
            label,
            f"{values[0]:.1f}",
            f"{values[-1]:.1f}",
            f"{burgers.amounts_of(burgers.names.index('bun')).min():.0f}",
            f"{burgers.sum_rows(burgers.amounts).max():.0f}",
            f"{np.mean([largest_family(each) for each in shortlists]):.0%}",
        )
