"""Rounding to the four significant digits that records carry, and scaling recipes to a common sum."""

from dataclasses import replace
from functools import cache

import numpy as np

from burgerctl.data import limits
from burgerctl.data.arrays import namespace
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.records.columns import Categories

# Every power of ten up to 1e22 is exact in a double, so a rounded value is the one its text parses to.
REACH = 22
UP = np.array([float(10 ** max(k, 0)) for k in range(-REACH, REACH + 1)])
# A double's binary exponent leaves two decades open, and is quicker to read than a logarithm is to take.
_DECADES = np.floor(np.arange(-1023, 1025) * np.log10(2)).astype(np.int64)
_NEXT_POWERS = np.array([float(f"1e{decade + 1}") for decade in _DECADES.tolist()])
_SUM_TOLERANCE = 0.021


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


def is_at(sums: Floats, total: Floats | float) -> Bools:
    """Whether each sum is this total, as nearly as rounded amounts make it."""
    return np.abs(sums - total) <= _SUM_TOLERANCE * total


def common_total(recipes: Recipes) -> float | None:
    """The sum that nine in ten of the recipes have, if there is one."""
    sums = recipes.sum_rows(recipes.amounts)
    total = float(np.median(sums)) if len(sums) else 0
    return total if total > 0 and is_at(sums, total).mean() >= 0.9 else None


def with_unit(recipes: Recipes, unit: str | None) -> Recipes:
    """The recipes with this unit in every record, or with none."""
    if recipes.records is None and unit is None:
        return recipes
    records = recipes.by_column.without("unit")
    if unit is not None:
        records = records.with_column("unit", Categories.constant(unit, len(recipes)))
    return recipes.with_keys(records)


def require_positive(recipes: Recipes) -> None:
    if not (recipes.amounts > 0).all() or not recipes.sizes.all():
        raise BurgerctlError("--total needs positive amounts in every recipe")


def to_total(recipes: Recipes, total: float, rows: Bools | None = None) -> Recipes:
    """Scale each recipe to this sum, or only these rows. The caller sees to their unit."""
    require_positive(recipes)
    factors = total / recipes.sum_rows(recipes.amounts)
    scaled = recipes.with_amounts((recipes.amounts * factors[recipes.rows]).clip(limits.SMALLEST_AMOUNT))
    amounts = significant_to_total(scaled, total, np.ones(len(recipes.amounts)))
    amounts = amounts if rows is None else np.where(rows[recipes.rows], amounts, recipes.amounts)
    scaled = replace(recipes, amounts=amounts)
    return scaled if recipes.records is None else scaled.with_keys(recipes)


def on_grid(values: Floats, step: Floats | float) -> Bools:
    return abs(values / step - (values / step).round()) < 1e-6


def common_step(values: Floats) -> float:
    """Return the largest round number that divides all the different values but a few outliers, or 0."""
    values = np.unique(np.abs(values[values != 0]))
    if len(values) < 3:
        return 0.0
    values = values[:: max(1, len(values) // 5000)]
    powers = np.arange(np.floor(np.log10(values[0])) - 3, np.log10(np.median(values)) + 1)
    round_numbers = np.outer(10.0**powers, [1, 1.25, 2, 2.5, 5])
    candidates = np.unique(tidied(np.append(round_numbers, values[0])))
    share_on_grid = on_grid(values, candidates[:, None]).mean(1)
    fitting = candidates[(candidates <= np.median(values)) & (share_on_grid >= 0.94)]
    return float(fitting.max(initial=0))
