"""Rows of cells from delimited text or a workbook, with the header found."""

import csv
import io
import logging
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import find, tidy
from burgerctl.formats.tables.cells import Cell, as_text, is_blank, is_number
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.workbook_limits import check_archive
from burgerctl.formats.text import Source

log = logging.getLogger(__name__)

Row = tuple[int, list[Cell]]
"""A row's number as an editor or spreadsheet shows it, and its cells."""
_PREVIEW_CELLS = 200_000


@dataclass
class Sheet:
    """`preview` holds the first rows below the header, from which the kinds of columns are told."""

    label: str
    separator: str | None
    header: list[str]
    preview: list[Row]
    rest: Iterator[Row]

    def rows(self) -> Iterator[Row]:
        return chain(self.preview, self.rest)

    def previewed(self, column: int) -> list[Cell]:
        """The column's first cells that are not blank."""
        return [
            cells[column] for _, cells in self.preview if column < len(cells) and not is_blank(cells[column])
        ]


def looks_like_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook(source: Source, layout: Layout) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    data = source.whole(limits.WORKBOOK_BYTES)
    try:
        if data.startswith(b"PK"):
            check_archive(data, source.label)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if layout.sheet is not None:
            by_number = layout.sheet not in names and layout.sheet in map(str, range(1, len(names) + 1))
            names = [names[int(layout.sheet) - 1 if by_number else find(layout.sheet, names, "sheet")]]
        filled = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise BurgerctlError(
            f"{source.label} is damaged, or is not an xlsx, xls or ods file: {error}"
        ) from None
    if not filled:
        raise BurgerctlError(f"{source.label} is empty")
    if len(filled) > 1:
        raise BurgerctlError(
            f"{source.label} has several sheets ({listing([quote(s.name) for s in filled])}); "
            "choose one with `burgerctl convert --sheet`"
        )
    rows = ([_cell(value) for value in row] for row in filled[0].to_python(skip_empty_area=False))
    return _with_header(enumerate(rows, 1), source.label, None, layout)


def _cell(value: Any) -> Cell:
    return float(value) if type(value) in (int, float) else str(value)


def delimited(blocks: Iterable[tuple[int, bytes]], label: str, layout: Layout) -> Sheet:
    lines = (line for _, data in blocks for line in io.StringIO(data.decode().replace("\x1a", "")))
    first = list(islice(lines, 200))
    separator = {"tab": "\t", "\\t": "\t"}.get(layout.separator or "", layout.separator)
    if separator is not None and (len(separator) != 1 or separator in '"\n'):
        raise UsageError(f"--separator takes one character or `tab`, not {quote(separator)}")
    if first and (declared := re.fullmatch(r'"?sep=(.)"?\n', first[0], re.IGNORECASE)):
        separator, first[0] = separator or declared[1], "\n"
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    separator = separator or _separator(first)

    def rows() -> Iterator[Row]:
        reader = csv.reader(chain(first, lines), delimiter=separator, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                if reader.line_num > number and cells[-1].count(separator) >= reader.line_num - number + 1:
                    _refuse_open_quote(cells[-1], label, number)
                yield number, list(cells)
                number = reader.line_num + 1
        except csv.Error as error:
            raise BurgerctlError(f"{label}, row {number}: {error}; is a quotation mark left open?") from None

    return _with_header(rows(), label, separator, layout)


def _refuse_open_quote(cell: str, label: str, number: int) -> None:
    """An unclosed quote swallows the rest of the file, line ends and all."""
    if cell.endswith("\n"):
        raise BurgerctlError(f"{label}, row {number}: a quotation mark is never closed")


def _separator(lines: list[str]) -> str:
    """The one that cuts the most rows into equally many cells. Commas lose ties, being also decimal marks."""

    def merit(separator: str) -> int:
        try:
            widths = Counter(
                len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)
            )
        except csv.Error:
            return 0
        split = [count for width, count in widths.items() if width > 1]
        return max(split, default=0) + sum(split)

    best = max("\t;|,", key=merit)
    return best if merit(best) else ","


def _filled(cells: list[Cell]) -> int:
    return sum(1 for cell in cells if not isinstance(cell, str) or cell.strip())


def _with_header(numbered: Iterable[Row], label: str, separator: str | None, layout: Layout) -> Sheet:
    rows = (row for row in numbered if any(not isinstance(c, str) or c.strip() for c in row[1]))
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
    at = _header_position(preview, label, layout)
    if at:
        above = as_text(next(cell for cell in preview[0][1] if _filled([cell])))
        log.info(
            "%s: the header is row %d; left out what is above it (%s)", label, preview[at][0], quote(above)
        )
    header = [tidy(as_text(cell)) for cell in preview[at][1]]
    return Sheet(label, separator, header, preview[at + 1 :], rows)


def _header_position(preview: list[Row], label: str, layout: Layout) -> int:
    if layout.header_row is not None:
        for at, (number, _) in enumerate(preview):
            if number == layout.header_row:
                return at
        raise UsageError(f"{label}: row {layout.header_row} is empty or too far down to be the header")
    # A title fills a cell or two. The header names most of the columns that the rows use.
    used = Counter(i for _, cells in preview[:200] for i, cell in enumerate(cells) if _filled([cell]))
    width = sum(count > 1 for count in used.values())
    for at, (number, cells) in enumerate(preview[:50]):
        filled = _filled(cells)
        comment = isinstance(cells[0], str) and re.match(r"#\s*\w", cells[0]) and filled < width
        if filled >= min(width, max(2, 0.6 * width)) and not comment:
            if sum(is_number(cell, bare=True) for cell in cells) * 2 >= filled:
                raise BurgerctlError(
                    f"{label}, row {number}: the header seems to be numbers; use `burgerctl convert` with "
                    "--no-header if there is none, or with --header-row to name its row"
                )
            return at
    raise BurgerctlError(
        f"{label}: found no header; use `burgerctl convert` with --header-row or --no-header"
    )
