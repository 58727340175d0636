"""Extracting ingredients and amounts from a table of each shape: wide, long, pairs, mixtures or formulas."""

import math
from collections.abc import Sequence
from statistics import mode

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.data.recipes import Floats
from burgerctl.formats.stored.elements import atomic_weights
from burgerctl.formats.tables.amounts import AmountReader, unit_in
from burgerctl.formats.tables.cells import formula
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, spreadsheet_error
from burgerctl.formats.tables.columns.profile import title_of
from burgerctl.formats.tables.columns.roles import ColumnRoles, Split, columns_to_split
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.values import ColumnCells
from burgerctl.formats.units import ATOMS, Unit, total_of_shares, unit_named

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
        self._wide_indices = np.array([vocabulary.add(name) for name in amounts.names.values()], np.int64)
        self._current_recipe = ""
        self._header_basis: str | None = None
        self.formula_unit = None if columns.formula is None else self._unit_of_formulas(columns.formula)

    def _unit_of_formulas(self, column: int) -> Unit:
        """Formulas are in atoms, unless their header says otherwise or they are alloys' designations."""
        sheet = self.diagnostics.sheet
        if (unit := title_of(sheet, column).unit) and unit.kind == "share" and unit.basis:
            self._header_basis = unit.basis
            return unit
        cells = (as_text(cell) for cell in sheet.preview_values(column))
        bases = [formula.designation_basis(text) for text in cells if text not in formula.ELEMENTS]
        if not bases or None in bases:
            return ATOMS
        return unit_named("%").of_basis(mode(basis or "mass" for basis in bases))

    def read(self, chunk: ParsedRows, table: Table) -> None:
        """Fill in the chunk's entries. A long table keeps one entry for each row, until it is regrouped."""
        if self.columns.long:
            return self._read_long(chunk, table)
        if self.columns.formula is not None:
            return self._read_formulas(ColumnCells(chunk, self.columns.formula, table[self.columns.formula]))
        if self.columns.ingredients:
            amounts = np.stack(
                [
                    self._read_amounts(chunk, table, column, [name] * len(chunk.valid))
                    for column, name in self.amounts.names.items()
                ],
                1,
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

    def _read_amounts(self, chunk: ParsedRows, table: Table, column: int, names: Sequence[str]) -> Floats:
        unit_column = self.columns.unit_column(column, self.diagnostics.sheet.header)
        unit_cells = None if unit_column is None else table[unit_column]
        if unit_cells is not None and self.columns.is_wide:
            own = {cell: unit for cell in set(unit_cells) if (unit := unit_in(cell))}
            own = {cell: unit for cell, unit in own.items() if self.amounts.keeps_its_own(unit)}
            if own:  # These rows name their own unit, and their amounts pass as they are.
                chunk.keys["unit"] = [str(own.get(cell, "")) for cell in unit_cells]
                unit_cells = [str(self.amounts.target) if cell in own else cell for cell in unit_cells]
        return self.amounts.read(ColumnCells(chunk, column, table[column]), names, unit_cells)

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
            ColumnCells(chunk, column, [part.amount for part in parts], rows),
            [part.name for part in parts],
            unit_cells,
        )
        multipliers = np.array([part.multiplier for part in parts])
        amounts = np.where(multipliers == 1, amounts, tidied(amounts * multipliers))
        present = amounts != 0
        chunk.rows = np.append(chunk.rows, np.array(rows, np.int64)[present])
        chunk.indices = np.append(chunk.indices, np.array(indices, np.int64)[present])
        chunk.amounts = np.append(chunk.amounts, amounts[present])

    def _in_unit(
        self, counts: dict[str, float], text: str, source: ColumnCells, row: int
    ) -> dict[str, float]:
        """A cell's counts in the unit of its column. A header's basis holds where a cell states none."""
        unit = self.formula_unit
        assert unit is not None
        stated = formula.designation_basis(text)
        basis = stated or self._header_basis or ("atoms" if stated is None else "mass")
        whole, size = total_of_shares(unit), sum(counts.values())
        if (basis == "mass") != (unit.basis == "mass"):
            if len(counts) > 1:
                message = f"converted from {basis} to {unit.basis}, like the rest of its column"
                self.diagnostics.note(message, source.example(row), warn=True)
            power = -1 if basis == "mass" else 1
            counts = {element: x * atomic_weights()[element] ** power for element, x in counts.items()}
        elif whole is None or stated is not None or math.isclose(size, whole, rel_tol=0.02):
            return counts
        scale = (whole or size) / sum(counts.values())
        return {element: float(f"{count * scale:.5g}") for element, count in counts.items()}

    def _read_formulas(self, source: ColumnCells) -> None:
        """Give the chunk an entry for each element of each formula."""
        entries = []
        for row, cell in enumerate(source.cells):
            try:
                if problem := spreadsheet_error(cell):
                    raise BurgerctlError(problem)
                atoms, interpretation = formula.parse_formula(as_text(cell))
                atoms = self._in_unit(atoms, as_text(cell), source, row)
                if problem := next(filter(None, map(limits.amount_fault, atoms.values())), None):
                    raise BurgerctlError(f"has a count {problem}")
            except BurgerctlError as error:
                self.values.reject(source, row, str(error))
                continue
            entries += [(row, self.vocabulary.add(element), count) for element, count in atoms.items()]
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
        ingredients = self.values.texts(names)
        chunk.amounts = self._read_amounts(chunk, table, amount, ingredients)
        chunk.indices = np.zeros(len(chunk.valid), np.int64)
        chunk.keys["recipe"] = []
        for row, (label, name) in enumerate(zip(self.values.texts(labels), ingredients)):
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
