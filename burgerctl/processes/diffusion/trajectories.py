"""Running a diffusion on a stream of recipes, block by block, and turning its states into records."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Floats, Recipes, Record
from burgerctl.data.records.nearest import NEAREST_KNOWN
from burgerctl.formats.records.basis import UnitConverter
from burgerctl.formats.records.pieces import Input, Piece, batches_in
from burgerctl.machine.workers import stream
from burgerctl.processes.diffusion.exact import ExactDiffusion
from burgerctl.processes.diffusion.interface import BlockSizes, Window, as_recipes
from burgerctl.processes.diffusion.learned import LearnedDiffusion
from burgerctl.processes.diffusion.signature import KEY

Diffusion = ExactDiffusion | LearnedDiffusion
_FORWARD_STREAM, _REVERSE_STREAM = 10, 11
"""The random streams differ, so that `forward --seed 1 | reverse --seed 1` does not reuse its noise."""
_STALE_KEYS = ("id", "step", KEY, "properties", "failed", "censored", "nearest", NEAREST_KNOWN, "ingredients")


@dataclass(frozen=True)
class TrajectoryBlock:
    """A block of trajectories.

    `states` is (steps, trajectories, ingredients). `keys` holds the keys that each trajectory's records
    carry besides its id, and `shared_keys` those that follow the step in all of them.
    """

    steps: list[int]
    states: Floats
    ids: Sequence[object]
    keys: list[Record]
    shared_keys: Record

    def last_step(self) -> "TrajectoryBlock":
        return replace(self, steps=self.steps[-1:], states=self.states[-1:])

    def recipes(self, names: tuple[str, ...]) -> Iterator[Recipes]:
        """Yield the states as batches of records, one trajectory after another."""
        per_batch = max(1, 4096 // len(self.steps))
        for first in range(0, len(self.keys), per_batch):
            rows = slice(first, first + per_batch)
            states = self.states[:, rows].swapaxes(0, 1).reshape(-1, len(names))
            batch = as_recipes(names, states)
            magnitudes = np.abs(batch.amounts).clip(limits.SMALLEST_AMOUNT, limits.LARGEST_AMOUNT)
            batch = batch.with_amounts(significant(np.copysign(magnitudes, batch.amounts)))
            yield batch.with_keys(
                {"id": i, **keys, "step": step, **self.shared_keys}
                for i, keys in zip(self.ids[rows], self.keys[rows])
                for step in self.steps
            )


class Excerpt(NamedTuple):
    """The recipes `start` to `stop` of a piece of the input, which is parsed by each block that needs it."""

    piece: Piece
    start: int
    stop: int

    def recipes(self) -> Recipes:
        return Recipes.join(batches_in(self.piece)).part(self.start, self.stop)


class Task(NamedTuple):
    """The trajectories `wanted` of the block `number`, which holds the trajectories `block` of the run.

    `starts` are the block's recipes, where the run has one trajectory from each given record.
    """

    number: int
    block: range
    wanted: range
    starts: list[Recipes | Excerpt] | None


def _blocks(sizes: BlockSizes) -> Iterator[range]:
    yield range(sizes.first)
    for first in count(sizes.first, sizes.later):
        yield range(first, first + sizes.later)


def _in_blocks(items: Iterable[Input], sizes: BlockSizes) -> Iterator[tuple[list[Recipes | Excerpt], int]]:
    """Yield each block's parts and size. Blocks are fixed, so the file's format does not affect the noise."""
    parts: list[Recipes | Excerpt] = []
    rows, filled = sizes.first, 0
    for whole in items:
        # Many blocks would parse a long piece, so that is done here, once.
        is_short_piece = isinstance(whole, Piece) and 2 * len(whole) <= rows
        for item in [whole] if is_short_piece else batches_in(whole):
            start = 0
            while start < len(item):
                stop = min(len(item), start + rows - filled)
                if isinstance(item, Piece):
                    parts.append(Excerpt(item.for_a_worker(), start, stop))
                else:
                    parts.append(item.part(start, stop))
                filled, start = filled + stop - start, stop
                if filled == rows:
                    yield parts, rows
                    parts, rows, filled = [], sizes.later, 0
    if parts:
        yield parts, filled


def tasks(sizes: BlockSizes, starts: Iterable[Input] | int, all_steps: bool) -> Iterator[Task]:
    """Cut a run into tasks. `starts` holds a recipe for each trajectory, or else is their number.

    A block that fills a GPU has more paths than fit in memory. It takes little longer than a small one, so it
    is run again for each part of them.
    """

    def cut(
        number: int, block: range, wanted: range, parts: list[Recipes | Excerpt] | None
    ) -> Iterator[Task]:
        rows = sizes.with_paths if all_steps else len(block)
        for first in range(0, len(wanted), rows):
            yield Task(number, block, wanted[first : first + rows], parts)

    if isinstance(starts, int):
        for number, block in enumerate(_blocks(sizes)):
            if block.start >= starts:
                return
            yield from cut(number, block, block[: starts - block.start], None)
    else:
        for number, (block, (parts, size)) in enumerate(zip(_blocks(sizes), _in_blocks(starts, sizes))):
            yield from cut(number, block[:size], block[:size], parts)


class StartCheck:
    """Brings given recipes to the process's unit, and checks that they agree with the `first` record.

    All must be at its `step`, which is `default` where a record names none, and have its process.
    """

    def __init__(self, first: Record, default: int, diffusion: Diffusion) -> None:
        self._default, self._process, self._convert = default, first.get(KEY), UnitConverter(diffusion.unit)
        self.step = self._step_of(first)
        if not 0 <= self.step <= diffusion.steps:
            raise BurgerctlError(
                f"the records are at step {self.step}, and the process has {diffusion.steps}; "
                "use the same --steps"
            )

    def _step_of(self, record: Record) -> int:
        return self._default if record.get("step") is None else record["step"]

    def __call__(self, batch: Recipes) -> Recipes:
        records = batch.records or [{}]
        if others := set(map(self._step_of, records)) - {self.step}:
            other = max(others)
            raise BurgerctlError(
                f"the records are at different steps, {self.step} and {other}; keep one, as with "
                f"jq -c 'select(.step == {max(self.step, other)})'"
            )
        if self.step and any(record.get(KEY) != self._process for record in records):
            raise BurgerctlError(f"the records differ in {KEY}; reverse those of each process apart")
        return self._convert(batch)


def _carried_keys(record: Record) -> Record:
    """A record's name becomes its `origin`, because the trajectory ends in another recipe."""
    return {("origin" if key == "name" else key): x for key, x in record.items() if key not in _STALE_KEYS}


@dataclass(frozen=True)
class TrajectoryJob:
    """Runs a diffusion between step 0 and `noisiest_step`, for one task at a time.

    A task's starts pass through `check`. One without any takes the recipes of `cycle` in turn, or else draws
    from the noise. Every record gets the `shared_keys`.
    """

    diffusion: Diffusion
    check: Callable[[Recipes], Recipes]
    cycle: Recipes | None
    noisiest_step: int
    backwards: bool
    all_steps: bool
    seed: int
    shared_keys: Record

    @cached_property
    def _cycle_keys(self) -> list[Record]:
        return [{}] if self.cycle is None else list(map(_carried_keys, self.cycle))

    def blank(self) -> TrajectoryBlock:
        """A block without ingredients, whose records have every key that a task without starts can give."""
        keys = self._cycle_keys
        states = np.broadcast_to(0.0, (1, len(keys), len(self.diffusion.names)))
        return TrajectoryBlock([0], states, range(len(keys)), keys, self.shared_keys)

    def __call__(self, task: Task) -> TrajectoryBlock:
        diffusion, block, wanted = self.diffusion, task.block, task.wanted
        rng = stream(self.seed, _REVERSE_STREAM if self.backwards else _FORWARD_STREAM, task.number)
        window = Window(slice(wanted.start - block.start, wanted.stop - block.start), self.all_steps)
        ids: Sequence[object]
        if task.starts is not None:
            parts = (part.recipes() if isinstance(part, Excerpt) else part for part in task.starts)
            recipes = Recipes.join(map(self.check, filter(len, parts)))
            # Lines of spaces were counted as recipes, and leave the block short.
            window = window._replace(rows=slice(*window.rows.indices(len(recipes))[:2]))
            records = list(recipes)[window.rows]
            ids = [record.get("id", i) for i, record in zip(wanted, records)]
            keys = list(map(_carried_keys, records))
        else:
            if self.cycle is None:
                recipes = diffusion.noised(len(block), self.noisiest_step, rng)
            else:
                recipes = self.cycle.take(np.arange(block.start, block.stop) % len(self.cycle))
            ids, keys = wanted, [self._cycle_keys[i % len(self._cycle_keys)] for i in wanted]
        process = diffusion.reverse if self.backwards else diffusion.forward
        states = process(recipes, self.noisiest_step, rng, window)
        steps = list(range(self.noisiest_step + 1))
        if self.backwards:
            steps.reverse()
        return TrajectoryBlock(steps if self.all_steps else steps[-1:], states, ids, keys, self.shared_keys)
