"""Giving columns the roles that a command's other flags imply.

`--maximize strength --set age=28` say what two columns of a plain sheet are, so it needs no `convert`.
"""

import logging
import re
from collections.abc import Iterable

import numpy as np

from burgerctl.data.errors import quote
from burgerctl.data.names import fold
from burgerctl.formats.tables.cells.auxiliary import auxiliaries_of
from burgerctl.formats.tables.cells.formula import ELEMENTS
from burgerctl.formats.tables.cells.numbers import NumberParser
from burgerctl.formats.tables.cells.results import ResultWords
from burgerctl.formats.tables.cells.text import as_text, is_filled
from burgerctl.formats.tables.cells.titles import find_title, is_mentioned, parse_title, unit_label
from burgerctl.formats.tables.columns import kinds
from burgerctl.formats.tables.columns.evidence import title_of
from burgerctl.formats.tables.columns.results import auxiliary_columns
from burgerctl.formats.tables.columns.roles import NOT_FILED, NOT_SELECTED, ColumnRoles
from burgerctl.formats.tables.columns.short_names import shorten_columns
from burgerctl.formats.tables.layout import ExpectedColumns, ResultColumn
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_SETTING_NAME = re.compile(r"(?<![a-z])(temp(erature)?|time|age|duration|pressure|speed|humidity)(?![a-z])")
_RESULT_QUALIFIER = re.compile(
    r"\b(set(ting)?|gel|peak|onset|flow|drying|retention|vapou?r|final|initial|transition|melting|boiling)\b"
)
"""Words that make such a name a result, as a setting time and a melting temperature are."""
_FEW_LEVELS, _MAX_LEVELS = 5, 20


def _is_setting_name(name: str) -> bool:
    return bool(_SETTING_NAME.search(fold(name))) and not _RESULT_QUALIFIER.search(fold(name))


def _is_ingredient(column: int, other_results: list[int], sheet: Sheet, columns: ColumnRoles) -> bool:
    """Whether a goal's column is an ingredient, as in `--maximize strength --minimize cement`.

    It is one if most ingredients follow it, and then another result.
    """
    between = [c for c in columns.ingredients if column < c < max(other_results, default=0)]
    is_early = 2 * len(between) >= len(columns.ingredients) - len(other_results) - 1 and bool(between)
    return is_early and not parse_title(sheet.header[column]).names_a_quantity


def _is_zero_or_one(sheet: Sheet, column: int) -> bool:
    return {as_text(cell) for cell in set(sheet.preview_values(column))} <= {"0", "1", "0.0", "1.0"}


def _looks_like_result(sheet: Sheet, column: int, columns: ColumnRoles, words: ResultWords) -> bool:
    """A column of 0 and 1 is a result if it follows all the columns of other amounts."""
    if column not in columns.inferred:
        return kinds.is_result(sheet, column, words)
    title = parse_title(sheet.header[column])
    if title.names_a_quantity or title.measured_in:
        return True
    others = (c for c in columns.ingredients if not parse_title(sheet.header[c]).names_a_quantity)
    last_amount = max((c for c in others if not _is_zero_or_one(sheet, c)), default=len(sheet.header))
    return column > last_amount and _is_zero_or_one(sheet, column)


def _columns_in_clauses(
    sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns, titles: dict[int, str]
) -> dict[int, str]:
    """Those of these columns that a clause names, and that look like measurements or settings."""
    clauses = fold(" ; ".join(expected.clauses))
    named: dict[int, str] = {}
    for column, title in titles.items():
        for name in filter(None, (parse_title(title).short, title)):
            written = rf"(?<!\w)(property: ?)?{re.escape(fold(name))}(?!\w| ?\()"
            if (match := re.search(written, clauses)) and (
                match[1] or _looks_like_result(sheet, column, columns, expected.words)
            ):
                named.setdefault(column, name)
    return named


def _homonyms(
    sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns, titles: dict[int, str]
) -> set[int]:
    """The columns that stay ingredients, though an expected property has their name, as Tc may.

    Of two columns with that name, it is the first, or the one without a unit of measurement.
    """
    results = {fold(name) for name in expected.properties}
    parsed = {column: parse_title(title) for column, title in titles.items()}
    plain = [c for c in columns.inferred if fold(parsed[c].short) in results and not parsed[c].measured_in]
    taken = {fold(name) for name in (*columns.properties.values(), *expected.ingredients)}
    pairs = [
        (c, other) for c in plain for other in titles if other != c and parsed[other].short == parsed[c].short
    ]
    return {c for c in plain if fold(parsed[c].short) in taken} | {
        c for c, other in pairs if parsed[other].measured_in or (other > c and titles[other] == titles[c])
    }


def _is_element_among_elements(sheet: Sheet, column: int, columns: ColumnRoles) -> bool:
    """Whether a column such as Tc is mostly 0, as an element's is, and stands among other elements."""
    elements = [c for c in columns.ingredients if sheet.header[c] in ELEMENTS]
    zeros = sum(as_text(cell).strip("0.,") == "" for cell in sheet.preview_values(column))
    return column in elements and len(elements) > 2 and 2 * zeros > len(sheet.preview_values(column))


def assign_expected(sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns) -> None:
    """Make each expected column a property or a setting, under the name by which it was expected."""
    shorten_columns(columns, expected)
    textual = [column for column, reason in columns.left_out.items() if reason == "text"]
    unclaimed = [column for column, reason in columns.left_out.items() if reason in (NOT_SELECTED, NOT_FILED)]
    titles = {column: sheet.header[column] for column in sorted((*columns.inferred, *textual, *unclaimed))}
    homonyms = _homonyms(sheet, columns, expected, titles)
    titles = {column: title for column, title in titles.items() if column not in homonyms}
    auxiliaries = auxiliary_columns(sheet, columns, expected.properties)
    principal = {column: title for column, title in titles.items() if column not in auxiliaries}

    def find_all(names: Iterable[str]) -> dict[int, str]:
        found = {}
        for name in names:
            whole = [column for column, title in titles.items() if fold(title) == fold(name)]
            if (column := whole[0] if len(whole) == 1 else find_title(name, principal)) is not None:
                found[column] = name
        return found

    chosen = set(map(fold, columns.settings.values()))
    settings = find_all(name for name in expected.settings if fold(name) not in chosen) | {
        c: n for c, n in find_all(expected.inputs).items() if c in textual
    }
    declared = set(map(fold, columns.properties.values()))
    properties = find_all(name for name in expected.properties if fold(name) not in declared)
    results = [*properties, *columns.properties]
    still_ingredients = [
        c
        for c in properties.keys() & columns.inferred
        if _is_ingredient(c, [other for other in results if other != c], sheet, columns)
        or _is_element_among_elements(sheet, c, columns)
    ]
    for column, name in _columns_in_clauses(sheet, columns, expected, titles).items():
        if column not in settings and column not in properties:
            (settings if _is_setting_name(name) else properties)[column] = name
    for column, name in (properties | settings).items():
        if column not in still_ingredients:
            columns.make_property(column, name)
    for column in settings.keys() - still_ingredients:
        columns.settings[column] = columns.properties.pop(column)
    columns.settings = dict(sorted(columns.settings.items()))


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
        is_unique = short_names.count(fold(short)) == 1 and not auxiliaries_of([name])
        if is_unique and not is_mentioned(name, " ; ".join(expected.clauses)):
            columns.properties[column] = short
        if named := [given for given in expected.inputs if fold(given) in (fold(name), fold(short))]:
            columns.settings[column] = named[0]
            del columns.properties[column], columns.suspicions[column]
        elif _is_setting_name(short) and (column in columns.chosen or _has_few_levels(sheet, column, parser)):
            columns.settings[column] = columns.properties.pop(column)
            del columns.suspicions[column]
            if expected.is_first_doubt(sheet.title(column), "setting"):
                log.warning(
                    "%s: %s is read as a setting; if it is measured, say so with --property",
                    *(sheet.label, quote(sheet.title(column))),
                )
    if columns.is_wide and not columns.ingredients:
        _take_texts_for_settings(sheet, columns, expected)
    for column, name in (columns.properties | columns.settings).items():
        if (
            unit := title_of(sheet, column).measured_in or unit_label(sheet.header[column])
        ) and not unit_label(name):
            expected.note_unit(name, unit)
    for column, name in columns.properties.items():
        _record_result(sheet, column, name, expected)


def _take_texts_for_settings(sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns) -> None:
    """In a table without ingredients, a full column of a few recurring words is a setting."""
    for column in [c for c, reason in columns.left_out.items() if reason == "text" and sheet.header[c]]:
        cells = sheet.preview_values(column)
        if len(cells) == len(sheet.preview) and 1 < len(set(cells)) <= len(cells) / 2:
            columns.settings[column] = sheet.header[column]
            del columns.left_out[column]
            if expected.is_first_doubt(sheet.header[column], "setting"):
                log.warning("%s: %s is read as a setting", sheet.label, quote(sheet.header[column]))


def _record_result(sheet: Sheet, column: int, name: str, expected: ExpectedColumns) -> None:
    is_graded = fold(name) in map(fold, expected.words.grades)
    is_pass_or_fail = not is_graded and expected.words.is_pass_or_fail(sheet.preview_values(column))
    is_blank = not any(map(is_filled, sheet.preview_cells(column)))
    expected.found.setdefault(name, []).append(ResultColumn(sheet.label, is_pass_or_fail, is_blank))


def drop_repeated_doubts(sheet: Sheet, columns: ColumnRoles, expected: ExpectedColumns) -> None:
    """Mark the columns that an earlier file had too, with the same warning."""
    for column, reason in (columns.left_out | columns.suspicions).items():
        # The evidence for a property may differ from file to file, but the user has one thing to check.
        doubt = "property" if column in columns.properties else reason
        if not expected.is_first_doubt(sheet.title(column), doubt):
            columns.warned.add(column)
