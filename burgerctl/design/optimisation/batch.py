"""Choosing one varied batch from the pool of candidates."""

import math

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Ints
from burgerctl.design.optimisation.acquisition import AcquisitionFunction
from burgerctl.design.optimisation.distance import Metric, squared_distances
from burgerctl.design.optimisation.outcome_model import OutcomeModel
from burgerctl.design.optimisation.pool import CandidatePool, Origin
from burgerctl.models.prediction.surrogate import Surrogate

_MAX_CELLS = 4_000_000
_MAX_MADE = 2000
_SPREAD_SAMPLE = 500


def maximin_batch(
    pool: CandidatePool, made: Experiments, metric: Metric, n: int, rng: Generator, success: Surrogate | None
) -> Ints:
    """Take the farthest from all that is made or chosen, in turn. With nothing made, begin in the middle.

    Each distance is weighted by the square of the candidate's chance of success.
    """
    rows = rng.permutation(len(pool))[: max(4 * n, _MAX_CELLS // len(made.recipes.names))]
    points = metric.points(pool.candidates.take(rows))
    chances = 1.0 if success is None else success.posterior(pool.candidates.take(rows)).mean + 1e-9
    gaps = np.full(len(rows), np.inf)
    for point in metric.points(made.without_records().take(rng.permutation(len(made))[:_MAX_MADE])):
        gaps = np.minimum(gaps, squared_distances(points, point[None])[:, 0])
    chosen: list[int] = []
    while len(chosen) < min(n, len(rows)):
        if chosen or len(made):
            chosen.append(int((gaps * chances**4).argmax()))
        else:
            chosen.append(int(squared_distances(points, points.mean(0)[None]).argmin()))
        gaps = np.minimum(gaps, squared_distances(points, points[chosen[-1:]])[:, 0])
        gaps[chosen[-1]] = -1
    return rows[chosen]


def _shortlist(pool: CandidatePool, metric: Metric, size: int, n: int, separation: float) -> Ints:
    """The best of each origin, without the crowds of near twins that a search leaves around its peaks."""
    rows: list[int] = []
    for origin in Origin:
        best = pool.best(4 * size, [origin])
        points = metric.points(pool.candidates.take(best))
        are_twins = squared_distances(points, points) < (separation / 3) ** 2
        is_kept = np.ones(len(best), bool)
        for rank in range(len(best)):
            if is_kept[rank]:
                is_kept[rank + 1 :] &= ~are_twins[rank, rank + 1 :]
        kept_first = np.argsort(~is_kept, kind="stable")
        rows += best[kept_first[: min(size, max(is_kept.sum(), n))]].tolist()
    return np.array(rows, np.int64)


def greedy_batch(
    pool: CandidatePool, model: OutcomeModel, acquisition: AcquisitionFunction, n: int, rng: Generator
) -> Ints:
    """Take one candidate at a time, each for what it adds to those before it, and at a distance from them."""
    policy, metric = model.policy, model.problem.space.metric
    sample = metric.points(pool.candidates.take(rng.permutation(len(pool))[:_SPREAD_SAMPLE]))
    separation = policy.min_separation * math.sqrt(2 * sample.var(0).sum())
    rows = _shortlist(pool, metric, max(policy.shortlist, 2 * n), n, separation)
    shortlist = pool.candidates.take(rows)
    points = metric.points(shortlist)
    is_certain = not model.problem.outcome_constraints and model.success is None
    log_feasibility = np.zeros(1) if is_certain else model.predict(shortlist).log_feasibility
    is_plausible = log_feasibility > log_feasibility.max() - 1
    batch = acquisition.for_batch(shortlist)
    chosen: list[int] = []
    gaps = np.full(len(rows), np.inf)
    while len(chosen) < min(n, len(rows)):
        is_allowed = gaps >= min(separation**2, gaps.max())
        for origin in policy.origin_schedule[len(chosen) % len(policy.origin_schedule)]:
            has_priority = is_allowed & (pool.origins[rows] == Origin[origin]) & is_plausible
            if has_priority.any() and (has_priority & batch.can_improve()).any():
                is_allowed = has_priority
                break
        chosen.append(pick := int(np.where(is_allowed, batch.scores(), -np.inf).argmax()))
        batch = batch.given(pick)
        gaps = np.minimum(gaps, squared_distances(points, points[[pick]])[:, 0])
        gaps[pick] = -1
    return rows[chosen]
