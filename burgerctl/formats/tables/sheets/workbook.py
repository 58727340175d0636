"""Reading the sheets of an xlsx, ods or xls file."""

import io
import logging
import re
import zipfile
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import cache
from itertools import islice

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, EmptyInput, UsageError, listing, quote
from burgerctl.data.names import find, fold
from burgerctl.formats.tables.cells.numbers import is_amount
from burgerctl.formats.tables.cells.text import Cell, is_blank
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import detect_header
from burgerctl.formats.tables.sheets.sheet import WEIGHING_SHEET, Row, Sheet, is_batch_header
from burgerctl.formats.tables.sheets.stacking import stacked
from burgerctl.formats.tables.sheets.workbook_limits import check_archive
from burgerctl.formats.text import InputStream

log = logging.getLogger(__name__)


def looks_like_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class _ZippedWorkbook:
    """An xlsx or ods file. calamine reads its values quickly, and the XML is parsed only for metadata."""

    def __init__(self, data: bytes, label: str) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        check_archive(data, label)
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.names = self._book.sheet_names
        visible = SheetVisibleEnum.Visible
        self.hidden = {sheet.name for sheet in self._book.sheets_metadata if sheet.visible != visible}
        self._sheets = cache(self._book.get_sheet_by_name)

    def is_filled(self, name: str) -> bool:
        return bool(self._sheets(name).height)

    def rows(self, name: str, decimal: str | None) -> Iterator[Row]:
        from burgerctl.formats.tables.sheets.ods import read_ods_metadata
        from burgerctl.formats.tables.sheets.xlsx import Xlsx

        sheet = self._sheets(name)
        if "content.xml" in self._archive.namelist():
            metadata = read_ods_metadata(self._archive, name, decimal)
        else:
            xlsx = Xlsx(self._archive)
            metadata = xlsx.metadata(name, decimal)
            for (row, column), (last, _) in sheet.merged_cell_ranges or ():
                metadata.merge(row, column, last)
            if xlsx.has_impossible_dates:
                sheet = self._book.from_filelike(io.BytesIO(xlsx.without_styles())).get_sheet_by_name(name)
        table = sheet.to_python(skip_empty_area=False)
        values = ([_cell(value) for value in row] for row in table)
        return metadata.rows(values, len(table), len(table[0]))


def _cell(value: object) -> Cell:
    return float(value) if type(value) is float or type(value) is int else str(value)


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


def _has_numbers(rows: Iterator[Row]) -> bool:
    return any(not is_blank(cell) and is_amount(cell) for _, cells in islice(rows, 200) for cell in cells)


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
    from burgerctl.formats.tables.sheets.xls import Xls

    book = _ZippedWorkbook(data, label) if data.startswith(b"PK") else Xls(data)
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
    if hidden and any(_has_numbers(book.rows(name, layout.decimal)) for name in filled if name not in hidden):
        if with_numbers := [quote(name) for name in hidden if _has_numbers(book.rows(name, layout.decimal))]:
            log.warning(
                "%s: left out as hidden: the sheet %s; --sheet with its name reads one",
                label,
                listing(with_numbers),
            )
        filled = [name for name in filled if name not in hidden]
    tables = filled
    if not filled:
        raise EmptyInput(f"{label} is empty")
    if len(filled) > 1:
        tables = [name for name in filled if _has_numbers(book.rows(name, layout.decimal))]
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
