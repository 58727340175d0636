"""Agribalyse and the FPED, as their makers publish them, joined to the foods by their codes."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats
from burgerctl.food import eating_index
from burgerctl.food.matching import Food, Matching, code_of, like_advice, nearest_rows
from burgerctl.food.nutrition import nutrition
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.property_table import DerivedIndex, Property, numbers_in
from burgerctl.formats.tables.sheets.sheet import Sheet

_IMPACTS = {
    "co2": "changement climatique",
    "land_use": "utilisation du sol",
    "water_use": "epuisement des ressources eau",
    "eco_score": "score unique ef",
}
"""Each per kg."""
SOURCES = dict.fromkeys(_IMPACTS, "give Agribalyse's file to --properties") | {
    "hei": "give the FPED workbook to --properties"
}
_HEI = DerivedIndex(eating_index.hei, 0, 100)


def _titles(sheet: Sheet) -> dict[str, int]:
    """Without accents, or the unit that follows in brackets."""
    plain = (unicodedata.normalize("NFKD", fold(t)).encode("ascii", "ignore").decode() for t in sheet.header)
    return {re.sub(r" *\(.*", "", title): column for column, title in reversed(list(enumerate(plain)))}


class _Catalogue:
    """A table's rows by their code. Of those that share one, the first by the earlier key stands."""

    def __init__(
        self, sheet: Sheet, kind: str, keys: Sequence[str], label: str, wanted: Sequence[str]
    ) -> None:
        titles, rows = _titles(sheet), list(sheet.rows())
        if lacking := [quote(title) for title in (label, *wanted) if title not in titles]:
            raise BurgerctlError(f"{sheet.label} looks like the {kind} table, but lacks {listing(lacking)}")
        columns = (titles[title] for title in (label, *keys) if title in titles)
        labels, *texts = ([as_text(cells[c]) if c < len(cells) else "" for _, cells in rows] for c in columns)
        codes = [[code_of(text) or "" for text in column] for column in texts]
        order = sorted(range(len(rows)), key=codes[0].__getitem__)[::-1]
        self._places = {column[at]: at for column in codes[::-1] for at in order if column[at]}
        self._labels = {code: text for code, text in zip(codes[0], labels) if code}
        self._table = np.column_stack(numbers_in(sheet, rows, [titles[title] for title in wanted]))
        self.kind, self.source = kind, sheet.label

    def values(self, codes: Sequence[str]) -> Floats:
        padded = np.vstack([self._table, np.full(self._table.shape[1], np.nan)])
        return padded[[self._places.get(code, -1) for code in codes]]

    def advice(self, name: str, code: str) -> str:
        rows = [f"{key} {quote(self._labels[key], 70)}" for key in nearest_rows(name, self._labels)]
        stale = f"it has no row {code}; " * bool(code and code not in self._places)
        offer = f"; the nearest rows to {quote(name)} are {', '.join(rows)}" if rows else ""
        return f"{stale}give each its {self.kind} code or a built-in food with --matching{offer}"


def _footprints(sheet: Sheet, matching: Matching) -> list[Property]:
    """CIQUAL's code stands for the plain food. A variant, as a mango by air, has an AGB code from _2 on."""
    table = _Catalogue(sheet, "agribalyse", ("code agb", "code ciqual"), "lci name", list(_IMPACTS.values()))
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
    table = _Catalogue(sheet, "fped", ("foodcode",), "description", eating_index.PATTERNS)
    foods = list(matching.foods.values())
    patterns = table.values([food.fped for food in foods]) * [[food.fped_grams / 100] for food in foods]
    values = np.c_[_nutrients(foods, eating_index.NUTRIENTS), patterns]

    def advice(name: str) -> str:
        if np.isnan(table.values([code := matching.of([name])[0].fped])).any():
            return table.advice(name, code)
        return f"it needs {', '.join(eating_index.NUTRIENTS)} too, so {like_advice(name)}"

    return [
        Property("hei", table.source, tuple(matching.foods), values, per_gram=True, advice=advice, index=_HEI)
    ]


def published_properties(sheet: Sheet, matching: Matching) -> list[Property] | None:
    """None for any other table."""
    titles = _titles(sheet)
    if {"code ciqual", "code agb"} & set(titles) and set(_IMPACTS.values()) & set(titles):
        return _footprints(sheet, matching)
    return _eating_index(sheet, matching) if {"foodcode", "f_total"} <= set(titles) else None


def matched_nutrition(matching: Matching) -> list[Property]:
    """The built-in table, with a row for each of the user's foods."""
    foods, columns = matching.foods, nutrition()
    values = _nutrients(list(foods.values()), [column.name for column in columns])
    return [
        replace(c, ingredients=tuple(foods), values=x, advice=like_advice) for c, x in zip(columns, values.T)
    ]
