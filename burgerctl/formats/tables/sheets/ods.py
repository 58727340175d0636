"""The errors, uncomputed formulas, percentages and merged cells of an ods sheet."""

import re
import zipfile
from itertools import product
from xml.etree.ElementTree import Element, iterparse

from burgerctl.data import limits
from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, ErrorCell
from burgerctl.formats.tables.sheets.cell_metadata import CellMetadata, percent
from burgerctl.formats.tables.sheets.workbook_limits import pieces
from burgerctl.formats.tables.sheets.xlsx import local

_SIGNS = re.compile(rb"""formula=|rows-spanned=|value-type=["'](error|percentage)""")


def _stand_in(cell: Element, attributes: dict[str, str], mark: str | None) -> Cell | None:
    kinds = {value for key, value in cell.items() if local(key) == "value-type"}
    text = "".join("".join(child.itertext()) for child in cell if local(child.tag) == "p")
    if "error" in kinds or ("formula" in attributes and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text)):
        return ErrorCell(text or "#VALUE!")
    if "percentage" in kinds and "value" in attributes:
        return percent(float(attributes["value"]), mark)
    # A formula whose result is the empty text has an empty paragraph.
    has_result = len(cell) or any(key == "value" or key.endswith("-value") for key in attributes)
    return UNCOMPUTED if "formula" in attributes and not has_result else None


def ods_marks(archive: zipfile.ZipFile, sheet: str, mark: str | None) -> CellMetadata:
    marks, row, inside = CellMetadata(), 0, False
    if not any(map(_SIGNS.search, pieces(archive, "content.xml"))):
        return marks
    with archive.open("content.xml") as file:
        for event, element in iterparse(file, ("start", "end")):
            tag = local(element.tag)
            if event == "start" and tag == "table":
                inside = _attributes(element).get("name") == sheet
            elif event == "end" and tag == "table-row":
                rows = int(_attributes(element).get("number-rows-repeated", 1))
                if inside:
                    _mark_row(marks, element, range(row, row + rows), mark)
                    row += rows
                element.clear()
    return marks


def _attributes(element: Element) -> dict[str, str]:
    return {local(key): value for key, value in element.items()}


def _mark_row(marks: CellMetadata, line: Element, rows: range, mark: str | None) -> None:
    column = 0
    for cell in line:
        attributes = _attributes(cell)
        columns = range(column, column := column + int(attributes.get("number-columns-repeated", 1)))
        marks.merge(rows.start, columns.start, rows.start + int(attributes.get("number-rows-spanned", 1)) - 1)
        if (stand_in := _stand_in(cell, attributes, mark)) is not None:
            if rows.stop * column > limits.WORKBOOK_CELLS:
                raise ValueError(f"it spans over {limits.WORKBOOK_CELLS:,} cells, the limit")
            for r, c in product(rows, columns):
                marks.put(r, c, stand_in)
