"""What a model remembers of how its table was read, and how that is applied to a new table."""

from dataclasses import replace
from typing import Any

import msgspec

from burgerctl.data.names import fold
from burgerctl.data.schema import Column, ColumnChoice, Role, Schema, TableReading
from burgerctl.formats.stored.elements import are_elements
from burgerctl.formats.tables.cells.substances import is_formula
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.cells.titles import short_key
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.columns.selection import PREFIX, reference, without_prefix
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import TransposedNames, detect_header
from burgerctl.formats.tables.sheets.sheet import Row, Sheet, is_batch_header

_SELECTIONS = {
    Role.ingredient: "rename",
    Role.setting: "settings",
    Role.result: "properties",
    Role.block: "blocks",
    Role.unused: "ignore",
}
_CELLS_TRIED = 200


def _states_its_role(column: Column) -> bool:
    is_prefixed = PREFIX.fullmatch(column.title) is not None
    return is_prefixed and column.role is not Role.unused and column.name == without_prefix(column.title)


def reading_of(sheet: Sheet, columns: ColumnRoles, layout: Layout) -> TableReading | None:
    """How this sheet is read, or None if a table like it needs no choice."""
    header = sheet.header
    choices = tuple(
        ColumnChoice(column.title, column.name, column.role)
        for column in columns.columns.values()
        if column.title and column.role in _SELECTIONS and column.name not in columns.indicators
        if not (columns.is_wide and _states_its_role(column))
        if column.role is not Role.ingredient or column.name != column.title
    )
    reading = TableReading(
        formula=None if columns.formula is None else header[columns.formula],
        mixture=None if columns.mixture is None else header[columns.mixture],
        long=tuple(header[column] for column in columns.long),
        pairs=tuple((header[names], header[amounts]) for names, amounts in columns.pairs),
        name=None if layout.name is None else header[columns.keys["name"]],
        columns=choices,
        balance=layout.balance,
        keep_case=layout.keep_case,
        skip_bad=layout.skip_bad,
        transposed=isinstance(sheet.names, TransposedNames),
        missing=tuple(layout.missing),
        failed=tuple(layout.failed),
        grades=tuple((name, tuple(words)) for name, words in layout.words.grades.items()),
    )
    return None if reading == TableReading() else reading


def _key(title: str) -> str:
    return short_key(without_prefix(title))


def _selector(title: str | None, header: list[str]) -> str | None:
    """What a flag would call the one column with this title, whatever its unit."""
    if not title:
        return None
    for key in (fold, _key):
        if len(matches := [at for at, each in enumerate(header) if key(each) == key(title)]) == 1:
            return reference(matches[0], header)
    return None


def _column_of_formulas(sheet: Sheet) -> str | None:
    """The one column whose cells are mostly formulas, if there is just one."""
    columns = [
        at
        for at in range(len(sheet.header))
        if (cells := sheet.preview_values(at)[:_CELLS_TRIED])
        and 2 * sum(map(is_formula, map(as_text, cells))) > len(cells)
    ]
    return reference(columns[0], sheet.header) if len(columns) == 1 else None


def _remembered_shape(sheet: Sheet, reading: TableReading) -> dict[str, Any]:
    """The remembered shape as fields of a layout, if this sheet has its columns."""
    header = sheet.header
    for field, title in (("formula", reading.formula), ("mixture", reading.mixture)):
        if selector := _selector(title, header):
            return {field: selector}
    if reading.long and set(reading.long) <= set(header):
        return {"long": ",".join(str(header.index(title) + 1) for title in reading.long)}
    pairs = [[_selector(title, header) for title in pair] for pair in reading.pairs]
    found = tuple(f"{names},{amounts}" for names, amounts in pairs if names and amounts)
    return {"pairs": found} if found else {}


def _ingredient_columns(sheet: Sheet, reading: TableReading, known: Schema) -> int:
    """How many of a sheet's columns are the model's ingredients. A result such as Tc is no technetium."""
    roles = {_key(name): Role.ingredient for name in known.names(Role.ingredient)}
    roles |= {
        _key(column.name): column.role for column in known.columns if column.role is not Role.ingredient
    }
    roles |= {_key(choice.title): choice.role for choice in reading.columns}
    return sum(roles.get(_key(title)) is Role.ingredient for title in sheet.header)


def _with_shape(sheet: Sheet, layout: Layout, reading: TableReading, known: Schema) -> Layout:
    """The layout with the model's shape, unless the user gave one, or this sheet has become a wide one."""
    is_wide = not reading.pairs and _ingredient_columns(sheet, reading, known) > 1
    if is_wide or layout.has_shape or layout.ingredients or is_batch_header(sheet.header):
        return layout
    shape = _remembered_shape(sheet, reading)
    if not shape and are_elements(known.names(Role.ingredient)):
        shape = {"formula": _column_of_formulas(sheet)}
    return replace(layout, **shape)


def _selections(sheet: Sheet, reading: TableReading, known: Schema, is_wide: bool) -> Layout:
    """The remembered roles of this sheet's columns, as a file of columns would give them."""
    ingredients = set(map(_key, known.names(Role.ingredient)))
    fields: dict[str, Any] = dict.fromkeys(_SELECTIONS.values(), ())
    choices = {fold(choice.title): choice for choice in reading.columns}
    for at, title in enumerate(sheet.header):
        if (choice := choices.get(fold(title))) is None:
            continue
        selector = reference(at, sheet.header)
        if choice.role is Role.unused:
            if _key(title) not in ingredients:
                fields["ignore"] += (selector,)
        elif is_wide or choice.role is not Role.ingredient:
            fields[_SELECTIONS[choice.role]] += (f"{selector}={choice.name}",)
    return Layout(**fields)


def _with_known_columns(sheet: Sheet, reading: TableReading, known: Schema) -> TableReading:
    """Beside formulas no column is read unasked, so a reference is asked for the results and settings."""
    columns = {_key(each.name): each for each in known.columns if each.role is not Role.ingredient}
    for choice in reading.columns:
        columns.pop(_key(choice.name), None)
    named = ((title, columns.pop(_key(title), None)) for title in sheet.header)
    choices = (ColumnChoice(title, column.name, column.role) for title, column in named if column)
    return msgspec.structs.replace(reading, columns=(*choices, *reading.columns))


def as_remembered(sheet: Sheet, layout: Layout, reading: TableReading, known: Schema) -> tuple[Sheet, Layout]:
    """A model's new table, and its layout. The user's own choices in `layout` come before the model's."""
    layout = layout.for_other_recipes(known)
    if is_batch_header(sheet.header):
        return sheet, layout
    is_turned = isinstance(sheet.names, TransposedNames) or layout.has_shape
    if reading.transposed and not (
        is_turned or _ingredient_columns(sheet, reading, known) or _remembered_shape(sheet, reading)
    ):
        rows: list[Row] = [(1, list(sheet.header)), *sheet.rows()]
        sheet = detect_header(iter(rows), sheet.label, sheet.separator, replace(layout, transpose=True))
    layout = _with_shape(sheet, layout, reading, known)
    is_wide = not (layout.long or layout.formula or layout.mixture)
    if layout.is_reference and not is_wide:
        reading = _with_known_columns(sheet, reading, known)
    return sheet, replace(
        layout,
        name=layout.name or _selector(reading.name, sheet.header),
        balance=layout.balance or (None if layout.formula or layout.open_amounts else reading.balance),
        keep_case=layout.keep_case or reading.keep_case,
        skip_bad=layout.skip_bad or reading.skip_bad,
        missing=layout.missing or tuple(word for word in reading.missing if word not in layout.failed),
        failed=layout.failed or tuple(word for word in reading.failed if word not in layout.missing),
        grades=layout.grades or reading.grades,
        filed=layout.filed or _selections(sheet, reading, known, is_wide),
    )


def shaped_as_remembered(sheet: Sheet, layout: Layout, reading: TableReading, known: Schema) -> Layout:
    """The layout of a campaign's sheet that has the shape of a model's table, and so has its settings.

    The roles of a wide sheet are the campaign's own affair.
    """
    shaped = _with_shape(sheet, layout, reading, known)
    if shaped == layout:
        return layout
    settings = _selections(sheet, reading, known, is_wide=False).settings
    return replace(shaped, filed=layout.filed or Layout(settings=settings))
