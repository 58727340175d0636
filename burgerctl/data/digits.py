"""Rounding to the four significant digits that records carry."""

from functools import cache

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Recipes

# Every power of ten up to 1e22 is exact in a double, so a rounded value is the one its text parses to.
REACH = 22
UP = np.array([float(10 ** max(k, 0)) for k in range(-REACH, REACH + 1)])
# A double's binary exponent leaves two decades open, and is quicker to read than a logarithm is to take.
_DECADES = np.floor(np.arange(-1023, 1025) * np.log10(2)).astype(np.int64)
_NEXT_POWERS = np.array([float(f"1e{decade + 1}") for decade in _DECADES.tolist()])


@cache
def _scales(places: int) -> tuple[Floats, Floats]:
    """The factor and the divisor that turn a value into so many whole digits.

    There are two of each for every binary exponent: for its lower decade, and for its upper.
    """
    shifts = (places - 1 - _DECADES[:, None] - np.arange(2)).ravel().clip(-REACH, REACH)
    return UP[REACH + shifts], UP[REACH - shifts]


def significant(values: Floats, places: int = 4) -> Floats:
    """Round each value to `places` significant digits. NaN stays NaN."""
    magnitudes = np.abs(values, dtype=float)
    exponents = magnitudes.view(np.int64) >> 52
    index = 2 * exponents + (magnitudes >= _NEXT_POWERS.take(exponents))
    factors, divisors = (table.take(index) for table in _scales(places))
    return np.rint(values * factors / divisors) * divisors / factors


def significant_to_total(
    recipes: Recipes, total: float, movable: Floats, kept: Bools | bool = False
) -> Floats:
    """Round the amounts to four digits, so that each recipe still sums to `total`.

    The entries marked `kept` are not rounded at first. In each recipe, the largest `movable` amount then
    absorbs the rounding error.
    """
    amounts = np.where(kept, recipes.amounts, significant(recipes.amounts))
    movable_amounts = amounts * movable
    starts, sizes = recipes.offsets[:-1][recipes.sizes > 0], recipes.sizes[recipes.sizes > 0]
    is_smaller = movable_amounts < np.maximum.reduceat(movable_amounts, starts).repeat(sizes)
    largest = np.maximum.reduceat(np.arange(len(amounts)) * ~is_smaller, starts)
    shortfalls = total - recipes.sum_rows(amounts)
    adjusted = amounts[largest] + shortfalls[recipes.rows[largest]]
    feasible = (movable_amounts[largest] > 0) & (adjusted > 0)
    amounts[largest[feasible]] = significant(adjusted[feasible])
    return amounts


def tidied(values: Floats) -> Floats:
    """Round to twelve digits, so that a sum or a product does not end in ...0001. NaN stays NaN."""
    return np.where(np.abs(values) < 1e-11, values, significant(values.clip(-1e30, 1e30), 12))
