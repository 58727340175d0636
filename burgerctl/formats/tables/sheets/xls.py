"""Reading the old binary workbooks with xlrd, which unlike calamine reports errors and number formats."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import xlrd

from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, ErrorCell
from burgerctl.formats.tables.sheets.cell_metadata import (
    CellMetadata,
    date_or_number,
    is_percent,
    percent_text,
)
from burgerctl.formats.tables.sheets.sheet import Row

_FORMULA_RECORD = 0x0006
_EMPTY_RESULT = b"\x03", b"\xff\xff"
_EMPTY_TEXT = b"\x17\x00\x00"


def _uncomputed(data: bytes) -> set[tuple[int, int]]:
    """The (row, column) of each formula that has no stored result.

    A program that cannot compute stores the empty text as a formula's result. That result is believed only in
    a workbook that has the empty string in some formula.
    """
    document = xlrd.compdoc.CompDoc(data, logfile=io.StringIO(), ignore_workbook_corruption=True)
    stream = document.get_named_stream("Workbook") or b""
    empty = set()
    position = 0
    while position + 4 <= len(stream):
        record_type, length = struct.unpack_from("<HH", stream, position)
        record = stream[position + 4 : position + 4 + length]
        position += 4 + length
        if record_type == _FORMULA_RECORD:
            if _EMPTY_TEXT in record[22:]:
                return set()
            if (record[6:7], record[12:14]) == _EMPTY_RESULT:
                empty.add(struct.unpack_from("<HH", record))
    return empty


class Xls:
    """An xls workbook, whose sheets are read as rows of cells."""

    def __init__(self, data: bytes) -> None:
        self._book = book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, logfile=io.StringIO(), ignore_workbook_corruption=True
        )
        self._uncomputed = _uncomputed(data)
        formats = {key for key, entry in book.format_map.items() if is_percent(entry.format_str or "")}
        self._percent_styles = {style.xf_index for style in book.xf_list if style.format_key in formats}
        self.names: list[str] = book.sheet_names()
        self.hidden = {sheet.name for sheet in book.sheets() if sheet.visibility}

    def is_filled(self, name: str) -> bool:
        sheet = self._book.sheet_by_name(name)
        return any(value != "" for row in range(sheet.nrows) for value in sheet.row_values(row))

    def _cell(self, cell: Any, address: tuple[int, int], decimal: str | None) -> Cell:
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER:
                return (
                    percent_text(cell.value, decimal)
                    if cell.xf_index in self._percent_styles
                    else float(cell.value)
                )
            case xlrd.XL_CELL_DATE:
                return date_or_number(cell.value + 1462 * self._book.datemode)
            case xlrd.XL_CELL_BOOLEAN:
                return str(bool(cell.value))
            case xlrd.XL_CELL_ERROR:
                return ErrorCell(xlrd.error_text_from_code.get(cell.value, "#VALUE!"))
            case xlrd.XL_CELL_TEXT if not cell.value and address in self._uncomputed:
                return UNCOMPUTED
        return str(cell.value)

    def rows(self, name: str, decimal: str | None) -> Iterator[Row]:
        sheet = self._book.sheet_by_name(name)
        metadata = CellMetadata()
        for first_row, stop, column, _ in sheet.merged_cells:
            metadata.merge(first_row, column, stop - 1)
        values = [
            [self._cell(cell, (row, column), decimal) for column, cell in enumerate(sheet.row(row))]
            for row in range(sheet.nrows)
        ]
        return metadata.rows(values, sheet.nrows, sheet.ncols)
