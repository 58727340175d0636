"""Reading the errors, uncomputed formulas, percentages and merged cells of an ods sheet."""

import re
import zipfile
from itertools import product
from xml.etree.ElementTree import Element, iterparse

from burgerctl.data import limits
from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, ErrorCell
from burgerctl.formats.tables.sheets.cell_metadata import CellMetadata, percent_text
from burgerctl.formats.tables.sheets.workbook_limits import xml_chunks
from burgerctl.formats.tables.sheets.xlsx import local_name

_METADATA_HINTS = re.compile(rb"""formula=|rows-spanned=|value-type=["'](error|percentage)""")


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
