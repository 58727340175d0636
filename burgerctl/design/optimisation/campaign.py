"""The state of a campaign: which experiments are measured, under way, or only written down."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Recipes
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.formats.replicates import principal_results
from burgerctl.models.prediction.measurements import Measurements, success_of
from burgerctl.models.prediction.screening import screened

NO_RECIPES = Recipes.join([])


@dataclass(frozen=True)
class Campaign:
    """`finished` experiments were measured or failed. `results` and `success` number their rows."""

    finished: Experiments
    pending: Experiments
    unmeasured: Experiments
    results: Mapping[str, Measurements]
    success: Measurements

    @classmethod
    def of(cls, problem: OptimisationProblem, data: Recipes, pending: Recipes = NO_RECIPES) -> "Campaign":
        """A row is measured if it has a result that the problem needs, or any result if it needs none."""
        names = problem.modelled or [n for n in principal_results(data) if n in problem.symbols.predicted]
        is_finished = np.isin(np.arange(len(data)), success_of(data, names).rows)
        rows = problem.space.experiments(data)
        finished = rows.where(is_finished)
        return cls(
            finished=finished,
            pending=problem.space.experiments(pending),
            unmeasured=rows.where(~is_finished),
            results={
                name: screened(finished.recipes, name, problem.options, problem.domain)
                for name in problem.modelled
            },
            success=success_of(finished.recipes, names, problem.domain),
        )

    @property
    def failures(self) -> int:
        return int(np.sum(self.success.values == 0))

    @cached_property
    def made(self) -> Experiments:
        """The experiments that are not to be suggested again. The finished ones come first."""
        return Experiments.join([self.finished, self.pending])
