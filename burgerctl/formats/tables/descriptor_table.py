"""Reading a table that says what each ingredient or category is like: in numbers, or as a SMILES string."""

from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import ExactNames, category_key, fold, tidy
from burgerctl.data.recipes import Floats
from burgerctl.formats.sources import TableSource
from burgerctl.formats.tables.cells.text import as_text, is_blank
from burgerctl.formats.tables.columns.kinds import is_numeric, looks_like_index
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.property_table import parse_numeric_columns
from burgerctl.formats.tables.sheets.opening import open_sheet
from burgerctl.formats.tables.sheets.sheet import column_cells

_NAME_HEADERS = ("ingredient", "ingredients", "name", "category")


class DescriptorTable(NamedTuple):
    """`values` has the shape (names, columns), with NaN for a blank. `smiles` is empty or has one a name."""

    label: str
    names: tuple[str, ...]
    columns: tuple[str, ...]
    values: Floats
    smiles: tuple[str, ...] = ()


def read_descriptor_table(path: TableSource) -> DescriptorTable:
    """The names are in the column headed `ingredient` or `name`, or else in the first column of text."""
    with open_sheet(path, Layout()) as sheet:
        rows = list(sheet.rows())
    header, label = sheet.header, sheet.label
    if len(rows) > limits.DESCRIBED_NAMES or len(header) > limits.DESCRIPTORS:
        raise BurgerctlError(
            f"{label} has over {limits.DESCRIBED_NAMES:,} rows or {limits.DESCRIPTORS:,} columns, the limit"
        )
    filled = [c for c in range(len(header)) if sheet.preview_values(c)]
    of_smiles = [c for c in filled if "smiles" in fold(header[c])][:1]
    named = [c for c in filled if fold(header[c]) in _NAME_HEADERS]
    textual = [c for c in filled if c not in of_smiles and not is_numeric(sheet, c)]
    name_columns = [*named, *textual, *of_smiles][:1]
    numeric = [c for c in filled if c not in (*name_columns, *textual, *of_smiles) and header[c]]
    numeric = [c for c in numeric if c or not looks_like_index(sheet, c)]
    if not name_columns or not (numeric or of_smiles):
        raise BurgerctlError(f"{label} needs a column of names, and numbers or a column `smiles` beside it")
    names = [tidy(as_text(cell)) for cell in column_cells(rows, name_columns[0])]
    first_rows: dict[str, int] = {}
    for (number, _), name in zip(rows, names):
        if not name or first_rows.setdefault(name, number) != number:
            raise BurgerctlError(f"{label}, row {number}: {quote(name)} is empty or listed twice; mend it")
    values = np.array(parse_numeric_columns(sheet, rows, numeric)).reshape(len(numeric), len(rows)).T
    cells = (cell for column in of_smiles for cell in column_cells(rows, column))
    case_counts = len(set(map(fold, names))) < len(names) or any(category_key(n) != fold(n) for n in names)
    return DescriptorTable(
        label,
        ExactNames(names) if case_counts else tuple(names),
        tuple(header[c] for c in numeric),
        values,
        tuple("" if is_blank(cell) else tidy(as_text(cell)) for cell in cells),
    )
