"""Records that all have the same keys, held as arrays. Dicts are made only if they are asked for."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from burgerctl.data.recipes import Recipes


class NumberTable(NamedTuple):
    """The settings or the properties of all records. `values` has a column for each name, and no NaN."""

    names: tuple[str, ...]
    values: NDArray[np.floating[Any]]


class UniformRecords(Sequence[dict[str, Any]]):
    """Each record has the id and the ingredients of `bare`, and then `keys`: a table, or one text for all."""

    def __init__(self, bare: "Recipes", keys: Mapping[str, NumberTable | str]) -> None:
        self.bare = bare
        self.keys = keys

    @cached_property
    def _dicts(self) -> list[dict[str, Any]]:
        records = list(self.bare)
        for key, entry in self.keys.items():
            if isinstance(entry, str):
                values: list[Any] = [entry] * len(records)
            else:
                values = [dict(zip(entry.names, row)) for row in entry.values.tolist()]
            for record, value in zip(records, values):
                record[key] = value
        return records

    def __len__(self) -> int:
        return len(self.bare)

    def __getitem__(self, row: Any) -> Any:
        return self._dicts[row]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._dicts)

    def table(self, key: str) -> NumberTable:
        entry = self.keys.get(key)
        return entry if isinstance(entry, NumberTable) else NumberTable((), np.zeros((len(self), 0)))

    def take(self, rows: NDArray[np.int64]) -> "UniformRecords":
        keys = {
            key: entry if isinstance(entry, str) else entry._replace(values=entry.values[rows])
            for key, entry in self.keys.items()
        }
        return UniformRecords(self.bare.take(rows), keys)
