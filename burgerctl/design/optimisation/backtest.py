"""`backtest`: campaigns on a measured table with its results hidden, beside choosing at random."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from burgerctl.analysis.backtest_result import BacktestResult
from burgerctl.data.errors import BurgerctlError, UsageError, listing
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.design.optimisation.campaign import Campaign
from burgerctl.design.optimisation.generators.interface import SearchContext
from burgerctl.design.optimisation.inputs import InputRecipes
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import Origin, Proposal
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.design.optimisation.recommend import recommend
from burgerctl.design.optimisation.request import Request
from burgerctl.engine.surrogate import improvement
from burgerctl.engine.workers import in_order

_RANDOM_ORDERS = 50
_TOP_SHARE = 0.05
_DIRECTIONS = 64


@dataclass(frozen=True)
class ReplaySchedule:
    initial: int
    rounds: int
    repeats: int


@dataclass(frozen=True)
class _RemainingRows:
    """The generator of a replayed campaign, which offers the table's other rows."""

    rows: Experiments

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        yield Proposal(self.rows, Origin.listed, is_new=True)


class _LookupTable:
    """The table's different experiments that obey the brief and have every result. Repeats are averaged."""

    def __init__(self, problem: OptimisationProblem, data: Recipes) -> None:
        self.problem = problem
        rows = problem.space.with_fixed_settings(problem.space.experiments(data), override=False)
        has_results = [~np.isnan(data.property_values(name)) for name in problem.modelled]
        rows = rows.where(np.all([*has_results, problem.space.contains(rows)], 0))
        groups = rows.groups()
        self.rows = rows.take(np.unique(groups, return_index=True)[1])
        self.results = {
            name: np.bincount(groups, rows.recipes.property_values(name)) / np.bincount(groups)
            for name in problem.modelled
        }
        self.objective_values = np.array(
            [
                self.results[o.measured] if o.measured else o.computed_values(self.rows)
                for o in problem.objectives
            ]
        )
        numbered = replace(self.rows.recipes, records=None, ids=np.arange(len(self.rows)))
        self._numbered = self.rows.with_recipes(numbered)

    def is_feasible(self) -> Bools:
        results = {name: values[:, None].repeat(3, 1) for name, values in self.results.items()}
        recipes = self.rows.recipes
        covariates = self.problem.space.constraints.covariates(
            recipes, np.nan_to_num(self.rows.codes), results
        )
        satisfied = (bound.holds(recipes, covariates) for bound in self.problem.outcome_constraints)
        return np.all([~np.isnan(self.objective_values).any(0), *satisfied], 0)

    def _campaign(self, made: Ints) -> Campaign:
        recipes = self.rows.recipes.take(made)
        records = (
            {
                "settings": record.get("settings"),
                "properties": {n: float(v[row]) for n, v in self.results.items()},
            }
            for record, row in zip(recipes, made)
        )
        return Campaign.of(self.problem, recipes.with_keys(records))

    def next_rows(self, made: Ints, n: int, policy: Policy, rng: Generator) -> Ints:
        remaining = _RemainingRows(self._numbered.take(np.delete(np.arange(len(self.rows)), made)))
        batch = recommend(self.problem, self._campaign(made), n, policy, generators=[remaining], rng=rng)
        assert batch.experiments.recipes.ids is not None
        return batch.experiments.recipes.ids

    def utilities(self) -> Floats:
        """The rows' utilities, of shape (directions, rows). An infeasible row counts as the worst."""
        objectives = self.problem.objectives
        utilities = np.array([o.goal.utility(values) for o, values in zip(objectives, self.objective_values)])
        if not (is_feasible := self.is_feasible()).any():
            raise BurgerctlError("no row of the table meets the brief's bounds on its results")
        utilities = np.where(is_feasible, utilities, np.nanmin(utilities, 1, keepdims=True))
        if len(objectives) == 1:
            return utilities
        spans = np.ptp(utilities, axis=1, keepdims=True) + 1e-300
        scaled = (utilities - utilities.min(1, keepdims=True)) / spans
        scalarised = improvement.scalarise(
            scaled[:, None], improvement.directions(len(objectives), _DIRECTIONS)
        )
        return scalarised / (scalarised.max(1).mean() + 1e-300)


def _measure(request: Request) -> tuple[str, int]:
    """What the backtest follows, in words, and the sign that turns a utility into it."""
    if len(request.goals) > 1:
        return f"share of the table's hypervolume in {listing([goal.name for goal in request.goals])}", 1
    (goal,) = request.goals
    if goal.sign:
        return f"best {goal.name}", goal.sign
    return f"least gap between {goal.name} and {goal.target:g}", -1


def backtest(
    data: Recipes,
    request: Request,
    schedule: ReplaySchedule,
    progress: Callable[[int, int], None],
    policy: Policy = Policy(),
) -> BacktestResult:
    brief, n = request.brief, request.n
    if not request.goals:
        raise UsageError("name a goal: --maximize NAME, --minimize NAME or --match NAME=X")
    if brief.near is not None or brief.targets or brief.level is not None or brief.guidance is not None:
        raise UsageError("backtest chooses among the table's own rows, so --near and --target do not apply")
    inputs, known = InputRecipes(data).aligned(None)
    problem = OptimisationProblem.of(known, request.goals, brief, request.expected.found)
    if not problem.modelled:
        raise UsageError("backtest hides measurements, and no goal or bound is on one")
    table = _LookupTable(problem, inputs.data)
    size = len(table.rows)
    if size <= (needed := schedule.initial + schedule.rounds * n):
        raise BurgerctlError(
            f"the table has {size:,} different experiments with {listing(list(problem.modelled))} that obey "
            f"the brief, and this campaign makes {needed:,}; lower --initial, --rounds or --n"
        )
    utilities = table.utilities()
    merits = utilities[0]
    if len(utilities) > 1:
        merits = (utilities / (utilities.max(1, keepdims=True) + 1e-300)).max(0)
    is_top = (merits >= np.quantile(merits, 1 - _TOP_SHARE)) & table.is_feasible()

    def best_so_far(order: Ints) -> Floats:
        return np.maximum.accumulate(utilities[:, order], axis=1).mean(0)

    def replay(repeat: int) -> tuple[Floats, Floats, float, float]:
        rng = np.random.default_rng([request.seed, repeat])
        made, others = np.split(rng.permutation(size), [schedule.initial])
        by_chance = sum(best_so_far(np.r_[made, rng.permutation(others)]) for _ in range(_RANDOM_ORDERS))
        for _ in range(schedule.rounds):
            made = np.r_[made, table.next_rows(made, n, policy, rng)]
        hits = is_top[made[schedule.initial :]].sum()
        chance_hits = is_top[others].mean() * schedule.rounds * n
        return best_so_far(made), np.asarray(by_chance) / _RANDOM_ORDERS, hits, chance_hits

    runs = []
    for run in in_order(replay, range(schedule.repeats), request.threads):
        runs.append(run)
        progress(len(runs), schedule.repeats)
    curves, by_chance, hits, chance_hits = map(np.array, zip(*runs))
    return BacktestResult(
        *_measure(request), schedule.initial, n, curves, by_chance.mean(0), hits, float(chance_hits.mean())
    )
