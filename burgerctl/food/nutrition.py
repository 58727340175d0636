"""The built-in nutrition table, and whether recipes are of its foods."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from burgerctl.data.names import fold, mostly_among, positions
from burgerctl.data.recipes import Recipes
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.cells.units import GRAM, factor, unit_named
from burgerctl.formats.tables.property_table import Property, read_properties


@cache
def nutrition() -> list[Property]:
    columns = read_properties(shipped.RECIPES / "nutrition.csv", quietly=True)
    return [
        replace(column, source="the built-in nutrition table", built_in=True, per_gram=True)
        for column in columns
    ]


def are_foods(names: Sequence[str]) -> bool:
    return mostly_among(tuple(names), [1] * len(names), nutrition()[0].ingredients)


def usual_unit(names: Sequence[str]) -> str:
    """Of a record that names none: grams for foods, and none for the rest."""
    return "g" if are_foods(names) else ""


def unit_of(recipes: Recipes) -> str:
    """The unit that the first record names, or else the usual one."""
    named = recipes.records[0].get("unit") if recipes.records else None
    return named if isinstance(named, str) else usual_unit(recipes.names)


def grams_in(unit: str) -> float:
    """NaN for a unit that is no mass."""
    return factor(unit_named(unit), GRAM) or math.nan


def is_summed(recipes: Recipes, name: str) -> bool:
    """Whether a property that the recipes carry is no measurement, but what `annotate` gave them."""
    for column in (c for c in nutrition() if fold(c.name) == fold(name) and are_foods(recipes.names)):
        each = np.append(column.values, np.nan)[positions(recipes.names, column.ingredients)]
        totals = recipes.sum_rows(each[recipes.indices] * recipes.amounts) * grams_in(unit_of(recipes))
        values = recipes.property_values(name)
        return bool(np.isclose(values, totals, rtol=1e-3, atol=0)[~np.isnan(values)].all())
    return False
