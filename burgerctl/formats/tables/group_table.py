"""Reading tables that say which ingredients belong to which groups, with a row for each membership."""

from pathlib import Path

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import fold, tidy
from burgerctl.formats.tables.cells.text import as_text, spreadsheet_error
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.opening import open_sheet
from burgerctl.formats.tables.sheets.sheet import column_cells

_INGREDIENT_HEADERS = ("ingredient", "ingredients", "name")
_GROUP_HEADERS = ("group", "groups", "category")


def read_groups(path: str | Path) -> dict[str, list[str]]:
    """Read each group's members. Unless a header says otherwise, the ingredient comes before its group."""
    with open_sheet(path, Layout(no_header=True)) as sheet:
        rows = list(sheet.rows())
    columns = [c for c in range(len(sheet.header)) if any(map(as_text, sheet.preview_cells(c)))][:2]
    for position, (_, cells) in enumerate(rows[:50]):
        titles = [fold(as_text(cell)) for cell in cells]
        header_columns = [
            next((c for c, title in enumerate(titles) if title in headers), None)
            for headers in (_INGREDIENT_HEADERS, _GROUP_HEADERS)
        ]
        if None not in header_columns:
            columns = [column for column in header_columns if column is not None]
            rows = rows[position + 1 :]
            break
    if len(columns) < 2 or not rows:
        raise BurgerctlError(
            f"{sheet.label} needs the columns ingredient and group, with a row for each membership"
        )
    groups: dict[str, list[str]] = {}
    pairs = zip(*(column_cells(rows, column) for column in columns))
    for (row_number, _), pair in zip(rows, pairs):
        name, group = (tidy(as_text(cell)) for cell in pair)
        if problem := next(
            filter(None, map(spreadsheet_error, pair)), None if name else "names no ingredient"
        ):
            raise BurgerctlError(f"{sheet.label}, row {row_number}: a cell {problem}")
        if group:
            groups.setdefault(group, []).append(name)
    return groups
