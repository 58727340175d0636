"""A batch of recipes as sparse rows: what files are read into and what the engine returns."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.arrays import is_on_host, namespace, reduce_segments, to_host
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import Vocabulary, fold, keeps_case, key_for, like, positions, suggest
from burgerctl.data.records.columns import Categories, Column, Records, joined_as_objects
from burgerctl.data.schema import TableReading

Ints = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]
Hashes = NDArray[np.uint64]
Arrays = dict[str, NDArray[Any]]
Record = dict[str, Any]
Setting = float | str
"""What the maker chooses besides ingredients: a number, or a category."""


def offsets_of(sizes: Ints) -> Ints:
    """Return where each row of these sizes starts in a flat array, and then where the last ends."""
    xp = namespace(sizes)
    return xp.concatenate([xp.zeros(1, int), xp.cumsum(sizes, dtype=xp.int64)])


def _repeated(values: Ints, counts: Ints, total: int) -> Ints:
    """Each value, repeated by its count. Given the `total`, a GPU need not be waited for."""
    if is_on_host(values):
        return values.repeat(counts)
    return namespace(values).repeat_interleave(values, counts, output_size=total)


@lru_cache(maxsize=8, typed=True)
def _name_hashes(names: tuple[str, ...]) -> Hashes:
    key = key_for(names)
    digests = (hashlib.blake2b(key(name).encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), "<u8")


@dataclass(frozen=True, eq=False, repr=False)
class Recipes:
    """A batch of recipes in compressed sparse row form.

    Recipe r holds `names[i]` for i in `indices[offsets[r]:offsets[r + 1]]`; each such position is an entry.
    `amounts` has a value for each entry, which is NaN where a recipe gives none. `records` holds the same
    recipes as JSON objects when they have keys to pass on, and dicts that are given for it are stored as
    `Records`. Otherwise `ids` may number them. `reading` says how they were read, if they come from a table.

    While recipes are being sampled, their arrays may be on a GPU (see `arrays`). They then have no records.
    """

    names: tuple[str, ...]
    offsets: Ints
    indices: Ints
    amounts: Floats
    ids: Ints | None = None
    records: Sequence[Record] | None = None
    reading: TableReading | None = None

    def __post_init__(self) -> None:
        if self.records is not None:
            object.__setattr__(self, "records", Records.of(self.records))

    @classmethod
    def from_masks(cls, names: Sequence[str], masks: Bools, amounts: Floats | None = None) -> "Recipes":
        """Build a batch from dense (recipes, ingredients) arrays."""
        rows, indices = np.nonzero(masks)
        values = np.full(len(rows), np.nan) if amounts is None else amounts[rows, indices].astype(float)
        return cls(like(names), offsets_of(masks.sum(1)), indices, values)

    @classmethod
    def join(cls, batches: Iterable["Recipes"]) -> "Recipes":
        """Concatenate batches into one, over the union of their names."""
        parts = list(batches)
        if len(parts) == 1:
            return parts[0]
        if parts and not is_on_host(parts[0].indices):  # These are one model's samples.
            sizes, indices, amounts = (
                parts[0].xp.concatenate([getattr(part, field) for part in parts])
                for field in ("sizes", "indices", "amounts")
            )
            return cls(parts[0].names, offsets_of(sizes), indices, amounts)
        vocabulary = Vocabulary(like((), *(part.names for part in parts)))
        indices = [np.array(vocabulary.admit(part.names), np.int64)[part.indices] for part in parts]
        empty = np.zeros(0, np.int64)
        ids = [part.ids for part in parts if part.ids is not None]
        has_records = any(part.records is not None for part in parts)
        return cls(
            vocabulary.frozen(),
            offsets_of(np.concatenate([empty, *(part.sizes for part in parts)])),
            np.concatenate([empty, *indices]),
            np.concatenate([np.zeros(0), *(part.amounts for part in parts)]),
            np.concatenate(ids) if parts and len(ids) == len(parts) else None,
            Records.join([part.by_column for part in parts]) if has_records else None,
            next((part.reading for part in parts if part.reading is not None), None),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        return f"<{len(self):,} recipes over {len(self.names):,} ingredients>"

    def __iter__(self) -> Iterator[Record]:
        """Iterate over the recipes as records."""
        return iter(self.by_column)

    @overload
    def __getitem__(self, key: int) -> Record: ...

    @overload
    def __getitem__(self, key: slice | Sequence[int] | NDArray[Any]) -> Self: ...

    def __getitem__(self, key: Any) -> Record | Self:
        """One record; or the recipes of a slice, of a list of positions, or of a list of booleans."""
        if isinstance(key, int | np.integer):
            row = range(len(self))[key]
            return next(iter(self.part(row, row + 1)))
        if isinstance(key, str | tuple):
            raise TypeError("recipes are indexed by position; `to_pandas()` gives columns by name")
        rows = key if isinstance(key, slice) else np.asarray(key, None if len(key) else np.int64)
        return self.take(np.arange(len(self))[rows])

    def ingredients(self) -> Iterator[dict[str, float | None] | list[str]]:
        """Yield the `ingredients` value of each record: a dict, or a list if it has no amounts."""
        names = [self.names[i] for i in self.indices.tolist()]
        amounts = self.amounts.tolist()
        missing_counts = self.sum_rows(np.isnan(self.amounts)).tolist()
        for (start, stop), missing in zip(pairwise(self.offsets.tolist()), missing_counts):
            if not missing:
                yield dict(zip(names[start:stop], amounts[start:stop]))
            elif missing == stop - start:
                yield names[start:stop]
            else:
                yield {n: None if a != a else a for n, a in zip(names[start:stop], amounts[start:stop])}

    @property
    def xp(self) -> Any:
        """numpy's functions, for the device that these recipes are on."""
        return namespace(self.indices)

    def to_host(self) -> "Recipes":
        if is_on_host(self.indices):
            return self
        return Recipes(self.names, to_host(self.offsets), to_host(self.indices), to_host(self.amounts))

    @cached_property
    def sizes(self) -> Ints:
        return self.xp.diff(self.offsets)

    @cached_property
    def rows(self) -> Ints:
        """The recipe that each entry belongs to."""
        return _repeated(self.xp.arange(len(self)), self.sizes, len(self.indices))

    @property
    def has_amounts(self) -> bool:
        return not np.isnan(self.amounts).any()

    def look_up(self, table: NDArray[Any]) -> NDArray[Any]:
        """Each entry's item of a table of the host, which has one for each ingredient."""
        return self.xp.asarray(table)[self.indices]

    def sum_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum `values`, which has one item for each entry, within each recipe."""
        xp = self.xp
        return reduce_segments(
            xp.asarray(values, int) if values.dtype == xp.bool else values, self.offsets, "sum"
        )

    def least(self, costs: Floats, last: bool = False) -> Bools:
        """Marks each recipe's entry of least cost, the first or the `last` of equals. No cost may be NaN."""
        xp = self.xp
        is_least = costs == reduce_segments(costs, self.offsets, "min")[self.rows]
        places = xp.arange(len(costs), dtype=float) * (-1 if last else 1)
        return places == reduce_segments(xp.where(is_least, places, np.inf), self.offsets, "min")[self.rows]

    def dense(self, values: NDArray[Any] | None = None) -> NDArray[Any]:
        """The amounts, or other values, as a (recipes, ingredients) array with zero for absent."""
        values = self.amounts if values is None else values
        table = np.zeros((len(self), len(self.names)), values.dtype)
        table[self.rows, self.indices] = values
        return table

    def masks(self) -> Bools:
        return self.dense(np.ones(len(self.indices), bool))

    def entries(self, rows: Ints) -> Ints:
        """The positions in `indices` of these recipes' entries."""
        sizes = self.sizes[rows]
        offsets = offsets_of(sizes)
        total = int(offsets[-1])
        return _repeated(self.offsets[rows] - offsets[:-1], sizes, total) + self.xp.arange(total)

    def take(self, rows: Ints) -> Self:
        """Return the recipes in these rows, in this order."""
        entries = self.entries(rows)
        return type(self)(
            self.names,
            offsets_of(self.sizes[rows]),
            self.indices[entries],
            self.amounts[entries],
            None if self.ids is None else self.ids[rows],
            None if self.records is None else self.by_column.take(rows),
            self.reading,
        )

    def part(self, start: int, stop: int) -> Self:
        if start == 0 and stop >= len(self):
            return self
        return self.take(self.xp.arange(start, max(start, min(stop, len(self)))))

    def parts(self, size: int) -> Iterator["Recipes"]:
        return (self.part(start, start + size) for start in range(0, len(self), size))

    def keep(self, entries: Bools) -> "Recipes":
        """Return the same recipes with only the marked entries, and without ids or records."""
        return Recipes(
            self.names, offsets_of(self.sum_rows(entries)), self.indices[entries], self.amounts[entries]
        )

    def with_amounts(self, amounts: Floats) -> "Recipes":
        recipes = Recipes(self.names, self.offsets, self.indices, amounts, self.ids)
        vars(recipes).update({name: vars(self)[name] for name in ("sizes", "rows") if name in vars(self)})
        return recipes

    def _with_ingredients(self, records: Records) -> Records:
        """Add these ingredients, and `keep_case` if the names are case-sensitive, for the next command."""
        bare = Recipes(self.names, self.offsets, self.indices, self.amounts)
        records = records.with_column("ingredients", IngredientColumn(bare))
        if keeps_case(self.names):
            return records.with_column("keep_case", Categories.constant(True, len(self)))
        return records

    def with_keys(self, others: Iterable[Record]) -> "Recipes":
        """Give each recipe the keys of its record in `others`, except for `ingredients`."""
        records = others.by_column if isinstance(others, Recipes) else Records.of(others)
        return replace(self, records=self._with_ingredients(records))

    def with_column(self, key: str, column: Column) -> "Recipes":
        """Set one key in every record."""
        return replace(self, records=self.by_column.with_column(key, column))

    def numbered(self, first: int) -> "Recipes":
        """The recipes with ids from `first` on, in place of any that they had."""
        ids = np.arange(first, first + len(self))
        records = None if self.records is None else self.by_column.with_first("id", ids)
        return replace(self, ids=ids, records=records)

    def cased_like(self, *others: "Recipes") -> "Recipes":
        """Make the names case-sensitive if those of `others` are, so that hashes can be compared."""
        return replace(self, names=like(self.names, *(other.names for other in others)))

    def over(self, names: Sequence[str], *, drop_unknown: bool = False) -> "Recipes":
        """Re-index the recipes by `names`, and sort each recipe's entries into that order."""
        indices = np.array(positions(self.names, names), np.int64)[self.indices]
        if (indices < 0).any():
            if drop_unknown:
                return self.keep(indices >= 0).over(names)
            name = self.names[self.indices[np.argmin(indices)]]
            raise BurgerctlError(f"unknown ingredient {quote(name)}; {suggest(name, names)}")
        order = np.argsort(self.rows * len(names) + indices, kind="stable")
        return replace(
            self, names=like(names, self.names), indices=indices[order], amounts=self.amounts[order]
        )

    def numbering(self) -> Ints | None:
        """The ids, if every recipe has a whole number for one."""
        if self.records is None:
            return self.ids
        ids = self.by_column.each("id")
        try:
            return np.array(ids, np.int64) if set(map(type, ids)) == {int} else None
        except OverflowError:
            return None

    def counts(self) -> Ints:
        """Return the number of recipes that hold each ingredient."""
        return np.bincount(self.indices, minlength=len(self.names))

    def used_names(self) -> tuple[str, ...]:
        """The ingredients that occur, in alphabetical order."""
        used = (self.names[i] for i in np.unique(self.indices))
        return like(sorted(used, key=lambda name: (fold(name), name)), self.names)

    def list_hashes(self) -> Hashes:
        """Hash each recipe's ingredient list, regardless of its order, its spelling or its file."""
        return self.sum_rows(_name_hashes(self.names)[self.indices])

    def hashes(self) -> Hashes:
        """Hash each recipe's ingredients together with their amounts."""
        bits = np.nan_to_num(self.amounts).astype(np.float64).view(np.uint64)
        name_hashes = _name_hashes(self.names)[self.indices]
        mixed = (bits ^ (bits >> np.uint64(32)) ^ name_hashes) * np.uint64(0x9E3779B97F4A7C15)
        return self.sum_rows(mixed ^ (mixed >> np.uint64(29)))

    def distinct(self) -> "Recipes":
        """The first of each set of equal recipes."""
        _, first_rows = np.unique(self.hashes(), return_index=True)
        return self.take(np.sort(first_rows))

    def amounts_of(self, ingredient: int) -> Floats:
        return self.sum_rows(np.where(self.indices == ingredient, self.amounts, 0.0))

    @cached_property
    def by_column(self) -> Records:
        """The records, which without any other keys are those of the ids and the ingredients."""
        if self.records is not None:
            return Records.of(self.records)
        return self._with_ingredients(Records(len(self), {} if self.ids is None else {"id": self.ids}))

    def units(self) -> list[str]:
        """Return the different units that the records name, in order of appearance."""
        return list(dict.fromkeys(u for u in self.by_column.under("unit") if isinstance(u, str) and u))

    def property_names(self) -> list[str]:
        return self.by_column.names("properties")

    def property_values(self, name: str) -> Floats:
        """Return each recipe's value of a property, or NaN where it has none."""
        return self.by_column.numbers("properties", name)

    def setting_names(self) -> list[str]:
        return self.by_column.names("settings")

    def setting_values(self, name: str) -> list[Setting | None]:
        """Return each recipe's value of a setting, or None unless it is a number, a string or a boolean."""
        return self.by_column.settings(name)


@dataclass(frozen=True)
class IngredientColumn:
    """The `ingredients` of records, as sparse rows. They stay as they are when a batch is re-indexed."""

    recipes: Recipes

    def take(self, rows: Ints) -> "IngredientColumn":
        return IngredientColumn(self.recipes.take(rows))

    def tolist(self) -> list[Any]:
        return list(self.recipes.ingredients())

    @classmethod
    def join(cls, parts: Sequence["IngredientColumn"]) -> Column:
        """Batches with other names may spell one ingredient differently, and each keeps its spelling."""
        if any(part.recipes.names != parts[0].recipes.names for part in parts):
            return joined_as_objects(parts)
        return cls(Recipes.join(part.recipes for part in parts))
