"""Several sheets of a workbook as one table, whose columns are matched by their headers."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold, tidy
from burgerctl.formats.tables.cells.numbers import is_number
from burgerctl.formats.tables.cells.text import Cell, as_text
from burgerctl.formats.tables.sheets.header import preview_of
from burgerctl.formats.tables.sheets.sheet import Row, RowNames, Sheet
from burgerctl.formats.units import is_same_symbol, known_unit

log = logging.getLogger(__name__)

_ROWS_A_SHEET = 10**8


class _StackedNames(RowNames):
    """A row's number holds both the position of its sheet and its own number there."""

    def __init__(self, sheets: Mapping[str, Sheet], places: Sequence[list[int]]) -> None:
        self._sheets = list(sheets.items())
        self._places = places

    def part(self, number: int) -> int:
        return number // _ROWS_A_SHEET

    def row(self, number: int) -> str:
        name, sheet = self._sheets[self.part(number)]
        return f"{sheet.names.row(number % _ROWS_A_SHEET)} of {quote(name)}"

    def cell(self, number: int, column: int, is_workbook: bool) -> str:
        (name, sheet), places = self._sheets[self.part(number)], self._places[self.part(number)]
        if column not in places:
            return self.row(number)
        cell = sheet.names.cell(number % _ROWS_A_SHEET, places.index(column), is_workbook)
        return f"sheet {quote(name)}, {cell}"


def _warn_of_missing_columns(label: str, header: list[str], places: Mapping[str, list[int]]) -> None:
    """A header that is misspelt in one sheet would pass for another ingredient."""
    gaps = []
    for column, title in enumerate(header):
        if title and (lacking := [quote(name) for name, columns in places.items() if column not in columns]):
            gaps.append(f"{quote(title)} (not in {listing(lacking, 3)})")
    if gaps:
        log.warning("%s: some sheets lack a column, which is read as empty there: %s", label, listing(gaps))


def _take_out_unshared_units(
    table: Sheet, sheets: Mapping[str, Sheet], places: Mapping[str, list[int]]
) -> dict[tuple[str, int], str]:
    """No sheet lends another its unit of an amount, so that goes into the cells of those that give it."""
    units = {
        (name, at): sheets[name].units.get(column)
        for name in sheets
        for column, at in enumerate(places[name])
    }
    own: dict[tuple[str, int], str] = {}
    for place in sorted({at for (_, at), unit in units.items() if unit is None} & table.units.keys()):
        if known_unit(table.units[place]):
            own |= {key: unit for key, unit in units.items() if key[1] == place and unit}
            del table.units[place]
        else:
            title, unit = quote(table.header[place]), quote(table.units[place])
            log.warning(
                "%s: %s has no unit on some sheets, and is taken to be in %s there too",
                table.label,
                title,
                unit,
            )
    return own


def stacked(sheets: Mapping[str, Sheet], label: str, keep_case: bool) -> Sheet:
    """Columns with one header are one column. Where a sheet repeats a header, they pair up in order."""
    table = Sheet(label, None, [], [], iter(()))
    positions: dict[tuple[str, int], int] = {}
    places: dict[str, list[int]] = {}
    for name, sheet in sheets.items():
        counts: Counter[str] = Counter()
        places[name] = []
        for column, title in enumerate(sheet.header):
            counts[key := (tidy if keep_case else fold)(title)] += 1
            places[name].append(place := positions.setdefault((key, counts[key]), len(positions)))
            table.header += [title] if place == len(table.header) else []
            unit = sheet.units.get(column)
            if unit and not is_same_symbol(first := table.units.setdefault(place, unit), unit):
                raise BurgerctlError(
                    f"{label}: {quote(title)} is in {quote(unit)} on the sheet {quote(name)}, and in "
                    f"{quote(first)} on an earlier one; convert them one by one, with --unit"
                )
            if column in sheet.groups:
                table.groups.setdefault(place, sheet.groups[column])
    _warn_of_missing_columns(label, table.header, places)
    own_units = _take_out_unshared_units(table, sheets, places)

    def rows() -> Iterator[Row]:
        for part, (name, sheet) in enumerate(sheets.items()):
            for number, cells in sheet.rows():
                ordered: list[Cell] = [""] * len(table.header)
                for place, cell in zip(places[name], cells):
                    is_bare = (name, place) in own_units and is_number(cell, bare=True)
                    ordered[place] = f"{as_text(cell)} {own_units[name, place]}" if is_bare else cell
                yield part * _ROWS_A_SHEET + number, ordered + cells[len(places[name]) :]

    table.rest = rows()
    table.preview = preview_of(table.rest, label)
    table.names = _StackedNames(sheets, list(places.values()))
    return table
