"""Reading a data frame, or an array of flat JSON objects, as the table that it would be in a file."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from burgerctl.data.errors import BurgerctlError
from burgerctl.formats.sources import Frame, frame_columns, is_null
from burgerctl.formats.tables.cells.numbers import is_number
from burgerctl.formats.tables.cells.text import Cell, is_filled
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import detect_header
from burgerctl.formats.tables.sheets.sheet import Sheet


def _cell(value: object) -> Cell:
    if is_null(value):
        return ""
    is_exact = isinstance(value, float) or (type(value) is int and abs(value) < 2**53)
    return float(value) if is_exact and math.isfinite(value) else str(value)  # type: ignore[arg-type]


def read_frame(frame: Frame, layout: Layout) -> Sheet:
    header, columns = frame_columns(frame.native)
    if not columns or not columns[0]:
        raise BurgerctlError(f"{frame} is empty")
    sheet = read_rows(header, zip(*columns), str(frame), layout)
    sheet.is_frame = True
    return sheet


def read_rows(header: Sequence[Any], rows: Iterable[Sequence[Any]], label: str, layout: Layout) -> Sheet:
    """Rows are numbered by their position, from 0. Columns of two levels are a header of two rows."""
    depth = max(len(title) if isinstance(title, tuple) else 1 for title in header)
    titles = [title if isinstance(title, tuple) else (*[None] * (depth - 1), title) for title in header]

    def cells() -> Iterator[list[Cell]]:
        # pandas invents these titles for the empty cells of a header.
        for level in zip(*titles):
            yield ["" if str(title).startswith("Unnamed: ") else _cell(title) for title in level]
        yield from (list(map(_cell, row)) for row in rows)

    numbers = sum(is_number(_cell(title[-1]), bare=True) for title in titles)
    if 2 * numbers >= len(titles) and not (layout.transpose or layout.no_header):
        raise BurgerctlError(
            f"the columns of {label} are numbers; name them, or pass transpose=True if each is a recipe"
        )
    has_header = depth == 1 and not layout.transpose and sum(map(is_filled, next(cells()))) > 1
    layout = replace(layout, header_row=-1 if has_header else None)
    return detect_header(enumerate(cells(), -depth), label, None, layout)


def _json_cell(value: Any) -> Cell:
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        return float(value)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def from_objects(objects: list[dict[str, Any]], label: str, layout: Layout) -> Sheet:
    """Make a sheet with a column for each key. The objects' rows are numbered from 1."""
    keys = list({key: None for row in objects for key in row})
    rows = ([_json_cell(row.get(key)) for key in keys] for row in objects)
    return detect_header(
        chain([(0, list(keys))], enumerate(rows, 1)),
        label,
        None,
        replace(layout, header_row=None if layout.transpose else 0, no_header=False),
    )
