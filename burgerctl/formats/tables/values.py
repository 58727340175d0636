"""A column's cells as numbers or categories, with each bad cell and each bold reading remarked on."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.errors import quote
from burgerctl.data.names import tidy
from burgerctl.data.recipes import Floats, Ints
from burgerctl.formats.tables.cells.numbers import Interpretation, NumberParser
from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, as_text, breakage, is_nothing, label_key
from burgerctl.formats.tables.cells.units import Unit, factor, obstacle
from burgerctl.formats.tables.diagnostics import CellDiagnostics
from burgerctl.formats.tables.parsed_rows import ParsedRows


class Cells(NamedTuple):
    """Cells of one column of a run. Where a row has several or none, `rows` says whose each is."""

    run: ParsedRows
    column: int
    cells: Sequence[Cell]
    rows: Sequence[int] | None = None

    def row(self, at: int) -> int:
        return at if self.rows is None else self.rows[at]

    def example(self, at: int) -> str:
        return f"{quote(self.cells[at], 30)} in row {self.run.numbers[self.row(at)]}"


class ValueReader:
    def __init__(self, numbers: NumberParser, remarks: CellDiagnostics, keep_case: bool) -> None:
        self.numbers, self.remarks, self.keep_case = numbers, remarks, keep_case
        self._units: dict[int, Unit] = {}
        self._categories: dict[int, dict[str, str]] = {}

    def fault(self, given: Cells, at: int, problem: str) -> None:
        cell = given.cells[at]
        shown = "it" if cell is UNCOMPUTED else quote(cell)
        self.remarks.fault(given.run, given.row(at), given.column, f"{shown} {problem}")

    def tagged(self, given: Cells) -> tuple[Floats, list[tuple[Unit | None, Interpretation | None, Ints]]]:
        """The values, NaN where there is none; and the places of each unit and reading among them."""
        values, tags = self.numbers.column(given.cells)
        for at in np.flatnonzero(np.isinf(values)).tolist():
            self.fault(given, at, self.numbers.fault(given.cells[at]))
            values[at] = np.nan
        return values, [] if tags is None else list(self._groups(given, tags))

    def _groups(self, given: Cells, tags: Ints) -> Iterator[tuple[Unit | None, Interpretation | None, Ints]]:
        for tag in dict.fromkeys(tags[tags > 0].tolist()):
            (unit, how), places = self.numbers.tags[tag], np.flatnonzero(tags == tag)
            if how:
                self.remarks.count(how, given.example(places[0]), len(places))
            yield unit, how, places

    def measures(self, given: Cells) -> Floats:
        """Of a property or a setting. A second unit in its cells is a fault: 1 GPa is not 1 MPa."""
        values, groups = self.tagged(given)
        for unit, how, places in groups:
            problem = (
                "is a balance, which only an ingredient can be" if how is Interpretation.balance else None
            )
            if unit and factor(unit, first := self._units.setdefault(given.column, unit)) != 1:
                problem = obstacle(unit, first)
            for at in places.tolist() if problem else ():
                self.fault(given, at, str(problem))
        return values

    def texts(self, given: Cells) -> list[str]:
        texts = {cell: as_text(cell) for cell in set(given.cells)}
        broken = any(map(breakage, texts))
        for at, cell in enumerate(given.cells) if broken else ():
            if problem := breakage(cell):
                self.fault(given, at, problem)
        return list(map(texts.__getitem__, given.cells))

    def categories(self, given: Cells) -> NDArray[Any]:
        """Each in its first spelling, and NaN where there is none."""
        spellings = self._categories.setdefault(given.column, {})
        values = np.full(len(given.cells), np.nan, object)
        for at, text in enumerate(map(tidy, self.texts(given))):
            if self.numbers.is_missing(text):
                self.remarks.count(Interpretation.missing, given.example(at))
            elif not is_nothing(text):
                values[at] = spellings.setdefault(text if self.keep_case else label_key(text), text)
                if values[at] != text:
                    self.remarks.count("a category spelt in another way, merged", given.example(at))
        return values
