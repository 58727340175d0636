"""Columns of numbers that are no ingredients. Firm evidence makes one a property; less raises a doubt."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.cells.formula import parse_formula
from burgerctl.formats.tables.cells.numbers import NumberParser, read_cell
from burgerctl.formats.tables.cells.titles import ColumnTitle, measurement_unit, parse_title
from burgerctl.formats.tables.cells.units import unit_named
from burgerctl.formats.tables.columns.relations import Relation, Relations, outside_the_whole
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.columns.selection import unprefixed
from burgerctl.formats.tables.sheets.sheet import Sheet

_ROWS = 400
_RESULTS = re.compile(
    r"(results?|propert(y|ies)|measure\w*|responses?|outputs?|tests?|process\w*|conditions?)\b.*"
)
_RATIO = re.compile(r"\w ?[/:] ?\w|ratio|\bper\b")


def title_of(sheet: Sheet, column: int) -> ColumnTitle:
    """A row of units outranks the header, and the header its group."""
    own = parse_title(unprefixed(sheet.header[column]))
    if (text := sheet.units.get(column)) is not None:
        # Among units a lone letter is one too, but g/cm3 is still an amount unless the name says otherwise.
        measured = measurement_unit(text, own.names_a_quantity or len(text) <= 2)
        return ColumnTitle(own.short, None if measured else unit_named(text), measured)
    if own.unit or own.measured_in or column not in sheet.groups:
        return own
    group = parse_title(sheet.groups[column])
    return ColumnTitle(own.short, group.unit, group.measured_in)


def _is_formula(name: str) -> bool:
    with suppress(BurgerctlError):
        return bool(parse_formula(name))
    return False


def _is_substance(name: str) -> bool:
    with (shipped.RECIPES / "nutrition.csv").open(encoding="utf-8") as file:
        foods = ["water", *(row[0] for row in csv.reader(file))]
    return _is_formula(name) or any(f" {fold(name)}".endswith(f" {food}") for food in foods)


def _measured_in(sheet: Sheet, column: int, mark: str) -> str | None:
    title, cells = title_of(sheet, column), sheet.previewed(column)[:20]
    readings = [reading for cell in cells if (reading := read_cell(cell, mark)) and reading.unit]
    units = [measurement_unit(str(reading.unit), title.names_a_quantity) for reading in readings]
    return title.measured_in or (units[0] if 2 * len(units) > len(cells) and all(units) else None)


def _to_property(columns: ColumnRoles, column: int, evidence: str) -> None:
    columns.properties = dict(
        sorted((columns.properties | {column: columns.ingredients.pop(column)}).items())
    )
    columns.doubts[column] = evidence


def _table(sheet: Sheet, wanted: list[int], numbers: NumberParser) -> Floats:
    rows = [cells for _, cells in sheet.preview[:: max(1, len(sheet.preview) // _ROWS)]]
    values = [numbers.column([row[c] if c < len(row) else "" for row in rows])[0] for c in wanted]
    table = np.array(values).reshape(len(wanted), len(rows)).T
    table = np.nan_to_num(table[~(np.abs(table) > 1e100).any(1)])
    return table[np.sort(np.unique(table, axis=0, return_index=True)[1])]


def weigh(sheet: Sheet, columns: ColumnRoles, numbers: NumberParser) -> None:
    """Move what is surely measured to the properties, and note a doubt on it and on each suspect."""
    for column in [c for c in columns.ingredients if c not in columns.vouched]:
        if (unit := _measured_in(sheet, column, numbers.mark)) and column in columns.guessed:
            _to_property(columns, column, f"has the unit {quote(unit)}")
        elif unit:
            columns.doubts[column] = f"has the unit {quote(unit)}"
    if columns.ingredients.keys() <= columns.vouched:
        return
    _by_their_sum(sheet, columns, numbers)
    for column, doubt in _suspects(sheet, columns, numbers):
        if column not in columns.vouched:
            columns.doubts.setdefault(column, doubt)


def _by_their_sum(sheet: Sheet, columns: ColumnRoles, numbers: NumberParser) -> None:
    taken = list(columns.ingredients)
    table = _table(sheet, taken, numbers)
    table = table[table.any(1)]
    if len(table) < 2 or len(taken) < 3 or (found := outside_the_whole(table)) is None:
        return
    whole, outside = found
    units = {title_of(sheet, column).unit for column, out in zip(taken, outside) if not out} - {None}
    for column in (column for column, out in zip(taken, outside) if out and column not in columns.vouched):
        title, evidence = title_of(sheet, column), f"lies outside the columns that sum to {whole:g}"
        # A baker's flours sum to 100, and the water comes on top.
        on_top = not title.names_a_quantity and (title.unit in units or _is_substance(title.short))
        if column in columns.guessed and len(table) > 2 and not on_top:
            _to_property(columns, column, evidence)
        else:
            columns.doubts[column] = evidence


def _suspects(sheet: Sheet, columns: ColumnRoles, numbers: NumberParser) -> Iterator[tuple[int, str]]:
    taken = list(columns.ingredients)
    titles = {column: title_of(sheet, column) for column in taken}
    for column in taken:
        if (numbers.column(sheet.previewed(column))[0] < 0).any():
            yield column, "has negative values"
    yield from _related(sheet, columns, numbers, titles)
    with_units = sum(title.unit is not None for title in titles.values())
    formulas = {column for column in taken if _is_formula(titles[column].short)}
    for column, title in titles.items():
        is_element = column in formulas and len(formulas) > 2  # Tm among elements is thulium
        if (title.names_a_quantity and not is_element) or _RESULTS.fullmatch(
            fold(sheet.groups.get(column, ""))
        ):
            yield column, "is named like a measurement or a setting"
        elif title.unit is None and with_units >= max(2, len(taken) / 2):
            yield column, "has no unit, unlike the ingredients"
        elif column not in formulas and len(formulas) >= max(3, 0.6 * len(taken)):
            yield column, "is no chemical formula, unlike the ingredients"


def _related(
    sheet: Sheet, columns: ColumnRoles, numbers: NumberParser, titles: dict[int, ColumnTitle]
) -> Iterator[tuple[int, str]]:
    """A ratio may be over a column that is itself left out, such as a total."""
    taken = list(titles)
    every = taken + [c for c, why in columns.left_out.items() if why == "a total"]
    relations = Relations(_table(sheet, every, numbers))
    units = Counter(title.unit for title in titles.values())

    def suspicion(place: int) -> tuple[bool, int, int]:
        """If a = b / c, then b = a c and c = b / a too. The oddest of the three is blamed."""
        title = titles[taken[place]]
        return not _RATIO.search(fold(title.short)), units[title.unit], -place

    def names(places: tuple[int, ...]) -> str:
        return listing([quote(sheet.header[every[place]]) for place in places], 4)

    ratios: set[int] = set()
    for place in sorted(range(len(taken)), key=suspicion):
        match relations.of(place, ratios):
            case Relation(_, (one,), ()):
                yield taken[place], f"is a multiple of {names((one,))}"
            case Relation(_, above, ()):
                yield taken[place], f"is the sum of {names(above)}"
            case Relation(_, above, below):
                ratios.add(place)
                yield (
                    taken[place],
                    f"is a ratio of {names(above)} to {'the sum of ' * (len(below) > 1)}{names(below)}",
                )
