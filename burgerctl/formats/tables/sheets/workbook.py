"""Reading the sheets of an xlsx, ods or xls file, and several of them as one table."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cache
from itertools import islice

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, EmptyInput, UsageError, listing, quote
from burgerctl.data.names import find, fold, tidy
from burgerctl.formats.tables.cells.numbers import is_amount, is_number
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import detect_header, preview_of
from burgerctl.formats.tables.sheets.sheet import WEIGHING_SHEET, Row, RowNames, Sheet, is_batch_header
from burgerctl.formats.text import InputStream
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
    units = {(name, at): sheets[name].units.get(c) for name in sheets for c, at in enumerate(places[name])}
    own: dict[tuple[str, int], str] = {}
    for place in sorted({at for (_, at), unit in units.items() if unit is None} & table.units.keys()):
        if known_unit(table.units[place]):
            own |= {key: unit for key, unit in units.items() if key[1] == place and unit}
            del table.units[place]
        else:
            title, unit = quote(table.header[place]), quote(table.units[place])
            message = "%s: %s has no unit on some sheets, and is taken to be in %s there too"
            log.warning(message, table.label, title, unit)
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
            if place == len(table.header):
                table.header.append(title)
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


def looks_like_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(source: InputStream, layout: Layout) -> Sheet:
    """Read the sheets that the layout names as one, or else the workbook's only table."""
    data = source.read_all(limits.WORKBOOK_BYTES)
    try:
        rows = _read_chosen_sheets(data, source.label, layout)
    except (BurgerctlError, MemoryError):
        raise
    except BaseException as error:
        # A damaged file can raise nearly anything, and calamine's panics do not derive from Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise BurgerctlError(
            f"{source.label} is damaged, or is not an xlsx, xls or ods file: {error}"
        ) from None
    if len(rows) == 1:
        sheet = detect_header(next(iter(rows.values())), source.label, None, layout)
    else:
        sheets = {
            name: detect_header(rows[name], f"{source.label}, sheet {quote(name)}", None, layout)
            for name in rows
        }
        sheet = stacked(sheets, source.label, layout.keep_case)
    sheet.is_workbook = True
    return sheet


def _named_sheets(selector: str, names: list[str]) -> list[str]:
    """The sheets that one --sheet names: by a name, a number from 1, or a pattern."""
    if selector not in names and selector in map(str, range(1, len(names) + 1)):
        return [names[int(selector) - 1]]
    if fold(selector) in map(fold, names) or not re.search(r"[*?\[]", selector):
        return [names[find(selector, names, "sheet")]]
    if matches := [name for name in names if fnmatchcase(fold(name), fold(selector))]:
        return matches
    raise UsageError(f"no sheet matches {quote(selector)}; choose from {listing(list(map(quote, names)))}")


def _read_chosen_sheets(data: bytes, label: str, layout: Layout) -> dict[str, Iterator[Row]]:
    from burgerctl.formats.tables.sheets.workbook_cells import Xls, ZippedWorkbook

    book = ZippedWorkbook(data, label) if data.startswith(b"PK") else Xls(data)
    names = book.names
    if names[1:] == [WEIGHING_SHEET] and WEIGHING_SHEET not in layout.sheet:
        names = names[:1]
    if layout.sheet and len(names) == 1 and book.is_filled(names[0]):
        _, header = next(book.rows(names[0], layout.decimal))
        layout = layout.for_batch() if is_batch_header(header) else layout
    chosen = dict.fromkeys(name for selector in layout.sheet for name in _named_sheets(selector, names))
    filled = [name for name in chosen or names if book.is_filled(name)]
    by_itself = {found[0] for text in layout.sheet if len(found := _named_sheets(text, names)) == 1}
    hidden = [name for name in filled if name in book.hidden and name not in by_itself]

    @cache
    def has_numbers(name: str) -> bool:
        rows = islice(book.rows(name, layout.decimal), 200)
        return any(not is_blank(cell) and is_amount(cell) for _, cells in rows for cell in cells)

    if hidden and any(has_numbers(name) for name in filled if name not in hidden):
        if with_numbers := [quote(name) for name in hidden if has_numbers(name)]:
            message = "%s: left out as hidden: the sheet %s; --sheet with its name reads one"
            log.warning(message, label, listing(with_numbers))
        filled = [name for name in filled if name not in hidden]
    tables = filled
    if not filled:
        raise EmptyInput(f"{label} is empty")
    if len(filled) > 1:
        tables = list(filter(has_numbers, filled))
        if not tables or (len(tables) > 1 and not chosen):
            raise BurgerctlError(
                f"{label} has several sheets ({listing(list(map(quote, filled)))}); choose one with --sheet, "
                "or stack several with a pattern such as --sheet '*'"
            )
        skipped = [quote(name) for name in filled if name not in tables]
        if len(tables) == 1:
            log.info("%s: read the sheet %s, the only one with numbers", label, quote(tables[0]))
        else:
            others = f"; no numbers are in {listing(skipped)}" if skipped else ""
            log.info("%s: stacked the sheets %s%s", label, listing(list(map(quote, tables))), others)
    return {name: book.rows(name, layout.decimal) for name in tables}
