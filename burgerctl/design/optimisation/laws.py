"""What a table's recipes have in common, which keeps a variation one that the laboratory could make."""

import numpy as np
from numpy.random import Generator

from burgerctl.data.ranges import AmountRanges
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.steps import find_steps
from burgerctl.design.optimisation.policy import Policy
from burgerctl.engine.fast.budget import Budget
from burgerctl.engine.fast.normal_scores import by_ingredient


class TableLaws:
    """The `AmountLaws` of a table (its total, grid and variances), and the margins around its ranges."""

    def __init__(self, known: Recipes, policy: Policy, rng: Generator) -> None:
        self.known = known = known.with_amounts(known.amounts).distinct()
        ranges = AmountRanges.of(known)
        shows_ranges = len(known) > 2
        self.counts = ranges.counts
        self.staples = ranges.is_in_all & (len(known) > 1)
        self._budget = Budget(len(known.names))
        self._budget.fit(known, np.zeros(len(known.amounts), bool), rng)
        self.total = self._budget.total

        # An ingredient that no recipe holds borrows the amounts of all the others.
        self._columns = [c if len(c) else known.amounts for c in by_ingredient(known, known.amounts)]
        least = np.where(ranges.counts > 0, ranges.least_present, known.amounts.min())
        most = np.where(ranges.counts > 0, ranges.most, known.amounts.max())
        self.constant = self.staples & (least == most) & shows_ranges
        spans = np.where(self.staples & shows_ranges, most - least, most)
        margin = float(np.clip(3 / len(known), *policy.margins))
        self._least = np.where(self.staples, np.maximum(least - margin * spans, least / 2), least / 2)
        self._most = most + margin * spans
        sums = known.dense().sum(1)
        self._sum_range = sums.min() - margin * np.ptp(sums), sums.max() + margin * np.ptp(sums)

        self.log_stds = np.where(self.staples & shows_ranges, np.log(most / least).clip(0, 1), 1)
        """How widely each ingredient's log amount is varied."""
        self.variance = self.log_stds**2 + 1e-6
        steps = find_steps(self._columns)
        is_coarse = (self.total or spans) < policy.min_grid_steps * steps
        self.steps = np.where(self.constant, 0, np.where(is_coarse, steps / 10, steps))

    def draw_amounts(self, ingredients: Ints, rng: Generator) -> Floats:
        """For each ingredient, one of its amounts in the table."""
        quantiles = rng.random(len(ingredients)).tolist()
        columns = (self._columns[i] for i in ingredients.tolist())
        return np.array([column[int(quantile * len(column))] for column, quantile in zip(columns, quantiles)])

    def _with_usual_sum(self, recipes: Recipes, free: Bools) -> Floats:
        if len(self.known) <= 2:
            return recipes.amounts
        sums = recipes.sum_rows(recipes.amounts)
        free_sums = recipes.sum_rows(recipes.amounts * free)
        factors = 1 + (sums.clip(*self._sum_range) - sums) / np.maximum(free_sums, 1e-300)
        return recipes.amounts * np.where(free, factors.clip(0.2, 5)[recipes.rows], 1)

    def impose(self, recipes: Recipes, free: Bools, rng: Generator) -> Recipes:
        """Bring the `free` amounts near the table's ranges, and to its total or its budget."""
        free = free & ~self.constant[recipes.indices]
        budget_quantiles = rng.random(len(recipes))
        for _ in range(3):
            within = recipes.amounts.clip(self._least[recipes.indices], self._most[recipes.indices])
            recipes = recipes.with_amounts(np.where(free, within, recipes.amounts))
            if self._budget.exists:
                amounts = self._budget.impose(recipes, np.zeros(len(free), bool), free, budget_quantiles)
            else:
                amounts = self._with_usual_sum(recipes, free)
            recipes = recipes.with_amounts(amounts)
        return recipes
