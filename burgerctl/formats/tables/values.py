"""Reading a column's cells as numbers, as categories, or as results with their failures, limits and words."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.errors import listing, quote
from burgerctl.data.names import is_cyclic_smiles, tidy
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.data.schema import Role
from burgerctl.formats.tables.cells.numbers import (
    Interpretation,
    NumberParser,
    ParsedNumber,
    Tag,
    is_amount,
    read_cell,
)
from burgerctl.formats.tables.cells.results import ResultWords, grade_key, side_of_unstated_limit, split_limit
from burgerctl.formats.tables.cells.text import (
    Cell,
    as_text,
    is_blank,
    is_blank_label,
    label_key,
    spreadsheet_error,
)
from burgerctl.formats.tables.columns.roles import TEXT, ColumnRoles
from burgerctl.formats.tables.parsed_rows import ColumnCells, ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.units import Unit, conversion_problem, factor

_FLAGS = "give it to --failed if the experiment failed, or to --missing if it stands for no value"
_FLAGS_OR_GRADES = f"{_FLAGS}, or order the words with --grades"


class ValueReader:
    """Reads the columns of one table, remembering each column's unit and categories from chunk to chunk."""

    def __init__(self, parser: NumberParser, keep_case: bool = False) -> None:
        self.parser = parser
        self._keep_case = keep_case
        self._units: dict[int, Unit] = {}
        self._categories: dict[int, dict[str, str]] = {}

    def numbers(self, source: ColumnCells) -> tuple[Floats, dict[Tag, Ints]]:
        """Parse numbers, with NaN for no value, and group their positions by unit and interpretation."""
        values, groups = self.parser.column(source.cells)
        for position in np.flatnonzero(np.isinf(values)).tolist():
            source.reject([position], self.parser.explain_failure(source.cells[position]))
            values[position] = np.nan
        for (_, interpretation), positions in groups.items():
            if interpretation:
                source.note(interpretation, positions)
        return values, groups

    def measurements(self, source: ColumnCells) -> Floats:
        """Read a property or a setting. A second unit in its cells is an error, since 1 GPa is not 1 MPa."""
        values, groups = self.numbers(source)
        for (unit, interpretation), positions in groups.items():
            if unit and factor(unit, first_unit := self._units.setdefault(source.column, unit)) != 1:
                source.reject(positions, conversion_problem(unit, first_unit))
            elif interpretation is Interpretation.balance:
                source.reject(positions, "is a balance, which only an ingredient can be")
        return values

    def categories(self, source: ColumnCells) -> NDArray[Any]:
        """Read categories, each in its first spelling, with NaN where there is none."""
        spellings = self._categories.setdefault(source.column, {})
        values = np.full(len(source.cells), np.nan, object)
        for position, text in enumerate(map(tidy, source.texts())):
            if self.parser.is_missing(text):
                source.note(Interpretation.missing, [position])
            elif not is_blank_label(text):
                is_exact = self._keep_case or text in spellings or is_cyclic_smiles(text)
                values[position] = spellings.setdefault(text if is_exact else label_key(text), text)
                if values[position] != text:
                    source.note("a category spelt in another way, merged", [position])
        return values


class _Result(NamedTuple):
    """What a result's cell says. `side` is 1 if it lies above its `number`, and -1 if below."""

    number: Cell = ""
    side: int = 0
    failed: bool = False
    problem: str = ""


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

    def read(self, chunk: ParsedRows, table: Sequence[ColumnCells]) -> None:
        """A failure in a column of text, such as a status, counts for each result that the row lacks."""
        remarked = np.zeros(len(chunk.valid), bool)
        for column in self._remarks:
            remarked |= [self._words.is_failure(cell) for cell in table[column].cells]
        for column, name in self._columns.properties.items():
            values, chunk.sides[name], chunk.failed[name] = self._read(table[column], remarked)
            chunk.values[Role.result, name] = values

    def _interpret(self, cell: Cell, column: int) -> _Result:
        numbers, parser = self._numbers[column], self._values.parser
        grades = self._columns.columns[column].grades
        if (of_word := numbers.get(grade_key(as_text(cell)))) is not None:
            return _Result(of_word)
        if self._words.is_failure(cell):
            return _Result(failed=True)
        if is_blank(cell) or spreadsheet_error(cell) or parser.is_missing(cell):
            return _Result(cell)
        if numbers:
            # A sheet that burgerctl wrote holds the ranks. Where the grades are numbers, that is ambiguous.
            ranks = [ParsedNumber(rank) for rank in numbers.values()]
            if read_cell(cell, parser.decimal) in ranks and not any(map(is_amount, grades)):
                return _Result(cell)
            if grades:
                return _Result(problem=f"is none of the grades {listing(list(map(quote, grades)))}; {_FLAGS}")
            return _Result(problem=f"is neither a pass nor a fail; {_FLAGS_OR_GRADES}")
        if side := side_of_unstated_limit(cell):
            return _Result(side=side)
        number, side = split_limit(cell)
        if is_amount(number):
            return _Result(number, side)
        return _Result(problem=f"is not a finite number; {_FLAGS_OR_GRADES}")

    def _read(self, source: ColumnCells, remarked: Bools) -> tuple[Floats, Floats, Bools]:
        """A column's values, their sides of a limit, and its failures."""
        values, groups = self._values.parser.column(source.cells)
        is_plain = np.isfinite(values) & (not self._numbers[source.column] and not self._words.failed)
        for positions in groups.values():
            is_plain[positions] = False
        interpret = cache(partial(self._interpret, column=source.column))
        cells, sides, failed = list(source.cells), np.zeros(len(values)), np.zeros(len(values), bool)
        others = np.flatnonzero(~is_plain)
        for row in others.tolist():
            cells[row], sides[row], failed[row], problem = interpret(cells[row])
            if problem:
                source.reject([row], problem)
        values = self._values.measurements(source._replace(cells=cells))
        is_stated = ~np.isnan(values)
        inferred = remarked & ~is_stated & ~failed & (sides == 0)
        notes = {
            "below a limit, read as half of it, and marked as censored": (sides < 0) & is_stated,
            "beyond a limit that is not given, so beyond all the column's numbers": (sides != 0) & ~is_stated,
            "above a limit, read as the limit, and marked as censored": (sides > 0) & is_stated,
            "a failed experiment": failed,
        }
        _, groups = self._values.parser.column([cells[row] for row in others.tolist()])
        for (_, interpretation), positions in groups.items():
            rows = others[positions]
            if interpretation is Interpretation.limit:  # The parser has halved `0.5 max`.
                values[rows] *= 2
                sides[rows] = -1
            elif interpretation is Interpretation.trace:
                source.note("read as not measured; if it means not detected, write <LOD", rows, warn=True)
        for message, marked in notes.items():
            source.note(message, np.flatnonzero(marked))
        if inferred.any():
            example = source.chunk.row_name(int(inferred.argmax()))
            message = "empty, and read as failed, as another column says"
            source.chunk.diagnostics.note(message, example, int(inferred.sum()))
        return values, sides, failed | inferred
