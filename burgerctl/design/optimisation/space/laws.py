"""What a table's recipes have in common, which keeps a variation one that the laboratory could make."""

import numpy as np
from numpy.random import Generator

from burgerctl.data.laws.steps import find_steps, step_within
from burgerctl.data.ranges import AmountRanges
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.design.optimisation.space.margins import Margins
from burgerctl.design.optimisation.space.search_space import SearchSpace
from burgerctl.engine.fast.budget import Budget
from burgerctl.engine.normal_scores import by_ingredient

_MIN_GRID_STEPS = 8
"""A grid with fewer steps, such as 10, 20 and 30, shows the levels of a design, and binds nobody."""


class TableLaws:
    """The `AmountLaws` of a search space (its total, grid and variances), and its `margins`."""

    def __init__(self, space: SearchSpace, rng: Generator) -> None:
        self.known = known = space.distinct_recipes
        self.margins = Margins.of(space)
        low, high = space.constraints.declared_amounts
        self.is_declared = ~np.isnan(high)
        ranges = AmountRanges.of(known)
        shows_ranges = len(known) > 2
        # A declared ingredient is added as readily as the commonest.
        self.counts = np.where(self.is_declared, ranges.counts.max(initial=0), ranges.counts)
        self.staples = np.where(self.is_declared, low > 0, ranges.is_in_all & (len(known) > 1))
        self._budget = Budget(len(known.names))
        self.total: float | None = None
        if len(known.amounts):
            self._budget.fit(known, np.zeros(len(known.amounts), bool), rng)
            self.total = space.total
        elif (total := space.constraints.total) is not None and (total.weights == 1).all():
            self.total = total.low

        # An ingredient that no recipe holds borrows the amounts of all the others.
        columns = by_ingredient(known, known.amounts) if known.names else []
        self._columns = [column if len(column) else known.amounts for column in columns]
        is_known = ranges.counts > 0
        least = np.where(is_known & ~self.is_declared, ranges.least_present, self.margins.least)
        most = np.where(is_known & ~self.is_declared, ranges.most, self.margins.most)
        has_range = self.staples & (shows_ranges | self.is_declared)
        self.constant = has_range & (least == most)
        sums = known.dense().sum(1)
        reach = self.margins.share * np.ptp(sums) if shows_ranges and not self.is_declared.any() else np.inf
        self._sum_range = sums.min(initial=np.inf) - reach if len(sums) else 0, sums.max(initial=0) + reach

        self.log_stds = np.where(
            has_range, np.log(np.maximum(most / np.maximum(least, 1e-300), 1)).clip(0, 1), 1
        )
        """How widely each ingredient's log amount is varied."""
        self.variance = self.log_stds**2 + 1e-6
        steps = find_steps(self._columns)
        spans = np.where(has_range, most - least, most)
        is_coarse = (self.total or spans) < _MIN_GRID_STEPS * steps
        self.steps = np.where(self.constant, 0, np.where(is_coarse, steps / 10, steps))
        for index in np.flatnonzero(self.is_declared).tolist():
            self.steps[index] = step_within(low[index], high[index], self.steps[index])
        if (
            self.total
            and (finest := self.steps[self.is_declared & (self.steps > 0)].min(initial=np.inf)) < np.inf
        ):
            # Some other ingredient must be able to take up a declared one's finer steps.
            room = np.where(self.staples & (self.steps > finest), spans, 0)
            absorbs = room == room.max()
            self.steps[absorbs] = np.minimum(self.steps[absorbs], finest)

    def are_tied(self, recipes: Recipes) -> Bools:
        return self.constant[recipes.indices]

    def draw_amounts(self, ingredients: Ints, rng: Generator) -> Floats:
        """For each ingredient, one of its amounts in the table, or any within its declared range."""
        quantiles = rng.random(len(ingredients))
        least, most = self.margins.least[ingredients], self.margins.most[ingredients]
        amounts = (least + (1.2 * quantiles - 0.1) * (most - least)).clip(least, most)
        for entry in np.flatnonzero(~self.is_declared[ingredients]).tolist():
            column = self._columns[ingredients[entry]]
            amounts[entry] = column[int(quantiles[entry] * len(column))]
        return amounts

    def _with_usual_sum(self, recipes: Recipes, free: Bools) -> Floats:
        sums = recipes.sum_rows(recipes.amounts)
        free_sums = recipes.sum_rows(recipes.amounts * free)
        factors = 1 + (sums.clip(*self._sum_range) - sums) / np.maximum(free_sums, 1e-300)
        return recipes.amounts * np.where(free, factors.clip(0.2, 5)[recipes.rows], 1)

    def impose(self, recipes: Recipes, free: Bools, total: float | None, rng: Generator) -> Recipes:
        """Bring the `free` amounts within the margins, and to this total or else to the table's budget."""
        free = free & ~self.constant[recipes.indices] | free & self.is_declared[recipes.indices]
        budget_quantiles = rng.random(len(recipes))
        for _ in range(3):
            recipes = self.margins.clip(recipes, free)
            if self._budget.exists and self._budget.total in (None, total):
                amounts = self._budget.impose(recipes, np.zeros(len(free), bool), free, budget_quantiles)
            else:
                amounts = recipes.amounts if total else self._with_usual_sum(recipes, free)
            recipes = recipes.with_amounts(amounts)
        if total is None:
            return self.margins.clip(recipes, free)
        recipes = self.margins.scale_to(total, recipes, free)
        # Where the margins cannot reach the total, the total comes first.
        free_sums = recipes.sum_rows(recipes.amounts * free)
        factors = 1 + (total - recipes.sum_rows(recipes.amounts)) / np.maximum(free_sums, 1e-300)
        return recipes.with_amounts(
            recipes.amounts * np.where(free, factors.clip(1e-9, 1e9)[recipes.rows], 1)
        )
