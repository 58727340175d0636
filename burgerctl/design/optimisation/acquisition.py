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
        """Each candidate's value by itself, which the search climbs."""

    def for_batch(self, candidates: Experiments) -> BatchAcquisition: ...


MakeAcquisition = Callable[[OutcomeModel, Generator], AcquisitionFunction]


class ExpectedImprovement:
    """The log of the expected hypervolume improvement, weighted by the chance of feasibility."""

    def __init__(self, model: OutcomeModel, rng: Generator) -> None:
        self.model = model
        self.rng = rng
        self._normals = [improvement.stratified_normals(rng) for _ in model.problem.objectives]

    def _utilities(self, outcomes: Outcomes, normals: Sequence[Floats]) -> Floats:
        """The scalarised draws, of shape (draws, candidates)."""
        model, shape = self.model, (improvement.DRAWS, outcomes.means.shape[1])
        parts = enumerate(zip(outcomes.means, model.policy.exploration * outcomes.stds, normals))
        draws = (model.utility(row, mean + std * z) for row, (mean, std, z) in parts)
        return model.scalarise(np.array([np.broadcast_to(draw, shape) for draw in draws]))

    def scores(self, candidates: Experiments) -> Floats:
        scores: list[Floats] = [np.zeros(0)]
        for start in range(0, len(candidates), _CHUNK_ROWS):
            chunk = candidates.take(np.arange(start, min(start + _CHUNK_ROWS, len(candidates))))
            outcomes = self.model.predict(chunk)
            gains = self.model.incumbents.log_expected_improvement(self._utilities(outcomes, self._normals))
            scores.append(gains + self.model.log_weights(outcomes))
        return np.concatenate(scores)

    def for_batch(self, candidates: Experiments) -> BatchAcquisition:
        """Outcomes are drawn jointly, so that a batch does not bet twice on the same thing."""
        model = self.model
        outcomes = model.predict(candidates)
        normals = [
            improvement.correlated_normals(model.for_search[o.measured].correlations(candidates), self.rng)
            if o.measured
            else np.zeros(1)
            for o in model.problem.objectives
        ]
        return _JointImprovement(
            utilities=self._utilities(outcomes, normals),
            incumbents=model.incumbents,
            leaders=model.leaders,
            log_feasibility=outcomes.log_feasibility,
            log_weights=model.log_weights(outcomes),
            rng=self.rng,
        )


@dataclass(frozen=True)
class _JointImprovement:
    utilities: Floats
    incumbents: improvement.Incumbents
    leaders: improvement.Incumbents
    log_feasibility: Floats
    log_weights: Floats
    rng: Generator

    def scores(self) -> Floats:
        return self.incumbents.log_expected_improvement(self.utilities) + self.log_weights

    def can_improve(self) -> Bools:
        return self.leaders.are_passed(self.utilities)

    def given(self, chosen: int) -> BatchAcquisition:
        is_feasible = self.rng.random(improvement.DRAWS) < np.exp(self.log_feasibility[chosen])
        reached = np.where(is_feasible, self.utilities[:, chosen], -np.inf)
        return replace(
            self, incumbents=self.incumbents.including(reached), leaders=self.leaders.including(reached)
        )
