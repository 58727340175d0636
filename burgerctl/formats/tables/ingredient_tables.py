"""Reading tables with a row for each ingredient: its properties per unit, its groups, or its descriptors."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import ExactNames, Vocabulary, category_key, fold, tidy
from burgerctl.data.recipes import Floats
from burgerctl.formats.sources import Frame, TableSource, wrapped
from burgerctl.formats.tables.cells.numbers import NumberParser, detect_decimal_mark
from burgerctl.formats.tables.cells.text import as_text, is_blank, spreadsheet_error
from burgerctl.formats.tables.columns.kinds import is_numeric, looks_like_index
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import CellDiagnostics, ColumnCells, ParsedRows
from burgerctl.formats.tables.sheets.plain import read_delimited, read_frame
from burgerctl.formats.tables.sheets.sheet import Sheet, column_cells
from burgerctl.formats.tables.sheets.workbook import looks_like_workbook, read_workbook
from burgerctl.formats.tables.values import ValueReader
from burgerctl.formats.text import line_blocks, open_source

log = logging.getLogger(__name__)

_INGREDIENT_HEADERS = ("ingredient", "ingredients", "name")
_GROUP_HEADERS = ("group", "groups", "category")
_NAME_HEADERS = (*_INGREDIENT_HEADERS, "category")


class DerivedIndex(NamedTuple):
    """A score that is a formula of several sums, and its range. The formula takes (recipes, sums).

    One that `takes_recipes` is given the `Recipes` themselves.
    """

    formula: Callable[[Any], Floats]
    least: float
    most: float
    takes_recipes: bool = False


@dataclass(frozen=True)
class Property:
    """One column of a property table, with a value for each ingredient and NaN for a blank cell.

    The values are per unit of the recipes, unless `per_gram` is set. With an `index`, `values` has a column
    for each of its sums. `advice` gives the hint for an ingredient that has no value.
    """

    name: str
    source: str
    ingredients: tuple[str, ...]
    values: Floats
    built_in: bool = False
    per_gram: bool = False
    advice: Callable[[str], str] | None = None
    index: DerivedIndex | None = None


def read_sheet(path: TableSource, layout: Layout = Layout()) -> Sheet:
    """Read a workbook, delimited text or a data frame whole, so that its preview holds every row."""
    if isinstance(path := wrapped(path), Frame):
        return read_frame(path, layout).whole()
    with open_source(path) as source:
        if looks_like_workbook(source.start):
            return read_workbook(source, layout).whole()
        return read_delimited(line_blocks(source), source.label, layout).whole()


def parse_numeric_columns(sheet: Sheet, columns: Sequence[int]) -> list[Floats]:
    """Parse columns as numbers, with NaN for a blank. A cell that is not a number is refused."""
    remedy = "write one of its numbers so that it shows, such as 1.50"
    all_cells = (cell for column in columns for cell in sheet.preview_cells(column))
    decimal = detect_decimal_mark(all_cells, sheet.separator, sheet.label, remedy)
    reader, table = ValueReader(NumberParser(decimal)), ParsedRows.of(sheet.preview, CellDiagnostics(sheet))
    values = [reader.measurements(ColumnCells(table, at, sheet.preview_cells(at))) for at in columns]
    table.diagnostics.report(skip_bad=None)
    return values


def _row_names(sheet: Sheet, column: int) -> list[str]:
    """The name of each row. One that is empty or repeated is refused, and so is a row that is too long."""
    names = [tidy(as_text(cell)) for cell in sheet.preview_cells(column)]
    first_rows: dict[str, int] = {}
    for (number, cells), name in zip(sheet.preview, names):
        if not name or first_rows.setdefault(name, number) != number:
            raise BurgerctlError(f"{sheet.label}, row {number}: {quote(name)} is empty or listed twice")
        if any(map(as_text, cells[len(sheet.header) :])):
            raise BurgerctlError(f"{sheet.label}, row {number}: it has more cells than the header")
    return names


def read_properties(path: str | Path, quiet: bool = False) -> list[Property]:
    """Read a property table from a file. `quiet` drops the warning about unused columns."""
    return properties_in(read_sheet(path), quiet)


def properties_in(sheet: Sheet, quiet: bool = False) -> list[Property]:
    """Make a property of each column of numbers.

    Each row is an ingredient, named in the column headed `ingredient` or `name`, or else in the first column
    of text.
    """
    header, label, filled = sheet.header, sheet.label, sheet.filled_columns()
    textual = [c for c in filled if not is_numeric(sheet, c)]
    numeric = [c for c in filled if c not in textual and header[c] and not looks_like_index(sheet, c)]
    if not textual or not numeric:
        raise BurgerctlError(f"{label} needs a column of ingredient names, and a column of numbers beside it")
    name_column = next((c for c in textual if fold(header[c]) in _INGREDIENT_HEADERS), textual[0])
    unused = [sheet.title(c) for c in filled if c not in (name_column, *numeric)]
    if unused and not quiet:
        log.warning("%s: left out as text or an index: %s", label, listing(unused))
    if len({fold(header[c]) for c in numeric}) < len(numeric):
        raise BurgerctlError(f"{label}: two columns have the same header; rename one")
    names = tuple(_row_names(sheet, name_column))
    if merged := Vocabulary(names).merged:
        log.warning("%s lists both %s and %s, so letter case counts in it", label, *map(quote, merged[0]))
        names = ExactNames(names)
    columns = parse_numeric_columns(sheet, numeric)
    return [Property(header[c], label, names, values) for c, values in zip(numeric, columns)]


def read_groups(path: str | Path) -> dict[str, list[str]]:
    """Read each group's members. Unless a header says otherwise, the ingredient comes before its group."""
    sheet = read_sheet(path, Layout(no_header=True))
    rows = sheet.preview
    columns = [c for c in range(len(sheet.header)) if any(map(as_text, sheet.preview_cells(c)))][:2]
    for position, (_, cells) in enumerate(rows[:50]):
        titles = [fold(as_text(cell)) for cell in cells]
        of_names = [c for c, title in enumerate(titles) if title in _INGREDIENT_HEADERS]
        of_groups = [c for c, title in enumerate(titles) if title in _GROUP_HEADERS]
        if of_names and of_groups:
            columns = [of_names[0], of_groups[0]]
            rows = rows[position + 1 :]
            break
    if len(columns) < 2 or not rows:
        raise BurgerctlError(
            f"{sheet.label} needs the columns ingredient and group, with a row for each membership"
        )
    groups: dict[str, list[str]] = {}
    pairs = zip(*(column_cells(rows, column) for column in columns))
    for (row_number, _), pair in zip(rows, pairs):
        name, group = (tidy(as_text(cell)) for cell in pair)
        problem = spreadsheet_error(pair[0]) or spreadsheet_error(pair[1])
        if problem or not name:
            raise BurgerctlError(
                f"{sheet.label}, row {row_number}: a cell {problem or 'names no ingredient'}"
            )
        if group:
            groups.setdefault(group, []).append(name)
    return groups


class DescriptorTable(NamedTuple):
    """`values` has the shape (names, columns), with NaN for a blank. `smiles` is empty or has one a name."""

    label: str
    names: tuple[str, ...]
    columns: tuple[str, ...]
    values: Floats
    smiles: tuple[str, ...] = ()


def read_descriptor_table(path: TableSource) -> DescriptorTable:
    """The names are in the column headed `ingredient` or `name`, or else in the first column of text."""
    sheet = read_sheet(path)
    header, label, filled = sheet.header, sheet.label, sheet.filled_columns()
    if len(sheet.preview) > limits.DESCRIBED_NAMES or len(header) > limits.DESCRIPTORS:
        raise BurgerctlError(
            f"{label} has over {limits.DESCRIBED_NAMES:,} rows or {limits.DESCRIPTORS:,} columns, the limit"
        )
    of_smiles = [c for c in filled if "smiles" in fold(header[c])][:1]
    named = [c for c in filled if fold(header[c]) in _NAME_HEADERS]
    textual = [c for c in filled if c not in of_smiles and not is_numeric(sheet, c)]
    name_columns = [*named, *textual, *of_smiles][:1]
    numeric = [c for c in filled if c not in (*name_columns, *textual, *of_smiles) and header[c]]
    numeric = [c for c in numeric if c or not looks_like_index(sheet, c)]
    if not name_columns or not (numeric or of_smiles):
        raise BurgerctlError(f"{label} needs a column of names, and numbers or a column `smiles` beside it")
    names = _row_names(sheet, name_columns[0])
    values = np.array(parse_numeric_columns(sheet, numeric)).reshape(len(numeric), len(names)).T
    cells = sheet.preview_cells(of_smiles[0]) if of_smiles else []
    case_counts = len(set(map(fold, names))) < len(names) or any(category_key(n) != fold(n) for n in names)
    return DescriptorTable(
        label,
        ExactNames(names) if case_counts else tuple(names),
        tuple(header[c] for c in numeric),
        values,
        tuple("" if is_blank(cell) else tidy(as_text(cell)) for cell in cells),
    )
