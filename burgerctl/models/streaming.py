"""Work on a long input piece by piece, on workers that also parse it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from burgerctl.data.recipes import Recipes
from burgerctl.engine.workers import Result
from burgerctl.formats.records.pieces import Findings, Input, Piece
from burgerctl.models.parallel import in_parallel

Runner = Callable[[Callable[[Any], Any], Iterable[Any], int], Iterator[Any]]
"""Maps a function over jobs in order, on so many cores, as `in_parallel` does."""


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
