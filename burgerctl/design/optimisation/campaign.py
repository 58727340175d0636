"""The state of a campaign: which experiments are measured, under way, or only written down."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Recipes
from burgerctl.design.optimisation.problem import OptimisationProblem

NO_RECIPES = Recipes.join([])


@dataclass(frozen=True)
class Campaign:
    measured: Experiments
    pending: Experiments
    unmeasured: Experiments

    @classmethod
    def of(cls, problem: OptimisationProblem, data: Recipes, pending: Recipes = NO_RECIPES) -> "Campaign":
        """A row is measured if it has a result that the problem needs, or any result if it needs none."""
        is_measured = np.zeros(len(data), bool)
        for name in problem.modelled or problem.symbols.predicted:
            is_measured |= ~np.isnan(data.property_values(name))
        rows = problem.space.experiments(data)
        return cls(rows.where(is_measured), problem.space.experiments(pending), rows.where(~is_measured))

    @cached_property
    def made(self) -> Experiments:
        """The experiments that are not to be suggested again."""
        return Experiments.join([self.measured, self.pending])
