"""Ratios that no real recipe takes outside some range, as water to binder in concrete.

A network blurs such an edge, and recipes often sit right on it. So the ratios of one ingredient to any sum of
common others are tried, and those whose range samples leave most often are imposed on them.
"""

import numpy as np

from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.projection import Inequality, project
from burgerctl.engine.stage import OptionalStatistics

_MOST = 12
_NUMERATORS = 24
_TERMS = 9
_SAMPLES = 4000
_FEWEST_RECIPES = 30
_TOLERATED = 0.01
MARGIN = 0.004
"""Enough that rounding seldom takes a recipe out again."""


class RatioLaws(OptionalStatistics):
    """Law k holds `ranges[k, 0]` <= `above[k]` · amounts / `below[k]` · amounts <= `ranges[k, 1]`."""

    def __init__(self, ingredients: int) -> None:
        super().__init__(above=(_MOST, ingredients), below=(_MOST, ingredients), ranges=(_MOST, 2))

    @property
    def exist(self) -> bool:
        return bool(self["ranges"].any())

    def fit(self, real: Recipes, samples: Recipes) -> None:
        real = real.distinct()
        common = np.argsort(-real.counts(), kind="stable")[:_NUMERATORS]
        names = [real.names[i] for i in common]
        theirs, ours = (r.over(names, drop_unknown=True).dense() for r in (real, samples.part(0, _SAMPLES)))
        laws, broken = [], []
        for top in np.flatnonzero(np.count_nonzero(theirs, 0) >= _FEWEST_RECIPES).tolist():
            held = theirs[theirs[:, top] > 0]
            partners = [j for j in np.argsort(-np.count_nonzero(held, 0), kind="stable") if j != top][:_TERMS]
            sums = np.zeros((2 ** len(partners) - 1, len(common)))
            sums[:, partners] = np.arange(1, len(sums) + 1)[:, None] >> np.arange(len(partners)) & 1
            low, high, count = np.full(len(sums), np.inf), np.zeros(len(sums)), np.zeros(len(sums))
            for start in range(0, len(held), 4096):
                ratios = _ratios(held[start : start + 4096], top, sums)
                low, high = np.fmin(low, np.fmin.reduce(ratios)), np.fmax(high, np.fmax.reduce(ratios))
                count += (ratios > 0).sum(0)
            ratios = _ratios(ours, top, sums)
            outside = (ratios < low) | (ratios > high)
            # One more real recipe would fall outside a range of `count` with a chance of 2 / (count + 1).
            by_chance = (ratios > 0).sum(0) * 4 / (count + 1)
            for k in np.flatnonzero(
                (count >= _FEWEST_RECIPES) & (outside.sum(0) > by_chance + _TOLERATED * len(ours))
            ):
                laws.append((top, sums[k], low[k], high[k]))
                broken.append(np.packbits(outside[:, k]))
        left = np.array(broken)
        for slot in range(_MOST if laws else 0):
            counts = np.bitwise_count(left).sum(1)
            if counts.max() <= _TOLERATED * len(ours):
                break
            top, below, *ends = laws[best := int(counts.argmax())]
            self["above"][slot, common[top]], self["below"][slot, common], self["ranges"][slot] = (
                1,
                below,
                ends,
            )
            left = left & ~left[best]

    def impose(self, recipes: Recipes, freedom: Floats, keeps_sum: bool) -> Floats:
        """A law binds the recipes that hold both of its sides."""
        rules = []
        for above, below, (low, high) in zip(self["above"], self["below"], self["ranges"]):
            if high:
                sides = [recipes.sum_rows(side[recipes.indices]) > 0 for side in (above, below)]
                excused = np.where(sides[0] & sides[1], 0, 1e100)
                rules += [Inequality(above - low * below, excused), Inequality(high * below - above, excused)]
        if not rules:
            return recipes.amounts
        return project(recipes, rules, freedom, np.ones(len(recipes.names)) if keeps_sum else None, MARGIN)


def _ratios(table: Floats, top: int, sums: Floats) -> Floats:
    """(recipes, sums), and NaN where either side is absent."""
    above, below = table[:, top, None], table @ sums.T
    return np.divide(above, below, out=np.full(below.shape, np.nan), where=(above > 0) & (below > 0))
