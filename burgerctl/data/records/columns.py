"""The one store of records: a column for each key, from which dicts are made when they are asked for."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import fold, tidy

Ints = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]
Record = dict[str, Any]
_DICTS_AT_ONCE = 8192


class Column(Protocol):
    """The values under one key: an array of numbers or of any objects, `Categories`, or nested `Records`."""

    def take(self, rows: Ints, /) -> "Column": ...

    def tolist(self) -> Any: ...


def objects(values: Iterable[Any]) -> NDArray[np.object_]:
    """A column that keeps each value as it is, even a list."""
    return np.fromiter(values, object)


def joined_as_objects(parts: Sequence[Column]) -> Column:
    return objects(chain.from_iterable(part.tolist() for part in parts))


def _joined(parts: Sequence[Any]) -> Column:
    """One column from several. Those of one class are joined by its `join`, and arrays by numpy."""
    if len({part.dtype if isinstance(part, np.ndarray) else type(part) for part in parts}) > 1:
        return joined_as_objects(parts)
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else parts[0].join(parts)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


@dataclass(frozen=True, eq=False)
class Categories:
    """A column of few different values. Row r has `labels[codes[r]]`."""

    labels: Sequence[Any]
    codes: Ints

    @classmethod
    def constant(cls, label: Any, count: int) -> "Categories":
        return cls([label], np.zeros(count, np.int64))

    def take(self, rows: Ints) -> "Categories":
        return Categories(self.labels, self.codes[rows])

    def tolist(self) -> list[Any]:
        return objects(self.labels)[self.codes].tolist()

    @classmethod
    def join(cls, parts: Sequence["Categories"]) -> Column:
        if any(list(part.labels) != list(parts[0].labels) for part in parts):
            return joined_as_objects(parts)
        return cls(parts[0].labels, np.concatenate([part.codes for part in parts]))


@dataclass(frozen=True, eq=False)
class Records(Sequence[Record]):
    """JSON objects, held by column. A *table* is an object under one of their keys, such as `properties`.

    A key that only some records have lists those in `rows`, in rising order, and its column holds only their
    values. Keys come in the order of `columns`. Where the records disagree on that, `orders` has a tuple of
    each one's first keys.
    """

    length: int
    columns: Mapping[str, Column] = field(default_factory=dict)
    rows: Mapping[str, Ints] = field(default_factory=dict)
    orders: NDArray[np.object_] | None = None

    @classmethod
    def of(cls, given: Iterable[Record]) -> "Records":
        """Store these dicts, so that they come back with the same keys, types and order."""
        if isinstance(given, Records):
            return given
        records = list(given)
        distinct = {order: order for order in set(map(tuple, records))}
        if len(distinct) <= 1:
            columns = {key: objects([record[key] for record in records]) for key in chain(*distinct)}
            return cls(len(records), columns)
        rows = defaultdict(list)
        for row, record in enumerate(records):
            for key in record:
                rows[key].append(row)
        return cls(
            len(records),
            {key: objects([records[row][key] for row in rows[key]]) for key in rows},
            {key: np.array(rows[key]) for key in rows if len(rows[key]) < len(records)},
            objects(distinct[tuple(record)] for record in records),
        )

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        """Concatenate records. If all have the same keys in the same order, no dict is made."""
        parts = [part for part in parts if len(part)]
        are_uniform = all(not part.rows and part.orders is None for part in parts)
        if not are_uniform or len({tuple(part.columns) for part in parts}) != 1:
            return cls.of(chain.from_iterable(parts))
        columns = {key: _joined([part.columns[key] for part in parts]) for key in parts[0].columns}
        return cls(sum(map(len, parts)), columns)

    @classmethod
    def of_numbers(cls, length: int, columns: Mapping[str, Floats]) -> "Records":
        """Records of these numbers, in which a NaN is left out."""
        records = cls(length)
        for key, values in columns.items():
            records = records.with_column(key, values, ~np.isnan(values))
        return records

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, row: Any) -> Any:
        chosen = range(self.length)[row]
        records = self.take(np.array(chosen, np.int64, ndmin=1)).tolist()
        return records if isinstance(chosen, range) else records[0]

    def __iter__(self) -> Iterator[Record]:
        if self.length <= _DICTS_AT_ONCE:
            return iter(self.tolist())
        starts = range(0, self.length, _DICTS_AT_ONCE)
        parts = (np.arange(start, min(start + _DICTS_AT_ONCE, self.length)) for start in starts)
        return chain.from_iterable(map(self.take, parts))

    def tolist(self) -> list[Record]:
        records: list[Record] = (
            [{} for _ in range(self.length)] if self.orders is None else list(map(dict.fromkeys, self.orders))
        )
        for key, column in self.columns.items():
            holders = [records[row] for row in self.rows[key].tolist()] if key in self.rows else records
            for record, value in zip(holders, column.tolist()):
                record[key] = value
        return records

    def take(self, rows: Ints) -> "Records":
        """The records in these rows, in this order."""
        columns, kept_rows = {}, {}
        for key, column in self.columns.items():
            places = rows
            if key in self.rows:
                places = np.searchsorted(self.rows[key][:-1], rows)
                if not (has_key := self.rows[key][places] == rows).any():
                    continue
                places, kept_rows[key] = places[has_key], np.flatnonzero(has_key)
            columns[key] = column.take(places)
        return Records(len(rows), columns, kept_rows, None if self.orders is None else self.orders[rows])

    def with_column(self, key: str, column: Column, present: Bools | None = None) -> "Records":
        """Set a key, in its place or else last. A new key may be given only to the rows marked `present`."""
        if key in self.rows:
            return Records.of(record | {key: value} for record, value in zip(self, column.tolist()))
        if present is None or present.all():
            return replace(self, columns={**self.columns, key: column})
        if not len(rows := np.flatnonzero(present)):
            return self
        return replace(self, columns={**self.columns, key: column.take(rows)}, rows={**self.rows, key: rows})

    def with_first(self, key: str, column: Column) -> "Records":
        """Set a key in every record, before all its others."""
        if self.orders is not None or key in self.rows:
            return Records.of({key: None} | record for record in self).with_column(key, column)
        return replace(self, columns={key: column, **self.columns} | {key: column})

    def without(self, key: str) -> "Records":
        if key not in self.columns:
            return self
        if self.orders is not None or key in self.rows:
            return Records.of({k: value for k, value in record.items() if k != key} for record in self)
        return replace(self, columns={k: column for k, column in self.columns.items() if k != key})

    def all_keys(self) -> list[str]:
        """The keys that any record has, in order of appearance."""
        orders = () if self.orders is None else dict.fromkeys(self.orders)
        return list(dict.fromkeys(chain(*orders, self.columns))) if self.length else []

    def under(self, key: str) -> list[Any]:
        """The values that occur under this key. One that all records share may be given only once."""
        column = self.columns.get(key)
        if isinstance(column, Categories) and len(column.labels) == 1:
            return list(column.labels[: self.length])
        return [] if column is None else column.tolist()

    def each(self, key: str) -> list[Any]:
        """Each record's value under this key, or None."""
        if key in self.columns and key not in self.rows:
            return self.columns[key].tolist()
        values = np.full(self.length, None)
        if key in self.rows:
            values[self.rows[key]] = objects(self.columns[key].tolist())
        return values.tolist()

    @cached_property
    def _tables(self) -> dict[str, "Records"]:
        return {}

    def table(self, key: str) -> "Records":
        """Each record's table under this key. It is empty where the record has something else, or nothing."""
        column = self.columns.get(key, Records(self.length))
        if isinstance(column, Records) and key not in self.rows:
            return column
        if key not in self._tables:
            self._tables[key] = Records.of(value if type(value) is dict else {} for value in self.each(key))
        return self._tables[key]

    @cached_property
    def _spellings_by_name(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for key in self.all_keys():
            spellings.setdefault(fold(key), []).append(key)
        return spellings

    def spellings(self, key: str) -> list[str]:
        """Every spelling of a name that occurs in the tables under this key."""
        return self.table(key).all_keys()

    def names(self, key: str) -> list[str]:
        """The names in the tables under this key, each in its first spelling."""
        spellings = self.table(key)._spellings_by_name
        if len(spellings) > limits.PROPERTIES:
            raise BurgerctlError(f"the recipes have over {limits.PROPERTIES:,} different {key}, the limit")
        return [first for first, *_ in spellings.values()]

    def _floats(self, key: str) -> Floats:
        values = np.full(self.length, np.nan)
        if key not in self.columns:
            return values
        column: Any = self.columns[key]
        if not (isinstance(column, np.ndarray) and column.dtype.kind == "f"):
            column = column.tolist()
            if set(map(type, column)) != {float}:
                column = [value if is_number(value) else np.nan for value in column]
        values[self.rows.get(key, slice(None))] = column
        return values

    def numbers(self, key: str, name: str, part: str = "") -> Floats:
        """Each record's number under any spelling of a name, or a `part` of it such as its mean; or NaN."""
        table, values = self.table(key), np.full(self.length, np.nan)
        for spelling in table._spellings_by_name.get(fold(name), ()):
            given = table.table(spelling)._floats(part) if part else table._floats(spelling)
            values = np.where(np.isnan(given), values, given)
        return values

    def scalars(self, key: str, name: str) -> list[Any]:
        """Each record's number, text or boolean under any spelling of a name, or None."""
        table = self.table(key)
        values: list[Any] = [None] * self.length
        for spelling in table._spellings_by_name.get(fold(name), ()):
            given = table.each(spelling)
            if set(map(type, given)) <= {str, int, float}:
                values = given
            else:
                values = [
                    new if isinstance(new, str | int | float) else old for new, old in zip(given, values)
                ]
        return values

    def settings(self, name: str) -> list[float | str | None]:
        """Each record's value of a setting, or None unless it is a number, a string or a boolean."""
        values = self.scalars("settings", name)
        return values if set(map(type, values)) == {float} else list(map(_as_setting, values))


def _as_setting(value: Any) -> float | str | None:
    if isinstance(value, str | bool):
        return (str(value).lower() if isinstance(value, bool) else tidy(value)) or None
    return float(value) if is_number(value) else None
