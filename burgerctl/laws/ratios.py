"""Ratios that no real recipe takes outside some range, as water to binder in concrete.

A network blurs such an edge, and recipes often sit right on it. So the ratios of one ingredient to any sum of
common others are tried, and those whose range samples leave most often are imposed on them.
"""

import numpy as np

from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.laws.projection import Equation, Inequality, project

_MAX_LAWS = 12
_MAX_INGREDIENTS = 24
_MAX_DENOMINATOR_TERMS = 9
_MAX_SAMPLES = 4000
_MIN_RECIPES = 30
_TOLERATED_SHARE = 0.01
_MARGIN = 0.004
"""How far inside a range recipes are moved, in log ratio, so that rounding seldom takes them out again."""


class RatioLaws(FittedStatistics):
    """Ranges for ratios of amounts. Law k is low <= (above[k] · amounts) / (below[k] · amounts) <= high.

    `ranges[k]` holds low and high, and is zero for an unused law.
    """

    def __init__(self, ingredients: int) -> None:
        super().__init__(
            above=(_MAX_LAWS, ingredients), below=(_MAX_LAWS, ingredients), ranges=(_MAX_LAWS, 2)
        )

    @property
    def exist(self) -> bool:
        return bool(self["ranges"].any())

    def fit(self, real: Recipes, samples: Recipes) -> None:
        """Find the ratios whose real range samples leave, and greedily keep those that catch the most."""
        real = real.distinct()
        common = np.argsort(-real.counts(), kind="stable")[:_MAX_INGREDIENTS]
        names = [real.names[i] for i in common]
        real_table = real.over(names, drop_unknown=True).dense()
        sample_table = samples.part(0, _MAX_SAMPLES).over(names, drop_unknown=True).dense()
        tolerated = _TOLERATED_SHARE * len(sample_table)
        laws = []
        violations = []  # for each law, a bit for each sample
        for numerator in np.flatnonzero(np.count_nonzero(real_table, 0) >= _MIN_RECIPES).tolist():
            with_numerator = real_table[real_table[:, numerator] > 0]
            by_frequency = np.argsort(-np.count_nonzero(with_numerator, 0), kind="stable")
            partners = [j for j in by_frequency if j != numerator][:_MAX_DENOMINATOR_TERMS]
            # Each non-empty subset of the partners is one denominator.
            subsets = np.arange(1, 2 ** len(partners))
            denominators = np.zeros((len(subsets), len(common)))
            denominators[:, partners] = subsets[:, None] >> np.arange(len(partners)) & 1
            low, high, count = _ratio_ranges(with_numerator, numerator, denominators)
            ratios = _ratios(sample_table, numerator, denominators)
            outside = (ratios < low) | (ratios > high)
            # One more real recipe would fall outside a range of `count` with a chance of 2 / (count + 1).
            by_chance = (ratios > 0).sum(0) * 4 / (count + 1)
            for k in np.flatnonzero((count >= _MIN_RECIPES) & (outside.sum(0) > by_chance + tolerated)):
                laws.append((numerator, denominators[k], low[k], high[k]))
                violations.append(np.packbits(outside[:, k]))
        if not laws:
            return
        uncaught = np.array(violations)
        for slot in range(_MAX_LAWS):
            counts = np.bitwise_count(uncaught).sum(1)
            if counts.max() <= tolerated:
                break
            best = int(counts.argmax())
            numerator, denominator, *ends = laws[best]
            self["above"][slot, common[numerator]] = 1
            self["below"][slot, common] = denominator
            self["ranges"][slot] = ends
            uncaught = uncaught & ~uncaught[best]

    def impose(self, recipes: Recipes, variance: Floats, keeps_sum: bool) -> Floats:
        """Return amounts that are projected into every range. `variance` says how readily each entry moves.

        A law applies only to the recipes that hold both its numerator and its denominator.
        """
        xp = recipes.xp
        is_outside = xp.zeros(len(recipes), bool)
        sides = []
        for law in np.flatnonzero(self["ranges"][:, 1]):
            above, below, (low, high) = self["above"][law], self["below"][law], self["ranges"][law].tolist()
            top, bottom = (
                recipes.sum_rows(recipes.look_up(side) * recipes.amounts) for side in (above, below)
            )
            is_outside |= (top > 0) & (bottom > 0) & ((top < low * bottom) | (top > high * bottom))
            sides += [above - low * below, high * below - above]
        rows = xp.flatnonzero(is_outside)
        if not len(rows):
            return recipes.amounts
        outside, entries = recipes.take(rows), recipes.entries(rows)
        total = [Equation(xp.ones(len(entries)), outside.sum_rows(outside.amounts))] if keeps_sum else []
        inequalities = [Inequality(weights, xp.zeros(len(rows))) for weights in sides]
        amounts = xp.copy(recipes.amounts)
        amounts[entries] = project(outside, variance[entries], total, inequalities, _MARGIN)
        return amounts


def _ratios(table: Floats, numerator: int, denominators: Floats) -> Floats:
    """The ratios (recipes, denominators) in a dense table of amounts, and NaN where either side is absent."""
    above = table[:, numerator, None]
    below = table @ denominators.T
    return np.divide(above, below, out=np.full(below.shape, np.nan), where=(above > 0) & (below > 0))


def _ratio_ranges(table: Floats, numerator: int, denominators: Floats) -> tuple[Floats, Floats, Floats]:
    """For each denominator, the least and the greatest ratio, and the number of recipes that have one."""
    low = np.full(len(denominators), np.inf)
    high = np.zeros(len(denominators))
    count = np.zeros(len(denominators))
    for start in range(0, len(table), 4096):
        ratios = _ratios(table[start : start + 4096], numerator, denominators)
        low = np.fmin(low, np.fmin.reduce(ratios))
        high = np.fmax(high, np.fmax.reduce(ratios))
        count += (ratios > 0).sum(0)
    return low, high, count
