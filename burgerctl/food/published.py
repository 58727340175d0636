"""The Agribalyse and FPED tables as their makers publish them, joined to the foods by their codes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import quote
from burgerctl.data.recipes import Floats
from burgerctl.food import eating_index
from burgerctl.food.matching import Food, Matching, like_advice, nearest_rows
from burgerctl.food.nutrition import nutrition
from burgerctl.formats.sources import TableSource
from burgerctl.formats.tables.property_table import DerivedIndex, Property
from burgerctl.formats.tables.published_tables import IMPACTS, PublishedTable, read_property_file

SOURCES = dict.fromkeys(IMPACTS, "give Agribalyse's file to --properties") | {
    "hei": "give the FPED workbook to --properties"
}
"""For each property that needs a published table, the hint that says how to supply it."""
_HEI = DerivedIndex(eating_index.hei, 0, 100)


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
    values = np.c_[_nutrients(foods, eating_index.NUTRIENTS), patterns]

    def advice(name: str) -> str:
        code = matching.of([name])[0].fped
        if np.isnan(table.values([code])).any():
            return _advice(table, name, code)
        return f"it needs {', '.join(eating_index.NUTRIENTS)} too, so {like_advice(name)}"

    return [
        Property("hei", table.source, tuple(matching.foods), values, per_gram=True, advice=advice, index=_HEI)
    ]


def properties_of_file(file: TableSource, matching: Matching) -> list[Property]:
    """The properties that a file gives: Agribalyse's footprints, the eating index, or the user's own."""
    table = read_property_file(file, eating_index.PATTERNS)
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
