"""How far beyond the table's ranges a suggested amount may go."""

from dataclasses import astuple, dataclass

import numpy as np

from burgerctl.data.ranges import AmountRanges
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.design.optimisation.space.search_space import SearchSpace

_TRACE = 1e-3
"""An ingredient that is declared from 0 is either absent, or at least this share of its upper end."""
_BISECTIONS = 30
_MARGINS = 0.05, 0.25
"""How far an amount may leave its range, as a share of it: with many recipes, and with few."""
_ENOUGH_RECIPES = 12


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
        """Scale the free amounts, each only as far as its margin, until they reach the total if they can."""
        low, high = np.full(len(recipes), -5.0), np.full(len(recipes), 5.0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            factors = np.where(free, np.exp(middle)[recipes.rows], 1)
            scaled = self.clip(recipes.with_amounts(recipes.amounts * factors), free)
            is_short = scaled.sum_rows(scaled.amounts) < total
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return scaled

    def are_exceeded(self, recipes: Recipes) -> Bools:
        """Whether each entry lies outside them, by more than rounding to four digits explains."""
        least, most = self.least[recipes.indices], self.most[recipes.indices]
        return (recipes.amounts < least * (1 - 1e-3)) | (recipes.amounts > most * (1 + 1e-3))
