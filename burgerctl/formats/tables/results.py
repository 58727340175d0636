"""Reading a table's columns of results, with their failures, limits and words."""

from collections.abc import Sequence

import numpy as np

from burgerctl.data.errors import listing, quote
from burgerctl.data.recipes import Bools
from burgerctl.formats.tables.cells.numbers import Interpretation, is_amount, read_cell
from burgerctl.formats.tables.cells.results import ResultWords, grade_key, side_of_unstated_limit, split_limit
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, spreadsheet_error
from burgerctl.formats.tables.columns.roles import TEXT, ColumnRoles
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.tables.values import ColumnCells, ValueReader

_FLAGS = "give it to --failed if the experiment failed, or to --missing if it stands for no value"


class ResultReader:
    """Reads the properties of one table. Its preview decides which of them hold words."""

    def __init__(self, sheet: Sheet, columns: ColumnRoles, words: ResultWords, values: ValueReader) -> None:
        self._columns = columns
        self._words = words
        self._values = values
        self._numbers = {
            column: words.numbers_for(sheet.preview_values(column), columns.columns[column].grades)
            for column in columns.properties
        }
        self._remarks = [
            column
            for column, reason in columns.left_out.items()
            if reason == TEXT and any(map(words.is_failure, set(sheet.preview_values(column))))
        ]

    def read(self, chunk: ParsedRows, table: Sequence[Sequence[Cell]]) -> None:
        """A failure in a column of text, such as a status, counts for each result that the row lacks."""
        remarked = np.zeros(len(chunk.valid), bool)
        for column in self._remarks:
            remarked |= [self._words.is_failure(cell) for cell in table[column]]
        for column, name in self._columns.properties.items():
            self._read_column(ColumnCells(chunk, column, table[column]), name, remarked)

    def _problem(self, cell: Cell, column: int) -> str | None:
        """Why a cell that is no word of its column cannot be read, unless the number parser will say so."""
        if is_blank(cell) or spreadsheet_error(cell) or self._values.parser.is_missing(cell):
            return None
        if numbers := self._numbers[column]:
            parsed = read_cell(cell, self._values.parser.decimal)
            grades = self._columns.columns[column].grades
            # A sheet that burgerctl wrote holds the ranks. Where the grades are numbers, that is ambiguous.
            ranks_allowed = not any(map(is_amount, grades or ()))
            if parsed and parsed[1:] == (None, None) and parsed.value in numbers.values() and ranks_allowed:
                return None
            if grades:
                return f"is none of the grades {listing(list(map(quote, grades)))}; {_FLAGS}"
            return f"is neither a pass nor a fail; {_FLAGS}, or order the words with --grades"
        if is_amount(split_limit(cell)[0]) or side_of_unstated_limit(cell):
            return None
        return f"is not a finite number; {_FLAGS}, or order the words with --grades"

    def _interpret(self, cell: Cell, column: int) -> tuple[Cell, int, bool, str | None]:
        """The cell to parse as a number, its side of a limit, whether it failed, and any problem."""
        if (number := self._numbers[column].get(grade_key(as_text(cell)))) is not None:
            return number, 0, False, None
        if self._words.is_failure(cell):
            return "", 0, True, None
        if problem := self._problem(cell, column):
            return "", 0, False, problem
        if self._values.parser.is_missing(cell):
            return cell, 0, False, None
        if side := side_of_unstated_limit(cell):
            return "", side, False, None
        return *split_limit(cell), False, None

    def _read_column(self, source: ColumnCells, name: str, remarked: Bools) -> None:
        chunk, column = source.chunk, source.column
        distinct = list(set(source.cells))
        values, tags = self._values.parser.column(distinct)
        is_plain = np.isfinite(values) & (True if tags is None else tags == 0)
        is_plain &= not (self._numbers[column] or self._words.failed)
        odd = {cell: self._interpret(cell, column) for cell, plain in zip(distinct, is_plain) if not plain}
        cells, sides, failed = list(source.cells), np.zeros(len(remarked)), np.zeros(len(remarked), bool)
        for row, cell in enumerate(source.cells) if odd else ():
            if cell in odd:
                cells[row], sides[row], failed[row], problem = odd[cell]
                if problem:
                    self._values.reject(source, row, problem)
        values, interpretations = self._values.interpreted_measurements(source._replace(cells=cells))
        below_maximum = interpretations.get(Interpretation.limit, [])  # The parser has halved `0.5 max`.
        values[below_maximum] *= 2
        for row in interpretations.get(Interpretation.trace, [])[:1]:
            self._values.diagnostics.note(
                "read as not measured; if it means not detected, write <LOD",
                source.example(row),
                len(interpretations[Interpretation.trace]),
                warn=True,
            )
        inferred = remarked & np.isnan(values) & ~failed & (sides == 0)
        is_stated = ~np.isnan(values)
        notes = (
            ((sides < 0) & is_stated, "below a limit, read as half of it, and marked as censored"),
            (
                (sides != 0) & ~is_stated,
                "beyond a limit that is not given, so beyond all the column's numbers",
            ),
            ((sides > 0) & is_stated, "above a limit, read as the limit, and marked as censored"),
            (failed, "a failed experiment"),
        )
        for marked, message in notes:
            if marked.any():
                self._values.diagnostics.note(
                    message, source.example(int(marked.argmax())), int(marked.sum())
                )
        if inferred.any():
            example = chunk.row_name(int(inferred.argmax()))
            message = "empty, and read as failed, as another column says"
            self._values.diagnostics.note(message, example, int(inferred.sum()))
        sides[below_maximum] = -1
        chunk.properties[name] = values
        chunk.sides[name] = sides
        chunk.failed[name] = failed | inferred


def fill_unstated_limits(chunks: Sequence[ParsedRows]) -> None:
    """A cell such as <LOD lies below its column's least number. In a column without numbers it is 0."""
    for name in chunks[0].sides:
        numbers = np.concatenate([chunk.properties[name] for chunk in chunks])
        numbers = numbers[~np.isnan(numbers)]
        least = numbers[numbers > 0].min() if (numbers > 0).any() else numbers.min(initial=0)
        for chunk in chunks:
            values, sides = chunk.properties[name], chunk.sides[name]
            is_unstated = np.isnan(values) & (sides != 0)
            values[is_unstated] = np.where(sides < 0, least, numbers.max() if len(numbers) else np.nan)[
                is_unstated
            ]
            sides[np.isnan(values)] = 0
