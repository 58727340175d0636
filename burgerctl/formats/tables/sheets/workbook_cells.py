"""The cells of xlsx, ods and xls workbooks, with their errors, formulas, formats and merged ranges."""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import chain, product
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse

import xlrd
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from burgerctl.data import limits
from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, ErrorCell
from burgerctl.formats.tables.sheets.sheet import Row
from burgerctl.formats.tables.sheets.workbook_limits import check_archive, column_number, xml_chunks

_LITERAL = re.compile(r'"[^"]*"|\\.|_.|\*.|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)
_BUILT_IN_FORMATS = {"9": "0%", "10": "0%"} | {str(number): "d" for number in (*range(14, 23), 45, 46, 47)}
_LAST_DAY = 2_958_465
_METADATA_HINTS = re.compile(rb"""formula=|rows-spanned=|value-type=["'](error|percentage)""")
_FORMULA_RECORD = 0x0006
_EMPTY_RESULT = b"\x03", b"\xff\xff"
_EMPTY_TEXT = b"\x17\x00\x00"


def is_percent(number_format: str) -> bool:
    """Whether a number format shows a percentage. A quoted or escaped % does not multiply by 100."""
    return "%" in _LITERAL.sub("", number_format)


def is_date(number_format: str) -> bool:
    return re.search("[dmyhs]", _LITERAL.sub("", number_format), re.IGNORECASE) is not None


def percent_text(value: float, decimal: str | None) -> str:
    """A percentage as the CSV of the same sheet would have it, with all its digits."""
    return f"{100 * value:.15g}%".replace(".", decimal or ".")


@dataclass
class CellMetadata:
    """The corrections to apply to a sheet's plain values. Rows and columns are counted from 0."""

    cells: dict[int, dict[int, Cell]] = field(default_factory=dict)
    """The cells that replace the plain values, by row and column."""
    merged: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    """The column and the last row of each merged range, by its first row."""

    def put(self, row: int, column: int, cell: Cell) -> None:
        self.cells.setdefault(row, {})[column] = cell

    def merge(self, row: int, column: int, last_row: int) -> None:
        if last_row > row:
            self.merged.setdefault(row, []).append((column, last_row))

    def rows(self, values: Iterable[list[Cell]], height: int, width: int) -> Iterator[Row]:
        """Yield the corrected rows. A merged cell's value is copied to each of its rows that is not empty."""
        width = max([width, *(max(cells) + 1 for cells in self.cells.values())])
        carried: dict[int, tuple[Cell, int]] = {}
        extra_rows: list[tuple[int, list[Cell]]] = [(row, []) for row in sorted(self.cells) if row >= height]
        for row, cells in chain(enumerate(values), extra_rows):
            cells += [""] * (width - len(cells))
            for column, cell in self.cells.get(row, {}).items():
                cells[column] = cell
            carried = {column: span for column, span in carried.items() if span[1] >= row}
            if carried and any(cell != "" for cell in cells):
                for column, (cell, _) in carried.items():
                    cells[column] = cell
            carried |= {at: (cells[at], last) for at, last in self.merged.get(row, ()) if at < width}
            yield row + 1, cells


def local_name(tag: str) -> str:
    """An XML name without its namespace."""
    return tag.rpartition("}")[2]


def date_or_number(serial: float) -> Cell:
    """The date of a serial number as text. A number outside the range of dates stays a number."""
    if not 0 <= serial <= _LAST_DAY:
        return serial
    return str(datetime(1899, 12, 30) + timedelta(days=serial)).removesuffix(" 00:00:00")


class Xlsx:
    """The XML of an xlsx workbook, from which the cells' metadata is read."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self._members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        book = self._xml("xl/workbook.xml")
        styles = self._xml("xl/styles.xml")
        links = {link.get("Id"): link.get("Target", "") for link in self._xml("xl/_rels/workbook.xml.rels")}
        self._paths = {
            sheet["name"]: posixpath.normpath(posixpath.join("/xl", links.get(sheet.get("id"), ""))).lstrip(
                "/"
            )
            for sheet in map(_attributes, book.iterfind(".//{*}sheet"))
        }
        self._never_computed = any(
            e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr")
        )
        custom = {e.get("numFmtId", ""): e.get("formatCode", "") for e in styles.iterfind("{*}numFmts/*")}
        formats = _BUILT_IN_FORMATS | custom
        codes = [formats.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/*")]
        self._percent_styles = {str(style) for style, code in enumerate(codes) if is_percent(code)}
        self._date_styles = {str(style) for style, code in enumerate(codes) if is_date(code)}
        self.has_impossible_dates = False

    def _xml(self, name: str) -> Element:
        return fromstring(self.archive.read(self._members[name])) if name in self._members else Element("")

    def _cells(self, member: str) -> Iterator[tuple[int, int, Element]]:
        """Yield each cell's row, column and element. One without an address follows the one before it."""
        row = -1
        with self.archive.open(member) as file:
            for _, element in iterparse(file):
                if local_name(element.tag) == "row":
                    row = int(element.get("r", row + 2)) - 1
                    column = -1
                    for cell in element:
                        letters = cell.get("r", "").rstrip("0123456789").upper()[:7]
                        column = column_number(letters.encode()) - 1 if letters else column + 1
                        yield row, column, cell
                    element.clear()

    def metadata(self, sheet: str, decimal: str | None) -> CellMetadata:
        """Read one sheet's cell metadata. The XML is parsed only if a quick search finds signs of any."""
        metadata = CellMetadata()
        member = self._members.get(self._paths.get(sheet, "").lower())
        hints = [r"<(\w+:)?f[ >/]", "t=[\"']e[\"']"]
        if self._percent_styles:
            hints.append(f"s=[\"']({'|'.join(self._percent_styles)})[\"']")
        if self._date_styles:
            hints.append(r"v>(-|[0-9]{7}|[0-9.]+[eE])")
        patterns = [re.compile(hint.encode()) for hint in hints]
        if member is None or not any(
            pattern.search(xml) for xml in xml_chunks(self.archive, member) for pattern in patterns
        ):
            return metadata
        formulas, dates = {}, []
        for row, column, cell in self._cells(member):
            texts = {local_name(child.tag): child.text or "" for child in cell}
            cell_type = cell.get("t", "n")
            style = cell.get("s", "0")
            value = texts.get("v", "")
            if cell_type == "e":
                metadata.put(row, column, ErrorCell(value or "#VALUE!"))
            elif "f" in texts and not (value or "is" in texts or (cell_type == "str" and "v" in texts)):
                metadata.put(row, column, UNCOMPUTED)
            elif cell_type == "n" and value:
                with suppress(ValueError):
                    if style in self._percent_styles:
                        metadata.put(row, column, percent_text(float(value), decimal))
                    elif style in self._date_styles:
                        dates.append((row, column, date_or_number(float(value))))
            if "f" in texts and value:
                formulas[row, column] = value
        # A program that cannot compute stores 0 for each formula, and asks the spreadsheet to do it.
        if self._never_computed and set(formulas.values()) == {"0"}:
            for row, column in formulas:
                metadata.put(row, column, UNCOMPUTED)
        if any(isinstance(date, float) for _, _, date in dates):
            self.has_impossible_dates = True
            for row, column, date in dates:
                metadata.put(row, column, date)
        return metadata

    def without_styles(self) -> bytes:
        """A copy without styles, in which calamine sees no dates. It panics at an impossible date."""
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as plain:
            for key, name in self._members.items():
                if key != "xl/styles.xml":
                    plain.writestr(name, self.archive.read(name))
        return copy.getvalue()


def _replacement_cell(cell: Element, attributes: dict[str, str], decimal: str | None) -> Cell | None:
    """The cell that replaces the plain value of an error, a percentage or an uncomputed formula."""
    value_types = {value for key, value in cell.items() if local_name(key) == "value-type"}
    text = "".join("".join(child.itertext()) for child in cell if local_name(child.tag) == "p")
    if "error" in value_types or ("formula" in attributes and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text)):
        return ErrorCell(text or "#VALUE!")
    if "percentage" in value_types and "value" in attributes:
        return percent_text(float(attributes["value"]), decimal)
    # A formula whose result is the empty text has an empty paragraph.
    has_result = len(cell) or any(key == "value" or key.endswith("-value") for key in attributes)
    return UNCOMPUTED if "formula" in attributes and not has_result else None


def read_ods_metadata(archive: zipfile.ZipFile, sheet: str, decimal: str | None) -> CellMetadata:
    """Read one sheet's cell metadata. The XML is parsed only if a quick search finds signs of any."""
    metadata = CellMetadata()
    row = 0
    in_sheet = False
    if not any(map(_METADATA_HINTS.search, xml_chunks(archive, "content.xml"))):
        return metadata
    with archive.open("content.xml") as file:
        for event, element in iterparse(file, ("start", "end")):
            tag = local_name(element.tag)
            if event == "start" and tag == "table":
                in_sheet = _attributes(element).get("name") == sheet
            elif event == "end" and tag == "table-row":
                repeats = int(_attributes(element).get("number-rows-repeated", 1))
                if in_sheet:
                    _add_row_metadata(metadata, element, range(row, row + repeats), decimal)
                    row += repeats
                element.clear()
    return metadata


def _attributes(element: Element) -> dict[str, str]:
    return {local_name(key): value for key, value in element.items()}


def _add_row_metadata(metadata: CellMetadata, row_element: Element, rows: range, decimal: str | None) -> None:
    column = 0
    for cell in row_element:
        attributes = _attributes(cell)
        repeats = int(attributes.get("number-columns-repeated", 1))
        columns = range(column, column + repeats)
        column += repeats
        rows_spanned = int(attributes.get("number-rows-spanned", 1))
        metadata.merge(rows.start, columns.start, rows.start + rows_spanned - 1)
        if (replacement := _replacement_cell(cell, attributes, decimal)) is not None:
            if rows.stop * column > limits.WORKBOOK_CELLS:
                raise ValueError(f"it spans over {limits.WORKBOOK_CELLS:,} cells, the limit")
            for r, c in product(rows, columns):
                metadata.put(r, c, replacement)


class ZippedWorkbook:
    """An xlsx or ods file. calamine reads its values quickly, and the XML is parsed only for metadata."""

    def __init__(self, data: bytes, label: str) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        check_archive(self._archive, len(data), label)
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.names = self._book.sheet_names
        visible = SheetVisibleEnum.Visible
        self.hidden = {sheet.name for sheet in self._book.sheets_metadata if sheet.visible != visible}
        self._is_ods = "content.xml" in self._archive.namelist()
        self._sheets = cache(partial(self._book.get_sheet_by_name, load_merged_cells=not self._is_ods))

    def is_filled(self, name: str) -> bool:
        return bool(self._sheets(name).height)

    def rows(self, name: str, decimal: str | None) -> Iterator[Row]:
        sheet = self._sheets(name)
        if self._is_ods:
            metadata = read_ods_metadata(self._archive, name, decimal)
        else:
            xlsx = Xlsx(self._archive)
            metadata = xlsx.metadata(name, decimal)
            for (row, column), (last, _) in sheet.merged_cell_ranges or ():
                metadata.merge(row, column, last)
            if xlsx.has_impossible_dates:
                sheet = self._book.from_filelike(io.BytesIO(xlsx.without_styles())).get_sheet_by_name(
                    name, load_merged_cells=False
                )
        table = sheet.to_python(skip_empty_area=False)
        values: Iterator[list[Cell]] = (
            [float(x) if type(x) is float or type(x) is int else str(x) for x in row] for row in table
        )
        return metadata.rows(values, len(table), len(table[0]))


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
    """An old binary workbook. It is read by xlrd, which unlike calamine reports errors and number formats."""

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
            case xlrd.XL_CELL_NUMBER if cell.xf_index in self._percent_styles:
                return percent_text(cell.value, decimal)
            case xlrd.XL_CELL_NUMBER:
                return float(cell.value)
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
