"""Finding the header: below a title, in two rows, or above a row of units."""

import logging
import re
from collections import Counter
from collections.abc import Iterable

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, tidy
from burgerctl.formats.tables.cells.numbers import is_amount, is_number
from burgerctl.formats.tables.cells.text import Cell, as_text, breakage, is_blank, is_filled
from burgerctl.formats.tables.cells.titles import measurement_unit, parse_title
from burgerctl.formats.tables.cells.units import known_unit
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Row, Sheet

log = logging.getLogger(__name__)

_PREVIEW_CELLS = 200_000


def with_header(numbered: Iterable[Row], label: str, separator: str | None, layout: Layout) -> Sheet:
    rows = (row for row in numbered if row[1] and (is_filled(row[1][0]) or any(map(is_filled, row[1]))))
    preview: list[Row] = []
    seen = 0
    for row in rows:
        if len(row[1]) > limits.INGREDIENTS + 100:
            raise BurgerctlError(f"{label}, row {row[0]}: over {limits.INGREDIENTS:,} ingredients, the limit")
        preview.append(row)
        seen += len(row[1])
        if seen > _PREVIEW_CELLS and len(preview) >= 200:
            break
    if not preview:
        raise BurgerctlError(f"{label} is empty")
    if layout.no_header:
        width = max(len(cells) for _, cells in preview)
        return Sheet(label, separator, [f"column {i + 1}" for i in range(width)], preview, rows)
    first = last = _header_position(preview, label, layout)
    if layout.header_row is None and _is_lower_header(preview, first + 1):
        last += 1
    elif first and preview[first - 1][0] + 1 == preview[first][0] and _is_upper_header(preview, first - 1):
        first -= 1
    if first:
        above = as_text(next(filter(is_filled, preview[0][1])))
        log.info(
            "%s: the header is row %d; left out what is above it (%s)", label, preview[last][0], quote(above)
        )
    for column, cell in enumerate(preview[last][1]):
        if problem := breakage(cell):
            raise BurgerctlError(
                f"{label}, row {preview[last][0]}, column {column + 1}: the header {problem}"
            )
    sheet = Sheet(label, separator, _texts(preview[last][1]), preview[last + 1 :], rows)
    if first < last:
        log.info("%s: the header is rows %d and %d", label, preview[first][0], preview[last][0])
        _join(_texts(preview[first][1]), sheet)
    if units := _units(sheet.header, sheet.preview):
        log.info("%s: row %d holds the units", label, sheet.preview[0][0])
        sheet.units, sheet.preview = units, sheet.preview[1:]
    return sheet


def _texts(cells: list[Cell]) -> list[str]:
    return [tidy(as_text(cell)) for cell in cells]


def _header_position(preview: list[Row], label: str, layout: Layout) -> int:
    if layout.header_row is not None:
        for at, (number, _) in enumerate(preview):
            if number == layout.header_row:
                return at
        raise UsageError(f"{label}: row {layout.header_row} is empty or too far down to be the header")
    # A title fills a cell or two. The header names most of the columns that the rows use.
    used = Counter(i for _, cells in preview[:200] for i, cell in enumerate(cells) if is_filled(cell))
    width = sum(count > 1 for count in used.values())
    for at, (number, cells) in enumerate(preview[:50]):
        filled = sum(map(is_filled, cells))
        comment = isinstance(cells[0], str) and re.match(r"#\s*\w", cells[0]) and filled < width
        if (filled >= min(width, max(2, 0.6 * width)) or _is_lower_header(preview, at + 1)) and not comment:
            if sum(is_number(cell, bare=True) for cell in cells) * 2 >= filled:
                raise BurgerctlError(
                    f"{label}, row {number}: the header seems to be numbers; use `burgerctl convert` with "
                    "--no-header if there is none, or with --header-row to name its row"
                )
            return at
    raise BurgerctlError(
        f"{label}: found no header; use `burgerctl convert` with --header-row or --no-header"
    )


def _is_upper_header(preview: list[Row], at: int) -> bool:
    """A row of words that groups the columns below it, and is no title or `Operator: name`."""
    upper, lower = _texts(preview[at][1]), _texts(preview[at + 1][1])
    words = [text for text in upper if text]
    if any(is_number(text, bare=True) or text.endswith(":") or text.startswith("#") for text in words):
        return False
    if len(words) == 1:
        return not upper[0] and any(lower[: upper.index(words[0])])
    upper += [""] * (len(lower) - len(upper))
    spans = any(a and (not b or a == b) and below for a, b, below in zip(upper, upper[1:], lower[1:]))
    return spans or upper == lower


def _is_lower_header(preview: list[Row], at: int) -> bool:
    """A row of words below a row of groups, where the rows further down have numbers."""
    if at + 1 >= len(preview) or not _is_upper_header(preview, at - 1):
        return False
    upper, cells = _texts(preview[at - 1][1]), preview[at][1]
    if any(is_number(cell, bare=True) for cell in cells) or _units(upper, preview[at:]):
        return False
    below = preview[at + 1 : at + 20]
    numeric = {c for _, row in below for c, cell in enumerate(row) if is_number(cell, bare=True)}
    named = {c for c, cell in enumerate(cells) if is_filled(cell)} & numeric
    words = [c for c in named if not is_amount(cells[c]) or re.fullmatch(r"\d+ ?(d|h|days?)", str(cells[c]))]
    covered = numeric <= named | {c for c, text in enumerate(upper) if text or not c}
    return covered and len(words) > 1 and 2 * len(words) > len(named)


def _join(upper: list[str], sheet: Sheet) -> None:
    """The lower row names a column. Its group comes first only where that name alone would not tell it."""
    width = max(len(upper), len(sheet.header))
    upper, lower = (row + [""] * (width - len(row)) for row in (upper, sheet.header))
    counts, group = Counter(map(fold, lower)), ""
    sheet.header = []
    for column, (above, name) in enumerate(zip(upper, lower)):
        group = above or group
        if name and group and group != name:
            sheet.groups[column] = group
            if counts[fold(name)] > 1 or is_number(name) or parse_title(group).measured_in:
                name = f"{group} {name}"
        sheet.header.append(name or above)
        group = group if name and name != above else ""


def _units(header: list[str], rows: list[Row]) -> dict[int, str]:
    """The first row's cells, if they are the units of columns of numbers."""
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
    given = {column: text for column, text in texts.items() if not is_blank(text)}
    known = {c: t for c, t in given.items() if known_unit(t) or measurement_unit(t, of_a_quantity=True)}
    over_numbers = len(known.keys() & numeric)
    return given if over_numbers and 2 * over_numbers >= len(given.keys() & numeric) else {}
