"""Reading the table of --matching, and the two published tables of foods that it refers to."""

import logging
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold, suggest, tidy
from burgerctl.data.recipes import Floats
from burgerctl.formats.sources import TableSource
from burgerctl.formats.tables.cells.text import as_text, spreadsheet_error
from burgerctl.formats.tables.ingredient_tables import (
    Property,
    parse_numeric_columns,
    properties_in,
    read_sheet,
)
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_HEADER_PATTERNS = {
    "": r".* match|notes?|comments?",
    "ingredient": r"ingredients?|names?",
    "like": r"like|as|same as",
    "fped_grams": r"fped grams",
    "groups": r"groups?",
    "may_hold": r"may hold",
    "agribalyse": r".*(agribalyse|agb|ciqual).*",
    "fped": r".*(fped|food ?code).*",
}
"""The headers that give a column each role. A column whose role is empty is ignored."""
_CODE = re.compile(r"([0-9]{1,8}(?:_[0-9]+)?)(?:[.,]0*)?")
_FPED_DIGITS = 8
IMPACTS = {
    "co2": "changement climatique",
    "land_use": "utilisation du sol",
    "water_use": "epuisement des ressources eau",
    "eco_score": "score unique ef",
}
"""Agribalyse's header for each impact. Its values are per kg."""


def parse_code(text: str) -> str | None:
    """The food code in a cell, without the decimals that a spreadsheet may add. None if it holds no code."""
    return match[1] if (match := _CODE.fullmatch(text.strip())) else None


def _column_roles(sheet: Sheet, known_foods: Collection[str], nutrients: Collection[str]) -> dict[int, str]:
    """The role of each column that is used.

    The first column holds the ingredient, unless a header says otherwise. A column with an unknown header has
    the role `any`, and may hold any kind of match.
    """
    roles: dict[int, str] = {}
    unused = []
    columns = sheet.filled_columns()
    for column in columns:
        title = fold(sheet.header[column]).replace("_", " ")
        matches = (role for role, pattern in _HEADER_PATTERNS.items() if re.fullmatch(pattern, title))
        role = next(matches, "any")
        is_second_name = role == "ingredient" and role in roles.values()
        if (nutrient := title.replace(" ", "_")) in nutrients:
            roles[column] = nutrient
        else:
            roles[column] = "any" if is_second_name else role
    if "ingredient" not in roles.values() and columns:
        roles[columns[0]] = "ingredient"
    for column in (c for c in columns if roles[c] == "any" and len(columns) > 2):
        texts = [as_text(cell) for cell in sheet.preview_values(column)]
        is_coded = "code" in fold(sheet.header[column]) and any(map(parse_code, texts))
        if not is_coded and not any(fold(text) in known_foods for text in texts):
            roles[column] = ""
            unused.append(quote(sheet.title(column)))
    if unused:
        log.warning("%s: left out, since they match nothing: %s", sheet.label, listing(unused))
    if len(set(roles.values()) - {""}) < 2:
        raise BurgerctlError(
            f"{sheet.label} needs a column of ingredients, and like, agribalyse or fped beside it"
        )
    return {column: role for column, role in roles.items() if role}


def _parse_attribute(role: str, text: str, known_foods: Collection[str]) -> tuple[str, Any]:
    """The attribute that a cell of text sets, and its value."""
    if role in ("groups", "may_hold"):
        return role, frozenset(re.findall(r"[^\s,;|@]+", fold(text))) - {"none"}
    if role in ("any", "agribalyse", "fped") and (code := parse_code(text)):
        guess = "fped" if code.isdigit() and len(code) == _FPED_DIGITS else "agribalyse"
        return guess if role == "any" else role, code
    if role in ("agribalyse", "fped"):
        raise BurgerctlError(f"{quote(text)} is no code")
    if fold(text) not in known_foods:
        raise BurgerctlError(f"{quote(text)} is no built-in food; {suggest(text, list(known_foods))}")
    return "like", fold(text)


def read_matching_table(
    path: TableSource, known_foods: Collection[str], nutrients: Collection[str]
) -> dict[str, dict[str, Any]]:
    """The attributes that the table gives each food, by its folded name. A nutrient is an attribute too."""
    sheet = read_sheet(path)
    titles = [fold(title) for title in sheet.header]
    if not titles or any(title in known_foods or parse_code(title) for title in titles[1:]):
        raise BurgerctlError(f"{sheet.label} needs a header, such as ingredient,like,agribalyse,fped")
    roles = _column_roles(sheet, known_foods, nutrients)
    name_column = next(column for column, role in roles.items() if role == "ingredient")
    numeric = [c for c, role in roles.items() if role in ("fped_grams", *nutrients)]
    numbers = dict(zip(numeric, parse_numeric_columns(sheet, numeric)))
    attributes: dict[str, dict[str, Any]] = {}
    for position, (row_number, row) in enumerate(sheet.preview):
        cells = {column: row[column] for column in roles if column < len(row)}
        texts = {column: text for column, cell in cells.items() if (text := tidy(as_text(cell)))}
        name = fold(texts.pop(name_column, ""))
        try:
            if problem := next(filter(None, map(spreadsheet_error, cells.values())), None):
                raise BurgerctlError(f"a cell {problem}")
            if not name or any(map(as_text, row[len(sheet.header) :])):
                raise BurgerctlError("it names no ingredient, or has more cells than the header")
            for column, text in texts.items():
                role = roles[column]
                if column not in numbers:
                    role, value = _parse_attribute(role, text, known_foods)
                elif (value := float(numbers[column][position])) < 0:
                    raise BurgerctlError(f"{role} is negative")
                if value == value and attributes.setdefault(name, {}).setdefault(role, value) != value:
                    raise BurgerctlError(f"{quote(name)} has a second {role}; keep one")
        except BurgerctlError as error:
            raise BurgerctlError(f"{sheet.label}, row {row_number}: {error}") from None
    return attributes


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
        if missing := [quote(title) for title in (description_title, *value_titles) if title not in titles]:
            raise BurgerctlError(f"{sheet.label} looks like the {kind} table, but lacks {listing(missing)}")
        columns = [titles[title] for title in (description_title, *code_titles) if title in titles]
        descriptions, *code_texts = (list(map(as_text, sheet.preview_cells(column))) for column in columns)
        codes = [[parse_code(text) or "" for text in texts] for texts in code_texts]
        # Both loops run backwards, so that the entry which must win is written last.
        order = sorted(range(len(descriptions)), key=codes[0].__getitem__)[::-1]
        self._row_of_code = {column[row]: row for column in codes[::-1] for row in order if column[row]}
        self.descriptions = {code: text for code, text in zip(codes[0], descriptions) if code}
        self._table = np.column_stack(parse_numeric_columns(sheet, [titles[title] for title in value_titles]))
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
    sheet = read_sheet(file)
    titles = set(_columns_by_title(sheet))
    if {"code ciqual", "code agb"} & titles and set(IMPACTS.values()) & titles:
        codes = "code agb", "code ciqual"
        return PublishedTable(sheet, "agribalyse", codes, "lci name", list(IMPACTS.values()))
    if {"foodcode", "f_total"} <= titles:
        return PublishedTable(sheet, "fped", ("foodcode",), "description", food_patterns)
    return properties_in(sheet)
