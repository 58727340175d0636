"""Recipes from a table: wide, long, or a column of formulas."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Record, offsets_of
from burgerctl.formats.tables.cells import Cell, Numbers, as_text, decimal_mark, is_blank
from burgerctl.formats.tables.columns import announce, assign
from burgerctl.formats.tables.formula import parse_formula
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets import Row, Sheet

log = logging.getLogger(__name__)

_SHOWN_FAULTS = 5
_SUMMARY_ROWS = {"total", "totals", "grand total", "sum", "mean", "average"}


@dataclass
class _Entries:
    """What a run of rows says: (row, ingredient, amount) triples, and each row's other values."""

    numbers: Ints
    good: Bools
    rows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    indices: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    amounts: Floats = field(default_factory=lambda: np.zeros(0))
    properties: dict[str, Floats] = field(default_factory=dict)
    keys: dict[str, list[str]] = field(default_factory=dict)


def read_table(sheet: Sheet, layout: Layout) -> Iterator[Recipes]:
    if not sheet.preview:
        raise BurgerctlError(f"{sheet.label} has one row only: it is neither records nor a table of recipes")
    reader = _Reader(sheet, layout)
    rows, stride = sheet.rows(), max(64, min(8192, 500_000 // len(sheet.header)))
    runs = [reader.read(run) for run in iter(lambda: list(islice(rows, stride)), [])]
    if reader.columns.long:
        runs = [reader.regroup(runs)]
    announce(sheet, reader.columns, reader.vocabulary.names)
    if reader.amount.unit and reader.amount.unit != layout.unit:
        log.info("%s: amounts are in %s", sheet.label, reader.amount.unit)
    reader.report_faults()
    for run in runs:
        yield from _recipes(run, tuple(reader.vocabulary.names))


def _recipes(run: _Entries, names: tuple[str, ...]) -> Iterator[Recipes]:
    sizes = np.bincount(run.rows, minlength=len(run.good))
    recipes = Recipes(names, offsets_of(sizes), run.indices, run.amounts)
    good = np.flatnonzero(run.good)
    for start in range(0, len(good), 8192):
        rows = good[start : start + 8192]
        batch = recipes.take(rows)
        others: list[Record] = [{} for _ in rows]
        for key in sorted(run.keys):
            for other, row in zip(others, rows.tolist()):
                if text := run.keys[key][row]:
                    whole = key != "name" and re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0*)?", text)
                    other[key] = int(whole[1]) if whole else text
        for other in others:
            other["ingredients"] = None  # holds the key's place before the properties
        for name, values in run.properties.items():
            for other, value in zip(others, values[rows].tolist()):
                if not math.isnan(value):
                    other.setdefault("properties", {})[name] = value
        yield batch.with_keys(others) if run.keys or run.properties else batch


class _Reader:
    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        self.sheet, self.layout = sheet, layout
        self.columns = columns = assign(sheet, layout)
        self.vocabulary = Vocabulary(columns.ingredients.values())
        if layout.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal takes . or , and not {quote(layout.decimal)}")
        numeric = [*columns.ingredients, *columns.properties, *columns.long[2:]]
        cells = (cell for column in numeric for cell in sheet.previewed(column))
        remedy = "name the decimal mark with `burgerctl convert --decimal .` or `--decimal ,`"
        mark = layout.decimal or decimal_mark(cells, sheet.separator, sheet.label, remedy)
        self.amount = Numbers(mark, layout.unit)
        self.measures = {column: Numbers(mark) for column in columns.properties}
        used = {*numeric, *columns.long, *columns.left_out, *columns.keys.values(), columns.formula}
        self.margins = [column for column in range(len(sheet.header)) if column not in used]
        self.faults: list[tuple[int, str]] = []
        self.bad_rows: set[int] = set()
        self.recipe = ""

    def fault(self, run: _Entries, row: int, column: int | None, problem: str) -> None:
        number = int(run.numbers[row])
        run.good[row] = False
        self.bad_rows.add(number)
        if len(self.faults) < 1000:
            where = f"row {number}"
            if column is not None:
                where += f", column {column + 1} ({self.sheet.header[column][:40]})"
            self.faults.append((number, f"{where}: {problem}"))

    def report_faults(self) -> None:
        if not self.bad_rows:
            return
        count = f"{len(self.bad_rows):,} bad row{'s' * (len(self.bad_rows) > 1)}"
        shown = "".join(f"\n  {text}" for _, text in sorted(self.faults)[:_SHOWN_FAULTS])
        if not self.layout.skip_bad:
            raise BurgerctlError(
                f"{self.sheet.label} has {count}; mend them, or use `burgerctl convert --skip-bad`{shown}"
            )
        log.warning("%s: skipped %s%s", self.sheet.label, count, shown)

    def read(self, rows: list[Row]) -> _Entries:
        run = _Entries(np.array([number for number, _ in rows]), np.ones(len(rows), bool))
        width, columns = len(self.sheet.header), self.columns
        for row, (_, cells) in enumerate(rows):
            if len(cells) > width and (extra := [c for c in cells[width:] if not is_blank(c)]):
                self.fault(run, row, None, f"{quote(extra[0])} lies beyond the last column")
            elif len(cells) < width:
                if any(self.sheet.header[len(cells) :]):
                    self.fault(run, row, None, f"{len(cells)} cells under a header of {width}")
                cells += [""] * (width - len(cells))
            if isinstance(cells[0], str) and cells[0].strip().lower() in _SUMMARY_ROWS:
                self.fault(run, row, 0, f"{quote(cells[0])} sums up other rows, and is no recipe")
        table = list(zip(*(cells for _, cells in rows)))
        for column in self.margins:
            for row, cell in enumerate(table[column]):
                if not is_blank(cell):
                    self.fault(run, row, column, f"{quote(cell)} has no header")
        for column, name in columns.properties.items():
            run.properties[name] = self.numbers(run, table[column], column, self.measures[column])
        run.keys = {key: [as_text(cell) for cell in table[column]] for key, column in columns.keys.items()}
        if columns.long:
            self.read_long(run, table)
            return run
        if columns.formula is not None:
            self.read_formulas(run, table[columns.formula], columns.formula)
        else:
            amounts = np.stack([self.amounts(run, table[c], c) for c in columns.ingredients], 1)
            run.rows, run.indices = np.nonzero(amounts)
            run.amounts = amounts[run.rows, run.indices]
        for row in np.flatnonzero(run.good & (np.bincount(run.rows, minlength=len(rows)) == 0)).tolist():
            self.fault(run, row, None, "no ingredient has an amount")
        return run

    def numbers(self, run: _Entries, cells: tuple[Cell, ...], column: int, reader: Numbers) -> Floats:
        values = reader.column(cells)
        for row in np.flatnonzero(np.isinf(values)).tolist():
            self.fault(run, row, column, f"{quote(cells[row])} {reader.fault(cells[row])}")
            values[row] = np.nan
        return values

    def amounts(self, run: _Entries, cells: tuple[Cell, ...], column: int) -> Floats:
        values = np.nan_to_num(self.numbers(run, cells, column, self.amount))
        outside = (values != 0) & ((values < limits.SMALLEST_AMOUNT) | (values > limits.LARGEST_AMOUNT))
        for row in np.flatnonzero(outside).tolist():
            self.fault(run, row, column, f"{quote(cells[row])} is {limits.amount_fault(values[row])}")
        return values

    def read_formulas(self, run: _Entries, cells: tuple[Cell, ...], column: int) -> None:
        entries = []
        for row, cell in enumerate(cells):
            try:
                atoms = parse_formula(as_text(cell))
                if fault := next(filter(None, map(limits.amount_fault, atoms.values())), None):
                    raise BurgerctlError(f"has a count {fault}")
                entries += [(row, self.vocabulary.add(element), count) for element, count in atoms.items()]
            except BurgerctlError as error:
                self.fault(run, row, column, f"{quote(cell)} {error}")
        rows, indices, run.amounts = np.array(entries, float).reshape(-1, 3).T
        run.rows, run.indices = rows.astype(np.int64), indices.astype(np.int64)

    def read_long(self, run: _Entries, table: list[tuple[Cell, ...]]) -> None:
        recipe, ingredient, amount = self.columns.long
        run.amounts = self.amounts(run, table[amount], amount)
        run.indices = np.zeros(len(run.good), np.int64)
        run.keys["recipe"] = []
        for row, (label, name) in enumerate(zip(table[recipe], table[ingredient])):
            # A merged cell names the recipe once, beside its first ingredient.
            self.recipe = tidy(as_text(label)) or self.recipe
            run.keys["recipe"].append(self.recipe)
            if not self.recipe or not fold(as_text(name)):
                self.fault(run, row, ingredient if self.recipe else recipe, "the cell is empty")
            elif fold(as_text(name)) in _SUMMARY_ROWS:
                self.fault(run, row, ingredient, f"{quote(name)} sums up other rows, and is no ingredient")
            else:
                run.indices[row] = self.vocabulary.add(as_text(name))

    def regroup(self, runs: list[_Entries]) -> _Entries:
        """From one row an ingredient to one row a recipe. A bad row takes its whole recipe with it."""
        lines = _Entries(np.concatenate([r.numbers for r in runs]), np.concatenate([r.good for r in runs]))
        indices, amounts = (
            np.concatenate([r.indices for r in runs]),
            np.concatenate([r.amounts for r in runs]),
        )
        numbering: dict[str, int] = {}
        labels = [label for run in runs for label in run.keys["recipe"]]
        recipe = np.array([numbering.setdefault(label.casefold(), len(numbering)) for label in labels])
        first = np.unique(recipe, return_index=True)[1]
        present = np.flatnonzero((amounts != 0) & lines.good)
        once = np.unique(recipe[present] * limits.INGREDIENTS + indices[present], return_index=True)[1]
        for row in np.delete(present, once).tolist():
            twice = f"{quote(self.vocabulary.names[indices[row]])} is in {quote(labels[row])} twice"
            self.fault(lines, row, self.columns.long[1], twice)
        grouped = _Entries(lines.numbers[first], np.ones(len(first), bool))
        for column, name in self.columns.properties.items():
            values = np.concatenate([run.properties[name] for run in runs])
            known = ~np.isnan(values)
            grouped.properties[name] = shared = np.full(len(first), np.nan)
            shared[recipe[known][::-1]] = values[known][::-1]
            for row in np.flatnonzero(known & (values != shared[recipe])).tolist():
                self.fault(lines, row, column, f"{values[row]:g} differs from this recipe's other rows")
        grouped.good[recipe[~lines.good]] = False
        order = present[np.argsort(recipe[present], kind="stable")]
        grouped.rows, grouped.indices, grouped.amounts = recipe[order], indices[order], amounts[order]
        empty = np.bincount(grouped.rows, minlength=len(first)) == 0
        for row in np.flatnonzero(grouped.good & empty).tolist():
            self.fault(grouped, row, None, "no ingredient of this recipe has an amount")
        if "name" in self.columns.keys:
            labels = [name for run in runs for name in run.keys["name"]]
        grouped.keys["name"] = [labels[row] for row in first.tolist()]
        return grouped
