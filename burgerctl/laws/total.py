"""The law that every recipe has one sum: finding it, and scaling amounts to reach it."""

import numpy as np
from numpy.random import Generator

from burgerctl.data.digits import significant
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.machine.workers import stream

_TOTAL_TOLERANCE = 0.002
_ROUNDING_TOLERANCE = 0.0201


def shuffle_within_ingredients(recipes: Recipes, rng: Generator) -> Ints:
    """A random permutation of the entries, which maps each to one of the same ingredient."""
    permutation = np.empty(len(recipes.indices), np.int64)
    random_order = np.lexsort((rng.random(len(permutation)), recipes.indices))
    permutation[np.argsort(recipes.indices, kind="stable")] = random_order
    return permutation


def find_total(recipes: Recipes) -> float | None:
    """The sum that every recipe has; or that all but a few have to within rounding, and not by chance."""
    sums = recipes.sum_rows(recipes.amounts)
    median = float(np.median(sums))
    two_digits = float(f"{median:.2g}")
    four_digits = float(significant(np.array([median]))[0])
    for total in (two_digits, four_digits):
        if np.abs(sums / total - 1).max() <= _TOTAL_TOLERANCE:
            return total
    shuffled_sums = recipes.sum_rows(recipes.amounts[shuffle_within_ingredients(recipes, stream(0))])
    share_near_median = np.mean(np.abs(sums / median - 1) <= _ROUNDING_TOLERANCE)
    spread = quantile_range(sums)
    if share_near_median < 0.9 or spread >= 0.25 * quantile_range(shuffled_sums):
        return None
    return two_digits if abs(two_digits - median) <= max(_TOTAL_TOLERANCE * median, spread) else four_digits


def quantile_range(values: Floats) -> float:
    """The spread of the middle three fifths of the values."""
    low, high = np.quantile(values, [0.2, 0.8])
    return float(high - low)


def scale_to_total(
    recipes: Recipes, movable: Bools, total: Floats | float, weights: Floats | float = 1.0
) -> Recipes:
    """Multiply each recipe's movable amounts by the factor that reaches its total, if that is positive.

    The total is of the amounts times the `weights`, of which there is one for each entry.
    """
    xp = recipes.xp
    terms = weights * recipes.amounts
    movable_sums = recipes.sum_rows(terms * movable)
    remaining = total - recipes.sum_rows(terms * ~movable)
    factors = (remaining / xp.where(movable_sums == 0, np.inf, movable_sums))[recipes.rows]
    return recipes.with_amounts(xp.where(movable & (factors > 0), recipes.amounts * factors, recipes.amounts))
