"""Reading recipes from a table of any shape."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, islice

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import Vocabulary, fold
from burgerctl.data.recipes import Recipes
from burgerctl.data.schema import Role
from burgerctl.formats.tables import assembly
from burgerctl.formats.tables.cells.numbers import NumberParser
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank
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


def _without_summaries(rows: Iterable[Row], sheet: Sheet, column: int = 0) -> Iterator[Row]:
    """Yield the rows that are not totals, means or the like, and list the others in the sheet's `summaries`.

    A row is a summary if its first filled cell says so, or its cell in `column` does.
    """
    in_summary = False
    for row in rows:
        number, cells = row
        label = cells[0] or next(filter(None, cells), "")
        if 0 < column < len(cells) and _is_summary_label(cells[column]):
            label = cells[column]
        continues = in_summary and not column and _AFTER_SUMMARY.fullmatch(str(label)) is not None
        if in_summary := continues or _is_summary_label(label):
            sheet.summaries.append(f"{quote(label)} in {sheet.names.row(number)}")
        else:
            yield row


def _is_summary_label(cell: Cell) -> bool:
    return isinstance(cell, str) and _SUMMARY.fullmatch(cell) is not None


def leave_out_summaries(sheet: Sheet) -> None:
    """Take the totals and means out of a sheet, before the roles of its columns are decided."""
    sheet.preview = list(_without_summaries(sheet.preview, sheet))
    sheet.rest = _without_summaries(sheet.rest, sheet)
    if not sheet.preview:
        raise BurgerctlError(f"{sheet.label} has one row only: it is neither records nor a table of recipes")


def parse_table(
    sheet: Sheet, columns: ColumnRoles, layout: Layout, vocabulary: Vocabulary
) -> tuple[ParsedRows, Iterator[Recipes]]:
    """Parse a whole table, and log how it was read. Return its rows, and the recipes of the valid ones.

    The caller must report the rows' `diagnostics`, which refuses a table with bad rows.
    """
    layout = layout.for_batch() if is_batch_header(sheet.header) else layout
    if layout.draft is not None:
        from burgerctl.formats.tables.columns.choices_file import write_choices

        write_choices(layout.draft, sheet, layout, columns)
    if columns.keep_case:
        vocabulary.keep_case()
    reader = _ChunkReader(sheet, columns, layout, vocabulary)
    amounts = reader.shapes.amounts
    rows = _without_summaries(sheet.rows(), sheet, columns.long[1]) if columns.long else sheet.rows()
    parts = [reader.read_part(part) for _, part in groupby(rows, lambda row: sheet.names.part(row[0]))]
    if not parts:
        raise BurgerctlError(f"{sheet.label} holds nothing but totals")
    table = parts[0] if len(parts) == 1 else ParsedRows.join(parts)
    if sheet.summaries:
        message = "a total or other summary of the rows, left out"
        table.diagnostics.note(message, sheet.summaries[0], len(sheet.summaries), noun="row", warn=True)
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
    reading = reading_of(sheet, columns, layout)
    return table, (replace(batch, reading=reading) for batch in table.recipes(vocabulary.frozen(), unit))


def read_table(sheet: Sheet, layout: Layout, vocabulary: Vocabulary) -> Iterator[Recipes]:
    """Yield the recipes of a sheet that is read by itself. It is checked whole first."""
    leave_out_summaries(sheet)
    _, (columns,) = assign_roles([sheet], [sheet.label], layout)
    if layout.is_reference and not columns.long:
        columns = _with_notes(sheet, columns)
    table, batches = parse_table(sheet, columns, layout, vocabulary)
    warn_of_near_decisions([(sheet, columns)], layout)
    table.diagnostics.report(layout.skip_bad)
    yield from batches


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

    def __init__(self, sheet: Sheet, columns: ColumnRoles, layout: Layout, vocabulary: Vocabulary) -> None:
        self.sheet, self.columns, self.diagnostics = sheet, columns, CellDiagnostics(sheet)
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
        for column, name in columns.settings.items():
            is_category = columns.columns[column].kind == "category"
            read = self.values.categories if is_category else self.values.measurements
            chunk.values[Role.setting, name] = read(table[column])
        for name, members in columns.indicators.items():
            marks = np.nan_to_num([self.values.measurements(table[column]) for column in members])
            categories = np.array([header[column] for column in members], object)
            chunk.values[Role.setting, name] = categories[marks.argmax(0)]
            for row in np.flatnonzero((marks.sum(0) != 1) | (marks.max(0) != 1)).tolist():
                chunk.reject(row, f"exactly one of the columns of {quote(name)} must be 1", members[0])
        for column, name in columns.blocks.items():
            chunk.values[Role.block, name] = self.values.categories(table[column])
        self.results.read(chunk, table)
        for column, name in columns.predictions.items():
            chunk.values[Role.prediction, name] = self.values.measurements(table[column])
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
