"""Telling the totals that `annotate` adds to a record from its measurements."""

import numpy as np

from burgerctl.data.names import fold, positions
from burgerctl.data.recipes import Recipes
from burgerctl.food.nutrition import are_foods, grams_in, nutrition, unit_of
from burgerctl.food.published import SOURCES
from burgerctl.formats.stored.elements import CHARGE, are_elements

_TESTED_ROWS = 2000
_ROUNDING = 1e-3
_MIN_NEUTRAL_SHARE = 0.5


def _is_nutrient_total(recipes: Recipes, name: str) -> bool:
    for column in (c for c in nutrition() if fold(c.name) == fold(name)):
        per_gram = np.append(column.values, np.nan)[positions(recipes.names, column.ingredients)]
        totals = recipes.sum_rows(per_gram[recipes.indices] * recipes.amounts) * grams_in(unit_of(recipes))
        values = recipes.property_values(name)
        return bool(np.isclose(values, totals, rtol=_ROUNDING, atol=0)[~np.isnan(values)].all())
    return False


def _is_published_total(recipes: Recipes, name: str) -> bool:
    """The published table is not at hand, so this goes by the traces that `annotate` leaves.

    It adds the nutrients too, and a footprint is a weighted sum of the amounts.
    """
    having = recipes.take(np.flatnonzero(~np.isnan(recipes.property_values(name)))[:_TESTED_ROWS])
    if not len(having) or np.isnan(having.property_values("kcal")).any():
        return False
    if not _is_nutrient_total(having, "kcal"):
        return False
    if fold(name) == "hei":
        return True
    amounts, values = having.dense(), having.property_values(name)
    residuals = amounts @ np.linalg.lstsq(amounts, values, rcond=None)[0] - values
    return bool(np.linalg.norm(residuals) <= _ROUNDING * np.linalg.norm(values))


def is_summed(recipes: Recipes, name: str) -> bool:
    """Whether a property of the recipes is a total, as `annotate` adds it, and not a measurement."""
    if fold(name) == CHARGE and are_elements(recipes.names):
        # The law behind it is not at hand, but most compositions are neutral, and no measurement is.
        return bool(np.mean(recipes.property_values(name) == 0) >= _MIN_NEUTRAL_SHARE)
    if not are_foods(recipes.names):
        return False
    return (_is_published_total if fold(name) in SOURCES else _is_nutrient_total)(recipes, name)
