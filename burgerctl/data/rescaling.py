"""Scaling of recipes to a common sum."""

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant_to_total
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Recipes


def to_total(recipes: Recipes, total: float) -> Recipes:
    """Scale each recipe to this sum. A record's `unit` no longer applies then, and is dropped."""
    if not (recipes.amounts > 0).all() or not recipes.sizes.all():
        raise BurgerctlError("--total needs positive amounts in every recipe")
    factors = total / recipes.sum_rows(recipes.amounts)
    amounts = recipes.amounts * factors[recipes.rows]
    scaled = recipes.with_amounts(amounts.clip(limits.SMALLEST_AMOUNT))
    scaled = scaled.with_amounts(significant_to_total(scaled, total, np.ones(len(amounts))))
    if recipes.records is None:
        return scaled
    return scaled.with_keys({k: v for k, v in record.items() if k != "unit"} for record in recipes.records)
