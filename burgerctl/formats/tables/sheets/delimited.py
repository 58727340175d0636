"""Reading CSV, TSV and other delimited text as a sheet."""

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
