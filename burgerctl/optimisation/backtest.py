"""`backtest`: campaigns on a measured table with its results hidden, beside choosing at random."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from burgerctl.analysis.backtest_result import BacktestResult, Tally
from burgerctl.data.errors import BurgerctlError, UsageError, listing
from burgerctl.data.experiments import Experiments, ExperimentTable
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.machine.workers import in_order
from burgerctl.optimisation.campaign import Campaign, group_means
from burgerctl.optimisation.generators.interface import SearchContext
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.pool import Origin, Proposal
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.recommend import recommend
from burgerctl.optimisation.request import InputRecipes, Request
from burgerctl.prediction.mathematics import improvement
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.notes import report_measurements

_DIRECTIONS = 64
_START_SHARE = 0.8
_MAX_EXPERIMENTS = 64
_RANDOM_ORDERS = 50
_TOP_SHARE = 0.05


@dataclass(frozen=True)
class RemainingRows:
    """The generator of a replayed campaign, which offers the table's other rows."""

    rows: Experiments

    @classmethod
    def of(cls, rows: Experiments, made: Ints) -> "RemainingRows":
        """Each keeps the number of its row as its id."""
        numbered = rows.with_recipes(replace(rows.recipes, records=None, ids=np.arange(len(rows))))
        return cls(numbered.take(np.delete(np.arange(len(rows)), made)))

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        yield Proposal(self.rows, Origin.listed, is_new=True)


def _group_means(measurements: Measurements, groups: Ints) -> Floats:
    """The mean of each group's repeats, or NaN if it has none. A pass or a fail goes by the majority."""
    means = group_means(measurements.values, groups[measurements.rows], groups.max(initial=-1) + 1)
    return means.round() if measurements.is_pass_or_fail else means


def _misses_a_bound(problem: OptimisationProblem, rows: Experiments, results: dict[str, Floats]) -> Bools:
    """Whether the results that each row has show that it misses a constraint."""
    constraints = problem.space.constraints
    ends = {name: np.nan_to_num(values)[:, None].repeat(3, 1) for name, values in results.items()}
    covariates = constraints.covariates(rows.recipes, np.nan_to_num(rows.codes), ends)
    misses = np.zeros(len(rows), bool)
    for bound in problem.outcome_constraints:
        factors = zip(constraints.predictable, constraints.factors(bound))
        is_known = np.all([~np.isnan(results[name]) for name, weights in factors if weights.any()], 0)
        misses |= is_known & ~bound.holds(rows.recipes, covariates)
    return misses


class LookupTable:
    """The table's different experiments that obey the brief, and whose outcome is known.

    That is so if one has every result, if it failed, or if a result that it has misses a bound. Making one
    reveals all its repeats, and it is judged by their mean. A censored result is judged as its limit.
    """

    def __init__(self, problem: OptimisationProblem, data: ExperimentTable) -> None:
        self.problem = problem
        space = problem.space
        obeys = space.contains(space.with_fixed_settings(space.experiments(data.recipes), override=False))
        whole = Campaign.of(problem, data.take(np.flatnonzero(obeys)))
        for measurements in whole.results.values():
            report_measurements(measurements)
        finished = space.with_fixed_settings(whole.finished, override=False)
        groups = finished.groups()
        distinct = finished.take(np.unique(groups, return_index=True)[1])
        results = {name: _group_means(measurements, groups) for name, measurements in whole.results.items()}
        has_failed = _group_means(whole.success, groups) == 0
        misses = _misses_a_bound(problem, distinct, results)
        is_complete = ~np.isnan(list(results.values())).any(0)
        is_known = is_complete | has_failed | misses

        self.rows = distinct.where(is_known)
        self.is_wasted: Bools = (has_failed | ~is_complete)[is_known]
        """Whether each failed, or missed a bound and was not measured further."""
        self.objective_values = np.array(
            [results[o.measured] if o.measured else o.computed_values(distinct) for o in problem.objectives]
        )[:, is_known]
        self.is_feasible: Bools = ~(has_failed | misses)[is_known] & ~np.isnan(self.objective_values).any(0)
        self._repeats = whole.table
        self._row_of_repeat = np.where(is_known, np.cumsum(is_known) - 1, -1)[groups]

    def next_rows(self, made: Ints, n: int, policy: Policy, rng: Generator) -> Ints:
        revealed = self._repeats.take(np.flatnonzero(np.isin(self._row_of_repeat, made)))
        remaining = RemainingRows.of(self.rows, made)
        campaign = Campaign.of(self.problem, revealed)
        batch = recommend(self.problem, campaign, n, policy, generators=[remaining], rng=rng)
        assert batch.experiments.recipes.ids is not None
        return batch.experiments.recipes.ids

    def utilities(self) -> Floats:
        """The rows' utilities, of shape (directions, rows). An infeasible row counts as the worst."""
        objectives = self.problem.objectives
        utilities = np.array([o.goal.utility(values) for o, values in zip(objectives, self.objective_values)])
        if not self.is_feasible.any():
            raise BurgerctlError("no row of the table succeeded and meets the brief's bounds on its results")
        utilities = np.where(self.is_feasible, utilities, np.nanmin(utilities, 1, keepdims=True))
        if len(objectives) == 1:
            return utilities
        spans = np.ptp(utilities, axis=1, keepdims=True) + 1e-300
        scaled = (utilities - utilities.min(1, keepdims=True)) / spans
        if (weights := self.problem.weights) is not None:
            return improvement.desirability(scaled, weights) * self.is_feasible
        scalarised = improvement.scalarise(
            scaled[:, None], improvement.directions(len(objectives), _DIRECTIONS)
        )
        return scalarised / (scalarised.max(1).mean() + 1e-300)


class Race:
    """It starts among the poorer 80% of the rows, and counts whole batches, up to about 64 experiments."""

    def __init__(self, table: LookupTable, merits: Floats, initial: int, n: int) -> None:
        self._table, self._n = table, n
        merits = np.where(table.is_feasible, merits, -np.inf)
        ranked = np.argsort(merits, kind="stable")
        self.is_goal = (merits >= merits[ranked[-max(2, round(len(merits) / 100))]]) & table.is_feasible
        poorer = ranked[: int(_START_SHARE * len(ranked))]
        self._starts = poorer[~self.is_goal[poorer]]
        self._initial = min(initial, len(self._starts))
        self._rounds = -(-min(_MAX_EXPERIMENTS, len(merits) - self._initial) // n)
        self.limit = self._rounds * n

    def run(self, policy: Policy, rng: Generator) -> int:
        """The experiments that one campaign makes after its start."""
        made = rng.choice(self._starts, self._initial, replace=False)
        for finished in range(1, self._rounds + 1):
            made = np.r_[made, self._table.next_rows(made, self._n, policy, rng)]
            if self.is_goal[made].any():
                return finished * self._n
        return self.limit

    @property
    def at_random(self) -> float:
        """The mean for random choice: each round is paid for if all experiments before it have missed."""
        left = len(self.is_goal) - self._initial - np.arange(self.limit)
        misses = np.cumprod((1 - self.is_goal.sum() / np.maximum(left, 1)).clip(0))
        return float(self._n * np.r_[1, misses[self._n - 1 : -1 : self._n]].sum())


@dataclass(frozen=True)
class ReplaySchedule:
    initial: int
    rounds: int
    repeats: int


def _measure(request: Request) -> tuple[str, int]:
    """What the backtest follows, in words, and the sign that turns a utility into it."""
    if len(request.goals) > 1 and request.goals[0].weight:
        return f"best desirability of {listing([goal.name for goal in request.goals])}", 1
    if len(request.goals) > 1:
        return f"share of the table's hypervolume in {listing([goal.name for goal in request.goals])}", 1
    (goal,) = request.goals
    if goal.sign:
        return f"best {goal.name}", goal.sign
    return f"least gap between {goal.name} and {goal.target:g}", -1


def backtest(
    data: ExperimentTable,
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
    inputs = InputRecipes.of(data)
    problem = OptimisationProblem.of(inputs.known, inputs.data, request.goals, brief, request.options)
    if not problem.modelled:
        raise UsageError("backtest hides measurements, and no goal or bound is on one")
    table = LookupTable(problem, inputs.data)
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
    is_top = (merits >= np.quantile(merits, 1 - _TOP_SHARE)) & table.is_feasible
    counted = np.array([is_top, table.is_wasted])

    race = Race(table, merits, schedule.initial, n)

    def best_so_far(order: Ints) -> Floats:
        return np.maximum.accumulate(utilities[:, order], axis=1).mean(0)

    def replay(repeat: int) -> tuple[Floats, Floats, Floats, Floats, int]:
        rng = np.random.default_rng([request.seed, repeat])
        made, others = np.split(rng.permutation(size), [schedule.initial])
        by_chance = sum(best_so_far(np.r_[made, rng.permutation(others)]) for _ in range(_RANDOM_ORDERS))
        for _ in range(schedule.rounds):
            made = np.r_[made, table.next_rows(made, n, policy, rng)]
        counts = counted[:, made[schedule.initial :]].sum(1)
        chance_counts = counted[:, others].mean(1) * schedule.rounds * n
        random_curve = np.asarray(by_chance) / _RANDOM_ORDERS
        return best_so_far(made), random_curve, counts, chance_counts, race.run(policy, rng)

    runs = []
    for run in in_order(replay, range(schedule.repeats), request.threads):
        runs.append(run)
        progress(len(runs), schedule.repeats)
    curves, by_chance, counts, chance_counts, races = map(np.array, zip(*runs))
    hits, failures = map(Tally, counts.T, chance_counts.mean(0).tolist())
    measure, sign = _measure(request)
    return BacktestResult(
        measure=measure,
        sign=sign,
        initial=schedule.initial,
        n=n,
        progress=curves,
        random_progress=by_chance.mean(0),
        hits=hits,
        failures=failures,
        race=Tally(races, race.at_random),
        race_limit=race.limit,
    )
