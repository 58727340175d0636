"""Writing recipes, or rows of results, to standard output or a file in the chosen format."""

import codecs
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from burgerctl.cli.terminal import streams
from burgerctl.data.errors import UsageError
from burgerctl.data.recipes import Recipes
from burgerctl.food.matching import Matching
from burgerctl.formats.records.csv_out import csv_lines, format_cell
from burgerctl.formats.tables.cells.text import guard
from burgerctl.formats.writing import encode


def deliver(
    batches: Iterable[Recipes],
    output_format: str,
    unit: str,
    path: Path | None,
    awaited: Sequence[str] = (),
    matching: Matching | None = None,
) -> None:
    """Write recipes as cards or as records. A CSV gets an empty column for each `awaited` property."""
    if output_format == "table":
        from burgerctl.cli.terminal.cards import cards

        streams.emit(cards(batches, unit, path, matching), path)
    else:
        streams.emit(encode(batches, output_format, unit or None, awaited), path)


def deliver_rows(rows: Iterable[dict[str, Any]], output_format: str, path: Path | None) -> None:
    """Write results that are not recipes: as JSONL, or as CSV with nested values as JSON in their cells."""
    if output_format == "safetensors":
        raise UsageError("safetensors holds recipes, and these results are none; use .jsonl or .csv")
    if output_format != "csv":
        streams.emit((msgspec.json.encode(row) + b"\n" for row in rows), path)
        return
    all_rows = list(rows)
    keys = list({key: None for row in all_rows for key in row})
    text = csv_lines([[*map(guard, keys)], *([_cell(row.get(key)) for key in keys] for row in all_rows)])
    streams.emit([codecs.BOM_UTF8 * (not text.isascii()) + text], path)


def _cell(value: object) -> str:
    return msgspec.json.encode(value).decode() if isinstance(value, dict | list) else format_cell(value)
