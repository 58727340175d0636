"""A table as an array of flat JSON objects, as pandas writes it."""

import json
from itertools import chain
from typing import Any

from burgerctl.formats.tables.cells.text import Cell
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import with_header
from burgerctl.formats.tables.sheets.sheet import Sheet


def _cell(value: Any) -> Cell:
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        return float(value)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def from_objects(objects: list[dict[str, Any]], label: str) -> Sheet:
    """An object's row is its number, from 1."""
    keys = list({key: None for one in objects for key in one})
    rows = ([_cell(one.get(key)) for key in keys] for one in objects)
    return with_header(chain([(0, list(keys))], enumerate(rows, 1)), label, None, Layout(header_row=0))
