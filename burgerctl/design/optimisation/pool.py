"""The candidates found so far: all different, none made yet, each with its scores and its origin."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.design.optimisation.acquisition import AcquisitionFunction
from burgerctl.design.optimisation.distance import Metric
from burgerctl.design.optimisation.policy import Policy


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
        self, made: Experiments, metric: Metric, acquisition: AcquisitionFunction | None, policy: Policy
    ) -> None:
        self._made = made.without_records()
        self._metric = metric
        self._acquisition = acquisition
        self._policy = policy
        self._scores: list[Floats] = []
        self.candidates = self._made.take(np.zeros(0, np.int64))
        self.origins: Ints = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self.candidates)

    def add(self, proposal: Proposal) -> None:
        is_listed = proposal.origin == Origin.listed
        new = proposal.experiments if is_listed else proposal.experiments.without_records()
        both = Experiments.join([self.candidates.without_records(), new.without_records()])
        rows = both.first_occurrences() - len(self)
        new = new.take(rows[rows >= 0])
        if not proposal.is_new:
            tolerance = self._policy.listed_tolerance if is_listed else self._policy.generated_tolerance
            new = new.where(~self._metric.repeats(new, self._made, tolerance))
        self.candidates = Experiments.join([self.candidates, new])
        self.origins = np.r_[self.origins, np.full(len(new), proposal.origin)]
        self._scores.append(self._acquisition.scores(new) if self._acquisition else np.zeros((1, len(new))))

    def best(self, count: int, origins: Iterable[Origin] = Origin) -> Ints:
        """The rows of the best candidates of these origins, taken by turns from each criterion."""
        rows = np.flatnonzero(np.isin(self.origins, list(origins)))
        if not len(rows):
            return rows
        ranks = np.argsort(np.argsort(-np.hstack(self._scores)[:, rows], kind="stable")).min(0)
        return rows[np.argsort(ranks, kind="stable")[:count]]
