"""The old binary workbooks. xlrd reads them: it tells errors and number formats, and calamine does not."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import xlrd

from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, ErrorCell
from burgerctl.formats.tables.sheets.cell_metadata import CellMetadata, is_percent, percent
from burgerctl.formats.tables.sheets.sheet import Row
from burgerctl.formats.tables.sheets.xlsx import day_or_number

_FORMULA = 0x0006
_EMPTY_RESULT = b"\x03", b"\xff\xff"
_EMPTY_TEXT = b"\x17\x00\x00"


def _uncomputed(data: bytes) -> set[tuple[int, int]]:
    """A program that cannot compute stores the empty text as a formula's result. Only a workbook that has
    "" in some formula can have come by that honestly."""
    document = xlrd.compdoc.CompDoc(data, logfile=io.StringIO(), ignore_workbook_corruption=True)
    stream = document.get_named_stream("Workbook") or b""
    empty, at = set(), 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        record, at = stream[at + 4 : at + 4 + length], at + 4 + length
        if kind == _FORMULA:
            if _EMPTY_TEXT in record[22:]:
                return set()
            if (record[6:7], record[12:14]) == _EMPTY_RESULT:
                empty.add(struct.unpack_from("<HH", record))
    return empty


class Xls:
    def __init__(self, data: bytes) -> None:
        self._book = book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, logfile=io.StringIO(), ignore_workbook_corruption=True
        )
        self._uncomputed = _uncomputed(data)
        formats = {key for key, entry in book.format_map.items() if is_percent(entry.format_str or "")}
        self._percents = {style.xf_index for style in book.xf_list if style.format_key in formats}
        self.names: list[str] = book.sheet_names()

    def is_filled(self, name: str) -> bool:
        sheet = self._book.sheet_by_name(name)
        return any(value != "" for row in range(sheet.nrows) for value in sheet.row_values(row))

    def _cell(self, cell: Any, place: tuple[int, int], mark: str | None) -> Cell:
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER:
                return percent(cell.value, mark) if cell.xf_index in self._percents else float(cell.value)
            case xlrd.XL_CELL_DATE:
                return day_or_number(cell.value + 1462 * self._book.datemode)
            case xlrd.XL_CELL_BOOLEAN:
                return str(bool(cell.value))
            case xlrd.XL_CELL_ERROR:
                return ErrorCell(xlrd.error_text_from_code.get(cell.value, "#VALUE!"))
            case xlrd.XL_CELL_TEXT if not cell.value and place in self._uncomputed:
                return UNCOMPUTED
        return str(cell.value)

    def rows(self, name: str, mark: str | None) -> Iterator[Row]:
        sheet, marks = self._book.sheet_by_name(name), CellMetadata()
        for first, stop, column, _ in sheet.merged_cells:
            marks.merge(first, column, stop - 1)
        values = [
            [self._cell(cell, (row, column), mark) for column, cell in enumerate(sheet.row(row))]
            for row in range(sheet.nrows)
        ]
        return marks.rows(values, sheet.nrows, sheet.ncols)
