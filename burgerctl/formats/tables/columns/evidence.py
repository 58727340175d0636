"""Detecting columns of numbers that are not ingredients.

Firm evidence makes a column a property. Weaker evidence only marks it as suspect, for a warning.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.cells.formula import parse_formula
from burgerctl.formats.tables.cells.numbers import NumberParser, read_cell
from burgerctl.formats.tables.cells.text import is_blank
from burgerctl.formats.tables.cells.titles import ColumnTitle, measurement_unit, parse_title
from burgerctl.formats.tables.cells.units import unit_named
from burgerctl.formats.tables.columns.relations import Relation, Relations, outside_the_whole
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.columns.selection import without_prefix
from burgerctl.formats.tables.sheets.sheet import Sheet, column_cells

_SAMPLE_ROWS = 400
_RESULT_GROUP = re.compile(
    r"(results?|propert(y|ies)|measure\w*|responses?|outputs?|tests?|process\w*|conditions?)\b.*"
)
_RATIO_NAME = re.compile(r"\w ?[/:] ?\w|ratio|\bper\b")


def title_of(sheet: Sheet, column: int) -> ColumnTitle:
    """A column's parsed title. Its unit comes from a row of units, or else its header, or else its group."""
    title = parse_title(without_prefix(sheet.header[column]))
    if (text := sheet.units.get(column)) is not None:
        # In a row of units even a lone letter counts, but g/cm3 is an amount unless it follows a quantity.
        measured = measurement_unit(text, title.names_a_quantity or len(text) <= 2)
        return ColumnTitle(title.short, None if measured else unit_named(text), measured)
    if title.unit or title.measured_in or column not in sheet.groups:
        return title
    group = parse_title(sheet.groups[column])
    return ColumnTitle(title.short, group.unit, group.measured_in)


def _is_formula(name: str) -> bool:
    with suppress(BurgerctlError):
        return bool(parse_formula(name))
    return False


def _is_substance(name: str) -> bool:
    foods = "water", *shipped.food_names()
    return _is_formula(name) or any(f" {fold(name)}".endswith(f" {food}") for food in foods)


def _measured_in(sheet: Sheet, column: int, decimal: str) -> str | None:
    """The unit of measurement in a column's header or in most of its first cells, if there is one."""
    title = title_of(sheet, column)
    cells = sheet.preview_values(column)[:20]
    with_units = [parsed for cell in cells if (parsed := read_cell(cell, decimal)) and parsed.unit]
    units = [measurement_unit(str(parsed.unit), title.names_a_quantity) for parsed in with_units]
    return title.measured_in or (units[0] if 2 * len(units) > len(cells) and all(units) else None)


def _sample_table(sheet: Sheet, wanted: list[int], parser: NumberParser) -> Floats:
    """Distinct rows from across the preview as numbers, with zero for a blank and no row with a bad cell."""
    rows = sheet.preview[:: max(1, len(sheet.preview) // _SAMPLE_ROWS)]
    values = [parser.column(column_cells(rows, column))[0] for column in wanted]
    table = np.array(values).reshape(len(wanted), len(rows)).T
    table = np.nan_to_num(table[~(np.abs(table) > 1e100).any(1)])
    _, first_occurrences = np.unique(table, axis=0, return_index=True)
    return table[np.sort(first_occurrences)]


def _compare_with_awaited_rows(sheet: Sheet, columns: ColumnRoles) -> set[int]:
    """Mark the columns that are filled in the rows without results, and return those that are empty there.

    An empty cell may also be an ingredient that the new recipes lack. So a column counts as a result only
    if nearly all measured rows fill it, it follows the inputs, and it is not named like an amount.
    """

    def is_filled(column: int) -> Bools:
        return np.array([not is_blank(cell) for cell in sheet.preview_cells(column)])

    is_measured = np.any([np.zeros(len(sheet.preview), bool), *map(is_filled, columns.properties)], 0)
    if is_measured.all() or not is_measured.any():
        return set()
    filled = {column: is_filled(column) for column in columns.inferred}
    shares = {c: (cells[~is_measured].mean(), cells[is_measured].mean()) for c, cells in filled.items()}
    columns.chosen = {c for c, (awaited, measured) in shares.items() if awaited >= 0.8 * measured > 0}
    last_input = max((c for c, (awaited, _) in shares.items() if awaited), default=len(sheet.header))
    titles = {
        c: title_of(sheet, c) for c, (_, measured) in shares.items() if c > last_input and measured >= 0.9
    }
    return {column for column, title in titles.items() if not (title.unit or _is_substance(title.short))}


def detect_non_ingredients(sheet: Sheet, columns: ColumnRoles, parser: NumberParser) -> None:
    """Move the columns that are surely measured to the properties, and record why any column is suspect."""
    empty_with_results = _compare_with_awaited_rows(sheet, columns)
    for column in [c for c in columns.ingredients if c not in columns.explicit]:
        if (unit := _measured_in(sheet, column, parser.decimal)) and column in columns.inferred:
            columns.make_property(column, columns.ingredients[column], f"has the unit {quote(unit)}")
        elif unit:
            columns.suspicions[column] = f"has the unit {quote(unit)}"
    if columns.ingredients.keys() <= columns.explicit:
        return
    whole = _check_constant_sum(sheet, columns, parser)
    for column in sorted(empty_with_results & columns.inferred - whole):
        columns.make_property(column, columns.ingredients[column], "is empty in the rows that await results")
    for column, suspicion in _suspects(sheet, columns, parser):
        if column not in columns.explicit:
            columns.suspicions.setdefault(column, suspicion)


def _is_often_zero(sheet: Sheet, column: int, parser: NumberParser) -> bool:
    """An amount often is, and a result seldom, unless it is a pass or a fail."""
    values = parser.column(sheet.preview_values(column))[0]
    return bool(2 * np.sum(values == 0) >= len(values) and not np.isin(values, (0, 1)).all())


def _check_constant_sum(sheet: Sheet, columns: ColumnRoles, parser: NumberParser) -> set[int]:
    """Return the columns that sum to 1 or 100, if any do. The others become properties, or suspect."""
    ingredients = list(columns.ingredients)
    table = _sample_table(sheet, ingredients, parser)
    table = table[table.any(1)]
    if len(table) < 2 or len(ingredients) < 3 or (constant_sum := outside_the_whole(table)) is None:
        return set()
    total, outside = constant_sum
    units = {
        title_of(sheet, column).unit for column, is_outside in zip(ingredients, outside) if not is_outside
    } - {None}
    (positions,) = np.nonzero(outside)
    if len(positions) > 1 and (second := outside_the_whole(table[:, positions])) is not None:
        positions = positions[second[1]]  # Solvents may sum to 100, and solutes to 100 again.
    for column in (ingredients[p] for p in positions.tolist() if ingredients[p] not in columns.explicit):
        title = title_of(sheet, column)
        evidence = f"lies outside the columns that sum to {total:g}"
        # A baker's flours sum to 100, and the water comes on top.
        is_like_the_others = (
            column in columns.chosen
            or title.unit in units
            or _is_substance(title.short)
            or _is_often_zero(sheet, column, parser)
        )
        is_added_on_top = is_like_the_others and not title.names_a_quantity
        if column in columns.inferred and len(table) > 2 and not is_added_on_top:
            columns.make_property(column, columns.ingredients[column], evidence)
        else:
            columns.suspicions[column] = evidence
    return {column for column, is_outside in zip(ingredients, outside) if not is_outside}


def _suspects(sheet: Sheet, columns: ColumnRoles, parser: NumberParser) -> Iterator[tuple[int, str]]:
    """Yield each ingredient column that looks like something else, with the reason."""
    ingredients = list(columns.ingredients)
    titles = {column: title_of(sheet, column) for column in ingredients}
    for column in ingredients:
        if (parser.column(sheet.preview_values(column))[0] < 0).any():
            yield column, "has negative values"
    yield from _derived_columns(sheet, columns, parser, titles)
    with_units = sum(title.unit is not None for title in titles.values())
    formulas = {column for column in ingredients if _is_formula(titles[column].short)}
    for column, title in titles.items():
        is_element = column in formulas and len(formulas) > 2  # Among elements, Tm is thulium.
        is_under_results = _RESULT_GROUP.fullmatch(fold(sheet.groups.get(column, "")))
        if (title.names_a_quantity and not is_element) or is_under_results:
            yield column, "is named like a measurement or a setting"
        elif title.unit is None and with_units >= max(2, len(ingredients) / 2):
            yield column, "has no unit, unlike the ingredients"
        elif column not in formulas and len(formulas) >= max(3, 0.6 * len(ingredients)):
            yield column, "is no chemical formula, unlike the ingredients"


def _derived_columns(
    sheet: Sheet, columns: ColumnRoles, parser: NumberParser, titles: dict[int, ColumnTitle]
) -> Iterator[tuple[int, str]]:
    """Yield each column that is a multiple, a sum or a ratio of others, with a description.

    A ratio's denominator may be a column that is itself left out, such as a total.
    """
    ingredients = list(titles)
    candidates = ingredients + [c for c, reason in columns.left_out.items() if reason == "a total"]
    relations = Relations(_sample_table(sheet, candidates, parser))
    unit_counts = Counter(title.unit for title in titles.values())

    def blame_order(position: int) -> tuple[bool, int, int]:
        """If a = b / c, then b = a c and c = b / a too, so the column least like an ingredient goes first."""
        title = titles[ingredients[position]]
        return not _RATIO_NAME.search(fold(title.short)), unit_counts[title.unit], -position

    def names(positions: tuple[int, ...]) -> str:
        return listing([quote(sheet.header[candidates[position]]) for position in positions], 4)

    ratios: set[int] = set()
    for position in sorted(range(len(ingredients)), key=blame_order):
        match relations.of(position, ratios):
            case Relation(_, (other,), ()):
                yield ingredients[position], f"is a multiple of {names((other,))}"
            case Relation(_, numerator, ()):
                yield ingredients[position], f"is the sum of {names(numerator)}"
            case Relation(_, numerator, denominator):
                ratios.add(position)
                divisor = "the sum of " * (len(denominator) > 1) + names(denominator)
                yield ingredients[position], f"is a ratio of {names(numerator)} to {divisor}"
