"""A record's `nearest_known` as the columns of a table, such as `nearest_known.properties.Tc`, and back."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from burgerctl.data.records.columns import Record, Records

NEAREST_KNOWN = "nearest_known"
PREFIX = f"{NEAREST_KNOWN}."
_TABLES = ("settings", "blocks", "properties", "ranges", "censored")
"""Each name under these keys has a column of its own."""
_TEXTS = ("name", "change")


def _path(title: str) -> tuple[str, str]:
    """The key that a column holds, and the name within it if that is a table."""
    key = title.removeprefix(PREFIX)
    table, _, name = key.partition(".")
    return (table, name) if table in _TABLES else (key, "")


def column_titles(nearest: Records) -> list[str]:
    """The columns for these values of `nearest_known`."""
    titles = []
    for key in nearest.all_keys():
        titles += [f"{key}.{name}" for name in nearest.spellings(key)] if key in _TABLES else [key]
    return [PREFIX + title for title in titles]


def cells_of(nearest: Records, title: str) -> list[Any]:
    """One of those columns. What is neither a number nor text is written as JSON."""
    key, name = _path(title)
    values = nearest.table(key).each(name) if name else nearest.each(key)
    return [msgspec.json.encode(x).decode() if isinstance(x, dict | list | bool) else x for x in values]


def _value(cell: Any) -> Any:
    """A cell that `cells_of` wrote, which may have been read as text."""
    if not isinstance(cell, str):
        return cell
    try:
        value = msgspec.json.decode(cell)
    except (msgspec.MsgspecError, RecursionError):
        return cell
    return cell if value is None or isinstance(value, str) else value


def _from_cells(cells: Iterable[tuple[str, Any]]) -> Record:
    """The `nearest_known` of one row's titles and cells."""
    nearest: Record = {}
    for title, cell in cells:
        key, name = _path(title)
        if cell is None or cell == "":
            continue
        if name:
            nearest.setdefault(key, {})[name] = _value(cell)
        elif key not in _TABLES:
            nearest[key] = str(cell) if key in _TEXTS else _value(cell)
    return nearest


def from_columns(columns: Mapping[str, Iterable[Any]]) -> list[Record]:
    """The `nearest_known` of each row of these columns."""
    return [_from_cells(zip(columns, cells)) for cells in zip(*columns.values())]
