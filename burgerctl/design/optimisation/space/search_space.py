"""The search space: the ingredients and settings of a laboratory, under the constraints of a brief."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.laws.steps import on_grid
from burgerctl.data.ranges import AmountRanges
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.design.brief.bounds import EQUALITY_TOLERANCE, LinearClause
from burgerctl.design.brief.constraints import Constraints
from burgerctl.design.optimisation.space.dependencies import Dependency
from burgerctl.design.optimisation.space.distance import Metric
from burgerctl.design.sampling.postprocessing import NEUTRALITY


@dataclass(frozen=True)
class SearchSpace:
    """`known` holds every recipe in sight, over all the ingredients that a suggestion may have."""

    known: Experiments
    unit: str
    constraints: Constraints
    total: float | None = None
    """The sum of every known recipe, if they have one that is to be kept."""
    dependencies: Sequence[Dependency] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.known.recipes.names

    @property
    def settings(self) -> tuple[SettingRange, ...]:
        return self.known.settings

    @cached_property
    def amount_ranges(self) -> tuple[Floats, Floats]:
        """The least and the most of each ingredient: as declared, or else among the known recipes."""
        ranges, (low, high) = AmountRanges.of(self.known.recipes), self.constraints.declared_amounts
        return np.where(np.isnan(low), ranges.least, low), np.where(np.isnan(high), ranges.most, high)

    @cached_property
    def metric(self) -> Metric:
        return Metric(*self.amount_ranges, self.settings)

    @cached_property
    def distinct_recipes(self) -> Recipes:
        return self.known.recipes.with_amounts(self.known.recipes.amounts).distinct()

    @cached_property
    def setting_levels(self) -> dict[int, Floats]:
        """The codes that a setting may take, if --vary lists them."""
        declared = self.constraints.declared
        return {each.index: each.levels for each in declared if each.is_setting and len(each.levels)}

    @cached_property
    def input_constraints(self) -> Sequence[LinearClause]:
        """The clauses of --where that need no prediction."""
        return [bound for bound in self.constraints.bounds if not self.constraints.factors(bound).any()]

    def experiments(self, recipes: Recipes) -> Experiments:
        """The recipes in this space's coordinates."""
        return Experiments.of(recipes.over(self.names), self.settings)

    def with_fixed_settings(self, experiments: Experiments, *, override: bool) -> Experiments:
        """Put the values of --set in place of the open settings, or of all."""
        low, high = self.constraints.spans
        is_replaced = (low == high) & (override | np.isnan(experiments.codes))
        return experiments.with_codes(np.where(is_replaced, low, experiments.codes))

    def fill_settings(self, codes: Floats, rng: Generator) -> Floats:
        """Draw each setting that is open or outside the brief from what the brief and the data allow."""
        codes = codes.copy()
        for index, (setting, (low, high)) in enumerate(zip(self.settings, self.constraints.spans.T)):
            column = codes[:, index]
            (rows,) = np.nonzero(~((low <= column) & (column <= high)))
            if low == high:
                column[rows] = low
            elif (levels := self.setting_levels.get(index)) is not None:
                within = levels[(low <= levels) & (levels <= high)]
                (rows,) = np.nonzero(~np.isin(column, within))
                column[rows] = rng.choice(within if len(within) else levels, len(rows))
            elif setting.categories:
                column[rows] = rng.integers(len(setting.categories), size=len(rows))
            else:
                first, last = setting.stretch(np.array([low]), np.array([high]), 0)
                quantiles = rng.uniform(first, np.maximum(first, last), len(rows))
                column[rows] = setting.numbers(quantiles).clip(low, high)
        return codes

    def _satisfied(self, experiments: Experiments, clauses: Iterable[LinearClause]) -> dict[str, Bools]:
        covariates = self.constraints.covariates(experiments.recipes, experiments.codes, {})
        satisfied: dict[str, Bools] = {}
        for clause in clauses:
            weights = clause.covariate_weights
            relevant = covariates if weights is None else np.where(weights == 0, 0, covariates)
            satisfied[clause.text] = satisfied.get(clause.text, True) & clause.holds(
                experiments.recipes, relevant
            )
        return satisfied

    def satisfied_bounds(self, experiments: Experiments) -> dict[str, Bools]:
        """As `satisfied`, but without the total and the steps, which only say how a recipe is weighed."""
        satisfied = self._satisfied(experiments, (*self.constraints.stated, *self.input_constraints))
        for declared in (each for each in self.constraints.declared if len(each.levels)):
            values = declared.values(experiments.recipes, experiments.codes)
            satisfied[declared.text] &= np.isclose(values, declared.nearest_levels(values), rtol=1e-9, atol=0)
        for declared in (each for each in self.constraints.declared if each.is_setting):
            # A setting that does not apply has no value to bound.
            satisfied[declared.text] |= np.isnan(experiments.codes[:, declared.index])
        return satisfied

    def satisfied(self, experiments: Experiments) -> dict[str, Bools]:
        """For each clause that needs no prediction, which of the experiments obey it as they stand."""
        recipes = experiments.recipes
        satisfied = {"having an ingredient": (recipes.sizes > 0) | (not self.names)} | self.satisfied_bounds(
            experiments
        )
        if (total := self.constraints.total) is not None:
            sums = recipes.sum_rows(total.weights[recipes.indices] * recipes.amounts)
            satisfied[total.text] = np.abs(sums / total.low - 1) <= EQUALITY_TOLERANCE
        if (neutrality := self.constraints.neutrality) is not None:
            satisfied[NEUTRALITY] = neutrality.charges(recipes).are_neutral()
        satisfied |= {each.text: each.holds(experiments) for each in self.dependencies}
        for step in self.constraints.steps:
            off_grid = step.ingredients[recipes.indices] & ~on_grid(recipes.amounts, step.size)
            satisfied[step.text] = recipes.sum_rows(off_grid) == 0
        return satisfied

    def contains(self, experiments: Experiments) -> Bools:
        return np.all(list(self.satisfied(experiments).values()), 0)
