"""Refusing a small xlsx or ods file that would unpack to more than memory holds.

The reader lays a sheet out densely, so one stray cell in a far corner costs as much as a full sheet. It
also copies a text for each cell that refers to it.
"""

import re
import zipfile
from collections.abc import Iterator
from xml.parsers import expat

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError

_REMEDY = "the limit; delete stray cells far from the table, or save it as CSV"


def check_archive(archive: zipfile.ZipFile, size: int, label: str) -> None:
    """Refuse a workbook of `size` bytes that unpacks to too many, or has a sheet that spans too much."""
    if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise BurgerctlError(
            f"{label} unpacks to over {limits.WORKBOOK_BYTES >> 20:,} MiB, the limit; save it as CSV"
        )
    lengths = _shared_lengths(archive)
    all_cells = all_text = 0
    for name in archive.namelist():
        if name in ("content.xml", "META-INF/manifest.xml"):
            # calamine never returns from a truncated ods, so the XML is checked first.
            with archive.open(name) as member:
                expat.ParserCreate().ParseFile(member)
        if name != "content.xml" and "worksheets/" not in name:
            continue
        chunks = xml_chunks(archive, name)
        cells, text = _ods_size(chunks) if name == "content.xml" else _xlsx_size(chunks, lengths)
        all_cells, all_text = all_cells + cells, all_text + text
        if cells > limits.WORKBOOK_CELLS:
            raise BurgerctlError(
                f"{label} has a sheet that spans over {limits.WORKBOOK_CELLS:,} cells, {_REMEDY}"
            )
        if limits.is_too_costly(size, unpacked=all_text, cells=all_cells):
            raise BurgerctlError(
                f"{label} unpacks to over {limits.EXPANSION:,} times its size in cells and text, {_REMEDY}"
            )


def column_number(letters: bytes) -> int:
    """The number of a spreadsheet's column, where A is 1."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def xml_chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a member's XML in chunks that end between tags."""
    rest = b""
    with archive.open(name) as member:
        while block := member.read(1 << 22):
            complete, bracket, rest = (rest[-4096:] + block).rpartition(b">")
            yield complete + bracket


def _shared_lengths(archive: zipfile.ZipFile) -> list[int]:
    """The length in XML of each text that the cells of an xlsx file refer to by its number."""
    lengths = [0]
    for name in archive.namelist():
        if name.lower().endswith("sharedstrings.xml"):
            with archive.open(name) as member:
                while block := member.read(1 << 22):
                    first, *others = block.split(b"</si>")
                    lengths[-1] += len(first)
                    lengths += map(len, others)
    return lengths


def _xlsx_size(chunks: Iterator[bytes], lengths: list[int]) -> tuple[int, int]:
    """The cells of an xlsx sheet from A1 to its last filled row and column, and their shared text."""
    height = width = text = 0
    for chunk in chunks:
        numbers = map(int, re.findall(rb""" t=["']s["'][^>]{0,200}>\s{0,200}<v>(\d{1,10})""", chunk))
        text += sum(lengths[number] for number in numbers if number < len(lengths))
        # An empty cell that only carries a style has a self-closing tag, and takes no memory.
        for letters, row in re.findall(rb""" r=["']([A-Z]{1,7})(\d{1,10})["'][^>/]{0,200}>""", chunk):
            height = max(height, int(row))
            if len(letters) > 1 or width < 26:
                width = max(width, column_number(letters))
    return height * width, text


def _ods_size(chunks: Iterator[bytes]) -> tuple[int, int]:
    """The cells that the largest sheet of an ods file spans, and the text that its repeated cells copy."""
    row = column = height = width = largest = text = copies = 0
    row_count = 1
    for chunk in chunks:
        lead, *parts = re.split(rb"<table:(table|table-row|table-cell)([ /][^<>]*|)>", chunk)
        text += copies * len(lead)
        for tag, attributes, content in zip(parts[::3], parts[1::3], parts[2::3]):
            repeated = re.search(rb"""-repeated=["'](\d{1,18})""", attributes)
            count, copies = int(repeated[1]) if repeated else 1, 0
            if tag == b"table":
                row = height = width = 0
            elif tag == b"table-row":
                row += count
                row_count, column = count, 0
            else:
                column += count
                if b"value-type" in attributes:
                    height = row
                    width = max(width, column)
                    largest = max(largest, height * width)
                    copies = count * row_count - 1
                    text += copies * (len(attributes) + len(content))
    return largest, text
