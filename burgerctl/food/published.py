"""The totals that `annotate` takes from published tables: Agribalyse, and the Healthy Eating Index."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import quote
from burgerctl.data.names import fold, positions
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.food.matching import Food, Matching, like_advice, nearest_rows
from burgerctl.food.nutrition import are_foods, grams_in, nutrition, unit_of
from burgerctl.formats.sources import TableSource
from burgerctl.formats.stored.elements import CHARGE, are_elements
from burgerctl.formats.tables.food_tables import IMPACTS, PublishedTable, read_property_file
from burgerctl.formats.tables.ingredient_tables import DerivedIndex, Property

NUTRIENTS = ("kcal", "sodium", "saturated_fat", "monounsaturated_fat", "polyunsaturated_fat")
PATTERNS = (
    "f_total",
    "f_citmlb",
    "f_other",
    "v_total",
    "v_drkgr",
    "v_legumes",
    "g_whole",
    "g_refined",
    "d_total",
    "pf_total",
    "pf_legumes",
    "pf_seafd_hi",
    "pf_seafd_low",
    "pf_soy",
    "pf_nutsds",
    "add_sugars",
)
"""The food pattern columns of the FPED. Its totals of vegetables and of protein foods exclude legumes."""
_KCAL_PER_TEASPOON = 16
_KCAL_PER_GRAM_OF_FAT = 9
SOURCES = dict.fromkeys(IMPACTS, "give Agribalyse's file to --properties") | {
    "hei": "give the FPED workbook to --properties"
}
"""For each property that needs a published table, the hint that says how to supply it."""
_TESTED_ROWS = 2000
_ROUNDING = 1e-3
_MIN_NEUTRAL_SHARE = 0.5


def components(totals: Floats) -> dict[str, Floats]:
    """The points that each recipe earns for each component of the index.

    `totals` has a row for each recipe and the columns NUTRIENTS + PATTERNS. A recipe without energy gets NaN.
    """
    energy = np.where(totals[:, :1] > 0, totals[:, :1], np.nan)
    density = dict(zip((*NUTRIENTS, *PATTERNS), (1000 * totals / energy).T))
    plant_proteins = density["pf_soy"] + density["pf_nutsds"] + density["pf_legumes"]
    unsaturated = density["monounsaturated_fat"] + density["polyunsaturated_fat"]
    fatty_acids = unsaturated / (density["saturated_fat"] + 1e-30)
    # Each standard holds the intake (per 1,000 kcal, or in percent of the energy), the intake that earns no
    # points, the intake that earns all points, and the number of points.
    standards = {
        "total fruits": (density["f_total"], 0, 0.8, 5),
        "whole fruits": (density["f_citmlb"] + density["f_other"], 0, 0.4, 5),
        "total vegetables": (density["v_total"] + density["v_legumes"], 0, 1.1, 5),
        "greens and beans": (density["v_drkgr"] + density["v_legumes"], 0, 0.2, 5),
        "whole grains": (density["g_whole"], 0, 1.5, 10),
        "dairy": (density["d_total"], 0, 1.3, 10),
        "total protein foods": (density["pf_total"] + density["pf_legumes"], 0, 2.5, 5),
        "seafood and plant proteins": (
            density["pf_seafd_hi"] + density["pf_seafd_low"] + plant_proteins,
            0,
            0.8,
            5,
        ),
        "fatty acids": (fatty_acids, 1.2, 2.5, 10),
        "refined grains": (density["g_refined"], 4.3, 1.8, 10),
        "sodium": (density["sodium"], 2000, 1100, 10),
        "added sugars": (density["add_sugars"] * _KCAL_PER_TEASPOON / 10, 26, 6.5, 10),
        "saturated fats": (density["saturated_fat"] * _KCAL_PER_GRAM_OF_FAT / 10, 16, 8, 10),
    }
    return {
        name: points * ((value - worst) / (best - worst)).clip(0, 1)
        for name, (value, worst, best, points) in standards.items()
    }


def hei(totals: Floats) -> Floats:
    """Each recipe's index, from 0 to 100, which is the sum of its components."""
    return np.sum(list(components(totals).values()), 0)


_HEI = DerivedIndex(hei, 0, 100)


def _advice(table: PublishedTable, name: str, code: str) -> str:
    """The end of a message about an ingredient without a row, which offers the nearest rows."""
    rows = [f"{key} {quote(table.descriptions[key], 70)}" for key in nearest_rows(name, table.descriptions)]
    unknown_code = f"it has no row {code}; " if code and code not in table else ""
    offer = f"; the nearest rows to {quote(name)} are {', '.join(rows)}" if rows else ""
    return f"{unknown_code}give each its {table.kind} code or a built-in food with --matching{offer}"


def _footprints(table: PublishedTable, matching: Matching) -> list[Property]:
    """The environmental impacts of each food per gram, from Agribalyse.

    A CIQUAL code stands for the plain food. A variant, such as a mango flown in, has an AGB code with a
    suffix from _2 on.
    """
    foods = matching.foods
    values = table.values([food.agribalyse for food in foods.values()]) / 1000

    def advice(name: str) -> str:
        return _advice(table, name, matching.of([name])[0].agribalyse)

    return [
        Property(name, table.source, tuple(foods), column, per_gram=True, advice=advice)
        for name, column in zip(IMPACTS, values.T)
    ]


def _nutrients(foods: Sequence[Food], names: Sequence[str]) -> Floats:
    return np.array([[food.nutrients.get(name, np.nan) for name in names] for food in foods])


def _eating_index(table: PublishedTable, matching: Matching) -> list[Property]:
    """The `hei` property, from the FPED's food patterns and the foods' nutrients."""
    foods = list(matching.foods.values())
    patterns = table.values([food.fped for food in foods]) * [[food.fped_grams / 100] for food in foods]
    values = np.c_[_nutrients(foods, NUTRIENTS), patterns]

    def advice(name: str) -> str:
        code = matching.of([name])[0].fped
        if np.isnan(table.values([code])).any():
            return _advice(table, name, code)
        return f"it needs {', '.join(NUTRIENTS)} too, so {like_advice(name)}"

    return [
        Property("hei", table.source, tuple(matching.foods), values, per_gram=True, advice=advice, index=_HEI)
    ]


def properties_of_file(file: TableSource, matching: Matching) -> list[Property]:
    """The properties that a file gives: Agribalyse's footprints, the eating index, or the user's own."""
    table = read_property_file(file, PATTERNS)
    if not isinstance(table, PublishedTable):
        return table
    return _footprints(table, matching) if table.kind == "agribalyse" else _eating_index(table, matching)


def matched_nutrition(matching: Matching) -> list[Property]:
    """The built-in nutrition table, with a row added for each of the user's foods."""
    foods = matching.foods
    columns = nutrition()
    values = _nutrients(list(foods.values()), [column.name for column in columns])
    return [
        replace(column, ingredients=tuple(foods), values=per_gram, advice=like_advice)
        for column, per_gram in zip(columns, values.T)
    ]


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
