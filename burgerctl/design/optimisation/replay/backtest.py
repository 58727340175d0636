"""`backtest`: campaigns on a measured table with its results hidden, beside choosing at random."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from burgerctl.analysis.backtest_result import BacktestResult, Tally
from burgerctl.data.errors import BurgerctlError, UsageError, listing
from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.table import ExperimentTable
from burgerctl.design.optimisation.inputs import InputRecipes
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.design.optimisation.replay.lookup_table import LookupTable
from burgerctl.design.optimisation.replay.race import Race
from burgerctl.design.optimisation.request import Request
from burgerctl.engine.workers import in_order

_RANDOM_ORDERS = 50
_TOP_SHARE = 0.05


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
        return (
            best_so_far(made),
            np.asarray(by_chance) / _RANDOM_ORDERS,
            counts,
            chance_counts,
            race.run(policy, rng),
        )

    runs = []
    for run in in_order(replay, range(schedule.repeats), request.threads):
        runs.append(run)
        progress(len(runs), schedule.repeats)
    curves, by_chance, counts, chance_counts, races = map(np.array, zip(*runs))
    hits, failures = map(Tally, counts.T, chance_counts.mean(0).tolist())
    return BacktestResult(
        *_measure(request),
        schedule.initial,
        n,
        curves,
        by_chance.mean(0),
        hits,
        failures,
        Tally(races, race.at_random),
        race.limit,
    )
