"""The parsed contents of a chunk of a table's rows, before they become recipes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Record, offsets_of
from burgerctl.data.records.results import BETWEEN_NAMES, FAILED, UNFAMILIAR, mark_censored, split_end
from burgerctl.formats.tables.sheets.sheet import RowNames


@dataclass
class ParsedRows:
    """A chunk of rows: (row, ingredient, amount) entries in row order, and each row's other values.

    `row_numbers` are the rows' numbers in the file, and `valid` marks the rows without an error. An amount of
    NaN is a balance, whereas NaN among `properties` and `settings` is a missing value.
    """

    row_numbers: Ints
    valid: Bools
    names: RowNames
    rows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    indices: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    amounts: Floats = field(default_factory=lambda: np.zeros(0))
    settings: dict[str, NDArray[Any]] = field(default_factory=dict)
    properties: dict[str, NDArray[Any]] = field(default_factory=dict)
    blocks: dict[str, NDArray[Any]] = field(default_factory=dict)
    sides: dict[str, Floats] = field(default_factory=dict)
    """For each property, 1 where it lies above the limit that is its value, and -1 where below."""
    failed: dict[str, Bools] = field(default_factory=dict)
    predictions: dict[str, NDArray[Any]] = field(default_factory=dict)
    keys: dict[str, list[str]] = field(default_factory=dict)
    unrecorded: list[tuple[int, int]] = field(default_factory=list)
    """The (row, ingredient) of each cell such as `n/a` among the amounts."""

    def row_name(self, row: int) -> str:
        """Where the row at this position stands in its file."""
        return self.names.row(int(self.row_numbers[row]))

    def select_entries(self, entries: Bools | Ints) -> None:
        """Keep only these entries, given as a mask or as indices in their new order."""
        self.rows = self.rows[entries]
        self.indices = self.indices[entries]
        self.amounts = self.amounts[entries]

    def recipes(self, names: tuple[str, ...], unit: str | None) -> Iterator[Recipes]:
        """Yield the recipes of the valid rows, in batches."""
        sizes = np.bincount(self.rows, minlength=len(self.valid))
        recipes = Recipes(names, offsets_of(sizes), self.indices, self.amounts)
        valid_rows = np.flatnonzero(self.valid)
        for start in range(0, len(valid_rows), 8192):
            rows = valid_rows[start : start + 8192]
            batch = recipes.take(rows)
            has_keys = any((self.keys, self.settings, self.blocks, self.properties, self.predictions, unit))
            yield batch.with_keys(self._other_keys(rows, unit)) if has_keys else batch

    def _other_keys(self, rows: Ints, unit: str | None) -> list[Record]:
        """Each row's record, without its ingredients."""
        records: list[Record] = [{} for _ in rows]
        for key in sorted(self.keys):
            for record, row in zip(records, rows.tolist()):
                if (text := self.keys[key][row]) and key == UNFAMILIAR:
                    record[key] = text.split(BETWEEN_NAMES)
                elif text:
                    integer = key != "name" and re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0*)?", text)
                    record[key] = int(integer[1]) if integer else text
        for record in records:
            record["ingredients"] = None  # This reserves the key's place, before the keys below.
        for key, columns in (
            ("settings", self.settings),
            ("blocks", self.blocks),
            ("properties", self.properties),
        ):
            for name, values in columns.items():
                for record, value in zip(records, values[rows].tolist()):
                    if value == value:
                        record.setdefault(key, {})[name] = value
        for name, sides in self.sides.items():
            for position in np.flatnonzero(sides[rows]).tolist():
                record = records[position]
                limit, side = record["properties"][name], int(sides[rows[position]])
                record["properties"][name] = mark_censored(record, name, limit, side)
        for name, failed in self.failed.items():
            for position in np.flatnonzero(failed[rows]).tolist():
                records[position].setdefault(FAILED, []).append(name)
        for title, values in self.predictions.items():
            name, end = split_end(title)
            for record, value in zip(records, values[rows].tolist()):
                if value == value:
                    record.setdefault("predictions", {}).setdefault(name, {})[end] = value
        for record in records if unit else ():
            record["unit"] = record.pop("unit", unit)
        return records
