"""Refusing a small xlsx or ods file that would unpack to more than memory holds.

The reader lays a sheet out densely, so one stray cell in a far corner costs as much as a full sheet.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.parsers import expat

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError


def check_archive(data: bytes, label: str) -> None:
    """Refuse a workbook that is damaged, unpacks to too many bytes, or has a sheet that spans too much."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
                raise BurgerctlError(
                    f"{label} unpacks to over {limits.WORKBOOK_BYTES >> 20:,} MiB, the limit; save it as CSV"
                )
            for name in archive.namelist():
                if name in ("content.xml", "META-INF/manifest.xml"):
                    # calamine never returns from a truncated ods, so the XML is checked first.
                    with archive.open(name) as member:
                        expat.ParserCreate().ParseFile(member)
                count_cells = _ods_cells if name == "content.xml" else _xlsx_cells
                is_sheet = name == "content.xml" or "worksheets/" in name
                if is_sheet and count_cells(xml_chunks(archive, name)) > limits.WORKBOOK_CELLS:
                    raise BurgerctlError(
                        f"{label} has a sheet that spans over {limits.WORKBOOK_CELLS:,} cells, the limit; "
                        "delete stray cells far from the table, or save it as CSV"
                    )
    except (zlib.error, EOFError, RuntimeError, ValueError, expat.ExpatError) as error:
        raise zipfile.BadZipFile(str(error)) from None


def xml_chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a member's XML in chunks that end between tags."""
    rest = b""
    with archive.open(name) as member:
        while block := member.read(1 << 22):
            complete, bracket, rest = (rest[-4096:] + block).rpartition(b">")
            yield complete + bracket


def _xlsx_cells(chunks: Iterator[bytes]) -> int:
    """The number of cells that an xlsx sheet spans, from A1 to its last filled row and column."""
    height = width = 0
    for chunk in chunks:
        # An empty cell that only carries a style has a self-closing tag, and takes no memory.
        for letters, row in re.findall(rb""" r=["']([A-Z]{1,7})(\d{1,10})["'][^>/]{0,200}>""", chunk):
            height = max(height, int(row))
            if len(letters) > 1 or width < 26:
                width = max(width, sum((c - 64) * 26**i for i, c in enumerate(reversed(letters))))
    return height * width


def _ods_cells(chunks: Iterator[bytes]) -> int:
    """The number of cells that the largest sheet of an ods file spans."""
    row = column = height = width = largest = 0
    for chunk in chunks:
        for tag, attributes in re.findall(rb"<table:(table|table-row|table-cell)([ /][^<>]*|)>", chunk):
            repeated = re.search(rb"""-repeated=["'](\d{1,18})""", attributes)
            count = int(repeated[1]) if repeated else 1
            if tag == b"table":
                row = height = width = 0
            elif tag == b"table-row":
                row += count
                column = 0
            else:
                column += count
                if b"value-type" in attributes:
                    height = row
                    width = max(width, column)
                    largest = max(largest, height * width)
    return largest
