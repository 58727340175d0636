"""Reading a column's cells as numbers or categories, and collecting the bad and the ambiguous ones."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.errors import BurgerctlError, counted, quote
from burgerctl.data.names import is_cyclic_smiles, tidy
from burgerctl.data.recipes import Floats, Ints
from burgerctl.formats.tables.cells.numbers import Interpretation, NumberParser
from burgerctl.formats.tables.cells.text import (
    UNCOMPUTED,
    Cell,
    as_text,
    is_blank_label,
    label_key,
    spreadsheet_error,
)
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.units import Unit, conversion_problem, factor

log = logging.getLogger(__name__)

_SHOWN_ERRORS = 5


@dataclass
class _Tally:
    """How often one message applies, and its first example."""

    level: int
    noun: str
    example: str
    count: int = 0


class CellDiagnostics:
    """Collects the errors and notes about one sheet's cells, and reports them together."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._errors: list[tuple[int, str]] = []
        self._bad_rows: set[int] = set()
        self._tallies: dict[str, _Tally] = {}

    def add_error(self, chunk: ParsedRows, row: int, column: int | None, problem: str) -> None:
        """Record a bad cell, or a bad row if `column` is None, and mark the row as invalid."""
        row_number = int(chunk.row_numbers[row])
        chunk.valid[row] = False
        self._bad_rows.add(row_number)
        if len(self._errors) < 1000:
            self._errors.append((row_number, f"{self.sheet.location(row_number, column)}: {problem}"))

    def note(
        self, message: str, example: str, times: int = 1, *, noun: str = "cell", warn: bool = False
    ) -> None:
        """Count occurrences of a message, keeping the first example."""
        level = logging.WARNING if warn else logging.INFO
        self._tallies.setdefault(message, _Tally(level, noun, example)).count += times

    def report(self, skip_bad: bool | None) -> None:
        """Log the notes, and refuse the table if it has bad rows, unless they are to be skipped.

        `skip_bad` is None where the command has no such flag.
        """
        label = self.sheet.label
        for message, tally in self._tallies.items():
            is_plural = tally.count > 1
            count = counted(tally.count, tally.noun)
            log.log(
                tally.level,
                "%s: %s: %s (%s%s)",
                label,
                count,
                message,
                ("first " if is_plural else ""),
                tally.example,
            )
        if not self._bad_rows:
            return
        count = counted(len(self._bad_rows), "bad row")
        shown = "".join(f"\n  {text}" for _, text in sorted(self._errors)[:_SHOWN_ERRORS])
        if not skip_bad:
            hint = (
                "" if skip_bad is None or self.sheet.is_frame else ", or use `burgerctl convert --skip-bad`"
            )
            raise BurgerctlError(f"{label} has {count}; mend them{hint}{shown}")
        log.warning("%s: skipped %s%s", label, count, shown)


class ColumnCells(NamedTuple):
    """The cells of one column of a chunk. Where a row has several or none, `rows` gives each cell's row."""

    chunk: ParsedRows
    column: int
    cells: Sequence[Cell]
    rows: Sequence[int] | None = None

    def row(self, position: int) -> int:
        return position if self.rows is None else self.rows[position]

    def example(self, position: int) -> str:
        return f"{quote(self.cells[position], 30)} in {self.chunk.row_name(self.row(position))}"


class ValueReader:
    """Reads the columns of one table, remembering each column's unit and categories from chunk to chunk."""

    def __init__(self, parser: NumberParser, diagnostics: CellDiagnostics, keep_case: bool) -> None:
        self.parser = parser
        self.diagnostics = diagnostics
        self.keep_case = keep_case
        self._units: dict[int, Unit] = {}
        self._categories: dict[int, dict[str, str]] = {}

    def reject(self, source: ColumnCells, position: int, problem: str) -> None:
        """Record that a cell is bad. `problem` ends a sentence that starts with the cell."""
        cell = source.cells[position]
        shown = "it" if cell is UNCOMPUTED else quote(cell)
        self.diagnostics.add_error(source.chunk, source.row(position), source.column, f"{shown} {problem}")

    def parse_tagged(
        self, source: ColumnCells
    ) -> tuple[Floats, list[tuple[Unit | None, Interpretation | None, Ints]]]:
        """Parse numbers, with NaN for no value, and group their positions by unit and interpretation."""
        values, tags = self.parser.column(source.cells)
        for position in np.flatnonzero(np.isinf(values)).tolist():
            self.reject(source, position, self.parser.explain_failure(source.cells[position]))
            values[position] = np.nan
        return values, [] if tags is None else list(self._tag_groups(source, tags))

    def _tag_groups(
        self, source: ColumnCells, tags: Ints
    ) -> Iterator[tuple[Unit | None, Interpretation | None, Ints]]:
        for tag in dict.fromkeys(tags[tags > 0].tolist()):
            unit, interpretation = self.parser.tags[tag]
            positions = np.flatnonzero(tags == tag)
            if interpretation:
                self.diagnostics.note(interpretation, source.example(positions[0]), len(positions))
            yield unit, interpretation, positions

    def measurements(self, source: ColumnCells) -> Floats:
        """Read a property or a setting. A second unit in its cells is an error, since 1 GPa is not 1 MPa."""
        return self.interpreted_measurements(source)[0]

    def interpreted_measurements(
        self, source: ColumnCells
    ) -> tuple[Floats, dict[Interpretation | None, list[int]]]:
        """As `measurements`, with the positions of the cells of each interpretation."""
        values, groups = self.parse_tagged(source)
        interpreted: dict[Interpretation | None, list[int]] = {}
        for unit, interpretation, positions in groups:
            interpreted.setdefault(interpretation, []).extend(positions.tolist())
            problem = (
                "is a balance, which only an ingredient can be"
                if interpretation is Interpretation.balance
                else None
            )
            if unit and factor(unit, first_unit := self._units.setdefault(source.column, unit)) != 1:
                problem = conversion_problem(unit, first_unit)
            for position in positions.tolist() if problem else ():
                self.reject(source, position, str(problem))
        return values, interpreted

    def texts(self, source: ColumnCells) -> list[str]:
        """Read cells as text, rejecting spreadsheet errors."""
        texts = {cell: as_text(cell) for cell in set(source.cells)}
        has_errors = any(map(spreadsheet_error, texts))
        for position, cell in enumerate(source.cells) if has_errors else ():
            if problem := spreadsheet_error(cell):
                self.reject(source, position, problem)
        return list(map(texts.__getitem__, source.cells))

    def categories(self, source: ColumnCells) -> NDArray[Any]:
        """Read categories, each in its first spelling, with NaN where there is none."""
        spellings = self._categories.setdefault(source.column, {})
        values = np.full(len(source.cells), np.nan, object)
        for position, text in enumerate(map(tidy, self.texts(source))):
            if self.parser.is_missing(text):
                self.diagnostics.note(Interpretation.missing, source.example(position))
            elif not is_blank_label(text):
                is_exact = self.keep_case or text in spellings or is_cyclic_smiles(text)
                values[position] = spellings.setdefault(text if is_exact else label_key(text), text)
                if values[position] != text:
                    self.diagnostics.note("a category spelt in another way, merged", source.example(position))
        return values
