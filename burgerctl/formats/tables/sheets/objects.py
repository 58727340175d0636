"""Reading a table that is an array of flat JSON objects, as pandas writes it."""

import json
from dataclasses import replace
from itertools import chain
from typing import Any

from burgerctl.formats.tables.cells.text import Cell
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import detect_header
from burgerctl.formats.tables.sheets.sheet import Sheet


def _cell(value: Any) -> Cell:
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        return float(value)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def from_objects(objects: list[dict[str, Any]], label: str, layout: Layout) -> Sheet:
    """Make a sheet with a column for each key. The objects' rows are numbered from 1."""
    keys = list({key: None for row in objects for key in row})
    rows = ([_cell(row.get(key)) for key in keys] for row in objects)
    return detect_header(
        chain([(0, list(keys))], enumerate(rows, 1)),
        label,
        None,
        replace(layout, header_row=None if layout.transpose else 0, no_header=False),
    )
