"""A table whose header has been found, whatever kind of file it came from."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from burgerctl.formats.tables.cells.text import Cell, is_blank

Row = tuple[int, list[Cell]]
"""A row's number as an editor or spreadsheet shows it, and its cells."""


def column_letters(column: int) -> str:
    """A spreadsheet's name for a column that is counted from 0."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def column_cells(rows: Iterable[Row], column: int) -> list[Cell]:
    """One column's cell from each row. A row that ends before the column gives an empty cell."""
    return [cells[column] if column < len(cells) else "" for _, cells in rows]


class RowNames:
    """Says where a row or a cell stands in its file, in words for a message."""

    def part(self, number: int) -> int:
        """Which of several stacked sheets the row is from."""
        return 0

    def row(self, number: int) -> str:
        return f"row {number}"

    def cell(self, number: int, column: int, is_workbook: bool) -> str:
        place = f"row {number}, column {column + 1}"
        return f"cell {column_letters(column)}{number}, {place}" if is_workbook else place


WEIGHING_SHEET = "to weigh"
"""The second sheet of a batch's workbook, which is not read back."""


def is_batch_header(cells: Sequence[Cell]) -> bool:
    """Whether this is the header that `suggest` writes."""
    return "reason" in cells and "id" in cells[:1]


@dataclass
class Sheet:
    """A header and its rows. `preview` holds the first rows, from which the columns' roles are inferred."""

    label: str
    separator: str | None
    """The separator of delimited text, and None for any other kind of file."""
    header: list[str]
    preview: list[Row]
    rest: Iterator[Row]
    units: dict[int, str] = field(default_factory=dict)
    """Each column's unit, from a row of units below the header."""
    groups: dict[int, str] = field(default_factory=dict)
    """Each column's group, from the upper row of a header of two rows."""
    is_workbook: bool = False
    is_frame: bool = False
    names: RowNames = field(default_factory=RowNames)
    summaries: list[str] = field(default_factory=list)
    """Where each row of totals or means was, of those that have been left out."""
    _cached_values: dict[int, list[Cell]] = field(default_factory=dict)

    def rows(self) -> Iterator[Row]:
        """All rows below the header. Those after the preview can be read only once."""
        return chain(self.preview, self.rest)

    def whole(self) -> "Sheet":
        """The sheet with all its rows in the preview."""
        return replace(self, preview=list(self.rows()))

    def preview_values(self, column: int) -> list[Cell]:
        """The column's cells in the preview that are not blank."""
        if column not in self._cached_values:
            self._cached_values[column] = [cell for cell in self.preview_cells(column) if not is_blank(cell)]
        return self._cached_values[column]

    def preview_cells(self, column: int) -> list[Cell]:
        """The column's cell in each row of the preview."""
        return column_cells(self.preview, column)

    def filled_columns(self) -> list[int]:
        return [column for column in range(len(self.header)) if self.preview_values(column)]

    def title(self, column: int) -> str:
        """The column's name in messages: its header, or else its number."""
        return self.header[column] or f"column {column + 1}"

    def option(self, flag: str, selector: str | None = None) -> str:
        """How the user gives a column a role: by a flag, or for a data frame by an argument."""
        if self.is_frame:
            argument = {"property": "properties", "setting": "settings", "block": "blocks"}.get(flag, flag)
            return f"{argument}=" if selector is None else f"{argument}=[{selector!r}]"
        return f"--{flag}" if selector is None else f"--{flag} {shlex.quote(selector)}"

    def location(self, row_number: int, column: int | None) -> str:
        """Where a row or a cell is, in words for a message."""
        if column is None:
            return self.names.row(row_number)
        return f"{self.names.cell(row_number, column, self.is_workbook)} ({self.header[column][:40]})"
