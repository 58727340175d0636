"""What a run of a table's rows says, on its way to becoming recipes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.predictions import BETWEEN_NAMES, split_end
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Record, offsets_of


@dataclass
class ParsedRows:
    """(row, ingredient, amount) triples in the order of the rows, and each row's other values.

    An amount of NaN is a balance. So is NaN among `properties` and `settings` a value that is missing.
    """

    numbers: Ints
    good: Bools
    rows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    indices: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    amounts: Floats = field(default_factory=lambda: np.zeros(0))
    settings: dict[str, NDArray[Any]] = field(default_factory=dict)
    properties: dict[str, NDArray[Any]] = field(default_factory=dict)
    predictions: dict[str, NDArray[Any]] = field(default_factory=dict)
    keys: dict[str, list[str]] = field(default_factory=dict)

    def keep(self, entries: Bools | Ints) -> None:
        self.rows, self.indices, self.amounts = (
            self.rows[entries],
            self.indices[entries],
            self.amounts[entries],
        )

    def recipes(self, names: tuple[str, ...], unit: str | None) -> Iterator[Recipes]:
        """Those of the good rows."""
        sizes = np.bincount(self.rows, minlength=len(self.good))
        recipes = Recipes(names, offsets_of(sizes), self.indices, self.amounts)
        good = np.flatnonzero(self.good)
        for start in range(0, len(good), 8192):
            batch = recipes.take(rows := good[start : start + 8192])
            bare = not (self.keys or self.settings or self.properties or self.predictions or unit)
            yield batch if bare else batch.with_keys(self._others(rows, unit))

    def _others(self, rows: Ints, unit: str | None) -> list[Record]:
        others: list[Record] = [{} for _ in rows]
        for key in sorted(self.keys):
            for other, row in zip(others, rows.tolist()):
                if (text := self.keys[key][row]) and key == "unfamiliar":
                    other[key] = text.split(BETWEEN_NAMES)
                elif text:
                    whole = key != "name" and re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0*)?", text)
                    other[key] = int(whole[1]) if whole else text
        for other in others:
            other["ingredients"] = None  # holds the key's place before those below
        for key, columns in (("settings", self.settings), ("properties", self.properties)):
            for name, values in columns.items():
                for other, value in zip(others, values[rows].tolist()):
                    if value == value:
                        other.setdefault(key, {})[name] = value
        for title, values in self.predictions.items():
            name, end = split_end(title)
            for other, value in zip(others, values[rows].tolist()):
                if value == value:
                    other.setdefault("predictions", {}).setdefault(name, {})[end] = value
        for other in others if unit else ():
            other["unit"] = unit
        return others
