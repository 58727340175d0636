"""Writing recipes, or rows of results, to standard output or a file in the chosen format."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from burgerctl.api.recipes import RecipeStream
from burgerctl.cli.terminal import streams
from burgerctl.data.recipes import Recipes
from burgerctl.food.matching import Matching
from burgerctl.formats.compression import compress, compression_of
from burgerctl.formats.records.csv_out import csv_lines, format_cell
from burgerctl.formats.writing import encode


def deliver(
    batches: Iterable[Recipes],
    output_format: str,
    unit: str,
    path: Path | None,
    to_measure: Sequence[str] = (),
    matching: Matching | None = None,
    units: Mapping[str, str] | None = None,
    grades: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Write recipes as cards or as records. A table gets an empty column for each result `to_measure`."""
    if output_format == "table":
        from burgerctl.cli.terminal.cards import cards

        streams.emit_text(cards(batches, unit, path, matching, units, grades), path)
    else:
        streams.emit_text(encode(batches, output_format, unit or None, to_measure, units), path)


def deliver_from_workers(stream: RecipeStream, output_format: str, path: Path | None) -> None:
    """As `deliver`. The workers encode and compress JSONL, but the other formats need every name first."""
    if output_format != "jsonl":
        batches = stream.results(lambda batch: batch)
        units = stream.units if output_format == "table" else None  # A table's headers keep the keys' names.
        deliver(batches, output_format, stream.unit, path, (), stream.matching, units, stream.grades)
        return
    compression = compression_of(path)
    chunks = stream.results(lambda batch: compress(b"".join(encode([batch], "jsonl")), compression))
    streams.emit(chain([compress(b"", compression)], chunks), path)  # Even an empty file needs one member.


def deliver_rows(rows: Iterable[dict[str, Any]], output_format: str, path: Path | None) -> None:
    """Write results that are not recipes: as JSONL, or as a table with nested values as JSON."""
    if output_format not in ("csv", "xlsx", "parquet"):
        streams.emit_text((msgspec.json.encode(row) + b"\n" for row in rows), path)
        return
    all_rows = list(rows)
    keys = list({key: None for row in all_rows for key in row})
    if output_format == "parquet":
        from burgerctl.formats.records.parquet_out import plain_table

        streams.emit(
            [plain_table({key: [_typed_cell(row.get(key)) for row in all_rows] for key in keys})], path
        )
        return
    if output_format == "xlsx":
        from burgerctl.formats.records.xlsx_out import SheetColumn, workbook

        cells = ([_typed_cell(row.get(key)) for key in keys] for row in all_rows)
        streams.emit_text([workbook(list(map(SheetColumn, keys)), cells, "results")], path)
        return
    text = csv_lines(
        [[*map(format_cell, keys)], *([_cell(row.get(key)) for key in keys] for row in all_rows)]
    )
    streams.emit_text([text if text.isascii() else codecs.BOM_UTF8 + text], path)


def _typed_cell(value: object) -> str | float | None:
    if value is None or isinstance(value, str):
        return value
    return value if isinstance(value, int | float) and abs(value) < 1e308 else _cell(value)


def _cell(value: object) -> str:
    if isinstance(value, float):  # A whole number keeps its point, so that readers guess the column's type.
        return repr(value)
    return msgspec.json.encode(value).decode() if isinstance(value, dict | list) else format_cell(value)
