"""Opening a file that can only be a table, such as a table of properties or groups."""

from collections.abc import Iterator
from contextlib import contextmanager

from burgerctl.formats.sources import Frame, TableSource, wrapped
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.delimited import read_delimited
from burgerctl.formats.tables.sheets.frames import read_frame
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.tables.sheets.workbook import looks_like_workbook, read_workbook
from burgerctl.formats.text import line_blocks, open_source


@contextmanager
def open_sheet(path: TableSource, layout: Layout) -> Iterator[Sheet]:
    """Open a workbook, delimited text or a data frame as a sheet."""
    if isinstance(path := wrapped(path), Frame):
        yield read_frame(path, layout)
        return
    with open_source(path) as source:
        if looks_like_workbook(source.start):
            yield read_workbook(source, layout)
        else:
            yield read_delimited(line_blocks(source), source.label, layout)
