"""Reading a batch of records by column: all their values of one property, setting or prediction."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import fold, tidy

Column = Sequence[Any] | NDArray[np.floating[Any]]


class RecordColumns(ABC):
    """A *table* is an object under a key of the records, such as `properties`."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def under(self, key: str) -> list[Any]:
        """The values that occur under this key. One that many records share may be given only once."""

    @abstractmethod
    def spellings(self, key: str) -> Sequence[str]:
        """Every spelling of a name that occurs in the tables under this key."""

    @abstractmethod
    def column(self, key: str, spelling: str, part: str = "") -> Column:
        """Each record's value of that name, or of a `part` of it, such as a prediction's mean; or None."""

    def names(self, key: str) -> list[str]:
        """The names in the tables under this key, each in its first spelling."""
        first_spellings = {fold(name): name for name in reversed(self.spellings(key))}
        if len(first_spellings) > limits.PROPERTIES:
            raise BurgerctlError(f"the recipes have over {limits.PROPERTIES:,} different {key}, the limit")
        return list(first_spellings.values())[::-1]

    @cached_property
    def _spellings_by_name(self) -> dict[str, dict[str, list[str]]]:
        """For each key that was asked for, the spellings of each folded name."""
        return {}

    def _columns(self, key: str, name: str, part: str = "") -> list[Column]:
        if key not in (by_key := self._spellings_by_name):
            by_key[key] = {}
            for spelling in self.spellings(key):
                by_key[key].setdefault(fold(spelling), []).append(spelling)
        return [self.column(key, each, part) for each in by_key[key].get(fold(name), ())]

    def numbers(self, key: str, name: str, part: str = "") -> NDArray[np.floating[Any]]:
        """Each record's number under any spelling of the name, or NaN where it has none."""
        values = np.full(len(self), np.nan)
        for given in self._columns(key, name, part):
            if not isinstance(given, np.ndarray) and set(map(type, given)) - {float, type(None)}:
                given = [value if is_number(value) else None for value in given]
            column = np.array(given, float)
            values = np.where(np.isnan(column), values, column)
        return values

    def settings(self, name: str) -> list[float | str | None]:
        """Each record's value of a setting, or None unless it is a number, a string or a boolean."""
        values: list[float | str | None] = [None] * len(self)
        for given in self._columns("settings", name):
            if isinstance(given, np.ndarray) or set(map(type, given)) == {float}:
                values = np.asarray(given).tolist()
                continue
            for row, value in enumerate(given):
                if isinstance(value, str | bool):
                    values[row] = (str(value).lower() if isinstance(value, bool) else tidy(value)) or None
                elif is_number(value):
                    values[row] = float(value)
        return values


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


class DictColumns(RecordColumns):
    """The columns of `count` records that are held as dicts. If there are no dicts, every column is empty."""

    def __init__(self, records: Sequence[dict[str, Any]], count: int) -> None:
        self._records = records
        self._count = count
        self._spellings: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return self._count

    def under(self, key: str) -> list[Any]:
        return [record[key] for record in self._records if key in record]

    def spellings(self, key: str) -> list[str]:
        if key not in self._spellings:
            tables = (table for table in self.under(key) if type(table) is dict)
            self._spellings[key] = list(dict.fromkeys(chain.from_iterable(tables)))
        return self._spellings[key]

    def column(self, key: str, spelling: str, part: str = "") -> list[Any]:
        values: list[Any] = [record.get(key) for record in self._records]
        for name in (spelling, part) if part else (spelling,):
            values = [table.get(name) if type(table) is dict else None for table in values]
        return values
