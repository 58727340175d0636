"""Tables of what one unit of each ingredient costs, emits or nourishes."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import Vocabulary, fold
from burgerctl.data.recipes import Floats
from burgerctl.formats.tables.cells.numbers import NumberParser, decimal_mark
from burgerctl.formats.tables.cells.text import Cell, as_text
from burgerctl.formats.tables.columns.kinds import is_numeric, looks_like_index
from burgerctl.formats.tables.diagnostics import CellDiagnostics
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.opening import open_sheet
from burgerctl.formats.tables.sheets.sheet import Row, Sheet
from burgerctl.formats.tables.values import Cells, ValueReader

log = logging.getLogger(__name__)


class DerivedIndex(NamedTuple):
    """A score that is no sum, but a formula of (recipes, sums); and its range."""

    formula: Callable[[Floats], Floats]
    least: float
    most: float


@dataclass(frozen=True)
class Property:
    """`values` runs beside `ingredients`, and is NaN where the table leaves a cell blank.

    It is per unit of the recipes, unless it is `per_gram`. For an `index` it has a column for each sum.
    `advice` says how to mend the gap of one ingredient.
    """

    name: str
    source: str
    ingredients: tuple[str, ...]
    values: Floats
    built_in: bool = False
    per_gram: bool = False
    advice: Callable[[str], str] | None = None
    index: DerivedIndex | None = None


def _cells(rows: Sequence[Row], column: int) -> list[Cell]:
    return [cells[column] if column < len(cells) else "" for _, cells in rows]


def numbers_in(sheet: Sheet, rows: Sequence[Row], columns: Sequence[int]) -> list[Floats]:
    """NaN for a blank. A cell that is no number is refused."""
    remedy = "write one of its numbers so that it shows, such as 1.50"
    mark = decimal_mark(
        (cell for c in columns for cell in _cells(rows, c)), sheet.separator, sheet.label, remedy
    )
    values = ValueReader(NumberParser(mark), remarks := CellDiagnostics(sheet), keep_case=False)
    run = ParsedRows(np.array([number for number, _ in rows]), np.ones(len(rows), bool))
    found = [values.measures(Cells(run, c, _cells(rows, c))) for c in columns]
    remarks.report(skip_bad=None)
    return found


def read_properties(given: str | Path, quietly: bool = False) -> list[Property]:
    with open_sheet(given, Layout()) as sheet:
        return properties_in(sheet, quietly)


def properties_in(sheet: Sheet, quietly: bool = False) -> list[Property]:
    """One row an ingredient, named in the first column of text; one property for each column of numbers."""
    rows = list(sheet.rows())
    header, label = sheet.header, sheet.label
    filled = [c for c in range(len(header)) if sheet.previewed(c)]
    texts = [c for c in filled if not is_numeric(sheet, c)]
    numeric = [c for c in filled if c not in texts and header[c] and not looks_like_index(sheet, c)]
    if not texts or not numeric:
        raise BurgerctlError(f"{label} needs a column of ingredient names, and a column of numbers beside it")
    key = next((c for c in texts if fold(header[c]) in ("ingredient", "ingredients", "name")), texts[0])
    if not quietly and (
        unused := [header[c] or f"column {c + 1}" for c in filled if c not in (key, *numeric)]
    ):
        log.warning("%s: left out as text or an index: %s", label, listing(unused))
    if len({fold(header[c]) for c in numeric}) < len(numeric):
        raise BurgerctlError(f"{label}: two columns have the same header; rename one")
    vocabulary = Vocabulary()
    if twins := Vocabulary(filter(fold, map(as_text, _cells(rows, key)))).merged:
        log.warning("%s lists both %s and %s, so letter case counts in it", label, *map(quote, twins[0]))
        vocabulary.keep_case()
    for position, ((number, cells), name) in enumerate(zip(rows, map(as_text, _cells(rows, key)))):
        try:
            if vocabulary.add(name) != position:
                raise BurgerctlError(f"{quote(name)} is listed twice; keep one row")
            if any(map(as_text, cells[len(header) :])):
                raise BurgerctlError("it has more cells than the header")
        except BurgerctlError as error:
            raise BurgerctlError(f"{label}, row {number}: {error}") from None
    columns = numbers_in(sheet, rows, numeric)
    return [Property(header[c], label, vocabulary.frozen(), x) for c, x in zip(numeric, columns)]
