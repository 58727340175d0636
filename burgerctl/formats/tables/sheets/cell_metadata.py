"""What a workbook stores about cells besides their values: errors, number formats and merged ranges."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from burgerctl.formats.tables.cells.text import Cell
from burgerctl.formats.tables.sheets.sheet import Row

_LITERAL = re.compile(r'"[^"]*"|\\.|_.|\*.|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)


def is_percent(number_format: str) -> bool:
    """Whether a number format shows a percentage. A quoted or escaped % does not multiply by 100."""
    return "%" in _LITERAL.sub("", number_format)


def is_date(number_format: str) -> bool:
    return re.search("[dmyhs]", _LITERAL.sub("", number_format), re.IGNORECASE) is not None


def percent_text(value: float, decimal: str | None) -> str:
    """A percentage as the CSV of the same sheet would have it, with all its digits."""
    return f"{100 * value:.15g}%".replace(".", decimal or ".")


@dataclass
class CellMetadata:
    """The corrections to apply to a sheet's plain values. Rows and columns are counted from 0."""

    cells: dict[int, dict[int, Cell]] = field(default_factory=dict)
    """The cells that replace the plain values, by row and column."""
    merged: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    """The column and the last row of each merged range, by its first row."""

    def put(self, row: int, column: int, cell: Cell) -> None:
        self.cells.setdefault(row, {})[column] = cell

    def merge(self, row: int, column: int, last_row: int) -> None:
        if last_row > row:
            self.merged.setdefault(row, []).append((column, last_row))

    def rows(self, values: Iterable[list[Cell]], height: int, width: int) -> Iterator[Row]:
        """Yield the corrected rows. A merged cell's value is copied to each of its rows that is not empty."""
        width = max([width, *(max(cells) + 1 for cells in self.cells.values())])
        carried: dict[int, tuple[Cell, int]] = {}
        extra_rows: Iterator[tuple[int, list[Cell]]] = (
            (row, []) for row in sorted(self.cells) if row >= height
        )
        for rows in (enumerate(values), extra_rows):
            for row, cells in rows:
                cells += [""] * (width - len(cells))
                for column, cell in self.cells.get(row, {}).items():
                    cells[column] = cell
                carried = {column: span for column, span in carried.items() if span[1] >= row}
                if carried and any(cell != "" for cell in cells):
                    for column, (cell, _) in carried.items():
                        cells[column] = cell
                for column, last in self.merged.get(row, ()):
                    if column < width:
                        carried[column] = cells[column], last
                yield row + 1, cells
