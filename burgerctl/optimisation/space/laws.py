"""What a table's recipes have in common, and how far beyond its ranges a suggestion may go."""

from dataclasses import astuple, dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.summary import AmountRanges
from burgerctl.engine.normal_scores import by_ingredient
from burgerctl.laws.budget import Budget
from burgerctl.laws.steps import find_steps, step_within
from burgerctl.laws.total import scale_to_total
from burgerctl.optimisation.space.search_space import SearchSpace

_TRACE = 1e-3
"""An ingredient that is declared from 0 is either absent, or at least this share of its upper end."""
_SCALINGS = 12
_MARGINS = 0.05, 0.25
"""How far an amount may leave its range, as a share of it: with many recipes, and with few."""
_ENOUGH_RECIPES = 12
_MIN_GRID_STEPS = 8
"""A grid with fewer steps, such as 10, 20 and 30, shows the levels of a design, and binds nobody."""


@dataclass(frozen=True)
class Margins:
    """The least and the most of each ingredient where it is present. `share` is the margin, in ranges."""

    least: Floats
    most: Floats
    share: float

    @classmethod
    def of(cls, space: SearchSpace) -> "Margins":
        """The range of an ingredient that some recipes lack starts from 0, unless others take its place.

        Where the brief requires ingredients, the recipes that hold them give the ranges, if they are enough:
        a concrete needs more water than a mortar.
        """
        known = space.distinct_recipes
        ranges = AmountRanges.of(known)
        required = space.constraints.required & (ranges.counts > 0)
        alike = known.take(np.flatnonzero(known.sum_rows(required[known.indices]) == required.sum()))
        if _ENOUGH_RECIPES <= len(alike) < len(known):
            narrower = AmountRanges.of(alike)
            is_shown = narrower.counts >= _ENOUGH_RECIPES
            ranges = AmountRanges(
                *(np.where(is_shown, new, old) for new, old in zip(astuple(narrower), astuple(ranges)))
            )
        share = float(np.clip(3 / max(1, len(known)), *_MARGINS))
        # An ingredient that no recipe holds borrows the amounts of all the others.
        least = np.where(ranges.counts > 0, ranges.least_present, known.amounts.min(initial=np.inf))
        most = np.where(ranges.counts > 0, ranges.most, known.amounts.max(initial=0))
        has_floor = ranges.is_in_all & (len(known) > 1)
        for bound in space.constraints.bounds:
            if bound.on_lists_alone and bound.counts is not None and bound.low == bound.high:
                has_floor |= (bound.counts != 0) & (ranges.counts > 2)
        spans = np.where(has_floor & (len(known) > 2), most - least, most)
        least = np.where(has_floor, np.maximum(least - share * spans, least / 2), least / 2)
        low, high = space.constraints.declared_amounts
        is_declared = ~np.isnan(high)
        least = np.where(is_declared, np.where(low > 0, low, _TRACE * high), least)
        for declared in (each for each in space.constraints.declared if each.floor):
            least[declared.index] = declared.floor
        return cls(least, np.where(is_declared, high, most + share * spans), share)

    def clip(self, recipes: Recipes, free: Bools) -> Recipes:
        within = recipes.amounts.clip(self.least[recipes.indices], self.most[recipes.indices])
        return recipes.with_amounts(np.where(free, within, recipes.amounts))

    def scale_to(self, total: float, recipes: Recipes, free: Bools) -> Recipes:
        """Scale the free amounts, each only as far as its margin, until they reach the total.

        Where the margins cannot reach it, the total comes first.
        """
        least, most = self.least[recipes.indices], self.most[recipes.indices]
        recipes = self.clip(recipes, free)
        for _ in range(_SCALINGS):
            is_short = (recipes.sum_rows(recipes.amounts) < total)[recipes.rows]
            has_room = np.where(is_short, recipes.amounts < most, recipes.amounts > least)
            recipes = self.clip(scale_to_total(recipes, free & has_room, total), free)
        return scale_to_total(recipes, free, total)

    def are_exceeded(self, recipes: Recipes) -> Bools:
        """Whether each entry lies outside them, by more than rounding to four digits explains."""
        least, most = self.least[recipes.indices], self.most[recipes.indices]
        return (recipes.amounts < least * (1 - 1e-3)) | (recipes.amounts > most * (1 + 1e-3))


class TableLaws:
    """The `AmountLaws` of a search space (its total, grid and variances), and its `margins`."""

    has_sites = False

    def __init__(self, space: SearchSpace, rng: Generator) -> None:
        self.known = known = space.distinct_recipes
        self.margins = Margins.of(space)
        low, high = space.constraints.declared_amounts
        self.is_declared = ~np.isnan(high)
        ranges = AmountRanges.of(known)
        shows_ranges = len(known) > 2
        # A declared ingredient is added as readily as the commonest.
        self.counts = np.where(self.is_declared, ranges.counts.max(initial=0), ranges.counts)
        self.is_in_all = np.where(self.is_declared, low > 0, ranges.is_in_all & (len(known) > 1))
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
        has_range = self.is_in_all & (shows_ranges | self.is_declared)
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
            room = np.where(self.is_in_all & (self.steps > finest), spans, 0)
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

    def impose(self, recipes: Recipes, free: Bools, total: float | None, rng: Generator) -> Recipes:
        """Bring the `free` amounts within the margins, and to this total or else to the table's budget."""
        free = free & ~self.constant[recipes.indices] | free & self.is_declared[recipes.indices]
        budget_quantiles = rng.random(len(recipes))
        for _ in range(3):
            recipes = self.margins.clip(recipes, free)
            if self._budget.exists and self._budget.total in (None, total):
                amounts = self._budget.impose(recipes, np.zeros(len(free), bool), free, budget_quantiles)
                recipes = recipes.with_amounts(amounts)
            elif total is None:
                usual_sums = recipes.sum_rows(recipes.amounts).clip(*self._sum_range)
                recipes = scale_to_total(recipes, free, usual_sums)
        if total is None:
            return self.margins.clip(recipes, free)
        return self.margins.scale_to(total, recipes, free)
