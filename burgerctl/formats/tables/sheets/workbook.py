"""Reading one sheet of an xlsx, ods or xls file."""

import io
import logging
import zipfile
from collections.abc import Iterator
from functools import cache
from itertools import islice

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import find
from burgerctl.formats.tables.cells.numbers import is_amount
from burgerctl.formats.tables.cells.text import Cell, is_blank
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import detect_header
from burgerctl.formats.tables.sheets.sheet import Row, Sheet
from burgerctl.formats.tables.sheets.workbook_limits import check_archive
from burgerctl.formats.text import InputStream

log = logging.getLogger(__name__)


def looks_like_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class _ZippedWorkbook:
    """An xlsx or ods file. calamine reads its values quickly, and the XML is parsed only for metadata."""

    def __init__(self, data: bytes, label: str) -> None:
        from python_calamine import CalamineWorkbook

        check_archive(data, label)
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.names = self._book.sheet_names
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
    """Read the sheet that the layout names, or else the workbook's only table."""
    data = source.read_all(limits.WORKBOOK_BYTES)
    try:
        rows = _read_chosen_sheet(data, source.label, layout)
    except (BurgerctlError, MemoryError):
        raise
    except BaseException as error:
        # A damaged file can raise nearly anything, and calamine's panics do not derive from Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise BurgerctlError(
            f"{source.label} is damaged, or is not an xlsx, xls or ods file: {error}"
        ) from None
    sheet = detect_header(rows, source.label, None, layout)
    sheet.is_workbook = True
    return sheet


def _has_numbers(rows: Iterator[Row]) -> bool:
    return any(not is_blank(cell) and is_amount(cell) for _, cells in islice(rows, 200) for cell in cells)


def _read_chosen_sheet(data: bytes, label: str, layout: Layout) -> Iterator[Row]:
    from burgerctl.formats.tables.sheets.xls import Xls

    book = _ZippedWorkbook(data, label) if data.startswith(b"PK") else Xls(data)
    names = book.names
    if layout.sheet is not None:
        by_number = layout.sheet not in names and layout.sheet in map(str, range(1, len(names) + 1))
        names = [names[int(layout.sheet) - 1 if by_number else find(layout.sheet, names, "sheet")]]
    filled = [name for name in names if book.is_filled(name)]
    if not filled:
        raise BurgerctlError(f"{label} is empty")
    if len(filled) > 1:
        tables = [name for name in filled if _has_numbers(book.rows(name, layout.decimal))]
        if len(tables) == 1:
            log.info("%s: read the sheet %s, the only one with numbers", label, quote(tables[0]))
            return book.rows(tables[0], layout.decimal)
        raise BurgerctlError(
            f"{label} has several sheets ({listing([quote(name) for name in filled])}); "
            "choose one with `burgerctl convert --sheet`"
        )
    return book.rows(filled[0], layout.decimal)
