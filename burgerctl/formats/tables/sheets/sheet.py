"""A table with its header found, whatever file it came from."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

from burgerctl.formats.tables.cells.text import Cell, is_blank

Row = tuple[int, list[Cell]]
"""A row's number as an editor or spreadsheet shows it, and its cells."""


def letters(column: int) -> str:
    """A spreadsheet's name for a column that is counted from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


@dataclass
class Sheet:
    """`preview` holds the first rows below the header, from which the kinds of columns are told."""

    label: str
    separator: str | None
    """None for a file whose cells are apart already."""
    header: list[str]
    preview: list[Row]
    rest: Iterator[Row]
    units: dict[int, str] = field(default_factory=dict)
    """From a row of units below the header."""
    groups: dict[int, str] = field(default_factory=dict)
    """From the upper row of a header of two."""
    is_workbook: bool = False
    _columns: dict[int, list[Cell]] = field(default_factory=dict)

    def rows(self) -> Iterator[Row]:
        return chain(self.preview, self.rest)

    def previewed(self, column: int) -> list[Cell]:
        """The column's first cells that are not blank."""
        if column not in self._columns:
            self._columns[column] = [cell for cell in self.cells(column) if not is_blank(cell)]
        return self._columns[column]

    def cells(self, column: int) -> list[Cell]:
        """One for each row of the preview."""
        return [cells[column] if column < len(cells) else "" for _, cells in self.preview]

    def title(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def place(self, number: int, column: int | None) -> str:
        if column is None:
            return f"row {number}"
        cell = f"cell {letters(column)}{number}, " * self.is_workbook
        return f"{cell}row {number}, column {column + 1} ({self.header[column][:40]})"
