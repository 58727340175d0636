"""What an xlsx or ods workbook stores about cells besides their values: errors, formulas and formats."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import product
from xml.etree.ElementTree import Element, fromstring, iterparse

from burgerctl.data import limits
from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, ErrorCell
from burgerctl.formats.tables.sheets.sheet import Row
from burgerctl.formats.tables.sheets.workbook_limits import xml_chunks

_LITERAL = re.compile(r'"[^"]*"|\\.|_.|\*.|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)
_BUILT_IN_FORMATS = {"9": "0%", "10": "0%"} | {str(number): "d" for number in (*range(14, 23), 45, 46, 47)}
_LAST_DAY = 2_958_465
_METADATA_HINTS = re.compile(rb"""formula=|rows-spanned=|value-type=["'](error|percentage)""")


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
        extra_rows: Iterator[tuple[int, list[Cell]]] = (
            (row, []) for row in sorted(self.cells) if row >= height
        )
        for rows in (enumerate(values), extra_rows):
            for row, cells in rows:
                cells += [""] * (width - len(cells))
                for column, cell in self.cells.get(row, {}).items():
                    cells[column] = cell
                carried = {column: span for column, span in carried.items() if span[1] >= row}
                if carried and any(cell != "" for cell in cells):
                    for column, (cell, _) in carried.items():
                        cells[column] = cell
                for column, last in self.merged.get(row, ()):
                    if column < width:
                        carried[column] = cells[column], last
                yield row + 1, cells


def local_name(tag: str) -> str:
    """An XML name without its namespace."""
    return tag.rpartition("}")[2]


def _find(root: Element, tag: str) -> Iterator[Element]:
    return (element for element in root.iter() if local_name(element.tag) == tag)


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
        links = {
            element.get("Id"): element.get("Target", "")
            for element in self._xml("xl/_rels/workbook.xml.rels")
        }
        self._paths = {
            sheet.get("name"): posixpath.normpath(posixpath.join("/xl", links.get(value, ""))).lstrip("/")
            for sheet in _find(book, "sheet")
            for key, value in sheet.items()
            if local_name(key) == "id"
        }
        self._never_computed = any(
            element.get("fullCalcOnLoad") in ("1", "true") for element in _find(book, "calcPr")
        )
        custom_formats = {
            element.get("numFmtId", ""): element.get("formatCode", "")
            for parent in _find(styles, "numFmts")
            for element in parent
        }
        formats = _BUILT_IN_FORMATS | custom_formats
        codes = [
            formats.get(element.get("numFmtId", ""), "")
            for parent in _find(styles, "cellXfs")
            for element in parent
        ]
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
                        number = sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(letters)))
                        column = number - 1 if letters else column + 1
                        yield row, column, cell
                    element.clear()

    def metadata(self, sheet: str, decimal: str | None) -> CellMetadata:
        """Read one sheet's cell metadata. The XML is parsed only if a quick search finds signs of any."""
        metadata = CellMetadata()
        member = self._members.get(self._paths.get(sheet, "").lower())
        hints = [r"<(\w+:)?f[ >/]", "t=[\"']e[\"']"]
        hints += [f"s=[\"']({'|'.join(self._percent_styles)})[\"']"] if self._percent_styles else []
        hints += [r"v>(-|[0-9]{7}|[0-9.]+[eE])"] if self._date_styles else []
        patterns = [re.compile(hint.encode()) for hint in hints]
        if member is None or not any(
            pattern.search(xml) for xml in xml_chunks(self.archive, member) for pattern in patterns
        ):
            return metadata
        zero_formulas = []
        dates = []
        any_computed = False
        for row, column, cell in self._cells(member):
            texts = {local_name(child.tag): child.text or "" for child in cell}
            cell_type = cell.get("t", "n")
            style = cell.get("s", "0")
            value = texts.get("v", "")
            if cell_type == "e":
                metadata.put(row, column, ErrorCell(value or "#VALUE!"))
            elif (
                "f" in texts and not value and "is" not in texts and (cell_type != "str" or "v" not in texts)
            ):
                metadata.put(row, column, UNCOMPUTED)
            elif cell_type == "n" and value:
                with suppress(ValueError):
                    if style in self._percent_styles:
                        metadata.put(row, column, percent_text(float(value), decimal))
                    elif style in self._date_styles:
                        dates.append((row, column, date_or_number(float(value))))
            if "f" in texts:
                zero_formulas += [(row, column)] if value == "0" else []
                any_computed |= value not in ("", "0")
        # A program that cannot compute stores 0 for each formula, and asks the spreadsheet to do it.
        for row, column in zero_formulas if self._never_computed and not any_computed else ():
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
