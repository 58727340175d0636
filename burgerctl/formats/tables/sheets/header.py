"""Finding a table's header, which may lie below a title, span two rows, or have a row of units below it."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, EmptyInput, UsageError, quote
from burgerctl.data.names import fold, tidy
from burgerctl.formats.tables.cells.numbers import is_amount, is_number
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, is_filled, spreadsheet_error
from burgerctl.formats.tables.cells.titles import measurement_unit, parse_title
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Row, Sheet, is_batch_header
from burgerctl.formats.tables.sheets.transposition import row_named, transposed
from burgerctl.formats.units import known_unit

log = logging.getLogger(__name__)

_PREVIEW_CELLS = 200_000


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
    filled_counts = Counter(
        i for _, cells in preview[:200] for i, cell in enumerate(cells) if is_filled(cell)
    )
    width = sum(count > 1 for count in filled_counts.values())
    for position, (row_number, cells) in enumerate(preview[:50]):
        filled = sum(map(is_filled, cells))
        is_comment = isinstance(cells[0], str) and re.match(r"#\s*\w", cells[0]) and filled < width
        if (
            filled >= min(width, max(2, 0.6 * width)) or _is_lower_header(preview, position + 1)
        ) and not is_comment:
            if sum(is_number(cell, bare=True) for cell in cells) * 2 >= filled:
                raise BurgerctlError(
                    f"{label}, row {row_number}: the header seems to be numbers; "
                    "use `burgerctl convert` with "
                    "--no-header if there is none, with --header-row to name its row, "
                    "or with --transpose if each column is a recipe"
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
        c: text
        for c, text in filled.items()
        if known_unit(text) or measurement_unit(text, of_a_quantity=True)
    }
    units_over_numbers = len(known.keys() & numeric)
    return filled if units_over_numbers and 2 * units_over_numbers >= len(filled.keys() & numeric) else {}
