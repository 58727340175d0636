"""`backtest`: campaigns on a measured table with its results hidden, beside choosing at random."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.analysis.backtest_result import BacktestResult
from burgerctl.data.errors import BurgerctlError, UsageError, listing
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.design.suggestion.batch import most_promising, spread_out
from burgerctl.design.suggestion.experiments import Experiments
from burgerctl.design.suggestion.outlook import Outlook, sure_values
from burgerctl.design.suggestion.pool import Family, Pool
from burgerctl.design.suggestion.question import Question
from burgerctl.design.suggestion.request import Request
from burgerctl.design.suggestion.stock import Stock
from burgerctl.engine.surrogate import acquisition
from burgerctl.engine.workers import in_order
from burgerctl.models.prediction.regressor import obstacle

log = logging.getLogger(__name__)

_RANDOM_ORDERS = 50
_TOP = 0.05


@dataclass(frozen=True)
class Schedule:
    initial: int
    rounds: int
    repeats: int


class _Laboratory:
    """The table's different experiments that obey the brief and have every result. Repeats are averaged."""

    def __init__(self, question: Question, data: Recipes) -> None:
        self.question, rows = question, question.settled(question.experiments(data), overriding=False)
        whole = [~np.isnan(data.property_values(name)) for name in question.learned]
        rows = rows.where(np.all([*whole, *question.obeyed(rows).values()], 0))
        kinds = rows.kinds()
        self.rows = rows.take(np.unique(kinds, return_index=True)[1])
        self.results = {
            name: np.bincount(kinds, rows.recipes.property_values(name)) / np.bincount(kinds)
            for name in question.learned
        }
        self.values = np.array(
            [self.results[s] if isinstance(s, str) else sure_values(self.rows, s) for s in question.sources]
        )

    def meets_bounds(self) -> Bools:
        results = {name: values[:, None].repeat(3, 1) for name, values in self.results.items()}
        covariates = self.question.constraints.covariates(
            self.rows.recipes, np.nan_to_num(self.rows.codes), results
        )
        met = (bound.holds(self.rows.recipes, covariates) for bound in self.question.chancy)
        return np.all([~np.isnan(self.values).any(0), *met], 0)

    def measure(self, rows: Ints) -> Experiments:
        some = self.rows.take(rows)
        records = (
            {
                "settings": record.get("settings"),
                "properties": {n: float(v[row]) for n, v in self.results.items()},
            }
            for record, row in zip(some.recipes, rows)
        )
        return Experiments(some.recipes.with_keys(records), some.codes)

    def next_rows(self, made: Ints, n: int, rng: Generator) -> Ints:
        question, measured = self.question, self.measure(made)
        learnable = not any(obstacle(measured.recipes, name) for name in question.learned)
        outlook = Outlook(question, measured, measured.take(made[:0]), rng) if learnable else None
        pool, left = (
            Pool(measured.take(made[:0]), question.ruler, outlook),
            np.delete(np.arange(len(self.rows)), made),
        )
        pool.add(self.rows.bare().take(left), Family.listed)
        pool.made = measured
        return left[(most_promising(pool, outlook, n) if outlook else spread_out(pool, n, rng)).rows]


def _worths(laboratory: _Laboratory) -> Floats:
    """(directions, rows). A row that misses a bound is worth as little as the worst."""
    merits = np.array(
        [goal.merit(values) for goal, values in zip(laboratory.question.goals, laboratory.values)]
    )
    if not (counts := laboratory.meets_bounds()).any():
        raise BurgerctlError("no row of the table meets the brief's bounds on its results")
    merits = np.where(counts, merits, np.nanmin(merits, 1, keepdims=True))
    if len(merits) == 1:
        return merits
    scaled = (merits - merits.min(1, keepdims=True)) / (np.ptp(merits, axis=1, keepdims=True) + 1e-300)
    worths = acquisition.worth(scaled[:, None], acquisition.directions(len(merits), 64))
    return worths / (worths.max(1).mean() + 1e-300)


def backtest(
    data: Recipes, request: Request, schedule: Schedule, progress: Callable[[int, int], None]
) -> BacktestResult:
    brief, n = request.brief, request.n
    if not request.goals:
        raise UsageError("name a goal: --maximize NAME, --minimize NAME or --match NAME=X")
    if brief.near is not None or brief.targets or brief.level is not None or brief.guidance is not None:
        raise UsageError("backtest chooses among the table's own rows, so --near and --target do not apply")
    stock, known = Stock(data).aligned(None)
    question = Question(known, request.goals, brief, request.expected.found)
    if not question.learned:
        raise UsageError("backtest hides measurements, and no goal or bound is on one")
    laboratory = _Laboratory(question, stock.data)
    size, needed = len(laboratory.rows), schedule.initial + schedule.rounds * n
    if size <= needed:
        raise BurgerctlError(
            f"the table has {size:,} different experiments with {listing(question.learned)} that obey "
            f"the brief, and this campaign makes {needed:,}; lower --initial, --rounds or --n"
        )
    worths = _worths(laboratory)
    standing = (worths / (worths.max(1, keepdims=True) + 1e-300)).max(0) if len(worths) > 1 else worths[0]
    is_top = (standing >= np.quantile(standing, 1 - _TOP)) & laboratory.meets_bounds()

    def progress_of(order: Ints) -> Floats:
        return np.maximum.accumulate(worths[:, order], axis=1).mean(0)

    def campaign(repeat: int) -> tuple[Floats, Floats, float, float]:
        rng = np.random.default_rng([request.seed, repeat])
        made, left = np.split(rng.permutation(size), [schedule.initial])
        by_chance = sum(progress_of(np.r_[made, rng.permutation(left)]) for _ in range(_RANDOM_ORDERS))
        for _ in range(schedule.rounds):
            made = np.r_[made, laboratory.next_rows(made, n, rng)]
        hits = is_top[made[schedule.initial :]].sum(), is_top[left].mean() * schedule.rounds * n
        return progress_of(made), np.asarray(by_chance) / _RANDOM_ORDERS, *hits

    runs = []
    for run in in_order(campaign, range(schedule.repeats), request.threads, lambda: None):
        runs.append(run)
        progress(len(runs), schedule.repeats)
    ours, by_chance, hits, chance_hits = map(np.array, zip(*runs))
    goal, names = request.goals[0], [goal.name for goal in request.goals]
    if len(names) > 1:
        measure, sign = f"share of the table's hypervolume in {listing(names)}", 1
    else:
        measure = f"best {goal.name}" if goal.sign else f"least gap between {goal.name} and {goal.target:g}"
        sign = goal.sign or -1
    return BacktestResult(
        measure, sign, schedule.initial, n, ours, by_chance.mean(0), hits, float(chance_hits.mean())
    )
