"""What a table's recipes have in common, which keeps a variation one that the laboratory could make."""

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.steps import find_steps
from burgerctl.engine.fast.budget import Budget
from burgerctl.engine.fast.normal_scores import by_ingredient

_BEYOND = 0.05, 0.25
"""How far outside its range, as a share of it, one batch may take an amount: with many recipes, and few."""
_FEWEST_STEPS = 8


class Habits:
    """The `Laws` of a table, and its ranges."""

    def __init__(self, known: Recipes, rng: Generator) -> None:
        self.known = known = known.with_amounts(known.amounts).distinct()
        self.counts, table = known.counts(), known.dense()
        self.staples = (self.counts == len(known)) & (len(known) > 1)
        self._budget = Budget(len(known.names))
        self._budget.fit(known, np.zeros(len(known.amounts), bool), rng)
        self.total = self._budget.total
        self._columns = [c if len(c) else known.amounts for c in by_ingredient(known, known.amounts)]
        least, most = np.array([(column.min(), column.max()) for column in self._columns]).T
        self.constant = self.staples & (least == most) & (len(known) > 2)
        spans = np.where(self.staples & (len(known) > 2), most - least, most)
        beyond = float(np.clip(3 / len(known), *_BEYOND))
        self._least = np.where(self.staples, np.maximum(least - beyond * spans, least / 2), least / 2)
        self._most = most + beyond * spans
        self.spreads = (
            np.where(self.staples, np.log(most / least).clip(0, 1), 1) if len(known) > 2 else spans * 0 + 1
        )
        """Of the log amounts: how boldly each ingredient is varied."""
        self.variance = self.spreads**2 + 1e-6
        steps = find_steps(self._columns)
        # Levels of a designed experiment, such as 10, 20 and 30, are no grid that the laboratory is bound to.
        coarse = (self.total or spans) < _FEWEST_STEPS * steps
        self.steps = np.where(self.constant, 0, np.where(coarse, steps / 10, steps))
        sums = table.sum(1)
        self._sums = sums.min() - beyond * np.ptp(sums), sums.max() + beyond * np.ptp(sums)

    def usual(self, ingredients: Ints, rng: Generator) -> Floats:
        """For each, one of its amounts in the table."""
        shares = rng.random(len(ingredients)).tolist()
        columns = (self._columns[i] for i in ingredients.tolist())
        return np.array([column[int(share * len(column))] for column, share in zip(columns, shares)])

    def kept(self, recipes: Recipes, free: Bools, rng: Generator) -> Recipes:
        """With their `free` amounts near the table's ranges, and its total or budget spent."""
        free, draw = free & ~self.constant[recipes.indices], rng.random(len(recipes))
        for _ in range(3):
            within = recipes.amounts.clip(self._least[recipes.indices], self._most[recipes.indices])
            recipes = recipes.with_amounts(np.where(free, within, recipes.amounts))
            if self._budget.exists:
                amounts = self._budget.impose(recipes, np.zeros(len(free), bool), free, draw)
            else:
                sums, loose = recipes.sum_rows(recipes.amounts), recipes.sum_rows(recipes.amounts * free)
                factors = 1 + (sums.clip(*self._sums) - sums) / np.maximum(loose, 1e-300) * (
                    len(self.known) > 2
                )
                amounts = recipes.amounts * np.where(free, factors.clip(0.2, 5)[recipes.rows], 1)
            recipes = recipes.with_amounts(amounts)
        return recipes
