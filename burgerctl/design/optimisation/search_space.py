"""The search space: the ingredients and settings of a laboratory, under the constraints of a brief."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold, keeps_case, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.ranges import AmountRanges
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.data.steps import on_grid
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import Constraints
from burgerctl.design.brief.contradiction import TOTAL_TOLERANCE
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.distance import Metric
from burgerctl.formats.replicates import principal_results


def infer_settings(known: Recipes, brief: Brief) -> tuple[SettingRange, ...]:
    """A --set may lie outside what the table has tried, or begin a setting in a table without results."""
    keep_case = keeps_case(known.names)
    columns = {fold(name): (name, known.setting_values(name)) for name in known.setting_names()}
    if len(columns) > limits.SETTINGS:
        raise BurgerctlError(f"the recipes have over {limits.SETTINGS} settings, the limit")
    for name, value in brief.settings.items():
        if fold(name) not in columns and principal_results(known):
            names = known.setting_names()
            hint = suggest(name, names) if names else "the data has none; see `burgerctl convert --setting`"
            raise UsageError(f"unknown setting {quote(name)}; {hint}")
        _, values = columns.setdefault(fold(name), (name, []))
        types = {type(v) for v in values if v is not None}
        if types == {float}:
            values.append(parse_number(str(value), f"--set {name}="))
        elif not types:
            with suppress(UsageError):
                value = parse_number(str(value), "--set")
            values.append(value)
        else:  # A new category is more likely a slip, so this refuses it.
            SettingRange.of(name, values, keep_case)[0].code(value)
    filled = ((name, values) for name, values in columns.values() if set(values) - {None})
    return tuple(SettingRange.of(name, values, keep_case)[0] for name, values in filled)


@dataclass(frozen=True)
class SearchSpace:
    """`known` holds every recipe in sight, over all the ingredients that a suggestion may have."""

    known: Experiments
    unit: str
    constraints: Constraints

    @property
    def names(self) -> tuple[str, ...]:
        return self.known.recipes.names

    @property
    def settings(self) -> tuple[SettingRange, ...]:
        return self.known.settings

    @cached_property
    def metric(self) -> Metric:
        return Metric(AmountRanges.of(self.known.recipes), self.settings)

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
        for column, setting, (low, high) in zip(codes.T, self.settings, self.constraints.spans.T):
            (rows,) = np.nonzero(~((low <= column) & (column <= high)))
            if low == high:
                column[rows] = low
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
        return self._satisfied(experiments, (*self.constraints.stated, *self.input_constraints))

    def satisfied(self, experiments: Experiments) -> dict[str, Bools]:
        """For each clause that needs no prediction, which of the experiments obey it as they stand."""
        recipes = experiments.recipes
        satisfied = {"having an ingredient": recipes.sizes > 0} | self.satisfied_bounds(experiments)
        if (total := self.constraints.total) is not None:
            sums = recipes.sum_rows(total.weights[recipes.indices] * recipes.amounts)
            satisfied[total.text] = np.abs(sums / total.low - 1) <= TOTAL_TOLERANCE
        for step in self.constraints.steps:
            off_grid = step.ingredients[recipes.indices] & ~on_grid(recipes.amounts, step.size)
            satisfied[step.text] = recipes.sum_rows(off_grid) == 0
        return satisfied

    def contains(self, experiments: Experiments) -> Bools:
        return np.all(list(self.satisfied(experiments).values()), 0)
