"""Extracting ingredients and amounts from a table of each shape: wide, long, pairs, mixtures or formulas."""

import math
from collections.abc import Sequence
from statistics import mode

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.formats.stored.elements import atomic_weights
from burgerctl.formats.tables.amounts import AmountReader, unit_in
from burgerctl.formats.tables.cells import formula
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, spreadsheet_error
from burgerctl.formats.tables.columns.profile import title_of
from burgerctl.formats.tables.columns.roles import ColumnRoles, Split, columns_to_split
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ColumnCells, ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.tables.values import ValueReader
from burgerctl.formats.units import ATOMS, Unit, total_of_shares, unit_named

Table = Sequence[ColumnCells]
"""The columns of a chunk."""
_NO_AMOUNT = "a name without an amount, read as absent"


class ShapeReader:
    """Reads the (row, ingredient, amount) entries of each chunk, according to the table's shape."""

    def __init__(
        self, sheet: Sheet, columns: ColumnRoles, layout: Layout, values: ValueReader, vocabulary: Vocabulary
    ) -> None:
        self.sheet, self.columns, self.values, self.vocabulary = sheet, columns, values, vocabulary
        self.amounts = AmountReader(sheet, columns, layout, values)
        self._wide_indices = np.array(
            [vocabulary.add(name) for name in self.amounts.names.values()], np.int64
        )
        self._current_recipe = ""
        self._header_basis: str | None = None
        self.formula_unit = None if columns.formula is None else self._unit_of_formulas(columns.formula)

    def _unit_of_formulas(self, column: int) -> Unit:
        """Formulas are in atoms, unless their header says otherwise or they are alloys' designations."""
        if (unit := title_of(self.sheet, column).unit) and unit.kind == "share" and unit.basis:
            self._header_basis = unit.basis
            return unit
        cells = (as_text(cell) for cell in self.sheet.preview_values(column))
        bases = [formula.designation_basis(text) for text in cells if text not in formula.ELEMENTS]
        if not bases or None in bases:
            return ATOMS
        return unit_named("%").of_basis(mode(basis or "mass" for basis in bases))

    def read(self, chunk: ParsedRows, table: Table) -> None:
        """Fill in the chunk's entries. A long table keeps one entry for each row, until it is regrouped."""
        if self.columns.long:
            self._read_long(chunk, table)
        if self.columns.formula is not None:
            self._read_formulas(table[self.columns.formula])
        if self.columns.ingredients:
            self._read_wide(chunk, table)
        for names, column, split in columns_to_split(self.columns):
            self._read_parts(table[names], table[column], self._unit_cells(table, column), split)

    def _unit_cells(self, table: Table, column: int) -> Sequence[Cell] | None:
        """The cells that give the units of this column of amounts."""
        unit_column = self.columns.unit_column(column, self.sheet.header)
        return None if unit_column is None else table[unit_column].cells

    def _read_wide(self, chunk: ParsedRows, table: Table) -> None:
        columns = []
        for (column, name), index in zip(self.amounts.names.items(), self._wide_indices.tolist()):
            source, unit_cells = table[column], self._unit_cells(table, column)
            if unit_cells is not None and self.columns.is_wide:
                # Some rows name their own unit, and their amounts pass as they are.
                own = {cell: unit for cell in set(unit_cells) if (unit := unit_in(cell))}
                own = {cell: unit for cell, unit in own.items() if self.amounts.keeps_its_own(unit)}
                chunk.keys["unit"] = [str(own.get(cell, "")) for cell in unit_cells]
                unit_cells = [str(self.amounts.target) if cell in own else cell for cell in unit_cells]
            columns.append(self.amounts.read(source, [name] * len(chunk.valid), unit_cells))
            if marks := set(filter(self.values.parser.is_unrecorded, set(source.cells))):
                for number, cell in zip(chunk.row_numbers.tolist(), source.cells):
                    if cell in marks:
                        chunk.unrecorded.setdefault(number, set()).add(index)
        amounts = np.stack(columns, 1)
        chunk.rows, positions = np.divmod(np.flatnonzero(amounts), len(columns))
        chunk.indices, chunk.amounts = self._wide_indices[positions], amounts[chunk.rows, positions]

    def _ingredient_index(self, source: ColumnCells, row: int, name: str) -> int:
        """The ingredient's index in the vocabulary. An empty or overlong name is recorded as an error."""
        if len(name) <= limits.NAME_CHARACTERS and (name in self.vocabulary.spellings or fold(name)):
            return self.vocabulary.add(name)
        problem = f"a name is over {limits.NAME_CHARACTERS} characters long, the limit"
        source.chunk.reject(row, problem if fold(name) else "an amount has no name", source.column)
        return 0

    def _read_parts(
        self, names: ColumnCells, source: ColumnCells, unit_cells: Sequence[Cell] | None, split: Split
    ) -> None:
        """Split the lists or mixtures of a column, and add their entries to the chunk."""
        rows, indices, parts = [], [], []
        for row, cells in enumerate(zip(names.cells, source.cells)):
            if cells == ("", "") and source is not names:
                continue
            try:
                if problem := spreadsheet_error(cells[0]):
                    raise BurgerctlError(problem)
                row_parts = split(*cells)
            except BurgerctlError as error:
                names.reject([row], str(error))
                continue
            for part in row_parts:
                if not part.name and as_text(part.amount).strip("0.,%") == "":
                    continue
                if is_blank(part.amount):
                    names.note(_NO_AMOUNT, [row], warn=True)
                rows.append(row)
                indices.append(self._ingredient_index(names, row, part.name))
                parts.append(part)
        amounts = self.amounts.read(
            source._replace(cells=[part.amount for part in parts], rows=rows),
            [part.name for part in parts],
            None if unit_cells is None else [unit_cells[row] for row in rows],
        )
        multipliers = np.array([part.multiplier for part in parts])
        amounts = np.where(multipliers == 1, amounts, tidied(amounts * multipliers))
        present = amounts != 0
        source.chunk.add_entries(np.array(rows)[present], np.array(indices)[present], amounts[present])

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
                source.note(message, [row], warn=True)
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
                if self._header_basis == "mass" and interpretation in (formula.SUM, formula.PERCENT_SUM):
                    raise BurgerctlError("is a sum of compounds in a column by weight; use --mixture")
                atoms = self._in_unit(atoms, as_text(cell), source, row)
                if problem := next(filter(None, map(limits.amount_fault, atoms.values())), None):
                    raise BurgerctlError(f"has a count {problem}")
            except BurgerctlError as error:
                source.reject([row], str(error))
                continue
            entries += [(row, self.vocabulary.add(element), count) for element, count in atoms.items()]
            if interpretation:
                source.note(interpretation, [row], warn=interpretation == formula.PERCENT_SUM)
        source.chunk.add_entries(*np.array(entries, float).reshape(-1, 3).T)

    def _read_long(self, chunk: ParsedRows, table: Table) -> None:
        """Read each row's recipe label, ingredient and amount."""
        labels, names, amounts = (table[column] for column in self.columns.long)
        ingredients = names.texts()
        chunk.amounts = self.amounts.read(amounts, ingredients, self._unit_cells(table, amounts.column))
        chunk.indices = np.zeros(len(chunk.valid), np.int64)
        chunk.keys["recipe"] = []
        for row, (label, name) in enumerate(zip(labels.texts(), ingredients)):
            # A merged cell that was saved as CSV names the recipe once, beside its first ingredient.
            if label != self._current_recipe:
                self._current_recipe = tidy(label) or self._current_recipe
            chunk.keys["recipe"].append(self._current_recipe)
            if not self._current_recipe or not name:
                chunk.reject(
                    row, "the cell is empty", names.column if self._current_recipe else labels.column
                )
            elif chunk.valid[row] or not spreadsheet_error(names.cells[row]):
                chunk.indices[row] = self._ingredient_index(names, row, name)
        blanks = [row for row in np.flatnonzero(chunk.amounts == 0).tolist() if is_blank(amounts.cells[row])]
        names.note(_NO_AMOUNT, blanks, warn=True)
