"""Acquisition functions, which say what making a candidate would be worth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats
from burgerctl.optimisation.outcome_model import OutcomeModel, Outcomes
from burgerctl.prediction.mathematics import improvement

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

    def utilities(self, means: Floats, stds: Floats) -> Floats:
        """The scalarised draws, of shape (draws, candidates)."""
        model = self.model
        parts = enumerate(zip(means, model.policy.exploration * stds, self._normals))
        return model.scalarise(
            np.array([model.utility(row, mean + std * z) for row, (mean, std, z) in parts])
        )

    def scores(self, candidates: Experiments) -> Floats:
        scores: list[Floats] = [np.zeros(0)]
        for start in range(0, len(candidates), _CHUNK_ROWS):
            chunk = candidates.take(np.arange(start, min(start + _CHUNK_ROWS, len(candidates))))
            outcomes = self.model.predict(chunk)
            gains = self.model.incumbents.log_expected_improvement(
                self.utilities(outcomes.means, outcomes.stds)
            )
            scores.append(gains + self.model.log_weights(outcomes))
        return np.concatenate(scores)

    def for_batch(self, candidates: Experiments) -> BatchAcquisition:
        model = self.model
        outcomes = model.predict(candidates)
        covariances = [
            model.for_search[each.measured].correlations(candidates) * np.outer(stds, stds)
            if each.measured
            else None
            for each, stds in zip(model.problem.objectives, outcomes.stds)
        ]
        return _KrigingBeliever(self, outcomes, covariances, model.incumbents, model.leaders)


@dataclass(frozen=True)
class _KrigingBeliever:
    """Each choice is taken to give its predicted mean (Ginsbourger, Le Riche and Carraro 2010).

    That raises the best so far, and lowers the variance near the choice, so a batch does not bet twice on
    the same thing. `covariances` are those of each measured objective's true values.
    """

    function: ExpectedImprovement
    outcomes: Outcomes
    covariances: Sequence[Floats | None]
    incumbents: improvement.Incumbents
    leaders: improvement.Incumbents

    @cached_property
    def _utilities(self) -> Floats:
        return self.function.utilities(self.outcomes.means, self.outcomes.stds)

    def scores(self) -> Floats:
        gains = self.incumbents.log_expected_improvement(self._utilities)
        return gains + self.function.model.log_weights(self.outcomes)

    def can_improve(self) -> Bools:
        return self.leaders.are_passed(self._utilities)

    def given(self, chosen: int) -> BatchAcquisition:
        outcomes, stds = self.outcomes, self.outcomes.stds.copy()
        covariances = list(self.covariances)
        for row, covariance in enumerate(self.covariances):
            if covariance is not None:
                column = covariance[chosen]
                of_reading = column[chosen] + outcomes.noises[row, chosen] ** 2 + 1e-300
                covariances[row] = updated = covariance - np.outer(column, column / of_reading)
                stds[row] = np.sqrt(updated.diagonal().clip(0))
        believed = self.function.utilities(outcomes.means[:, [chosen]], np.zeros((len(stds), 1)))[:, 0]
        is_feasible = self.function.rng.random(len(believed)) < np.exp(outcomes.log_feasibility[chosen])
        reached = np.where(is_feasible, believed, -np.inf)
        incumbents, leaders = self.incumbents.including(reached), self.leaders.including(reached)
        return _KrigingBeliever(self.function, replace(outcomes, stds=stds), covariances, incumbents, leaders)
