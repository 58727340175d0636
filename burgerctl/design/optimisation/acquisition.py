"""Acquisition functions, which say what making a candidate would be worth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats
from burgerctl.design.optimisation.outcome_model import OutcomeModel, Outcomes
from burgerctl.engine.surrogate import improvement

_CHUNK_ROWS = 2048


class BatchAcquisition(Protocol):
    """The acquisition values of a fixed set of candidates, given those that are already in the batch."""

    def scores(self) -> Floats:
        """One value for each candidate. The highest is chosen."""

    def can_improve(self) -> Bools:
        """Whether each candidate has any prospect of adding to the batch."""

    def given(self, chosen: int) -> "BatchAcquisition":
        """The same, conditioned on one more candidate being in the batch."""


class AcquisitionFunction(Protocol):
    def scores(self, candidates: Experiments) -> Floats:
        """Each candidate's value by itself, of shape (criteria, candidates). The search pursues each row."""

    def for_batch(self, candidates: Experiments) -> BatchAcquisition: ...


MakeAcquisition = Callable[[OutcomeModel, Generator], AcquisitionFunction]


class ExpectedImprovement:
    """The log of the expected hypervolume improvement, weighted by the chance of feasibility."""

    def __init__(self, model: OutcomeModel, rng: Generator) -> None:
        self.model = model
        self.rng = rng
        self._normals = [improvement.stratified_normals(rng) for _ in model.problem.objectives]

    def _utilities(self, outcomes: Outcomes, normals: Sequence[Floats]) -> list[Floats]:
        """For each level of exploration, the scalarised draws of shape (draws, candidates)."""
        shape = improvement.DRAWS, outcomes.means.shape[1]
        by_level = []
        for exploration in self.model.policy.exploration:
            parts = enumerate(zip(outcomes.means, outcomes.stds, normals))
            draws = (self.model.utility(row, mean + exploration * std * z) for row, (mean, std, z) in parts)
            by_level.append(self.model.scalarise(np.array([np.broadcast_to(draw, shape) for draw in draws])))
        return by_level

    def scores(self, candidates: Experiments) -> Floats:
        policy, incumbents = self.model.policy, self.model.incumbents
        scores: list[Floats] = [np.zeros((len(policy.exploration), 0))]
        for start in range(0, len(candidates), _CHUNK_ROWS):
            chunk = candidates.take(np.arange(start, min(start + _CHUNK_ROWS, len(candidates))))
            outcomes = self.model.predict(chunk)
            gains = [incumbents.log_expected_improvement(u) for u in self._utilities(outcomes, self._normals)]
            scores.append(np.array(gains) + self.model.log_weights(outcomes))
        return np.hstack(scores)

    def for_batch(self, candidates: Experiments) -> BatchAcquisition:
        """Outcomes are drawn jointly, so that a batch does not bet twice on the same thing."""
        model, policy = self.model, self.model.policy
        outcomes = model.predict(candidates)
        normals = [
            improvement.correlated_normals(model.for_search[o.measured].correlations(candidates), self.rng)
            if o.measured
            else np.zeros(1)
            for o in model.problem.objectives
        ]
        knows_little = model.is_uninformative and len(model.campaign.made) < policy.min_rows_to_exploit
        explores = model.problem.criteria > 1 or knows_little
        return _JointImprovement(
            utilities=self._utilities(outcomes, normals),
            incumbents=[model.incumbents] * len(policy.exploration),
            log_feasibility=outcomes.log_feasibility,
            log_weights=model.log_weights(outcomes),
            schedule=policy.multi_objective_schedule if explores else policy.single_objective_schedule,
            rng=self.rng,
        )


@dataclass(frozen=True)
class _JointImprovement:
    """`utilities` and `incumbents` have an entry for each level of exploration. `schedule[0]` is the next."""

    utilities: Sequence[Floats]
    incumbents: Sequence[improvement.Incumbents]
    log_feasibility: Floats
    log_weights: Floats
    schedule: tuple[int, ...]
    rng: Generator

    def scores(self) -> Floats:
        level = self.schedule[0]
        gains = self.incumbents[level].log_expected_improvement(self.utilities[level])
        return gains + self.log_weights

    def can_improve(self) -> Bools:
        return self.incumbents[-1].are_passed(self.utilities[-1])

    def given(self, chosen: int) -> BatchAcquisition:
        is_feasible = self.rng.random(improvement.DRAWS) < np.exp(self.log_feasibility[chosen])
        incumbents = [
            earlier.including(np.where(is_feasible, utilities[:, chosen], -np.inf))
            for earlier, utilities in zip(self.incumbents, self.utilities)
        ]
        return replace(self, incumbents=incumbents, schedule=(*self.schedule[1:], self.schedule[0]))
