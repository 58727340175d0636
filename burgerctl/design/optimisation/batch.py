"""Choosing one varied batch from the pool of candidates."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.design.optimisation.acquisition import AcquisitionFunction
from burgerctl.design.optimisation.outcome_model import OutcomeModel
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import CandidatePool, Origin
from burgerctl.design.optimisation.space.distance import Metric, are_twins, squared_distances
from burgerctl.engine.surrogate.improvement import preferring
from burgerctl.models.prediction.surrogate import Surrogate

_MAX_CELLS = 4_000_000
_MAX_MADE = 2000
_CROWD = 4


def maximin_batch(
    pool: CandidatePool,
    made: Experiments,
    metric: Metric,
    n: int,
    policy: Policy,
    rng: Generator,
    success: Surrogate | None,
) -> Ints:
    """Take the farthest from all that is made or chosen, in turn. With nothing made, begin in the middle.

    Each distance is weighted by a power of the candidate's chance of success.
    """
    rows = rng.permutation(len(pool))[: max(4 * n, _MAX_CELLS // max(1, len(made.recipes.names)))]
    points = metric.points(pool.candidates.take(rows))
    chances = 1.0 if success is None else success.posterior(pool.candidates.take(rows)).mean + 1e-9
    gaps = np.full(len(rows), np.inf)
    for point in metric.points(made.without_records().take(rng.permutation(len(made))[:_MAX_MADE])):
        gaps = np.minimum(gaps, squared_distances(points, point[None])[:, 0])
    chosen: list[int] = []
    while len(chosen) < min(n, len(rows)):
        if chosen or len(made):
            chosen.append(int((gaps * chances ** (2 * policy.feasibility_power)).argmax()))
        else:
            chosen.append(int(squared_distances(points, points.mean(0)[None]).argmin()))
        gaps = np.minimum(gaps, squared_distances(points, points[chosen[-1:]])[:, 0])
        gaps[chosen[-1]] = -1
    return rows[chosen]


def _thinned(points: Floats, size: int, resolution: float) -> Ints:
    """Up to `size` of the points, in their order, none of which is a near twin of an earlier one."""
    kept: list[int] = []
    remaining = np.arange(len(points))
    while len(remaining) and len(kept) < size:
        kept.append(int(remaining[0]))
        remaining = remaining[~are_twins(points[remaining], points[kept[-1]], resolution)]
    return np.array(kept, np.int64)


def _shortlist(pool: CandidatePool, metric: Metric, policy: Policy, n: int) -> Ints:
    """The best of each origin, without the crowds of near twins that a search leaves around its peaks."""
    size = max(policy.shortlist, 2 * n)
    rows: list[int] = []
    for origin in Origin:
        for searched in (_CROWD * size, len(pool)):
            best = pool.best(searched, [origin])
            kept = _thinned(metric.points(pool.candidates.take(best)), size, policy.resolution)
            if len(kept) >= _CROWD * n or len(best) < searched:
                break
        rows += best[np.r_[kept, np.delete(np.arange(len(best)), kept)[: max(0, n - len(kept))]]].tolist()
    return np.array(rows, np.int64)


class Batch(NamedTuple):
    """The chosen rows of a pool, and the log of the sum of what each added."""

    rows: Ints
    log_gain: float


def greedy_batch(pool: CandidatePool, model: OutcomeModel, acquisition: AcquisitionFunction, n: int) -> Batch:
    """Take one candidate at a time, each for what it adds to those before it, and distinct from them.

    The strata of a new factor take turns, since the surrogates cannot tell which of them is best.
    """
    policy, metric = model.policy, model.problem.space.metric
    rows = _shortlist(pool, metric, policy, n)
    shortlist = pool.candidates.take(rows)
    points = metric.points(shortlist)
    is_certain = not model.problem.outcome_constraints and model.success is None
    log_feasibility = np.zeros(1) if is_certain else model.predict(shortlist).log_feasibility
    is_plausible = log_feasibility > log_feasibility.max() - 1
    strata = [factor.strata(shortlist) for factor in pool.new_factors]
    turns = [factor.priorities[stratum] for factor, stratum in zip(pool.new_factors, strata)]
    is_long_shot = model.distances(shortlist) > policy.long_shot_distance
    batch = acquisition.for_batch(shortlist)
    chosen: list[int] = []
    gains = []
    is_open = np.ones(len(rows), bool)
    is_distinct = ~pool.is_near_made[rows]
    while len(chosen) < min(n, len(rows)):
        is_allowed = preferring(is_open, is_distinct)
        for turn in turns:
            is_allowed = is_allowed & (turn == turn[is_allowed].min())
        if is_long_shot[chosen].sum() >= policy.long_shot_share * n:
            is_allowed = preferring(is_allowed, ~is_long_shot)
        for origin in policy.origin_schedule[len(chosen) % len(policy.origin_schedule)]:
            has_priority = is_allowed & (pool.origins[rows] == Origin[origin]) & is_plausible
            if has_priority.any() and (has_priority & batch.can_improve()).any():
                is_allowed = has_priority
                break
        scores = batch.scores()
        chosen.append(pick := int(np.flatnonzero(is_allowed)[scores[is_allowed].argmax()]))
        gains.append(scores[pick])
        batch = batch.given(pick)
        is_open[pick] = False
        is_distinct &= ~are_twins(points, points[pick], policy.resolution)
        turns = [turn + (stratum == stratum[pick]) for turn, stratum in zip(turns, strata)]
    return Batch(rows[chosen], float(np.logaddexp.reduce(gains)))
