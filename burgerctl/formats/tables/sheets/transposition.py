"""Tables with a recipe in each column, and the ingredients down the rows."""

import logging
from collections.abc import Iterable, Sequence
from itertools import dropwhile, islice, zip_longest

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import fold
from burgerctl.formats.tables.cells.numbers import is_amount
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, is_filled
from burgerctl.formats.tables.cells.titles import find_title, parse_title
from burgerctl.formats.tables.sheets.sheet import Row, RowNames, column_letters

log = logging.getLogger(__name__)

_HEADER_ROWS = 50
_LEADING_COLUMNS = 4
_CORNERS = ("ingredient", "component", "raw material")


def is_corner(cell: Cell) -> bool:
    """Whether this is a usual heading for a column that lists ingredients."""
    return fold(parse_title(as_text(cell)).short).removesuffix("s") in _CORNERS


def _label_column(rows: Sequence[Row]) -> int:
    """The column that names the rows: the first, unless it only numbers them or sorts them into groups."""
    first = min(next(c for c, cell in enumerate(cells) if is_filled(cell)) for _, cells in rows)
    table = [cells[first:] for _, cells in rows[:_HEADER_ROWS] if sum(map(is_filled, cells)) > 1]
    if not table or is_corner(table[0][0]):
        return first
    only_numbers_before = True
    for offset, (heading, *cells) in enumerate(islice(zip_longest(*table, fillvalue=""), _LEADING_COLUMNS)):
        filled = [cell for cell in cells if is_filled(cell)]
        are_labels = len(set(filled)) == len(cells) > 1 and not any(map(is_amount, filled))
        if are_labels:
            return first + offset if only_numbers_before or is_corner(heading) else first
        only_numbers_before &= all(map(is_amount, filled))
    return first


def row_named(rows: Sequence[Row], results: Sequence[str]) -> str | None:
    """One of these results that heads a row of numbers, provided that none of them heads a column."""
    if not results:
        return None
    margin = _label_column(rows)
    texts = (
        cell for _, cells in rows[:_HEADER_ROWS] for cell in cells[margin + 1 :] if isinstance(cell, str)
    )
    corner = map(as_text, rows[0][1][: margin + 1])
    titles = [title for title in {*corner, *texts} if any(map(str.isalpha, title))]
    if any(find_title(name, {0: title}) is not None for name in results for title in titles):
        return None
    numbered = enumerate(rows[: limits.INGREDIENTS])
    labels = {row: as_text(cells[margin]) for row, (_, cells) in numbered if row and margin < len(cells)}
    for name in results:
        # A recipe may well be called `low cost`, so a word of a label counts only beside a unit.
        whole = (row for row, label in labels.items() if fold(parse_title(label).short) == fold(name))
        row = find_title(
            name, {row: label for row, label in labels.items() if parse_title(label).measured_in}
        )
        for cells in (rows[row][1][margin + 1 :] for row in (*whole, row) if row is not None):
            if any(not is_blank(cell) and is_amount(cell) for cell in cells):
                return name
    return None


class TransposedNames(RowNames):
    """Names each row and cell by where it stands in the file. `lines` are the file's rows."""

    def __init__(self, lines: Sequence[int]) -> None:
        self._lines = lines

    def row(self, number: int) -> str:
        return f"column {column_letters(number - 1)}"

    def cell(self, number: int, column: int, is_workbook: bool) -> str:
        return f"{self.row(number)}, row {self._lines[column]}"


def _names_the_recipes(cells: list[Cell]) -> bool:
    corner, *others = cells
    labels = [cell for cell in others if not is_blank(cell)]
    is_text = 2 * sum(map(is_amount, labels)) < len(labels) and len(set(labels)) == len(labels)
    return not is_filled(corner) or is_corner(corner) or is_text


def _row_of_names(rows: Sequence[Row]) -> int:
    """The position of the row that names the recipes: the first, unless that is a banner above them."""
    filled = [[cell for cell in cells if is_filled(cell)] for _, cells in rows[:_HEADER_ROWS]]
    for position, cells in enumerate(filled):
        if len(set(cells)) == len(cells) > len(filled[0]) + 1 and is_corner(cells[0]):
            return position
    return 0


def transposed(rows: Iterable[Row], label: str) -> tuple[list[Row], RowNames]:
    """The columns as rows, numbered from 1, without any title above them. The first row may name them."""
    kept: list[Row] = []
    for row in dropwhile(lambda row: sum(map(is_filled, row[1])) < 2, rows):
        kept.append(row)
        if len(kept) > limits.INGREDIENTS + 100:
            raise BurgerctlError(
                f"{label}: with --transpose a row is an ingredient, and {limits.INGREDIENTS:,} is the limit"
            )
    if position := _row_of_names(kept):
        kept.insert(0, kept.pop(position))
    columns = enumerate(zip_longest(*(cells for _, cells in kept), fillvalue=""), 1)
    turned: list[Row] = [(number, list(cells)) for number, cells in columns if any(map(is_filled, cells))]
    margin = _label_column(kept) if kept else 0
    if skipped := [column_letters(number - 1) for number, _ in turned if number <= margin]:
        log.info("%s: left out, as numbers or groups of the rows: column %s", label, ", ".join(skipped))
        del turned[: len(skipped)]
    if turned and _names_the_recipes([cells[0] for _, cells in turned]):
        has_names = "name" in (fold(as_text(cell)) for cell in turned[0][1][1:])
        turned[0][1][0] = "id" if has_names else "name"
    return turned, TransposedNames([number for number, _ in kept])
