"""The candidates found so far, which are all different and all new, and those that share a setting."""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.optimisation.acquisition import AcquisitionFunction
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.space.coverage import NewFactor
from burgerctl.optimisation.space.distance import REPEAT_TOLERANCE, Metric

_SHARED_VALUES = 10
"""So many values of a setting that the batch shares are compared."""


class Origin(IntEnum):
    listed = 0
    """The user's own unmeasured recipes."""
    sampled = 1
    varied = 2


class Proposal(NamedTuple):
    """Candidates that lie in the search space. `is_new` promises that none of them has been made."""

    experiments: Experiments
    origin: Origin
    is_new: bool = False


class CandidatePool:
    """Without an acquisition function, all scores are equal."""

    def __init__(
        self,
        made: Experiments,
        metric: Metric,
        acquisition: AcquisitionFunction | None,
        new_factors: Sequence[NewFactor] = (),
    ) -> None:
        self._made = made.without_records()
        self._metric = metric
        self._acquisition = acquisition
        self._scores: Floats = np.zeros(0)
        self.new_factors = new_factors
        self.candidates = self._made.take(np.zeros(0, np.int64))
        self.origins: Ints = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self.candidates)

    def emptied(self) -> "CandidatePool":
        return CandidatePool(self._made, self._metric, self._acquisition, self.new_factors)

    def add(self, proposal: Proposal) -> None:
        new = (
            proposal.experiments
            if proposal.origin == Origin.listed
            else proposal.experiments.without_records()
        )
        both = Experiments.join([self.candidates.without_records(), new.without_records()])
        rows = both.first_occurrences() - len(self)
        new = new.take(rows[rows >= 0])
        if not proposal.is_new:
            new = new.where(~self._metric.repeats(new, self._made, REPEAT_TOLERANCE))
        self.candidates = Experiments.join([self.candidates, new])
        self.origins = np.r_[self.origins, np.full(len(new), proposal.origin)]
        self._scores = np.r_[
            self._scores, self._acquisition.scores(new) if self._acquisition else np.zeros(len(new))
        ]

    def best(self, count: int, origins: Iterable[Origin] = Origin) -> Ints:
        """The rows of the best candidates of these origins.

        They are taken by turns from each stratum of each new factor.
        """
        rows = np.flatnonzero(np.isin(self.origins, list(origins)))
        if not len(rows):
            return rows
        order = np.argsort(-self._scores[rows], kind="stable")
        ranks = np.arange(len(rows))
        for factor in self.new_factors:
            strata = factor.strata(self.candidates.without_records())[rows[order]]
            for inside in (strata == stratum for stratum in np.unique(strata)):
                ranks[inside] = np.minimum(ranks[inside], np.arange(inside.sum()))
        return rows[order[np.argsort(ranks, kind="stable")[:count]]]


def pool_sharing(
    pool: CandidatePool, problem: OptimisationProblem, values: Floats, size: int
) -> CandidatePool:
    """The listed candidates that have these codes, and the best `size` generated ones when given them."""
    shared = pool.emptied()
    has_values = (pool.candidates.codes[:, problem.shared] == values).all(1)
    shared.add(
        Proposal(pool.candidates.where(has_values & (pool.origins == Origin.listed)), Origin.listed, True)
    )
    for origin in (Origin.sampled, Origin.varied):
        rows = np.union1d(pool.best(size, [origin]), np.flatnonzero(has_values & (pool.origins == origin)))
        shared.add(
            Proposal(problem.with_shared(pool.candidates.take(rows).without_records(), values), origin)
        )
    return shared


def pools_to_compare(
    pool: CandidatePool, problem: OptimisationProblem, policy: Policy, rng: Generator
) -> Iterator[CandidatePool]:
    """Half of the values are those of the best candidates, and the others are drawn from the whole pool."""
    codes = pool.candidates.codes[:, problem.shared]
    best = list(dict.fromkeys(map(tuple, codes[pool.best(len(pool))].tolist())))
    drawn = map(tuple, codes[rng.permutation(len(pool))].tolist())
    for values in list(dict.fromkeys([*best[: _SHARED_VALUES // 2], *drawn]))[:_SHARED_VALUES]:
        if len(shared := pool_sharing(pool, problem, np.array(values), 2 * policy.shortlist)):
            yield shared
