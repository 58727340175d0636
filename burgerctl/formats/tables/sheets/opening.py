"""The sheet of a file that can only be a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.delimited import delimited
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.tables.sheets.workbook import looks_like_workbook, workbook
from burgerctl.formats.text import line_blocks, open_source


@contextmanager
def open_sheet(given: str | Path, layout: Layout) -> Iterator[Sheet]:
    with open_source(given) as source:
        if looks_like_workbook(source.start):
            yield workbook(source, layout)
        else:
            yield delimited(line_blocks(source), source.label, layout)
