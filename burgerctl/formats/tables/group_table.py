"""Tables that say which ingredients belong to which groups: a row a membership."""

from pathlib import Path

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import fold, tidy
from burgerctl.formats.tables.cells.text import as_text, breakage
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.opening import open_sheet

_INGREDIENT = ("ingredient", "ingredients", "name")
_GROUP = ("group", "groups", "category")


def read_groups(given: str | Path) -> dict[str, list[str]]:
    """Each group's members. Without a header that says so, the ingredient comes first, then its group."""
    with open_sheet(given, Layout(no_header=True)) as sheet:
        rows = list(sheet.rows())
    columns = [c for c in range(len(sheet.header)) if any(map(as_text, sheet.cells(c)))][:2]
    for at, (_, cells) in enumerate(rows[:50]):
        titles = [fold(as_text(cell)) for cell in cells]
        found = [
            next((c for c, title in enumerate(titles) if title in words), None)
            for words in (_INGREDIENT, _GROUP)
        ]
        if None not in found:
            columns, rows = [column for column in found if column is not None], rows[at + 1 :]
            break
    if len(columns) < 2 or not rows:
        raise BurgerctlError(
            f"{sheet.label} needs the columns ingredient and group, with a row for each membership"
        )
    groups: dict[str, list[str]] = {}
    for number, cells in rows:
        pair = [cells[column] if column < len(cells) else "" for column in columns]
        name, group = (tidy(as_text(cell)) for cell in pair)
        if problem := next(filter(None, map(breakage, pair)), None if name else "names no ingredient"):
            raise BurgerctlError(f"{sheet.label}, row {number}: a cell {problem}")
        if group:
            groups.setdefault(group, []).append(name)
    return groups
