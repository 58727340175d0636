"""Reading recipes from a table of any shape."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, groupby, islice

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.data.results import LOCATION
from burgerctl.formats.tables import assembly
from burgerctl.formats.tables.amounts import AmountReader, unit_in
from burgerctl.formats.tables.cells import formula
from burgerctl.formats.tables.cells.numbers import NumberParser, detect_decimal_mark, is_amount
from burgerctl.formats.tables.cells.results import split_limit
from burgerctl.formats.tables.cells.text import Cell, is_blank, is_blank_label, spreadsheet_error
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.cells.units import Unit
from burgerctl.formats.tables.columns import evidence, expectation, results, roles
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.diagnostics import CellDiagnostics
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.report import report_table
from burgerctl.formats.tables.results import ResultReader
from burgerctl.formats.tables.shapes import ShapeReader, previewed_amounts
from burgerctl.formats.tables.sheets.sheet import Row, Sheet, is_batch_header
from burgerctl.formats.tables.values import ColumnCells, ValueReader

log = logging.getLogger(__name__)

_SUMMARY = re.compile(r"\s*((grand |sub-?)?totals?|sum|mean|average)( ?[(\[].*)?:?\s*", re.IGNORECASE)
_AFTER_SUMMARY = re.compile(
    r"\s*(min(imum)?|max(imum)?|median|sd|st\.? ?d(ev)?|count|n)\.?:?\s*", re.IGNORECASE
)


def read_table(sheet: Sheet, layout: Layout, vocabulary: Vocabulary) -> Iterator[Recipes]:
    """Yield a sheet's recipes in batches. The whole table is checked before the first is passed on."""
    layout = layout.for_batch() if is_batch_header(sheet.header) else layout
    diagnostics = CellDiagnostics(sheet)
    sheet.preview = list(_without_summaries(sheet.preview, diagnostics))
    if not sheet.preview:
        raise BurgerctlError(f"{sheet.label} has one row only: it is neither records nor a table of recipes")
    reader = _TableReader(sheet, layout, vocabulary, diagnostics)
    columns = reader.columns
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
    for chunk in chunks if columns.ingredients or not columns.is_wide else ():
        sizes = np.bincount(chunk.rows, minlength=len(chunk.valid))
        for row in np.flatnonzero(chunk.valid & (sizes == 0)).tolist():
            diagnostics.add_error(chunk, row, None, "no ingredient of this recipe has an amount")
    if layout.expected is not None:
        expectation.drop_repeated_doubts(sheet, columns, layout.expected)
    report_table(sheet, columns, chunks, vocabulary.names, amounts.unit)
    amounts.warn()
    if 0 < reader.shapes.formula_counts[formula.DESIGNATION] < reader.shapes.formula_counts.total():
        log.warning("%s mixes designations, which are mostly by weight, with formulas, by atoms", sheet.label)
    diagnostics.report(layout.skip_bad)
    for chunk in chunks:
        if layout.expected and layout.expected.locate:
            chunk.keys[LOCATION] = [
                f"{sheet.label}, {chunk.row_name(row)}" for row in range(len(chunk.valid))
            ]
        yield from chunk.recipes(vocabulary.frozen(), amounts.unit)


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


def _categorical_settings(sheet: Sheet, columns: ColumnRoles, parser: NumberParser) -> set[int]:
    """The setting columns that hold categories. A few words among many numbers are bad cells instead."""
    categorical = set()
    for column in columns.settings:
        cells = [
            cell
            for cell in sheet.preview_cells(column)
            if not (is_blank_label(cell) or spreadsheet_error(cell) or parser.is_missing(cell))
        ]
        number_count = sum(
            count for cell, count in Counter(cells).items() if not is_blank(cell) and is_amount(cell)
        )
        if number_count < 0.9 * len(cells):
            categorical.add(column)
            if 2 * number_count >= len(cells):
                columns.suspicions[column] = "has words among its numbers"
    return categorical


class _TableReader:
    """Decides the columns' roles, the decimal mark and the unit from the preview, and then parses chunks."""

    def __init__(
        self, sheet: Sheet, layout: Layout, vocabulary: Vocabulary, diagnostics: CellDiagnostics
    ) -> None:
        if layout.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal takes . or , and not {quote(layout.decimal)}")
        self.sheet = sheet
        self.diagnostics = diagnostics
        self.columns = columns = roles.assign(sheet, layout)
        if layout.expected is not None:
            expectation.assign_expected(sheet, columns, layout.expected)
        results.assign_grades(sheet, columns, layout)
        results.assign_evident(sheet, columns, layout)
        if columns.keep_case:
            vocabulary.keep_case()
        self.categorical = _categorical_settings(sheet, columns, NumberParser(".", layout.words.missing))
        amount_cells = previewed_amounts(sheet, columns)
        numeric_settings = columns.settings.keys() - self.categorical
        measured_cells = map(
            sheet.preview_values, (*columns.properties, *columns.predictions, *numeric_settings)
        )
        numeric_cells = chain(
            *amount_cells.values(), (split_limit(cell)[0] for cell in chain(*measured_cells))
        )
        remedy = "name the decimal mark with `burgerctl convert --decimal .` or `--decimal ,`"
        decimal = layout.decimal or detect_decimal_mark(numeric_cells, sheet.separator, sheet.label, remedy)
        parser = NumberParser(decimal, layout.words.missing)
        evidence.detect_non_ingredients(sheet, columns, parser)
        if layout.expected is not None:
            expectation.refine_inferred(sheet, columns, layout.expected, parser)
        roles.check(sheet, columns)
        self.categorical |= _categorical_settings(sheet, columns, parser)
        if layout.draft is not None:
            from burgerctl.formats.tables.columns.choices_file import write_choices

            write_choices(layout.draft, sheet, layout, columns)
        self.values = ValueReader(parser, diagnostics, columns.keep_case)
        self.results = ResultReader(sheet, columns, layout.words, self.values)
        self.shapes = ShapeReader(columns, self._amount_reader(layout, amount_cells), vocabulary)
        used = {*columns.amounts, *columns.properties, *columns.settings, *columns.left_out, *columns.long}
        used |= {
            *columns.predictions,
            *columns.keys.values(),
            *columns.units.values(),
            *(names for names, _ in columns.pairs),
        }
        self.empty_margins = [c for c in range(len(sheet.header)) if c not in used and c != columns.formula]

    def _amount_reader(self, layout: Layout, amount_cells: dict[int, list[Cell]]) -> AmountReader:
        """Count the units in the preview, and make the reader that converts the amounts."""
        sheet = self.sheet
        columns = self.columns
        parser = self.values.parser
        header_units = {c: unit for c in columns.amounts if (unit := evidence.title_of(sheet, c).unit)}
        unit_counts: Counter[Unit] = Counter()
        for column in columns.amounts:
            values, tags = parser.column(amount_cells[column])
            tag_counts = Counter([0] * len(values) if tags is None else tags[values != 0].tolist())
            for tag, count in tag_counts.items():
                if unit := parser.tags[tag][0] or (
                    None if column in columns.units else header_units.get(column)
                ):
                    unit_counts[unit] += count
        for column in set(columns.units.values()):
            unit_counts.update(filter(None, map(unit_in, sheet.preview_values(column))))
        unit_counts.update(header_units.values())
        names_show_units = any(parse_title(name).unit for name in columns.ingredients.values())
        return AmountReader(self.values, layout, unit_counts, header_units, names_show_units)

    def read_part(self, rows: Iterator[Row]) -> list[ParsedRows]:
        """Parse the rows of one sheet, which has its own recipes' labels and its own row of sums."""
        size = max(64, min(8192, 500_000 // len(self.sheet.header)))
        chunks = [self._read_chunk(chunk) for chunk in iter(lambda: list(islice(rows, size)), [])]
        if self.columns.long:
            return [assembly.regroup(chunks, self.columns, self.diagnostics)]
        if self.columns.is_wide:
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
            read = self.values.categories if column in self.categorical else self.values.measurements
            chunk.settings[name] = read(ColumnCells(chunk, column, table[column]))
        for key in columns.keys.keys() - {"keep_case"}:
            chunk.keys[key] = self.values.texts(
                ColumnCells(chunk, columns.keys[key], table[columns.keys[key]])
            )
        self.shapes.read(chunk, table)
        return chunk
