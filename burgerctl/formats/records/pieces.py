"""Pieces of a long input, which workers parse, so that the first process only cuts and checks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.formats.records.unparsed import Unparsed

PIECE_BYTES = 1 << 20


class Findings(NamedTuple):
    """What the checks of a whole file need of a piece: its names, and a recipe of each kind in it."""

    vocabulary: Vocabulary
    examples: list[Recipes]


@dataclass(frozen=True)
class Piece:
    """Parts of one file in a row. `names` are those that the start of the file had.

    Every piece starts from these, so what it gives does not depend on which were parsed before it. `rename`
    applies the flags that name columns. `check` takes its `Findings`, in the first process.
    """

    parts: Sequence[Unparsed]
    names: tuple[str, ...]
    rename: Callable[[Recipes], Recipes]
    check: Callable[[Findings], None] | None = None

    def __len__(self) -> int:
        return sum(part.count for part in self.parts)

    def parse(self) -> tuple[list[Recipes], Findings]:
        vocabulary = Vocabulary(self.names)
        batches = [self.rename(batch) for part in self.parts for batch in part.parse(vocabulary)]
        return batches, Findings(vocabulary, list(map(_examples, batches)))

    def for_a_worker(self) -> "Piece":
        return replace(self, check=None)


Input = Recipes | Piece


def batches_in(item: Input) -> list[Recipes]:
    return [item] if isinstance(item, Recipes) else item.parse()[0]


def _examples(batch: Recipes) -> Recipes:
    """The first recipe with each unit and each set of keys that have a value."""
    if not isinstance(batch.records, list):
        return batch.take(np.zeros(1, np.int64))
    first_rows: dict[tuple[str, ...], int] = {}
    for row, record in enumerate(batch.records):
        first_rows.setdefault((str(record.get("unit")), *filter(record.get, record)), row)
    return batch.take(np.array(list(first_rows.values())))
