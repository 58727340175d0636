"""Rounding to the four significant digits that records carry."""

from functools import cache

import numpy as np

from burgerctl.data.arrays import namespace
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
    xp = namespace(values)
    magnitudes = xp.abs(xp.asarray(values, float))
    exponents = magnitudes.view(xp.int64) >> 52
    index = 2 * exponents + (magnitudes >= xp.asarray(_NEXT_POWERS).take(exponents))
    factors, divisors = (xp.asarray(table).take(index) for table in _scales(places))
    return xp.rint(values * factors / divisors) * divisors / factors


def significant_to_total(
    recipes: Recipes, total: float, movable: Floats | Bools, kept: Bools | bool = False
) -> Floats:
    """Round the amounts to four digits, so that each recipe still sums to `total`.

    The entries marked `kept` are not rounded at first. In each recipe, the largest `movable` amount then
    absorbs the rounding error.
    """
    xp = recipes.xp
    amounts = xp.where(kept, recipes.amounts, significant(recipes.amounts))
    largest = xp.flatnonzero(recipes.least(-amounts * movable, last=True) & (movable > 0))
    adjusted = amounts[largest] + (total - recipes.sum_rows(amounts))[recipes.rows[largest]]
    amounts[largest] = xp.where(adjusted > 0, significant(adjusted), amounts[largest])
    return amounts


def tidied(values: Floats) -> Floats:
    """Round to twelve digits, so that a sum or a product does not end in ...0001. NaN stays NaN."""
    xp = namespace(values)
    return xp.where(xp.abs(values) < 1e-11, values, significant(values.clip(-1e30, 1e30), 12))
