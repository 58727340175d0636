"""The errors, uncomputed formulas and percentages of an xlsx sheet, which calamine does not tell."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element, fromstring, iterparse

from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, ErrorCell
from burgerctl.formats.tables.sheets.cell_metadata import CellMetadata, is_date, is_percent, percent
from burgerctl.formats.tables.sheets.workbook_limits import pieces

_BUILT_IN = {"9": "0%", "10": "0%"} | {str(number): "d" for number in (*range(14, 23), 45, 46, 47)}
_LAST_DAY = 2_958_465


def local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _find(root: Element, tag: str) -> Iterator[Element]:
    return (element for element in root.iter() if local(element.tag) == tag)


def day_or_number(serial: float) -> Cell:
    """A number that no date has stays a number."""
    if not 0 <= serial <= _LAST_DAY:
        return serial
    return str(datetime(1899, 12, 30) + timedelta(days=serial)).removesuffix(" 00:00:00")


class Xlsx:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self._members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        book, styles = self._xml("xl/workbook.xml"), self._xml("xl/styles.xml")
        links = {e.get("Id"): e.get("Target", "") for e in self._xml("xl/_rels/workbook.xml.rels")}
        self._paths = {
            sheet.get("name"): posixpath.normpath(posixpath.join("/xl", links.get(value, ""))).lstrip("/")
            for sheet in _find(book, "sheet")
            for key, value in sheet.items()
            if local(key) == "id"
        }
        self._never_computed = any(e.get("fullCalcOnLoad") in ("1", "true") for e in _find(book, "calcPr"))
        own = {e.get("numFmtId", ""): e.get("formatCode", "") for f in _find(styles, "numFmts") for e in f}
        codes = [
            (_BUILT_IN | own).get(e.get("numFmtId", ""), "") for f in _find(styles, "cellXfs") for e in f
        ]
        self._percents = {str(style) for style, code in enumerate(codes) if is_percent(code)}
        self._dates = {str(style) for style, code in enumerate(codes) if is_date(code)}
        self.has_impossible_dates = False

    def _xml(self, name: str) -> Element:
        return fromstring(self.archive.read(self._members[name])) if name in self._members else Element("")

    def _cells(self, member: str) -> Iterator[tuple[int, int, Element]]:
        row = -1
        with self.archive.open(member) as file:
            for _, line in iterparse(file):
                if local(line.tag) == "row":
                    row, column = int(line.get("r", row + 2)) - 1, -1
                    for cell in line:
                        name = cell.get("r", "").rstrip("0123456789").upper()[:7]
                        number = sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(name)))
                        yield row, (column := number - 1 if name else column + 1), cell
                    line.clear()

    def marks(self, sheet: str, mark: str | None) -> CellMetadata:
        marks, member = CellMetadata(), self._members.get(self._paths.get(sheet, "").lower())
        signs = [r"<(\w+:)?f[ >/]", "t=[\"']e[\"']"]
        signs += [f"s=[\"']({'|'.join(self._percents)})[\"']"] * bool(self._percents)
        signs += [r"v>(-|[0-9]{7}|[0-9.]+[eE])"] * bool(self._dates)
        patterns = [re.compile(sign.encode()) for sign in signs]
        if member is None or not any(p.search(x) for x in pieces(self.archive, member) for p in patterns):
            return marks
        zeros, dates, computed = [], [], False
        for row, column, cell in self._cells(member):
            texts = {local(child.tag): child.text or "" for child in cell}
            kind, style, value = cell.get("t", "n"), cell.get("s", "0"), texts.get("v", "")
            if kind == "e":
                marks.put(row, column, ErrorCell(value or "#VALUE!"))
            elif "f" in texts and not value and "is" not in texts and (kind != "str" or "v" not in texts):
                marks.put(row, column, UNCOMPUTED)
            elif kind == "n" and value:
                with suppress(ValueError):
                    if style in self._percents:
                        marks.put(row, column, percent(float(value), mark))
                    elif style in self._dates:
                        dates.append((row, column, day_or_number(float(value))))
            if "f" in texts:
                zeros += [(row, column)] * (value == "0")
                computed |= value not in ("", "0")
        # A program that cannot compute stores 0 for each formula, and asks the spreadsheet to do it.
        for row, column in zeros if self._never_computed and not computed else ():
            marks.put(row, column, UNCOMPUTED)
        if any(isinstance(date, float) for _, _, date in dates):
            self.has_impossible_dates = True
            for row, column, date in dates:
                marks.put(row, column, date)
        return marks

    def without_styles(self) -> bytes:
        """calamine panics at an impossible date. Without styles it knows of no dates."""
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as plain:
            for key, name in self._members.items():
                if key != "xl/styles.xml":
                    plain.writestr(name, self.archive.read(name))
        return copy.getvalue()
