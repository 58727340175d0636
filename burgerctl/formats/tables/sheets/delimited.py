"""Rows of cells from CSV, TSV and the like."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import cast

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.formats.tables.cells.text import Cell
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import with_header
from burgerctl.formats.tables.sheets.sheet import Row, Sheet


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
                yield number, cast("list[Cell]", cells)
                number = reader.line_num + 1
        except csv.Error as error:
            raise BurgerctlError(f"{label}, row {number}: {error}; is a quotation mark left open?") from None

    return with_header(rows(), label, separator, layout)


def _refuse_open_quote(cell: str, label: str, number: int) -> None:
    """An unclosed quote swallows the rest of the file, line ends and all."""
    if cell.endswith("\n"):
        raise BurgerctlError(f"{label}, row {number}: a quotation mark is never closed")


def _separator(lines: list[str]) -> str:
    """The one that cuts the most rows into equally many cells, and then leaves the fewest quotes in them.

    Commas lose ties, being also decimal marks.
    """

    def merit(separator: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        split = [count for width, count in Counter(map(len, rows)).items() if width > 1]
        return max(split, default=0) + sum(split), -sum(cell.count('"') for row in rows for cell in row)

    best = max("\t;|,", key=merit)
    return best if merit(best)[0] else ","
