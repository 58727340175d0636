"""How many known recipes an experiment would stand for, which is its information density.

Trees agree as readily on a whole family that nobody has tried as on a lone oddity, so their spread does not
say how much an experiment would teach. This count does.
"""

from dataclasses import dataclass, replace

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.optimisation.space.distance import nearest, squared_distances
from burgerctl.optimisation.space.search_space import SearchSpace

_MAX_POINTS = 1000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Density:
    """`points` are every `step`-th known recipe, and `gaps` their distances from the nearest made one."""

    points: Floats
    gaps: Floats
    step: int

    @classmethod
    def of(cls, space: SearchSpace, made: Experiments) -> "Density":
        step = 1 + len(space.known) // _MAX_POINTS
        points = space.metric.points(space.known.without_records().take(np.arange(0, len(space.known), step)))
        return cls(points, nearest(points, space.metric.points(made))[1], step)

    def counts(self, points: Floats) -> Ints:
        """For each point, the known recipes that lie nearer to it than to any experiment that was made."""
        return self.step * np.sum(squared_distances(points, self.points) < self.gaps**2 - _ROUNDING, 1)

    def given(self, point: Floats) -> "Density":
        """The same, once this point is made too."""
        return replace(self, gaps=np.minimum(self.gaps, nearest(self.points, point[None])[1]))
