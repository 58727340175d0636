"""Where a table of each shape keeps its ingredients and their amounts."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.data.recipes import Floats
from burgerctl.formats.tables.amounts import AmountReader
from burgerctl.formats.tables.cells import formula
from burgerctl.formats.tables.cells.mixture import Part, parse_lists, parse_mixture
from burgerctl.formats.tables.cells.text import Cell, as_text, breakage, is_blank
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.tables.values import Cells

Table = Sequence[Sequence[Cell]]
"""By column, then by row."""
Split = Callable[[Cell, Cell], list[Part]]


def _splits(columns: ColumnRoles) -> Iterator[tuple[int, int, Split]]:
    """The columns of names and of amounts whose cells are split into parts."""
    yield from ((names, amounts, parse_lists) for names, amounts in columns.pairs)
    if columns.mixture is not None:
        yield columns.mixture, columns.mixture, lambda cell, _: parse_mixture(as_text(cell))


def previewed_amounts(sheet: Sheet, columns: ColumnRoles) -> dict[int, list[Cell]]:
    """By column, the first amounts, with those in lists and mixtures set apart."""
    found = {column: sheet.previewed(column) for column in columns.amounts}
    for names, amounts, split in _splits(columns):
        found[amounts] = []
        for cells in dict.fromkeys(zip(sheet.cells(names)[:2000], sheet.cells(amounts))):
            with suppress(BurgerctlError):
                found[amounts] += [part.amount for part in split(*cells)]
    return found


class ShapeReader:
    def __init__(self, columns: ColumnRoles, amounts: AmountReader, vocabulary: Vocabulary) -> None:
        self.columns, self.amounts, self.vocabulary = columns, amounts, vocabulary
        self.values, self.remarks = amounts.values, amounts.values.remarks
        self._own = np.array([vocabulary.add(name) for name in columns.ingredients.values()], np.int64)
        self._recipe = ""
        self.formulas: Counter[str | None] = Counter()

    def read(self, run: ParsedRows, table: Table) -> None:
        """Fill in the run's triples. In a long table they stay one to a row, until it is regrouped."""
        if self.columns.long:
            return self._long(run, table)
        if self.columns.formula is not None:
            return self._formulas(Cells(run, self.columns.formula, table[self.columns.formula]))
        if self.columns.ingredients:
            amounts = np.stack([self._amounts(run, table, column) for column in self.columns.ingredients], 1)
            run.rows, places = np.divmod(np.flatnonzero(amounts), len(self._own))
            run.indices, run.amounts = self._own[places], amounts[run.rows, places]
        for names, column, split in _splits(self.columns):
            self._parts(Cells(run, names, table[names]), column, table, split)
        if not self.columns.is_wide:
            run.keep(np.argsort(run.rows, kind="stable"))
        return None

    def _amounts(self, run: ParsedRows, table: Table, column: int) -> Floats:
        beside = table[self.columns.units[column]] if column in self.columns.units else None
        return self.amounts.read(Cells(run, column, table[column]), beside)

    def _index(self, given: Cells, at: int, name: str) -> int:
        if len(name) <= limits.NAME_CHARACTERS and (name in self.vocabulary.spellings or fold(name)):
            return self.vocabulary.add(name)
        problem = f"a name is over {limits.NAME_CHARACTERS} characters long, the limit"
        self.remarks.fault(given.run, at, given.column, problem if fold(name) else "an amount has no name")
        return 0

    def _parts(self, names: Cells, column: int, table: Table, split: Split) -> None:
        run, rows, indices, parts = names.run, [], [], []
        for row, cells in enumerate(zip(names.cells, table[column])):
            if cells == ("", "") and column != names.column:
                continue
            try:
                if problem := breakage(cells[0]):
                    raise BurgerctlError(problem)
                found = split(*cells)
            except BurgerctlError as error:
                self.values.fault(names, row, str(error))
                continue
            for part in found:
                if not part.name and as_text(part.amount).strip("0.,%") == "":
                    continue
                if is_blank(part.amount):
                    self.remarks.count(
                        "a name without an amount, read as absent", names.example(row), warn=True
                    )
                rows.append(row)
                indices.append(self._index(names, row, part.name))
                parts.append(part)
        beside = (
            [table[self.columns.units[column]][row] for row in rows] if column in self.columns.units else None
        )
        amounts = self.amounts.read(Cells(run, column, [part.amount for part in parts], rows), beside)
        times = np.array([part.times for part in parts])
        amounts = np.where(times == 1, amounts, tidied(amounts * times))
        present = amounts != 0
        run.rows = np.append(run.rows, np.array(rows, np.int64)[present])
        run.indices = np.append(run.indices, np.array(indices, np.int64)[present])
        run.amounts = np.append(run.amounts, amounts[present])

    def _formulas(self, given: Cells) -> None:
        entries = []
        for row, cell in enumerate(given.cells):
            try:
                if problem := breakage(cell):
                    raise BurgerctlError(problem)
                atoms, how = formula.parse_formula(as_text(cell))
                if problem := next(filter(None, map(limits.amount_fault, atoms.values())), None):
                    raise BurgerctlError(f"has a count {problem}")
            except BurgerctlError as error:
                self.values.fault(given, row, str(error))
                continue
            entries += [(row, self.vocabulary.add(element), count) for element, count in atoms.items()]
            self.formulas[how] += len(atoms) > 1
            if how:
                self.remarks.count(how, given.example(row), warn=how == formula.COMPOUND)
        rows, indices, given.run.amounts = np.array(entries, float).reshape(-1, 3).T
        given.run.rows, given.run.indices = rows.astype(np.int64), indices.astype(np.int64)

    def _long(self, run: ParsedRows, table: Table) -> None:
        recipe, ingredient, amount = self.columns.long
        labels, names = (Cells(run, column, table[column]) for column in (recipe, ingredient))
        run.amounts = self._amounts(run, table, amount)
        run.indices = np.zeros(len(run.good), np.int64)
        run.keys["recipe"] = []
        for row, (label, name) in enumerate(zip(self.values.texts(labels), self.values.texts(names))):
            # A merged cell that was saved as CSV names the recipe once, beside its first ingredient.
            self._recipe = (label != self._recipe and tidy(label)) or self._recipe
            run.keys["recipe"].append(self._recipe)
            if not self._recipe or not name:
                self.remarks.fault(run, row, ingredient if self._recipe else recipe, "the cell is empty")
            elif run.good[row] or not breakage(names.cells[row]):
                run.indices[row] = self._index(names, row, name)
        for row in np.flatnonzero(run.amounts == 0).tolist():
            if is_blank(table[amount][row]):
                self.remarks.count("a name without an amount, read as absent", names.example(row), warn=True)
