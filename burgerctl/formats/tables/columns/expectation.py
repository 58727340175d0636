"""`--maximize strength --set age=28` say what two columns of a plain sheet are, with no `convert` before."""

import logging
import re

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import fold
from burgerctl.formats.tables.cells.numbers import NumberParser
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns.evidence import title_of
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.layout import ExpectedColumns
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_CHOSEN = re.compile(r"(?<![a-z])(temp(erature)?|time|age|duration|pressure|speed|humidity)(?![a-z])")
_OBSERVED = re.compile(
    r"\b(set(ting)?|gel|peak|onset|flow|drying|retention|vapou?r|final|initial|transition|melting|boiling)\b"
)
"""A setting time and a melting temperature are results."""
_FEW_LEVELS, _MOST_LEVELS = 5, 20


def _mentions(text: str, name: str) -> bool:
    return re.search(rf"(?<![^\W_]){re.escape(fold(name))}(?![^\W_])", fold(text)) is not None


def _column(name: str, titles: dict[int, str]) -> int | None:
    """By its whole header, by that without its unit, or as the one quantity with that word in it."""
    parsed = {column: parse_title(title) for column, title in titles.items()}
    for found in (
        [c for c, title in titles.items() if fold(title) == fold(name)],
        [c for c, title in parsed.items() if fold(title.short) == fold(name)],
        [c for c, t in parsed.items() if parse_title(name).names_a_quantity and _mentions(t.short, name)],
    ):
        if len(found) == 1:
            return found[0]
    return None


def _is_chosen(name: str) -> bool:
    return bool(_CHOSEN.search(fold(name))) and not _OBSERVED.search(fold(name))


def _is_ingredient(column: int, others: list[int], sheet: Sheet, columns: ColumnRoles) -> bool:
    """As in `--maximize strength --minimize cement`: most ingredients follow it, and then a result."""
    between = [c for c in columns.ingredients if column < c < max(others, default=0)]
    is_early = 2 * len(between) >= len(columns.ingredients) - len(others) - 1 and bool(between)
    return is_early and not parse_title(sheet.header[column]).names_a_quantity


def _bounded(sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns) -> dict[int, str]:
    """The columns that a clause names, and whose headers are those of measurements or settings."""
    titles = {c: parse_title(sheet.header[c]) for c in columns.guessed}
    clauses = fold(" ; ".join(expected.clauses))
    return {
        column: title.short
        for column, title in titles.items()
        if (title.names_a_quantity or title.measured_in)
        and re.search(rf"(?<!\w){re.escape(fold(title.short))}(?!\w| ?\()", clauses)
    }


def meet(sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns) -> None:
    """Each column that is expected takes the name that it was expected under."""
    numeric = {c: sheet.header[c] for c in columns.guessed}
    worded = {c: sheet.header[c] for c, why in columns.left_out.items() if why == "text"}
    settings = {c: name for name in expected.settings if (c := _column(name, numeric | worded)) is not None}
    measured = {c: name for name in expected.properties if (c := _column(name, numeric)) is not None}
    results = [*measured, *columns.properties]
    kept = [c for c in measured if _is_ingredient(c, [o for o in results if o != c], sheet, columns)]
    for column, name in _bounded(sheet, columns, expected).items():
        if column not in settings and column not in measured:
            (settings if _is_chosen(name) else measured)[column] = name
    for column, name in (measured | settings).items():
        if column not in kept:
            (columns.settings if column in settings else columns.properties)[column] = name
            columns.ingredients.pop(column, None)
            columns.left_out.pop(column, None)
            columns.guessed.discard(column)


def _has_levels(sheet: Sheet, column: int, numbers: NumberParser) -> bool:
    """What is chosen takes a few values again and again."""
    values = numbers.column(sheet.previewed(column))[0]
    values = values[~np.isnan(values)]
    return 0 < len(np.unique(values)) <= min(_MOST_LEVELS, max(len(values) / 2, _FEW_LEVELS))


def settle(sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns, numbers: NumberParser) -> None:
    """What the evidence made a property loses its unit, and is a setting if it looks chosen."""
    every = [*columns.ingredients.values(), *columns.properties.values(), *columns.settings.values()]
    shorts = [fold(parse_title(name).short) for name in every]
    for column, name in [(c, name) for c, name in columns.properties.items() if c in columns.doubts]:
        short = parse_title(name).short
        if shorts.count(fold(short)) == 1 and not _mentions(" ; ".join(expected.clauses), name):
            columns.properties[column] = short
        if _is_chosen(short) and _has_levels(sheet, column, numbers):
            columns.settings[column] = columns.properties.pop(column)
            del columns.doubts[column]
            log.warning(
                "%s: %s is read as a setting; if it is measured, say so with --property",
                *(sheet.label, quote(sheet.title(column))),
            )
    for column, name in columns.properties.items():
        earlier, unit = expected.found.get(name), title_of(sheet, column).measured_in
        if earlier and unit and fold(earlier) != fold(unit):
            raise BurgerctlError(
                f"{sheet.label} has {quote(name)} in {quote(unit)}, and another file in {quote(earlier)}"
            )
        expected.found[name] = earlier or unit
