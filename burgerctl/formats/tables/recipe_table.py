"""Reading recipes from a table of any shape."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, groupby, islice
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import Vocabulary, fold
from burgerctl.data.recipes import Recipes
from burgerctl.data.schema import TableReading
from burgerctl.formats.tables import assembly
from burgerctl.formats.tables.cells.numbers import NumberParser
from burgerctl.formats.tables.cells.text import as_text, is_blank
from burgerctl.formats.tables.columns import kinds
from burgerctl.formats.tables.columns.assignment import assign_roles
from burgerctl.formats.tables.columns.memory import reading_of
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import CellDiagnostics, ColumnCells, ParsedRows
from burgerctl.formats.tables.report import report_table, warn_of_near_decisions
from burgerctl.formats.tables.shapes import ShapeReader
from burgerctl.formats.tables.sheets.sheet import Row, Sheet, is_batch_header
from burgerctl.formats.tables.values import ResultReader, ValueReader

_SUMMARY = re.compile(r"\s*((grand |sub-?)?totals?|sum|mean|average)( ?[(\[].*)?:?\s*", re.IGNORECASE)
_AFTER_SUMMARY = re.compile(
    r"\s*(min(imum)?|max(imum)?|median|sd|st\.? ?d(ev)?|count|n)\.?:?\s*", re.IGNORECASE
)
_SOURCE = re.compile(r"\b(name|doi|url|source|ref(erence)?|citation)\b", re.IGNORECASE)
_MOST_NOTES = 6
_OWN_KEYS = (
    "id",
    "step",
    "unit",
    "keep_case",
    "ingredients",
    "settings",
    "blocks",
    "properties",
    "censored",
    "failed",
)
"""A reference's note may not take the place of these keys of its record."""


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
            example = f"{quote(label)} in {diagnostics.sheet.names.row(row[0])}"
            diagnostics.note(assembly.SUMMARY, example, noun="row", warn=True)
        else:
            yield row


class ParsedSheet(NamedTuple):
    """A sheet's rows, checked and ready to be passed on."""

    table: ParsedRows
    names: tuple[str, ...]
    unit: str | None
    reading: TableReading | None

    def batches(self) -> Iterator[Recipes]:
        return (replace(batch, reading=self.reading) for batch in self.table.recipes(self.names, self.unit))

    def row_names(self) -> list[str]:
        return [self.table.row_name(row) for row in np.flatnonzero(self.table.valid).tolist()]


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
        rows: Iterator[Row] = chain(sheet.preview, _without_summaries(sheet.rest, diagnostics))
        if columns.long:
            rows = _without_summaries(sheet.rows(), diagnostics, columns.long[1])
        parts = [reader.read_part(part) for _, part in groupby(rows, lambda row: sheet.names.part(row[0]))]
        if not parts:
            raise BurgerctlError(f"{sheet.label} holds nothing but totals")
        table = parts[0] if len(parts) == 1 else ParsedRows.join(parts)
        if not columns.is_wide:
            assembly.sum_repeats(table, vocabulary.names)
        assembly.fill_balances(table, layout, amounts.target, vocabulary)
        if columns.is_wide and not layout.open_amounts:
            assembly.fill_unrecorded(table, vocabulary.names)
        assembly.fill_unstated_limits(table)
        if "noised_by" not in columns.keys and (columns.ingredients or not columns.is_wide):
            sizes = np.bincount(table.rows, minlength=len(table.valid))
            for row in np.flatnonzero(table.valid & (sizes == 0)).tolist():
                table.reject(row, "no ingredient of this recipe has an amount")
        unit = amounts.unit if columns.formula is None else str(reader.shapes.formula_unit)
        report_table(sheet, columns, table, vocabulary.names, unit)
        amounts.warn()
        return ParsedSheet(table, vocabulary.frozen(), unit, reading_of(sheet, columns, layout))

    def report_cells(self, layout: Layout) -> None:
        """Log the notes on the cells, and refuse the table if it has bad rows that are not to be skipped."""
        self._diagnostics.report(layout.skip_bad)


def read_table(sheet: Sheet, layout: Layout, vocabulary: Vocabulary) -> Iterator[Recipes]:
    """Yield the recipes of a sheet that is read by itself. It is checked whole first."""
    body = TableBody(sheet)
    _, (columns,) = assign_roles([sheet], [sheet.label], layout)
    if layout.is_reference and not columns.long:
        columns = _with_notes(sheet, columns)
    parsed = body.parse(columns, layout, vocabulary)
    warn_of_near_decisions([(sheet, columns)], layout)
    body.report_cells(layout)
    yield from parsed.batches()


def _with_notes(sheet: Sheet, columns: ColumnRoles) -> ColumnRoles:
    """A few of a reference's unused columns become keys: names and sources first, and then other text."""

    def priority(column: int) -> tuple[bool, bool]:
        return not _SOURCE.search(sheet.header[column]), kinds.is_numeric(sheet, column)

    notes: dict[str, int] = {}
    for column in sorted(filter(sheet.preview_values, columns.left_out), key=priority):
        title = sheet.header[column]
        key = "name" if fold(title) in kinds.NAME_HEADERS else title
        if title and fold(key) not in (*_OWN_KEYS, *columns.keys) and len(notes) < _MOST_NOTES:
            notes.setdefault(key, column)
    others = {at: column for at, column in columns.columns.items() if at not in notes.values()}
    return replace(columns, columns=others, keys={**columns.keys, **notes})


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
        self.values = ValueReader(NumberParser(columns.decimal, layout.words.missing), columns.keep_case)
        self.results = ResultReader(sheet, columns, layout.words, self.values)
        self.shapes = ShapeReader(sheet, columns, layout, self.values, vocabulary)
        self.margins = sorted(set(range(len(sheet.header))) - {*columns.columns, *columns.structural})
        self.is_reference = layout.is_reference

    def read_part(self, rows: Iterator[Row]) -> ParsedRows:
        """Parse the rows of one sheet, which has its own recipes' labels and its own row of sums."""
        size = max(64, min(8192, 500_000 // len(self.sheet.header)))
        part = ParsedRows.join(
            [self._read_chunk(chunk) for chunk in iter(lambda: list(islice(rows, size)), [])]
        )
        if self.columns.is_wide and "noised_by" not in self.columns.keys:
            assembly.drop_last_row_of_sums(part)
        return assembly.regroup(part, self.columns) if self.columns.long else part

    def _read_chunk(self, rows: list[Row]) -> ParsedRows:
        """Parse a chunk of rows, recording each bad cell."""
        chunk, header, columns = ParsedRows.of(rows, self.diagnostics), self.sheet.header, self.columns
        for row, (_, cells) in enumerate(rows):
            if len(cells) > len(header) and (extra := [c for c in cells[len(header) :] if not is_blank(c)]):
                chunk.reject(row, f"{quote(extra[0])} lies beyond the last column")
            elif len(cells) < len(header):
                if any(header[len(cells) :]):
                    chunk.reject(row, f"{len(cells)} cells under a header of {len(header)}")
                cells += [""] * (len(header) - len(cells))
        table = [ColumnCells(chunk, *column) for column in enumerate(zip(*(cells for _, cells in rows)))]
        for source in (table[column] for column in self.margins):
            source.reject(
                (row for row, cell in enumerate(source.cells) if not is_blank(cell)), "has no header"
            )
        self.results.read(chunk, table)
        for column, name in columns.predictions.items():
            chunk.predictions[name] = self.values.measurements(table[column])
        for column, name in columns.settings.items():
            is_category = columns.columns[column].kind == "category"
            read = self.values.categories if is_category else self.values.measurements
            chunk.settings[name] = read(table[column])
        for column, name in columns.blocks.items():
            chunk.blocks[name] = self.values.categories(table[column])
        for name, members in columns.indicators.items():
            marks = np.nan_to_num([self.values.measurements(table[column]) for column in members])
            chunk.settings[name] = np.array([header[column] for column in members], object)[marks.argmax(0)]
            for row in np.flatnonzero((marks.sum(0) != 1) | (marks.max(0) != 1)).tolist():
                chunk.reject(row, f"exactly one of the columns of {quote(name)} must be 1", members[0])
        chunk.keys = self._keys(chunk, table)
        self.shapes.read(chunk, table)
        return chunk

    def _keys(self, chunk: ParsedRows, table: list[ColumnCells]) -> dict[str, list[str]]:
        """A reference keeps its formulas as they are written, or else its rows' places. No note is bad."""
        columns = {key: table[column] for key, column in self.columns.keys.items() if key != "keep_case"}
        if not self.is_reference:
            return {key: column.texts() for key, column in columns.items()}
        if self.columns.formula is not None:
            columns["formula"] = table[self.columns.formula]
        keys = {key: list(map(as_text, column.cells)) for key, column in columns.items()}
        if not (keys.keys() & {"name", "id", "formula"}):
            keys["row"] = list(map(chunk.row_name, range(len(chunk.valid))))
        return keys
