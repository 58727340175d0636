"""Rounding to the four significant digits that records carry."""

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes

# Every power of ten up to 1e22 is exact in a double, so a rounded value is the one its text parses to.
REACH = 22
UP = np.array([float(10 ** max(k, 0)) for k in range(-REACH, REACH + 1)])
_DOWN = UP[::-1].copy()


def split(values: Floats, places: int = 4) -> tuple[Floats, Ints]:
    """Whole `digits` and `shift` with values ≈ digits / 10**shift, and digits of so many places."""
    shift = (
        places
        - 1
        - np.floor(np.log10(np.fmax(np.abs(values), 10.0 ** (places - 1 - REACH)))).astype(np.int64)
    )
    at = shift.clip(-REACH, REACH) + REACH
    return np.rint(values * UP[at] / _DOWN[at]), at - REACH


def joined(digits: Floats, shift: Ints) -> Floats:
    return digits * _DOWN[shift + REACH] / UP[shift + REACH]


def significant(values: Floats, places: int = 4) -> Floats:
    """Each value to four significant digits. NaN stays NaN."""
    return joined(*split(values, places))


def significant_to_total(
    recipes: Recipes, total: float, movable: Floats, kept: Bools | bool = False
) -> Floats:
    """Amounts rounded, but for the `kept`, that still sum to `total`: the largest movable makes it up."""
    amounts = np.where(kept, recipes.amounts, significant(recipes.amounts))
    weight = amounts * movable
    last = np.lexsort((weight, recipes.rows))[recipes.offsets[1:][recipes.sizes > 0] - 1]
    mended = amounts[last] + (total - recipes.sum_rows(amounts))[recipes.rows[last]]
    fits = (weight[last] > 0) & (mended > 0)
    amounts[last[fits]] = significant(mended[fits])
    return amounts


def tidied(values: Floats) -> Floats:
    """To twelve digits, so that a sum or a product does not end in ...0001. NaN stays NaN."""
    return np.where(np.abs(values) < 1e-11, values, significant(values.clip(-1e30, 1e30), 12))
