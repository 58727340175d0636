"""Recipes from a table of any shape. It is checked whole before its first recipe is passed on."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.formats.tables import assembly
from burgerctl.formats.tables.amounts import AmountReader, unit_in
from burgerctl.formats.tables.cells import formula
from burgerctl.formats.tables.cells.numbers import NumberParser, decimal_mark, is_amount
from burgerctl.formats.tables.cells.text import Cell, breakage, is_blank, is_nothing
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.cells.units import Unit
from burgerctl.formats.tables.columns import evidence, expectation, roles
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.diagnostics import CellDiagnostics
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.report import announce
from burgerctl.formats.tables.shapes import ShapeReader, previewed_amounts
from burgerctl.formats.tables.sheets.sheet import Row, Sheet
from burgerctl.formats.tables.values import Cells, ValueReader

log = logging.getLogger(__name__)

_SUMMARY = re.compile(r"\s*((grand |sub-?)?totals?|sum|mean|average)( ?[(\[].*)?:?\s*", re.IGNORECASE)
_AFTER_SUMMARY = re.compile(
    r"\s*(min(imum)?|max(imum)?|median|sd|st\.? ?d(ev)?|count|n)\.?:?\s*", re.IGNORECASE
)


def read_table(sheet: Sheet, layout: Layout, vocabulary: Vocabulary) -> Iterator[Recipes]:
    remarks = CellDiagnostics(sheet)
    sheet.preview = list(_without_summaries(sheet.preview, remarks))
    if not sheet.preview:
        raise BurgerctlError(f"{sheet.label} has one row only: it is neither records nor a table of recipes")
    reader = _Reader(sheet, layout, vocabulary, remarks)
    columns, amounts = reader.columns, reader.shapes.amounts
    rows = chain(sheet.preview, _without_summaries(sheet.rest, remarks))
    if columns.long:
        rows = chain(_without_summaries(sheet.rows(), remarks, columns.long[1]))
    stride = max(64, min(8192, 500_000 // len(sheet.header)))
    runs = [reader.read(run) for run in iter(lambda: list(islice(rows, stride)), [])]
    if not runs:
        raise BurgerctlError(f"{sheet.label} holds nothing but totals")
    if columns.long:
        runs = [assembly.regroup(runs, columns, remarks)]
    if columns.is_wide:
        assembly.drop_last_row_of_sums(runs, remarks)
    for run in () if columns.is_wide else runs:
        assembly.sum_repeats(run, vocabulary.names, remarks)
    assembly.fill_balances(runs, layout, amounts.target, vocabulary, remarks)
    for run in runs:
        for row in np.flatnonzero(run.good & (np.bincount(run.rows, minlength=len(run.good)) == 0)).tolist():
            remarks.fault(run, row, None, "no ingredient of this recipe has an amount")
    announce(sheet, columns, runs, vocabulary.names, amounts.unit)
    amounts.warn()
    if 0 < reader.shapes.formulas[formula.DESIGNATION] < reader.shapes.formulas.total():
        log.warning("%s mixes designations, which are mostly by weight, with formulas, by atoms", sheet.label)
    remarks.report(layout.skip_bad)
    for run in runs:
        yield from run.recipes(vocabulary.frozen(), amounts.unit)


def _without_summaries(rows: Iterable[Row], remarks: CellDiagnostics, column: int = 0) -> Iterator[Row]:
    """A row is a summary if its first cell with anything in it says so, or the one in `column`."""
    after, says_so = False, lru_cache(4096)(lambda cell: isinstance(cell, str) and _SUMMARY.fullmatch(cell))
    for row in rows:
        cells = row[1]
        label = cells[0] or next(filter(None, cells), "")
        if not column and (not isinstance(label, str) or label[:1].isdigit()):
            after = False
            yield row
            continue
        if 0 < column < len(cells) and says_so(cells[column]):
            label = cells[column]
        if after := bool(says_so(label) or (after and not column and _AFTER_SUMMARY.fullmatch(str(label)))):
            remarks.count(assembly.SUMMARY, f"{quote(label)} in row {row[0]}", noun="row", warn=True)
        else:
            yield row


def _categorical(sheet: Sheet, columns: ColumnRoles, missing: NumberParser) -> set[int]:
    """The settings that hold words. A few words among many numbers are slips, and so bad cells."""
    found = set()
    for column in columns.settings:
        cells = [
            c for c in sheet.cells(column) if not (is_nothing(c) or breakage(c) or missing.is_missing(c))
        ]
        numbers = sum(
            count for cell, count in Counter(cells).items() if not is_blank(cell) and is_amount(cell)
        )
        if numbers < 0.9 * len(cells):
            found.add(column)
            if 2 * numbers >= len(cells):
                columns.doubts[column] = "has words among its numbers"
    return found


class _Reader:
    def __init__(
        self, sheet: Sheet, layout: Layout, vocabulary: Vocabulary, remarks: CellDiagnostics
    ) -> None:
        if layout.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal takes . or , and not {quote(layout.decimal)}")
        self.sheet, self.remarks = sheet, remarks
        self.columns = columns = roles.assign(sheet, layout)
        if layout.expected is not None:
            expectation.meet(sheet, columns, layout.expected)
        if columns.keep_case:
            vocabulary.keep_case()
        self.categorical = _categorical(sheet, columns, NumberParser(".", layout.missing))
        amounts = previewed_amounts(sheet, columns)
        measures = (
            sheet.previewed(c)
            for c in (*columns.properties, *columns.predictions, *columns.settings.keys() - self.categorical)
        )
        remedy = "name the decimal mark with `burgerctl convert --decimal .` or `--decimal ,`"
        mark = layout.decimal or decimal_mark(
            chain(*amounts.values(), *measures), sheet.separator, sheet.label, remedy
        )
        numbers = NumberParser(mark, layout.missing)
        evidence.weigh(sheet, columns, numbers)
        if layout.expected is not None:
            expectation.settle(sheet, columns, layout.expected, numbers)
        roles.check(sheet, columns)
        if layout.draft is not None:
            from burgerctl.formats.tables.columns.choices_file import write_choices

            write_choices(layout.draft, sheet, layout, columns)
        self.values = ValueReader(numbers, remarks, columns.keep_case)
        self.shapes = ShapeReader(columns, self._amounts(layout, amounts), vocabulary)
        used = {*columns.amounts, *columns.properties, *columns.settings, *columns.left_out, *columns.long}
        used |= {
            *columns.predictions,
            *columns.keys.values(),
            *columns.units.values(),
            *(names for names, _ in columns.pairs),
        }
        self.margins = [c for c in range(len(sheet.header)) if c not in used and c != columns.formula]

    def _amounts(self, layout: Layout, previewed: dict[int, list[Cell]]) -> AmountReader:
        sheet, columns, numbers = self.sheet, self.columns, self.values.numbers
        headed = {c: unit for c in columns.amounts if (unit := evidence.title_of(sheet, c).unit)}
        census: Counter[Unit] = Counter()
        for column in columns.amounts:
            values, tags = numbers.column(previewed[column])
            counts = Counter([0] * len(values) if tags is None else tags[values != 0].tolist())
            for tag, count in counts.items():
                if unit := numbers.tags[tag][0] or (None if column in columns.units else headed.get(column)):
                    census[unit] += count
        for column in set(columns.units.values()):
            census.update(filter(None, map(unit_in, sheet.previewed(column))))
        census.update(headed.values())
        shown = any(parse_title(name).unit for name in columns.ingredients.values())
        return AmountReader(self.values, layout, census, headed, shown)

    def read(self, rows: list[Row]) -> ParsedRows:
        run = ParsedRows(np.array([number for number, _ in rows]), np.ones(len(rows), bool))
        header, columns, fault = self.sheet.header, self.columns, self.remarks.fault
        for row, (_, cells) in enumerate(rows):
            if len(cells) > len(header) and (extra := [c for c in cells[len(header) :] if not is_blank(c)]):
                fault(run, row, None, f"{quote(extra[0])} lies beyond the last column")
            elif len(cells) < len(header):
                if any(header[len(cells) :]):
                    fault(run, row, None, f"{len(cells)} cells under a header of {len(header)}")
                cells += [""] * (len(header) - len(cells))
        table = list(zip(*(cells for _, cells in rows)))
        for column in self.margins:
            for row, cell in enumerate(table[column]):
                if not is_blank(cell):
                    fault(run, row, column, f"{quote(cell)} has no header")
        for column, name in columns.properties.items():
            run.properties[name] = self.values.measures(Cells(run, column, table[column]))
        for column, name in columns.predictions.items():
            run.predictions[name] = self.values.measures(Cells(run, column, table[column]))
        for column, name in columns.settings.items():
            read = self.values.categories if column in self.categorical else self.values.measures
            run.settings[name] = read(Cells(run, column, table[column]))
        for key in columns.keys.keys() - {"keep_case"}:
            run.keys[key] = self.values.texts(Cells(run, columns.keys[key], table[columns.keys[key]]))
        self.shapes.read(run, table)
        return run
