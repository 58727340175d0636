"""Bringing the utilities of several objectives to one scale, and to one number."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from burgerctl.data.recipes import Floats
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.engine.surrogate import improvement

_REFERENCE_OFFSET = 0.1
"""The reference point lies this share of each objective's range below its worst result."""
_TARGET_QUANTILE = 2 / 3
"""For a target value, distances beyond the best third of the results all score as the worst."""


@dataclass(frozen=True)
class Scalarisation:
    """Each objective's worst utility so far, the span from there to its best, and any weights."""

    worst: Floats
    spans: Floats
    weights: Floats | None

    @classmethod
    def of(cls, problem: OptimisationProblem, observed: Floats) -> "Scalarisation":
        """`observed` are utilities of the shape (objectives, experiments), with NaN for a failure."""
        quantiles = [0 if objective.goal.sign else _TARGET_QUANTILE for objective in problem.objectives]
        rows = [row[~np.isnan(row)] if (~np.isnan(row)).any() else np.zeros(1) for row in observed]
        worst, best = np.array(list(map(np.quantile, rows, quantiles))), np.array([row.max() for row in rows])
        spans = np.where(best > worst, best - worst, np.where(best == 0, 1, np.abs(best)))
        return cls(worst, spans, problem.weights)

    def criteria(self, utilities: Floats) -> Floats:
        """The scaled utilities, or with weights their one desirability. The last two axes stay."""
        scaled = (utilities - self.worst[:, None, None]) / self.spans[:, None, None] + _REFERENCE_OFFSET
        scaled = scaled.clip(-1e3, 1e3).astype(np.float32)
        return scaled if self.weights is None else improvement.desirability(scaled, self.weights)

    @cached_property
    def _directions(self) -> Floats:
        return improvement.directions(len(self.spans) if self.weights is None else 1)

    def __call__(self, utilities: Floats) -> Floats:
        """Reduce (objectives, draws or 1, experiments) to (draws, experiments)."""
        return improvement.scalarise(self.criteria(utilities), self._directions)
