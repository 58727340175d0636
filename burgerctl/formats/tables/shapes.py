"""Extracting ingredients and amounts from a table of each shape: wide, long, pairs, mixtures or formulas."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.data.recipes import Floats
from burgerctl.formats.tables.amounts import AmountReader
from burgerctl.formats.tables.cells import formula
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, spreadsheet_error
from burgerctl.formats.tables.columns.roles import ColumnRoles, Split, columns_to_split
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.values import ColumnCells

Table = Sequence[Sequence[Cell]]
"""The cells of a chunk, indexed by column and then by row."""


class ShapeReader:
    """Reads the (row, ingredient, amount) entries of each chunk, according to the table's shape."""

    def __init__(self, columns: ColumnRoles, amounts: AmountReader, vocabulary: Vocabulary) -> None:
        self.columns = columns
        self.amounts = amounts
        self.vocabulary = vocabulary
        self.values = amounts.values
        self.diagnostics = amounts.values.diagnostics
        self._wide_indices = np.array(
            [vocabulary.add(name) for name in columns.ingredients.values()], np.int64
        )
        self._current_recipe = ""
        self.formula_counts: Counter[str | None] = Counter()

    def read(self, chunk: ParsedRows, table: Table) -> None:
        """Fill in the chunk's entries. A long table keeps one entry for each row, until it is regrouped."""
        if self.columns.long:
            return self._read_long(chunk, table)
        if self.columns.formula is not None:
            return self._read_formulas(ColumnCells(chunk, self.columns.formula, table[self.columns.formula]))
        if self.columns.ingredients:
            amounts = np.stack(
                [self._read_amounts(chunk, table, column) for column in self.columns.ingredients], 1
            )
            chunk.rows, positions = np.divmod(np.flatnonzero(amounts), len(self._wide_indices))
            chunk.indices = self._wide_indices[positions]
            chunk.amounts = amounts[chunk.rows, positions]
            chunk.unrecorded = [
                (row, index)
                for column, index in zip(self.columns.ingredients, self._wide_indices.tolist())
                if (marks := set(filter(self.values.parser.is_unrecorded, set(table[column]))))
                for row, cell in enumerate(table[column])
                if cell in marks
            ]
        for names, column, split in columns_to_split(self.columns):
            self._read_parts(ColumnCells(chunk, names, table[names]), column, table, split)
        if not self.columns.is_wide:
            chunk.select_entries(np.argsort(chunk.rows, kind="stable"))
        return None

    def _read_amounts(self, chunk: ParsedRows, table: Table, column: int) -> Floats:
        unit_column = self.columns.unit_column(column, self.diagnostics.sheet.header)
        unit_cells = None if unit_column is None else table[unit_column]
        return self.amounts.read(ColumnCells(chunk, column, table[column]), unit_cells)

    def _ingredient_index(self, source: ColumnCells, position: int, name: str) -> int:
        """The ingredient's index in the vocabulary. An empty or overlong name is recorded as an error."""
        if len(name) <= limits.NAME_CHARACTERS and (name in self.vocabulary.spellings or fold(name)):
            return self.vocabulary.add(name)
        problem = f"a name is over {limits.NAME_CHARACTERS} characters long, the limit"
        self.diagnostics.add_error(
            source.chunk, position, source.column, problem if fold(name) else "an amount has no name"
        )
        return 0

    def _read_parts(self, names: ColumnCells, column: int, table: Table, split: Split) -> None:
        """Split the lists or mixtures of a column, and append their entries to the chunk."""
        chunk = names.chunk
        rows, indices, parts = [], [], []
        for row, cells in enumerate(zip(names.cells, table[column])):
            if cells == ("", "") and column != names.column:
                continue
            try:
                if problem := spreadsheet_error(cells[0]):
                    raise BurgerctlError(problem)
                row_parts = split(*cells)
            except BurgerctlError as error:
                self.values.reject(names, row, str(error))
                continue
            for part in row_parts:
                if not part.name and as_text(part.amount).strip("0.,%") == "":
                    continue
                if is_blank(part.amount):
                    self.diagnostics.note(
                        "a name without an amount, read as absent", names.example(row), warn=True
                    )
                rows.append(row)
                indices.append(self._ingredient_index(names, row, part.name))
                parts.append(part)
        unit_column = self.columns.unit_column(column, self.diagnostics.sheet.header)
        unit_cells = None if unit_column is None else [table[unit_column][row] for row in rows]
        amounts = self.amounts.read(
            ColumnCells(chunk, column, [part.amount for part in parts], rows), unit_cells
        )
        multipliers = np.array([part.multiplier for part in parts])
        amounts = np.where(multipliers == 1, amounts, tidied(amounts * multipliers))
        present = amounts != 0
        chunk.rows = np.append(chunk.rows, np.array(rows, np.int64)[present])
        chunk.indices = np.append(chunk.indices, np.array(indices, np.int64)[present])
        chunk.amounts = np.append(chunk.amounts, amounts[present])

    def _read_formulas(self, source: ColumnCells) -> None:
        """Give the chunk an entry for each element of each formula."""
        entries = []
        for row, cell in enumerate(source.cells):
            try:
                if problem := spreadsheet_error(cell):
                    raise BurgerctlError(problem)
                atoms, interpretation = formula.parse_formula(as_text(cell))
                if problem := next(filter(None, map(limits.amount_fault, atoms.values())), None):
                    raise BurgerctlError(f"has a count {problem}")
            except BurgerctlError as error:
                self.values.reject(source, row, str(error))
                continue
            entries += [(row, self.vocabulary.add(element), count) for element, count in atoms.items()]
            self.formula_counts[interpretation] += len(atoms) > 1
            if interpretation:
                self.diagnostics.note(
                    interpretation, source.example(row), warn=interpretation == formula.COMPOUND
                )
        rows, indices, amounts = np.array(entries, float).reshape(-1, 3).T
        source.chunk.rows = rows.astype(np.int64)
        source.chunk.indices = indices.astype(np.int64)
        source.chunk.amounts = amounts

    def _read_long(self, chunk: ParsedRows, table: Table) -> None:
        """Read each row's recipe label, ingredient and amount."""
        recipe, ingredient, amount = self.columns.long
        labels, names = (ColumnCells(chunk, column, table[column]) for column in (recipe, ingredient))
        chunk.amounts = self._read_amounts(chunk, table, amount)
        chunk.indices = np.zeros(len(chunk.valid), np.int64)
        chunk.keys["recipe"] = []
        for row, (label, name) in enumerate(zip(self.values.texts(labels), self.values.texts(names))):
            # A merged cell that was saved as CSV names the recipe once, beside its first ingredient.
            self._current_recipe = (label != self._current_recipe and tidy(label)) or self._current_recipe
            chunk.keys["recipe"].append(self._current_recipe)
            if not self._current_recipe or not name:
                self.diagnostics.add_error(
                    chunk, row, ingredient if self._current_recipe else recipe, "the cell is empty"
                )
            elif chunk.valid[row] or not spreadsheet_error(names.cells[row]):
                chunk.indices[row] = self._ingredient_index(names, row, name)
        for row in np.flatnonzero(chunk.amounts == 0).tolist():
            if is_blank(table[amount][row]):
                self.diagnostics.note(
                    "a name without an amount, read as absent", names.example(row), warn=True
                )
