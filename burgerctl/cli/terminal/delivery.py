"""Recipes, or rows of results, to standard output or a file in the chosen format."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from burgerctl.cli.terminal import streams
from burgerctl.data.errors import UsageError
from burgerctl.data.recipes import Recipes
from burgerctl.food.matching import Matching
from burgerctl.formats.tables.cells.text import guard
from burgerctl.formats.writing import encode


def deliver(
    batches: Iterable[Recipes],
    kind: str,
    unit: str,
    path: Path | None,
    awaited: Sequence[str] = (),
    matching: Matching | None = None,
) -> None:
    if kind == "table":
        from burgerctl.cli.terminal.cards import cards

        streams.emit(cards(batches, unit, path, matching), path)
    else:
        streams.emit(encode(batches, kind, unit or None, awaited), path)


def deliver_rows(rows: Iterable[dict[str, Any]], kind: str, path: Path | None) -> None:
    """JSONL, or CSV with what is nested as JSON in its cell."""
    if kind == "safetensors":
        raise UsageError("safetensors holds recipes, and these results are none; use .jsonl or .csv")
    if kind != "csv":
        streams.emit((msgspec.json.encode(row) + b"\n" for row in rows), path)
        return
    held, text = list(rows), io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in held for key in row}))
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in held)
    streams.emit([text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")], path)


def _cell(value: object) -> object:
    if isinstance(value, dict | list):
        return msgspec.json.encode(value).decode()
    return guard(value) if isinstance(value, str) else value
