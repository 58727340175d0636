"""Choosing one varied batch from the pool of candidates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.optimisation.acquisition import AcquisitionFunction
from burgerctl.optimisation.outcome_model import OutcomeModel
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.pool import CandidatePool, Origin
from burgerctl.optimisation.space.coverage import are_unusual
from burgerctl.optimisation.space.distance import Metric, nearest, squared_distances, thinned
from burgerctl.optimisation.space.search_space import SearchSpace
from burgerctl.prediction.mathematics.improvement import preferring
from burgerctl.prediction.surrogate import Surrogate

_MAX_CELLS = 4_000_000
_MAX_MADE = 2000
_BATCH_GAP = 2.0
"""Within a batch, recipes lie this many times as far apart as near-duplicates do."""
_CROWD = 8
_MAX_THINNED = 20_000
_MAX_DENSITY_POINTS = 1000
_ROUNDING = 1e-9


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


def _thinned(pool: CandidatePool, model: OutcomeModel, rows: Ints, size: int) -> Ints:
    return rows[thinned(model.coordinates(pool.candidates.take(rows)), size)] if len(rows) else rows


def leading(pool: CandidatePool, model: OutcomeModel, size: int, origins: Iterable[Origin] = Origin) -> Ints:
    """Up to so many of the best candidates, without the crowds of near-duplicates that lie around a peak."""
    return _thinned(pool, model, pool.best(_CROWD * size, origins), size)


def _shortlist(pool: CandidatePool, model: OutcomeModel, is_long_shot: Bools, n: int) -> Ints:
    """The best different candidates of each origin, and the best that are no long shots.

    If those are few, near-duplicates fill up.
    """
    size = max(model.policy.shortlist, 2 * n)
    rows = [row for origin in Origin for row in leading(pool, model, size, [origin]).tolist()]
    ranked = pool.best(len(pool))
    if len(rows) < _CROWD * n or np.count_nonzero(~is_long_shot[rows]) < _CROWD * n:
        safe = ranked[~is_long_shot[ranked]][:_MAX_THINNED]
        rows += _thinned(pool, model, safe, size).tolist()
    return np.array(list(dict.fromkeys([*rows, *ranked[:n].tolist()])), np.int64)


@dataclass(frozen=True)
class Density:
    """How many known recipes an experiment would stand for, which is its information density.

    Trees agree as readily on a whole family that nobody has tried as on a lone oddity, so their spread does
    not say how much an experiment would teach. This count does. `points` are every `step`-th known recipe,
    and `gaps` their distances from the nearest made one.
    """

    points: Floats
    gaps: Floats
    step: int

    @classmethod
    def of(cls, space: SearchSpace, made: Experiments) -> "Density":
        step = 1 + len(space.known) // _MAX_DENSITY_POINTS
        points = space.metric.points(space.known.without_records().take(np.arange(0, len(space.known), step)))
        return cls(points, nearest(points, space.metric.points(made))[1], step)

    def counts(self, points: Floats) -> Ints:
        """For each point, the known recipes that lie nearer to it than to any experiment that was made."""
        return self.step * np.sum(squared_distances(points, self.points) < self.gaps**2 - _ROUNDING, 1)

    def given(self, point: Floats) -> "Density":
        """The same, once this point is made too."""
        return replace(self, gaps=np.minimum(self.gaps, nearest(self.points, point[None])[1]))


def _densest(pool: CandidatePool, model: OutcomeModel, density: Density) -> Ints:
    """Of the better listed and sampled candidates, those that stand for the most known recipes."""
    rows = pool.best(_CROWD * model.policy.shortlist, [Origin.listed, Origin.sampled])
    counts = density.counts(model.problem.space.metric.points(pool.candidates.take(rows)))
    return rows[np.argsort(-counts, kind="stable")[: model.policy.shortlist]]


class Batch(NamedTuple):
    """The chosen rows of a pool, and the log of the sum of what each added."""

    rows: Ints
    log_gain: float


def greedy_batch(pool: CandidatePool, model: OutcomeModel, acquisition: AcquisitionFunction, n: int) -> Batch:
    """Take one candidate at a time, each for what it adds to those before it, and distinct from them.

    The strata of a new factor take turns, since the surrogates cannot tell which of them is best.
    With a forest, a listed or sampled candidate is worth more the more known recipes it stands for. A
    variation gets no such weight, since a blend of several families lies near them all and stands for none.
    """
    policy, made = model.policy, model.campaign.made
    is_unusual = (pool.origins != Origin.listed) & are_unusual(model.problem.space, pool.candidates)
    is_long_shot = is_unusual | model.are_far(pool.candidates)
    rows = _shortlist(pool, model, is_long_shot, n)
    density = Density.of(model.problem.space, made) if model.density_power else None
    if density is not None:
        rows = np.r_[rows, np.setdiff1d(_densest(pool, model, density), rows)]
    shortlist, is_long_shot, origins = pool.candidates.take(rows), is_long_shot[rows], pool.origins[rows]
    points, plain_points = model.coordinates(shortlist), model.problem.space.metric.points(shortlist)
    is_certain = not model.problem.outcome_constraints and model.success is None
    log_feasibility = np.zeros(1) if is_certain else model.predict(shortlist).log_feasibility
    is_given = (origins != Origin.varied) & (log_feasibility > log_feasibility.max() - 1)
    strata = [factor.strata(shortlist) for factor in pool.new_factors]
    turns = [factor.priorities[stratum] for factor, stratum in zip(pool.new_factors, strata)]
    batch = acquisition.for_batch(shortlist)
    chosen: list[int] = []
    gains = []
    is_open = np.ones(len(rows), bool)
    # A listed recipe is worth its score, however near it lies to one that was made.
    is_distinct = (origins == Origin.listed) | (nearest(points, model.coordinates(made))[1] >= 1)
    while len(chosen) < min(n, len(rows)):
        is_allowed = preferring(is_open, is_distinct)
        for turn in turns:
            is_allowed = is_allowed & (turn == turn[is_allowed].min())
        if is_long_shot[chosen].sum() + 1 > policy.long_shot_share * n:
            is_allowed = preferring(is_allowed, ~is_long_shot)
        if is_given[chosen].sum() + 1 <= policy.listed_share * (len(chosen) + 1) and is_given.any():
            is_allowed = preferring(is_allowed, is_given & batch.can_improve())
        scores = batch.scores()
        if density is not None:
            counts = np.where(origins == Origin.varied, 0, density.counts(plain_points))
            scores = scores + model.density_power * np.log1p(counts)
        chosen.append(pick := int(np.flatnonzero(is_allowed)[scores[is_allowed].argmax()]))
        gains.append(scores[pick])
        batch = batch.given(pick)
        if density is not None:
            density = density.given(plain_points[pick])
        is_open[pick] = False
        is_distinct &= ((points - points[pick]) ** 2).sum(1) >= _BATCH_GAP**2
        turns = [turn + (stratum == stratum[pick]) for turn, stratum in zip(turns, strata)]
    return Batch(rows[chosen], float(np.logaddexp.reduce(gains)))
