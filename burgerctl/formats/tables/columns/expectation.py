"""Giving columns the roles that a command's other flags imply.

`--maximize strength --set age=28` say what two columns of a plain sheet are, so it needs no `convert`.
"""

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

_SETTING_NAME = re.compile(r"(?<![a-z])(temp(erature)?|time|age|duration|pressure|speed|humidity)(?![a-z])")
_RESULT_QUALIFIER = re.compile(
    r"\b(set(ting)?|gel|peak|onset|flow|drying|retention|vapou?r|final|initial|transition|melting|boiling)\b"
)
"""Words that make such a name a result, as a setting time and a melting temperature are."""
_FEW_LEVELS, _MAX_LEVELS = 5, 20


def _mentions(text: str, name: str) -> bool:
    return re.search(rf"(?<![^\W_]){re.escape(fold(name))}(?![^\W_])", fold(text)) is not None


def _find_column(name: str, titles: dict[int, str]) -> int | None:
    """Find a column by its whole header, by that without its unit, or as the one quantity with that word."""
    parsed = {column: parse_title(title) for column, title in titles.items()}
    for matches in (
        [c for c, title in titles.items() if fold(title) == fold(name)],
        [c for c, title in parsed.items() if fold(title.short) == fold(name)],
        [
            c
            for c, title in parsed.items()
            if parse_title(name).names_a_quantity and _mentions(title.short, name)
        ],
    ):
        if len(matches) == 1:
            return matches[0]
    return None


def _is_setting_name(name: str) -> bool:
    return bool(_SETTING_NAME.search(fold(name))) and not _RESULT_QUALIFIER.search(fold(name))


def _is_ingredient(column: int, other_results: list[int], sheet: Sheet, columns: ColumnRoles) -> bool:
    """Whether a goal's column is an ingredient, as in `--maximize strength --minimize cement`.

    It is one if most ingredients follow it, and then another result.
    """
    between = [c for c in columns.ingredients if column < c < max(other_results, default=0)]
    is_early = 2 * len(between) >= len(columns.ingredients) - len(other_results) - 1 and bool(between)
    return is_early and not parse_title(sheet.header[column]).names_a_quantity


def _columns_in_clauses(sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns) -> dict[int, str]:
    """The columns that a clause names and whose headers look like measurements or settings."""
    titles = {c: parse_title(sheet.header[c]) for c in columns.inferred}
    clauses = fold(" ; ".join(expected.clauses))
    return {
        column: title.short
        for column, title in titles.items()
        if (title.names_a_quantity or title.measured_in)
        and re.search(rf"(?<!\w){re.escape(fold(title.short))}(?!\w| ?\()", clauses)
    }


def assign_expected(sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns) -> None:
    """Make each expected column a property or a setting, under the name by which it was expected."""
    numeric = {c: sheet.header[c] for c in columns.inferred}
    textual = {c: sheet.header[c] for c, reason in columns.left_out.items() if reason == "text"}
    settings = {
        c: name for name in expected.settings if (c := _find_column(name, numeric | textual)) is not None
    }
    properties = {c: name for name in expected.properties if (c := _find_column(name, numeric)) is not None}
    results = [*properties, *columns.properties]
    still_ingredients = [
        c for c in properties if _is_ingredient(c, [other for other in results if other != c], sheet, columns)
    ]
    for column, name in _columns_in_clauses(sheet, columns, expected).items():
        if column not in settings and column not in properties:
            (settings if _is_setting_name(name) else properties)[column] = name
    for column, name in (properties | settings).items():
        if column not in still_ingredients:
            (columns.settings if column in settings else columns.properties)[column] = name
            columns.ingredients.pop(column, None)
            columns.left_out.pop(column, None)
            columns.inferred.discard(column)


def _has_few_levels(sheet: Sheet, column: int, parser: NumberParser) -> bool:
    """Whether a column repeats a few values, as a setting does."""
    values = parser.column(sheet.preview_values(column))[0]
    values = values[~np.isnan(values)]
    return 0 < len(np.unique(values)) <= min(_MAX_LEVELS, max(len(values) / 2, _FEW_LEVELS))


def refine_inferred(
    sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns, parser: NumberParser
) -> None:
    """Drop the unit from each inferred property's name, and make it a setting if it looks like one.

    Each property's unit is recorded in `expected`, and must agree with that in the earlier files.
    """
    all_names = [*columns.ingredients.values(), *columns.properties.values(), *columns.settings.values()]
    short_names = [fold(parse_title(name).short) for name in all_names]
    for column, name in [(c, name) for c, name in columns.properties.items() if c in columns.suspicions]:
        short = parse_title(name).short
        if short_names.count(fold(short)) == 1 and not _mentions(" ; ".join(expected.clauses), name):
            columns.properties[column] = short
        if _is_setting_name(short) and _has_few_levels(sheet, column, parser):
            columns.settings[column] = columns.properties.pop(column)
            del columns.suspicions[column]
            log.warning(
                "%s: %s is read as a setting; if it is measured, say so with --property",
                *(sheet.label, quote(sheet.title(column))),
            )
    for column, name in columns.properties.items():
        earlier_unit = expected.found.get(name)
        unit = title_of(sheet, column).measured_in
        if earlier_unit and unit and fold(earlier_unit) != fold(unit):
            raise BurgerctlError(
                f"{sheet.label} has {quote(name)} in {quote(unit)}, and another file in {quote(earlier_unit)}"
            )
        expected.found[name] = earlier_unit or unit
