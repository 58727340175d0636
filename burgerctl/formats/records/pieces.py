"""Pieces of a long input, which workers parse, so that the first process only cuts and checks."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.data.records.results import UNFAMILIAR
from burgerctl.machine.parallel import in_parallel
from burgerctl.machine.workers import Result

PIECE_BYTES = 1 << 20
Runner = Callable[[Callable[[Any], Any], Iterable[Any], int], Iterator[Any]]
"""Maps a function over jobs in order, on so many cores, as `in_parallel` does."""


@dataclass(frozen=True)
class TextBlock:
    """Lines of an input. If the file `path` has these very bytes at `offset`, a worker reads them from there.

    That spares the first process the copies that a pipe to the worker would take.
    """

    data: bytes
    path: Path | None = None
    offset: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        if self.path is not None:
            with suppress(OSError):
                place = self.path, self.path.stat().st_ino, self.offset, len(self.data)
                if _read_again(*place).data == self.data:
                    return _read_again, place
        return TextBlock, (self.data,)


def _read_again(path: Path, inode: int, offset: int, size: int) -> TextBlock:
    """If this fails in a worker, the first process does the job with the bytes that it has kept."""
    with path.open("rb") as file:
        file.seek(offset)
        data = file.read(size)
        if os.fstat(file.fileno()).st_ino != inode or len(data) < size:
            raise OSError(f"{path} was replaced")
    return TextBlock(data)


@dataclass(frozen=True)
class Unparsed:
    """A part of a file that has been cut out, and can be parsed later and in another process.

    `parse` gives its recipes, and adds their names to the vocabulary. `count` is their number, or more where
    a line holds only spaces. `size` is about their bytes as text.
    """

    count: int
    size: int
    parse: Callable[[Vocabulary], Iterable[Recipes]]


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
    records = batch.by_column
    typed = (column for key, column in records.columns.items() if key != UNFAMILIAR)
    if records.rows.keys() <= {UNFAMILIAR} and not any(getattr(x, "dtype", None) == "O" for x in typed):
        return batch.part(0, 1)  # Columns of one type each make all the records alike.
    first_rows: dict[tuple[str, ...], int] = {}
    for row, record in enumerate(records):
        first_rows.setdefault((str(record.get("unit")), *filter(record.get, record)), row)
    return batch.take(np.array(list(first_rows.values())))


def positioned(items: Iterable[Input]) -> Iterator[tuple[Input, int]]:
    """Yield each item with the number of recipes before it."""
    done = 0
    for item in items:
        yield item, done
        done += len(item)


def map_input(
    work: Callable[[list[Recipes], int], Result],
    items: Iterable[tuple[Input, int]],
    cores: int,
    run: Runner = in_parallel,
) -> Iterator[tuple[Input, Result]]:
    """Yield each of the `positioned` items in order, with the result of `work` on its batches and position.

    `work` must be fit for `in_parallel`.
    """
    waiting: deque[Input] = deque()

    def jobs() -> Iterator[tuple[Input, int]]:
        for item, done in items:
            waiting.append(item)
            yield item.for_a_worker() if isinstance(item, Piece) else item, done

    def parse_and_work(job: tuple[Input, int]) -> tuple[Result, Findings | None]:
        item, done = job
        batches, findings = item.parse() if isinstance(item, Piece) else ([item], None)
        return work(batches, done), findings

    for result, findings in run(parse_and_work, jobs(), cores):
        item = waiting.popleft()
        if isinstance(item, Piece) and item.check is not None:
            item.check(findings)
        yield item, result
