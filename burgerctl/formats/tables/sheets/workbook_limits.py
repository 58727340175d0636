"""Refuse a small xlsx or ods file that would unpack to more than memory holds.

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
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
                raise BurgerctlError(
                    f"{label} unpacks to over {limits.WORKBOOK_BYTES >> 20:,} MiB, the limit; save it as CSV"
                )
            for name in archive.namelist():
                if name in ("content.xml", "META-INF/manifest.xml"):
                    with archive.open(name) as member:  # calamine never returns from an ods that breaks off
                        expat.ParserCreate().ParseFile(member)
                extent = _ods_cells if name == "content.xml" else _xlsx_cells
                is_sheet = name == "content.xml" or "worksheets/" in name
                if is_sheet and extent(pieces(archive, name)) > limits.WORKBOOK_CELLS:
                    raise BurgerctlError(
                        f"{label} has a sheet that spans over {limits.WORKBOOK_CELLS:,} cells, the limit; "
                        "delete stray cells far from the table, or save it as CSV"
                    )
    except (zlib.error, EOFError, RuntimeError, ValueError, expat.ExpatError) as error:
        raise zipfile.BadZipFile(str(error)) from None


def pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """The member's XML, cut between tags."""
    rest = b""
    with archive.open(name) as member:
        while block := member.read(1 << 22):
            whole, bracket, rest = (rest[-4096:] + block).rpartition(b">")
            yield whole + bracket


def _xlsx_cells(pieces: Iterator[bytes]) -> int:
    height = width = 0
    for piece in pieces:
        # Empty cells that only carry a style close themselves, and take no room.
        for letters, row in re.findall(rb""" r=["']([A-Z]{1,7})(\d{1,10})["'][^>/]{0,200}>""", piece):
            height = max(height, int(row))
            if len(letters) > 1 or width < 26:
                width = max(width, sum((c - 64) * 26**i for i, c in enumerate(reversed(letters))))
    return height * width


def _ods_cells(pieces: Iterator[bytes]) -> int:
    row = column = height = width = largest = 0
    for piece in pieces:
        for kind, attributes in re.findall(rb"<table:(table|table-row|table-cell)([ /][^<>]*|)>", piece):
            repeated = re.search(rb"""-repeated=["'](\d{1,18})""", attributes)
            count = int(repeated[1]) if repeated else 1
            if kind == b"table":
                row = height = width = 0
            elif kind == b"table-row":
                row, column = row + count, 0
            else:
                column += count
                if b"value-type" in attributes:
                    height, width = row, max(width, column)
                    largest = max(largest, height * width)
    return largest
