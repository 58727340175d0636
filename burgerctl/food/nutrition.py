"""The built-in nutrition table, and whether recipes are of its foods."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from burgerctl.data.names import mostly_among
from burgerctl.data.recipes import Recipes
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.property_table import Property, read_properties


@cache
def nutrition() -> list[Property]:
    columns = read_properties(shipped.RECIPES / "nutrition.csv", quietly=True)
    return [replace(column, source="the built-in nutrition table", built_in=True) for column in columns]


def are_foods(names: Sequence[str]) -> bool:
    return mostly_among(names, [1] * len(names), nutrition()[0].ingredients)


def unit_of(recipes: Recipes) -> str:
    """The unit that the first record names; else grams for foods, and none for the rest."""
    named = recipes.records[0].get("unit") if recipes.records else None
    return named if isinstance(named, str) else "g" if are_foods(recipes.names) else ""
