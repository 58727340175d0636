"""The candidates found so far: all different, none made yet, each with its score and its origin."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.design.optimisation.acquisition import AcquisitionFunction
from burgerctl.design.optimisation.space.distance import REPEAT_TOLERANCE, Metric
from burgerctl.design.optimisation.space.novelty import NewFactor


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
