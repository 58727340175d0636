"""`--maximize strength --set age=28` say what two columns of a plain sheet are, with no `convert` before."""

import re

from burgerctl.data.names import fold
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns.roles import Columns
from burgerctl.formats.tables.layout import Expected
from burgerctl.formats.tables.sheets.sheet import Sheet

_CHOSEN = re.compile(r"(?<![a-z])(temp(erature)?|time|age|duration|pressure|speed|humidity)(?![a-z])")


def _column(name: str, titles: dict[int, str]) -> int | None:
    """By its whole header, or else by that without its unit."""
    for spelt in (str, lambda title: parse_title(title).short):
        if len(found := [c for c, title in titles.items() if fold(spelt(title)) == fold(name)]) == 1:
            return found[0]
    return None


def _is_ingredient(column: int, others: list[int], sheet: Sheet, columns: Columns) -> bool:
    """As in `--maximize strength --minimize cement`: most ingredients follow it, and then a result."""
    between = [c for c in columns.ingredients if column < c < max(others, default=0)]
    is_early = 2 * len(between) >= len(columns.ingredients) - len(others) - 1 and bool(between)
    return is_early and not parse_title(sheet.header[column]).names_a_quantity


def _bounded(sheet: Sheet, columns: Columns, expected: Expected) -> dict[int, str]:
    """The columns that a clause names, and whose headers are those of measurements or settings."""
    titles = {c: parse_title(sheet.header[c]) for c in columns.guessed}
    clauses = fold(" ; ".join(expected.clauses))
    return {
        column: title.short
        for column, title in titles.items()
        if (title.names_a_quantity or title.measured_in)
        and re.search(rf"(?<!\w){re.escape(fold(title.short))}(?!\w| ?\()", clauses)
    }


def meet(sheet: Sheet, columns: Columns, expected: Expected) -> None:
    """Each column that is expected takes the name that it was expected under."""
    numeric = {c: sheet.header[c] for c in columns.guessed}
    worded = {c: sheet.header[c] for c, why in columns.left_out.items() if why == "text"}
    settings = {c: name for name in expected.settings if (c := _column(name, numeric | worded)) is not None}
    measured = {c: name for name in expected.properties if (c := _column(name, numeric)) is not None}
    results = [*measured, *columns.properties]
    kept = [c for c in measured if _is_ingredient(c, [o for o in results if o != c], sheet, columns)]
    for column, name in _bounded(sheet, columns, expected).items():
        if column not in settings and column not in measured:
            (settings if _CHOSEN.search(fold(name)) else measured)[column] = name
    for column, name in (measured | settings).items():
        if column not in kept:
            (columns.settings if column in settings else columns.properties)[column] = name
            columns.ingredients.pop(column, None)
            columns.left_out.pop(column, None)
            columns.guessed.discard(column)
    expected.found.update(columns.properties.values())
