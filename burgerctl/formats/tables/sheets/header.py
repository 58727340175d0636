"""Finding a table's header, and turning a table that has a recipe in each column.

A header may lie below a title, span two rows, or have a row of units below it.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, dropwhile, islice, zip_longest

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, EmptyInput, UsageError, quote
from burgerctl.data.names import fold, tidy
from burgerctl.formats.tables.cells.numbers import is_amount, is_number
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, is_filled, spreadsheet_error
from burgerctl.formats.tables.cells.titles import find_title, measurement_unit, parse_title, short_key
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Row, RowNames, Sheet, column_letters, is_batch_header
from burgerctl.formats.units import known_unit

log = logging.getLogger(__name__)

_PREVIEW_CELLS = 200_000
_HEADER_ROWS = 50
_LEADING_COLUMNS = 4
_CORNERS = ("ingredient", "component", "raw material")


def preview_of(rows: Iterator[Row], label: str) -> list[Row]:
    """Take the first rows from the iterator."""
    preview: list[Row] = []
    cell_count = 0
    for row in rows:
        if len(row[1]) > limits.INGREDIENTS + 100:
            raise BurgerctlError(f"{label}, row {row[0]}: over {limits.INGREDIENTS:,} ingredients, the limit")
        preview.append(row)
        cell_count += len(row[1])
        if cell_count > _PREVIEW_CELLS and len(preview) >= 200:
            break
    if not preview:
        raise EmptyInput(f"{label} is empty")
    return preview


def detect_header(all_rows: Iterable[Row], label: str, separator: str | None, layout: Layout) -> Sheet:
    """Make a sheet from numbered rows: skip the empty ones, turn it if need be, and find the header."""
    rows = (row for row in all_rows if row[1] and (is_filled(row[1][0]) or any(map(is_filled, row[1]))))
    preview = list(islice(rows, 1))
    if preview and is_batch_header(preview[0][1]):
        layout = layout.for_batch()
    rest: Iterator[Row] = chain(preview, rows)
    if not layout.transpose:
        preview = preview_of(rest, label)
        if layout.no_header or layout.has_shape or not (name := row_named(preview, layout.result_names)):
            return _with_header(preview, rest, label, separator, layout)
        log.warning(
            "%s: %s heads a row, so each column is read as a recipe, as by --transpose", label, quote(name)
        )
        rest = chain(preview, rest)
    turned, names = transposed(rest, label)
    rest = iter(turned)
    sheet = _with_header(preview_of(rest, label), rest, label, separator, layout)
    sheet.names = names
    return sheet


def _with_header(
    preview: list[Row], rows: Iterator[Row], label: str, separator: str | None, layout: Layout
) -> Sheet:
    if layout.no_header:
        width = max(len(cells) for _, cells in preview)
        return Sheet(label, separator, [f"column {i + 1}" for i in range(width)], preview, rows)
    first = last = _header_position(preview, label, layout)
    if layout.header_row is None and _is_lower_header(preview, first + 1):
        last += 1
    elif first and preview[first - 1][0] + 1 == preview[first][0] and _is_upper_header(preview, first - 1):
        first -= 1
    if first:
        title = as_text(next(filter(is_filled, preview[0][1])))
        log.info(
            "%s: the header is row %d; left out what is above it (%s)", label, preview[last][0], quote(title)
        )
    for column, cell in enumerate(preview[last][1]):
        if problem := spreadsheet_error(cell):
            raise BurgerctlError(
                f"{label}, row {preview[last][0]}, column {column + 1}: the header {problem}"
            )
    sheet = Sheet(label, separator, _texts(preview[last][1]), preview[last + 1 :], rows)
    if first < last:
        log.info("%s: the header is rows %d and %d", label, preview[first][0], preview[last][0])
        _join_header_rows(_texts(preview[first][1]), sheet)
    if units := _unit_row(sheet.header, sheet.preview):
        log.info("%s: row %d holds the units", label, sheet.preview[0][0])
        sheet.units, sheet.preview = units, sheet.preview[1:]
    return sheet


def _texts(cells: list[Cell]) -> list[str]:
    return [tidy(as_text(cell)) for cell in cells]


def _header_position(preview: list[Row], label: str, layout: Layout) -> int:
    """The position in the preview of the row that --header-row names, or of the first that looks like one."""
    if layout.header_row is not None:
        for position, (row_number, _) in enumerate(preview):
            if row_number == layout.header_row:
                return position
        raise UsageError(f"{label}: row {layout.header_row} is empty or too far down to be the header")
    # A title fills only a cell or two, whereas the header names most of the columns that the rows use.
    filled_counts = Counter(i for _, row in preview[:200] for i, cell in enumerate(row) if is_filled(cell))
    width = sum(count > 1 for count in filled_counts.values())
    for position, (row_number, cells) in enumerate(preview[:50]):
        filled = sum(map(is_filled, cells))
        is_comment = isinstance(cells[0], str) and re.match(r"#\s*\w", cells[0]) and filled < width
        is_wide_enough = filled >= min(width, max(2, 0.6 * width))
        if not is_comment and (is_wide_enough or _is_lower_header(preview, position + 1)):
            if sum(is_number(cell, bare=True) for cell in cells) * 2 >= filled:
                raise BurgerctlError(
                    f"{label}, row {row_number}: the header seems to be numbers; "
                    "use `burgerctl convert` with --no-header if there is none, with --header-row to name "
                    "its row, or with --transpose if each column is a recipe"
                )
            return position
    raise BurgerctlError(
        f"{label}: found no header; use `burgerctl convert` with --header-row or --no-header"
    )


def _is_upper_header(preview: list[Row], position: int) -> bool:
    """Whether a row groups the columns below it, and is not a title or a line such as `Operator: name`."""
    upper, lower = _texts(preview[position][1]), _texts(preview[position + 1][1])
    words = [text for text in upper if text]
    if any(is_number(text, bare=True) or text.endswith(":") or text.startswith("#") for text in words):
        return False
    if len(words) == 1:
        return not upper[0] and any(lower[: upper.index(words[0])])
    upper += [""] * (len(lower) - len(upper))
    spans_columns = any(
        text and (not next_text or text == next_text) and below
        for text, next_text, below in zip(upper, upper[1:], lower[1:])
    )
    return spans_columns or upper == lower


def _is_lower_header(preview: list[Row], position: int) -> bool:
    """Whether a row holds words, below a row of groups and above rows of numbers."""
    if position + 1 >= len(preview) or not _is_upper_header(preview, position - 1):
        return False
    upper = _texts(preview[position - 1][1])
    cells = preview[position][1]
    if any(is_number(cell, bare=True) for cell in cells) or _unit_row(upper, preview[position:]):
        return False
    below = preview[position + 1 : position + 20]
    numeric = {c for _, row in below for c, cell in enumerate(row) if is_number(cell, bare=True)}
    named = {c for c, cell in enumerate(cells) if is_filled(cell)} & numeric
    words = [c for c in named if not is_amount(cells[c]) or re.fullmatch(r"\d+ ?(d|h|days?)", str(cells[c]))]
    covered = numeric <= named | {c for c, text in enumerate(upper) if text or not c}
    return covered and len(words) > 1 and 2 * len(words) > len(named)


def _join_header_rows(upper: list[str], sheet: Sheet) -> None:
    """Merge the upper row of a header into the sheet's.

    The lower row names a column. Its group is put in front only where that name alone would not identify it.
    """
    width = max(len(upper), len(sheet.header))
    upper, lower = (row + [""] * (width - len(row)) for row in (upper, sheet.header))
    counts = Counter(map(fold, lower))
    group = ""
    sheet.header = []
    for column, (above, name) in enumerate(zip(upper, lower)):
        group = above or group
        if name and group and group != name:
            sheet.groups[column] = group
            if counts[fold(name)] > 1 or is_number(name) or parse_title(group).measured_in:
                name = f"{group} {name}"
        sheet.header.append(name or above)
        group = group if name and name != above else ""


def _unit_row(header: list[str], rows: list[Row]) -> dict[int, str]:
    """The first row's cells by column, if they are the units of columns of numbers, and otherwise nothing."""
    if len(rows) < 2:
        return {}
    numeric = {
        c for _, row in rows[1:20] for c, cell in enumerate(row) if not is_blank(cell) and is_amount(cell)
    }
    texts = {
        column: text[1:-1].strip() if text[0] + text[-1] in ("()", "[]") else text
        for column, text in enumerate(_texts(rows[0][1])[: len(header)])
        if text and text != header[column]
    }
    if any(is_number(text, bare=True) and text != "1" for text in texts.values()):
        return {}
    filled = {column: text for column, text in texts.items() if not is_blank(text)}
    known = {
        c for c, text in filled.items() if known_unit(text) or measurement_unit(text, of_a_quantity=True)
    }
    units_over_numbers = len(known & numeric)
    return filled if units_over_numbers and 2 * units_over_numbers >= len(filled.keys() & numeric) else {}


def is_corner(cell: Cell) -> bool:
    """Whether this is a usual heading for a column that lists ingredients."""
    return short_key(as_text(cell)).removesuffix("s") in _CORNERS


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
        whole = (row for row, label in labels.items() if short_key(label) == fold(name))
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
