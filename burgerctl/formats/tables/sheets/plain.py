"""Reading delimited text, data frames and arrays of JSON objects as sheets."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any, cast

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.formats.sources import Frame, frame_columns, is_null
from burgerctl.formats.tables.cells.numbers import is_number
from burgerctl.formats.tables.cells.text import Cell, is_filled
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import detect_header
from burgerctl.formats.tables.sheets.sheet import Row, Sheet


def read_delimited(blocks: Iterable[tuple[int, bytes]], label: str, layout: Layout) -> Sheet:
    """Read blocks of lines as a sheet. The separator is given, declared by a `sep=` line, or detected."""
    lines = (line for _, data in blocks for line in io.StringIO(data.decode().replace("\x1a", "")))
    first_lines = list(islice(lines, 200))
    separator = {"tab": "\t", "\\t": "\t"}.get(layout.separator or "", layout.separator)
    if separator is not None and (len(separator) != 1 or separator in '"\n'):
        raise UsageError(f"--separator takes one character or `tab`, not {quote(separator)}")
    if first_lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', first_lines[0], re.IGNORECASE)):
        separator = separator or declared[1]
        first_lines[0] = "\n"
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    separator = separator or _detect_separator(first_lines)

    def rows() -> Iterator[Row]:
        reader = csv.reader(chain(first_lines, lines), delimiter=separator, skipinitialspace=True)
        row_number = 1
        try:
            for cells in reader:
                # An unclosed quote swallows the rest of the file, so its cell ends in a newline.
                span = reader.line_num - row_number + 1
                if span > 1 and cells[-1].endswith("\n") and cells[-1].count(separator) >= span:
                    raise BurgerctlError(f"{label}, row {row_number}: a quotation mark is never closed")
                yield row_number, cast("list[Cell]", cells)
                row_number = reader.line_num + 1
        except csv.Error as error:
            raise BurgerctlError(
                f"{label}, row {row_number}: {error}; is a quotation mark left open?"
            ) from None

    return detect_header(rows(), label, separator, layout)


def _detect_separator(lines: list[str]) -> str:
    """The separator that splits most rows into equally many cells, and then leaves the fewest quotes.

    Commas lose ties, because they are also decimal marks.
    """

    def score(separator: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        rows_per_width = [count for width, count in Counter(map(len, rows)).items() if width > 1]
        quotes = sum(cell.count('"') for row in rows for cell in row)
        return max(rows_per_width, default=0) + sum(rows_per_width), -quotes

    best = max("\t;|,", key=score)
    return best if score(best)[0] else ","


def _cell(value: object) -> Cell:
    if is_null(value):
        return ""
    is_exact = isinstance(value, float) or (type(value) is int and abs(value) < 2**53)
    return float(value) if is_exact and math.isfinite(value) else str(value)  # type: ignore[arg-type]


def read_frame(frame: Frame, layout: Layout) -> Sheet:
    header, columns = frame_columns(frame.native)
    if not columns or not columns[0]:
        raise BurgerctlError(f"{frame} is empty")
    sheet = read_rows(header, zip(*columns), str(frame), layout)
    sheet.is_frame = True
    return sheet


def read_rows(header: Sequence[Any], rows: Iterable[Sequence[Any]], label: str, layout: Layout) -> Sheet:
    """Rows are numbered by their position, from 0. Columns of two levels are a header of two rows."""
    depth = max(len(title) if isinstance(title, tuple) else 1 for title in header)
    titles = [title if isinstance(title, tuple) else (*[None] * (depth - 1), title) for title in header]

    def cells() -> Iterator[list[Cell]]:
        # pandas invents these titles for the empty cells of a header.
        for level in zip(*titles):
            yield ["" if str(title).startswith("Unnamed: ") else _cell(title) for title in level]
        yield from (list(map(_cell, row)) for row in rows)

    numbers = sum(is_number(_cell(title[-1]), bare=True) for title in titles)
    if 2 * numbers >= len(titles) and not (layout.transpose or layout.no_header):
        raise BurgerctlError(
            f"the columns of {label} are numbers; name them, or pass transpose=True if each is a recipe"
        )
    has_header = depth == 1 and not layout.transpose and sum(map(is_filled, next(cells()))) > 1
    layout = replace(layout, header_row=-1 if has_header else None)
    return detect_header(enumerate(cells(), -depth), label, None, layout)


def from_objects(objects: list[dict[str, Any]], label: str, layout: Layout) -> Sheet:
    """Make a sheet with a column for each key. The objects' rows are numbered from 1."""
    keys = list({key: None for row in objects for key in row})
    rows = ([_cell(row.get(key)) for key in keys] for row in objects)
    layout = replace(layout, header_row=None if layout.transpose else 0, no_header=False)
    return detect_header(enumerate(chain([list(keys)], rows)), label, None, layout)
