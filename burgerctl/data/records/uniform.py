"""Records that all have the same keys, held as arrays. Dicts are made only if they are asked for."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.records.columns import Column, RecordColumns

if TYPE_CHECKING:
    from burgerctl.data.recipes import Recipes


class NumberTable(NamedTuple):
    """The settings, the properties or the predictions of all records, with no NaN.

    `values` has a column for each name; or, if each name holds an object, one for each of its `parts`.
    """

    names: tuple[str, ...]
    values: NDArray[np.floating[Any]]
    parts: tuple[str, ...] = ()

    def dicts(self) -> list[dict[str, Any]]:
        if not self.parts:
            return [dict(zip(self.names, row)) for row in self.values.tolist()]
        rows = self.values.reshape(len(self.values), len(self.names), len(self.parts)).tolist()
        return [{name: dict(zip(self.parts, each)) for name, each in zip(self.names, row)} for row in rows]

    def take(self, rows: NDArray[np.int64]) -> "NumberTable":
        return self._replace(values=self.values[rows])


class NameLists(NamedTuple):
    """A list of names for some of the records, by their rows. The others lack the key, which comes last."""

    by_row: Mapping[int, list[str]]

    def take(self, rows: NDArray[np.int64]) -> "NameLists":
        (places,) = np.nonzero(np.isin(rows, list(self.by_row)))
        return NameLists({new: self.by_row[old] for new, old in zip(places.tolist(), rows[places].tolist())})


UniformKeys = Mapping[str, NumberTable | NameLists | str]
"""What follows the ingredients in every record. A text is the same in all."""


class UniformRecords(RecordColumns, Sequence[dict[str, Any]]):
    """Each record has the id and the ingredients of `bare`, and then `keys`."""

    def __init__(self, bare: "Recipes", keys: UniformKeys) -> None:
        self.bare = bare
        self.keys = keys

    @cached_property
    def _dicts(self) -> list[dict[str, Any]]:
        records = list(self.bare)
        for key, entry in self.keys.items():
            if isinstance(entry, NameLists):
                for row, names in entry.by_row.items():
                    records[row][key] = list(names)
                continue
            for record, value in zip(
                records, [entry] * len(self) if isinstance(entry, str) else entry.dicts()
            ):
                record[key] = value
        return records

    def __len__(self) -> int:
        return len(self.bare)

    def __getitem__(self, row: Any) -> Any:
        return self._dicts[row]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._dicts)

    def under(self, key: str) -> list[Any]:
        if (entry := self.keys.get(key)) is None or not len(self):
            return []
        if isinstance(entry, NameLists):
            return list(entry.by_row.values())
        return [entry] if isinstance(entry, str) else list(entry.dicts())

    def spellings(self, key: str) -> Sequence[str]:
        return entry.names if isinstance(entry := self.keys.get(key), NumberTable) and len(self) else ()

    def column(self, key: str, spelling: str, part: str = "") -> Column:
        table = self.keys[key]
        assert isinstance(table, NumberTable)
        if part not in (parts := table.parts or ("",)):
            return [None] * len(self)
        return table.values[:, table.names.index(spelling) * len(parts) + parts.index(part)]

    def take(self, rows: NDArray[np.int64]) -> "UniformRecords":
        keys = {
            key: entry if isinstance(entry, str) else entry.take(rows) for key, entry in self.keys.items()
        }
        return UniformRecords(self.bare.take(rows), keys)


def can_follow(keys: UniformKeys, key: str) -> bool:
    """Whether this key can be added after these."""
    return key not in keys and not any(isinstance(x, NameLists) for x in keys.values())
