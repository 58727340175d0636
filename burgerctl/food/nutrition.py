"""The built-in nutrition table, and the test of whether recipes are made of its foods."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from burgerctl.data.names import mostly_among
from burgerctl.data.recipes import Recipes
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.ingredient_tables import Property, read_properties
from burgerctl.formats.units import GRAM, factor, unit_named


@cache
def nutrition() -> list[Property]:
    """The columns of the built-in nutrition table, per gram."""
    columns = read_properties(shipped.RECIPES / "nutrition.csv", quiet=True)
    return [
        replace(column, source="the built-in nutrition table", built_in=True, per_gram=True)
        for column in columns
    ]


def are_foods(names: Sequence[str]) -> bool:
    """Whether over half of the names are built-in foods."""
    return mostly_among(tuple(names), [1] * len(names), shipped.food_names())


def usual_unit(names: Sequence[str]) -> str:
    """The unit of a record that names none: grams for foods, and no unit for anything else."""
    return "g" if are_foods(names) else ""


def unit_of(recipes: Recipes) -> str:
    """The unit that the first record names, or else the default for these ingredients."""
    unit = recipes.records[0].get("unit") if recipes.records else None
    return unit if isinstance(unit, str) else usual_unit(recipes.names)


def grams_in(unit: str) -> float:
    """The number of grams in one unit, or NaN if the unit is not a mass."""
    return factor(unit_named(unit), GRAM) or math.nan
