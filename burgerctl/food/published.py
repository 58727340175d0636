"""The Agribalyse and FPED tables as their makers publish them, joined to the foods by their codes."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats
from burgerctl.food import eating_index
from burgerctl.food.matching import Food, Matching, like_advice, nearest_rows, parse_code
from burgerctl.food.nutrition import nutrition
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.property_table import DerivedIndex, Property, parse_numeric_columns
from burgerctl.formats.tables.sheets.sheet import Sheet, column_cells

_IMPACTS = {
    "co2": "changement climatique",
    "land_use": "utilisation du sol",
    "water_use": "epuisement des ressources eau",
    "eco_score": "score unique ef",
}
"""Agribalyse's header for each impact. Its values are per kg."""
SOURCES = dict.fromkeys(_IMPACTS, "give Agribalyse's file to --properties") | {
    "hei": "give the FPED workbook to --properties"
}
"""For each property that needs a published table, the hint that says how to supply it."""
_HEI = DerivedIndex(eating_index.hei, 0, 100)


def _columns_by_title(sheet: Sheet) -> dict[str, int]:
    """The first column with each header, where headers lose their accents, a version and any unit."""
    titles = (unicodedata.normalize("NFKD", fold(t)).encode("ascii", "ignore").decode() for t in sheet.header)
    return {
        re.sub(r" *\(.*| [0-9]+\.[0-9]+( .*)?$", "", title): column
        for column, title in reversed(list(enumerate(titles)))
    }


class _PublishedTable:
    """The numeric columns of a published table, with its rows indexed by food code.

    Where rows share a code, an earlier column of codes wins. Within a column, the row whose first code sorts
    first wins.
    """

    def __init__(
        self,
        sheet: Sheet,
        kind: str,
        code_titles: Sequence[str],
        description_title: str,
        value_titles: Sequence[str],
    ) -> None:
        titles = _columns_by_title(sheet)
        rows = list(sheet.rows())
        if missing := [quote(title) for title in (description_title, *value_titles) if title not in titles]:
            raise BurgerctlError(f"{sheet.label} looks like the {kind} table, but lacks {listing(missing)}")
        columns = [titles[title] for title in (description_title, *code_titles) if title in titles]
        descriptions, *code_texts = (list(map(as_text, column_cells(rows, column))) for column in columns)
        codes = [[parse_code(text) or "" for text in texts] for texts in code_texts]
        # Both loops run backwards, so that the entry which must win is written last.
        order = sorted(range(len(rows)), key=codes[0].__getitem__)[::-1]
        self._row_of_code = {column[row]: row for column in codes[::-1] for row in order if column[row]}
        self._descriptions = {code: text for code, text in zip(codes[0], descriptions) if code}
        self._table = np.column_stack(
            parse_numeric_columns(sheet, rows, [titles[title] for title in value_titles])
        )
        self.kind = kind
        self.source = sheet.label

    def values(self, codes: Sequence[str]) -> Floats:
        """The row of each code, or a row of NaN for an unknown code."""
        padded = np.vstack([self._table, np.full(self._table.shape[1], np.nan)])
        return padded[[self._row_of_code.get(code, -1) for code in codes]]

    def advice(self, name: str, code: str) -> str:
        """The end of a message about an ingredient without a row, which offers the nearest rows."""
        rows = [
            f"{key} {quote(self._descriptions[key], 70)}" for key in nearest_rows(name, self._descriptions)
        ]
        unknown_code = f"it has no row {code}; " * bool(code and code not in self._row_of_code)
        offer = f"; the nearest rows to {quote(name)} are {', '.join(rows)}" if rows else ""
        return f"{unknown_code}give each its {self.kind} code or a built-in food with --matching{offer}"


def _footprints(sheet: Sheet, matching: Matching) -> list[Property]:
    """The environmental impacts of each food per gram, from Agribalyse.

    A CIQUAL code stands for the plain food. A variant, such as a mango flown in, has an AGB code with a
    suffix from _2 on.
    """
    table = _PublishedTable(
        sheet, "agribalyse", ("code agb", "code ciqual"), "lci name", list(_IMPACTS.values())
    )
    foods = matching.foods
    values = table.values([food.agribalyse for food in foods.values()]) / 1000

    def advice(name: str) -> str:
        return table.advice(name, matching.of([name])[0].agribalyse)

    return [
        Property(name, table.source, tuple(foods), column, per_gram=True, advice=advice)
        for name, column in zip(_IMPACTS, values.T)
    ]


def _nutrients(foods: Sequence[Food], names: Sequence[str]) -> Floats:
    return np.array([[food.nutrients.get(name, np.nan) for name in names] for food in foods])


def _eating_index(sheet: Sheet, matching: Matching) -> list[Property]:
    """The `hei` property, from the FPED's food patterns and the foods' nutrients."""
    table = _PublishedTable(sheet, "fped", ("foodcode",), "description", eating_index.PATTERNS)
    foods = list(matching.foods.values())
    patterns = table.values([food.fped for food in foods]) * [[food.fped_grams / 100] for food in foods]
    values = np.c_[_nutrients(foods, eating_index.NUTRIENTS), patterns]

    def advice(name: str) -> str:
        code = matching.of([name])[0].fped
        if np.isnan(table.values([code])).any():
            return table.advice(name, code)
        return f"it needs {', '.join(eating_index.NUTRIENTS)} too, so {like_advice(name)}"

    return [
        Property("hei", table.source, tuple(matching.foods), values, per_gram=True, advice=advice, index=_HEI)
    ]


def published_properties(sheet: Sheet, matching: Matching) -> list[Property] | None:
    """The properties that an Agribalyse or FPED sheet gives, or None for any other table."""
    titles = _columns_by_title(sheet)
    if {"code ciqual", "code agb"} & set(titles) and set(_IMPACTS.values()) & set(titles):
        return _footprints(sheet, matching)
    return _eating_index(sheet, matching) if {"foodcode", "f_total"} <= set(titles) else None


def matched_nutrition(matching: Matching) -> list[Property]:
    """The built-in nutrition table, with a row added for each of the user's foods."""
    foods = matching.foods
    columns = nutrition()
    values = _nutrients(list(foods.values()), [column.name for column in columns])
    return [
        replace(column, ingredients=tuple(foods), values=per_gram, advice=like_advice)
        for column, per_gram in zip(columns, values.T)
    ]
