"""Scaling of recipes to a common sum."""

from dataclasses import replace

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant_to_total
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Bools, Floats, Recipes

_SUM_TOLERANCE = 0.021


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
    named = {} if unit is None else {"unit": unit}
    return recipes.with_keys(
        {key: x for key, x in record.items() if key != "unit"} | named for record in recipes
    )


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
