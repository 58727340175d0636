"""Reading the two published tables of foods, Agribalyse and the FPED, as they are."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats
from burgerctl.formats.sources import TableSource
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.matching_table import parse_code
from burgerctl.formats.tables.property_table import Property, parse_numeric_columns, properties_in
from burgerctl.formats.tables.sheets.opening import open_sheet
from burgerctl.formats.tables.sheets.sheet import Sheet, column_cells

IMPACTS = {
    "co2": "changement climatique",
    "land_use": "utilisation du sol",
    "water_use": "epuisement des ressources eau",
    "eco_score": "score unique ef",
}
"""Agribalyse's header for each impact. Its values are per kg."""


def _columns_by_title(sheet: Sheet) -> dict[str, int]:
    """The first column with each header, where headers lose their accents, a version and any unit."""
    titles = (unicodedata.normalize("NFKD", fold(t)).encode("ascii", "ignore").decode() for t in sheet.header)
    return {
        re.sub(r" *\(.*| [0-9]+\.[0-9]+( .*)?$", "", title): column
        for column, title in reversed(list(enumerate(titles)))
    }


class PublishedTable:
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
        self.descriptions = {code: text for code, text in zip(codes[0], descriptions) if code}
        self._table = np.column_stack(
            parse_numeric_columns(sheet, rows, [titles[title] for title in value_titles])
        )
        self.kind = kind
        self.source = sheet.label

    def values(self, codes: Sequence[str]) -> Floats:
        """The row of each code, or a row of NaN for an unknown code."""
        padded = np.vstack([self._table, np.full(self._table.shape[1], np.nan)])
        return padded[[self._row_of_code.get(code, -1) for code in codes]]

    def __contains__(self, code: str) -> bool:
        return code in self._row_of_code


def read_property_file(file: TableSource, food_patterns: Sequence[str]) -> PublishedTable | list[Property]:
    """One of the published tables, or else the user's own. Of the FPED, these patterns are read."""
    with open_sheet(file, Layout()) as sheet:
        titles = set(_columns_by_title(sheet))
        if {"code ciqual", "code agb"} & titles and set(IMPACTS.values()) & titles:
            codes = "code agb", "code ciqual"
            return PublishedTable(sheet, "agribalyse", codes, "lci name", list(IMPACTS.values()))
        if {"foodcode", "f_total"} <= titles:
            return PublishedTable(sheet, "fped", ("foodcode",), "description", food_patterns)
        return properties_in(sheet)
