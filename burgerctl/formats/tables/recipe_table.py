"""Reading recipes from a table of any shape."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, groupby, islice
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.data.schema import TableReading
from burgerctl.formats.tables import assembly
from burgerctl.formats.tables.amounts import AmountReader, unit_in
from burgerctl.formats.tables.cells.numbers import NumberParser
from burgerctl.formats.tables.cells.text import is_blank
from burgerctl.formats.tables.columns.assignment import assign_roles
from burgerctl.formats.tables.columns.memory import reading_of
from burgerctl.formats.tables.columns.profile import title_of
from burgerctl.formats.tables.columns.roles import ColumnRoles, previewed_amounts
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.report import report_table, warn_of_near_decisions
from burgerctl.formats.tables.results import ResultReader, fill_unstated_limits
from burgerctl.formats.tables.shapes import ShapeReader
from burgerctl.formats.tables.sheets.sheet import Row, Sheet, is_batch_header
from burgerctl.formats.tables.values import CellDiagnostics, ColumnCells, ValueReader
from burgerctl.formats.units import Unit

_SUMMARY = re.compile(r"\s*((grand |sub-?)?totals?|sum|mean|average)( ?[(\[].*)?:?\s*", re.IGNORECASE)
_AFTER_SUMMARY = re.compile(
    r"\s*(min(imum)?|max(imum)?|median|sd|st\.? ?d(ev)?|count|n)\.?:?\s*", re.IGNORECASE
)


def _without_summaries(rows: Iterable[Row], diagnostics: CellDiagnostics, column: int = 0) -> Iterator[Row]:
    """Yield the rows that are not totals, means or the like.

    A row is a summary if its first filled cell says so, or its cell in `column` does.
    """
    in_summary = False
    is_summary_label = lru_cache(4096)(lambda cell: isinstance(cell, str) and _SUMMARY.fullmatch(cell))
    for row in rows:
        cells = row[1]
        label = cells[0] or next(filter(None, cells), "")
        if not column and (not isinstance(label, str) or label[:1].isdigit()):
            in_summary = False
            yield row
            continue
        if 0 < column < len(cells) and is_summary_label(cells[column]):
            label = cells[column]
        in_summary = bool(
            is_summary_label(label) or (in_summary and not column and _AFTER_SUMMARY.fullmatch(str(label)))
        )
        if in_summary:
            diagnostics.note(
                assembly.SUMMARY,
                f"{quote(label)} in {diagnostics.sheet.names.row(row[0])}",
                noun="row",
                warn=True,
            )
        else:
            yield row


class ParsedSheet(NamedTuple):
    """A sheet's rows, checked and ready to be passed on."""

    chunks: list[ParsedRows]
    names: tuple[str, ...]
    unit: str | None
    reading: TableReading | None

    def batches(self) -> Iterator[Recipes]:
        for chunk in self.chunks:
            for batch in chunk.recipes(self.names, self.unit):
                yield replace(batch, reading=self.reading)

    def row_names(self) -> list[str]:
        return [chunk.row_name(row) for chunk in self.chunks for row in np.flatnonzero(chunk.valid).tolist()]


class TableBody:
    """A sheet's rows without its totals and means. Build it before the columns' roles are decided."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self._diagnostics = sheet, CellDiagnostics(sheet)
        sheet.preview = list(_without_summaries(sheet.preview, self._diagnostics))
        if not sheet.preview:
            raise BurgerctlError(
                f"{sheet.label} has one row only: it is neither records nor a table of recipes"
            )

    def parse(self, columns: ColumnRoles, layout: Layout, vocabulary: Vocabulary) -> ParsedSheet:
        """Parse and check the whole table, and report how it was read."""
        sheet, diagnostics = self.sheet, self._diagnostics
        layout = layout.for_batch() if is_batch_header(sheet.header) else layout
        if layout.draft is not None:
            from burgerctl.formats.tables.columns.choices_file import write_choices

            write_choices(layout.draft, sheet, layout, columns)
        if columns.keep_case:
            vocabulary.keep_case()
        reader = _ChunkReader(sheet, columns, layout, vocabulary, diagnostics)
        amounts = reader.shapes.amounts
        rows = chain(sheet.preview, _without_summaries(sheet.rest, diagnostics))
        if columns.long:
            rows = chain(_without_summaries(sheet.rows(), diagnostics, columns.long[1]))
        parts = groupby(rows, lambda row: sheet.names.part(row[0]))
        chunks = [chunk for _, part in parts for chunk in reader.read_part(part)]
        if not chunks:
            raise BurgerctlError(f"{sheet.label} holds nothing but totals")
        for chunk in () if columns.is_wide else chunks:
            assembly.sum_repeats(chunk, vocabulary.names, diagnostics)
        assembly.fill_balances(chunks, layout, amounts.target, vocabulary, diagnostics)
        if columns.is_wide and not layout.open_amounts:
            assembly.fill_unrecorded(chunks, vocabulary.names, diagnostics)
        fill_unstated_limits(chunks)
        may_be_empty = "noised_by" in columns.keys or (columns.is_wide and not columns.ingredients)
        for chunk in () if may_be_empty else chunks:
            sizes = np.bincount(chunk.rows, minlength=len(chunk.valid))
            for row in np.flatnonzero(chunk.valid & (sizes == 0)).tolist():
                diagnostics.add_error(chunk, row, None, "no ingredient of this recipe has an amount")
        unit = amounts.unit if columns.formula is None else str(reader.shapes.formula_unit)
        report_table(sheet, columns, chunks, vocabulary.names, unit)
        amounts.warn()
        return ParsedSheet(chunks, vocabulary.frozen(), unit, reading_of(sheet, columns, layout))

    def report_cells(self, layout: Layout) -> None:
        """Log the notes on the cells, and refuse the table if it has bad rows that are not to be skipped."""
        self._diagnostics.report(layout.skip_bad)


def read_table(sheet: Sheet, layout: Layout, vocabulary: Vocabulary) -> Iterator[Recipes]:
    """Yield the recipes of a sheet that is read by itself. It is checked whole first."""
    body = TableBody(sheet)
    _, (columns,) = assign_roles([sheet], [sheet.label], layout)
    parsed = body.parse(columns, layout, vocabulary)
    warn_of_near_decisions([(sheet, columns)], layout)
    body.report_cells(layout)
    yield from parsed.batches()


class _ChunkReader:
    """Decides the unit from the preview, and then parses chunks of rows."""

    def __init__(
        self,
        sheet: Sheet,
        columns: ColumnRoles,
        layout: Layout,
        vocabulary: Vocabulary,
        diagnostics: CellDiagnostics,
    ) -> None:
        self.sheet, self.columns, self.diagnostics = sheet, columns, diagnostics
        self.values = ValueReader(
            NumberParser(columns.decimal, layout.words.missing), diagnostics, columns.keep_case
        )
        self.results = ResultReader(sheet, columns, layout.words, self.values)
        self.shapes = ShapeReader(columns, self._amount_reader(layout), vocabulary)
        used = {*columns.columns, *columns.structural}
        self.empty_margins = [column for column in range(len(sheet.header)) if column not in used]

    def _amount_reader(self, layout: Layout) -> AmountReader:
        """Count the units in the preview, and make the reader that converts the amounts."""
        sheet = self.sheet
        columns = self.columns
        parser = self.values.parser
        amount_cells = previewed_amounts(sheet, columns)
        unit_columns = {column: columns.unit_column(column, sheet.header) for column in columns.amounts}
        header_units = {c: unit for c in columns.amounts if (unit := title_of(sheet, c).unit)}
        unit_counts: Counter[Unit] = Counter()
        for column in columns.amounts:
            values, tags = parser.column(amount_cells[column])
            tag_counts = Counter([0] * len(values) if tags is None else tags[values != 0].tolist())
            for tag, count in tag_counts.items():
                if unit := parser.tags[tag][0] or (
                    header_units.get(column) if unit_columns[column] is None else None
                ):
                    unit_counts[unit] += count
        for column in {column for column in unit_columns.values() if column is not None}:
            unit_counts.update(filter(None, map(unit_in, sheet.preview_values(column))))
        unit_counts.update(header_units.values())
        is_noised = "noised_by" in columns.keys
        return AmountReader(self.values, layout, unit_counts, header_units, columns.ingredients, is_noised)

    def read_part(self, rows: Iterator[Row]) -> list[ParsedRows]:
        """Parse the rows of one sheet, which has its own recipes' labels and its own row of sums."""
        size = max(64, min(8192, 500_000 // len(self.sheet.header)))
        chunks = [self._read_chunk(chunk) for chunk in iter(lambda: list(islice(rows, size)), [])]
        if self.columns.long:
            return [assembly.regroup(chunks, self.columns, self.diagnostics)]
        if self.columns.is_wide and "noised_by" not in self.columns.keys:
            assembly.drop_last_row_of_sums(chunks, self.diagnostics)
        return chunks

    def _read_chunk(self, rows: list[Row]) -> ParsedRows:
        """Parse a chunk of rows, recording each bad cell."""
        chunk = ParsedRows(
            np.array([number for number, _ in rows]), np.ones(len(rows), bool), self.sheet.names
        )
        header = self.sheet.header
        columns = self.columns
        add_error = self.diagnostics.add_error
        for row, (_, cells) in enumerate(rows):
            if len(cells) > len(header) and (extra := [c for c in cells[len(header) :] if not is_blank(c)]):
                add_error(chunk, row, None, f"{quote(extra[0])} lies beyond the last column")
            elif len(cells) < len(header):
                if any(header[len(cells) :]):
                    add_error(chunk, row, None, f"{len(cells)} cells under a header of {len(header)}")
                cells += [""] * (len(header) - len(cells))
        table = list(zip(*(cells for _, cells in rows)))
        for column in self.empty_margins:
            for row, cell in enumerate(table[column]):
                if not is_blank(cell):
                    add_error(chunk, row, column, f"{quote(cell)} has no header")
        self.results.read(chunk, table)
        for column, name in columns.predictions.items():
            chunk.predictions[name] = self.values.measurements(ColumnCells(chunk, column, table[column]))
        for column, name in columns.settings.items():
            is_category = columns.columns[column].kind == "category"
            read = self.values.categories if is_category else self.values.measurements
            chunk.settings[name] = read(ColumnCells(chunk, column, table[column]))
        for column, name in columns.blocks.items():
            chunk.blocks[name] = self.values.categories(ColumnCells(chunk, column, table[column]))
        for name, members in columns.indicators.items():
            marks = np.nan_to_num(
                [self.values.measurements(ColumnCells(chunk, c, table[c])) for c in members]
            )
            chunk.settings[name] = np.array([header[column] for column in members], object)[marks.argmax(0)]
            for row in np.flatnonzero((marks.sum(0) != 1) | (marks.max(0) != 1)).tolist():
                add_error(chunk, row, members[0], f"exactly one of the columns of {quote(name)} must be 1")
        for key in columns.keys.keys() - {"keep_case"}:
            chunk.keys[key] = self.values.texts(
                ColumnCells(chunk, columns.keys[key], table[columns.keys[key]])
            )
        self.shapes.read(chunk, table)
        return chunk
