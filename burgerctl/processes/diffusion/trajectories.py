"""Running a diffusion on a stream of recipes, block by block, and turning its states into records."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Floats, Recipes, Record
from burgerctl.engine.workers import stream
from burgerctl.processes.diffusion.interface import BlockSizes, Diffusion, Window, as_recipes
from burgerctl.processes.diffusion.signature import KEY

_FORWARD_STREAM, _REVERSE_STREAM = 10, 11
"""The random streams differ, so that `forward --seed 1 | reverse --seed 1` does not reuse its noise."""
_STALE_KEYS = ("id", "step", KEY, "properties", "failed", "censored", "nearest", "ingredients")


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


class Task(NamedTuple):
    """The trajectories `wanted` of the block `number`, which holds the trajectories `block` of the run.

    `starts` are the block's recipes, where the run has one trajectory from each given record.
    """

    number: int
    block: range
    wanted: range
    starts: Recipes | None


def _blocks(sizes: BlockSizes) -> Iterator[range]:
    yield range(sizes.first)
    for first in count(sizes.first, sizes.later):
        yield range(first, first + sizes.later)


def _in_blocks(batches: Iterable[Recipes], sizes: BlockSizes) -> Iterator[Recipes]:
    """Regroup batches into blocks, so that the file format does not affect a recipe's noise."""
    pending: list[Recipes] = []
    rows = sizes.first
    for batch in batches:
        pending.append(batch)
        if sum(map(len, pending)) < rows:
            continue
        joined, done = Recipes.join(pending), 0
        while len(joined) - done >= rows:
            yield joined.part(done, done + rows)
            done, rows = done + rows, sizes.later
        pending = [joined.part(done, len(joined))] if done < len(joined) else []
    if pending:
        yield Recipes.join(pending)


def tasks(sizes: BlockSizes, starts: Iterable[Recipes] | int, all_steps: bool) -> Iterator[Task]:
    """Cut a run into tasks. `starts` holds a recipe for each trajectory, or else is their number.

    A block that fills a GPU has more paths than fit in memory. It takes little longer than a small one, so it
    is run again for each part of them.
    """

    def cut(number: int, block: range, wanted: range, recipes: Recipes | None) -> Iterator[Task]:
        rows = sizes.with_paths if all_steps else len(block)
        for first in range(0, len(wanted), rows):
            yield Task(number, block, wanted[first : first + rows], recipes)

    if isinstance(starts, int):
        for number, block in enumerate(_blocks(sizes)):
            if block.start >= starts:
                return
            yield from cut(number, block, block[: starts - block.start], None)
    else:
        for number, (block, recipes) in enumerate(zip(_blocks(sizes), _in_blocks(starts, sizes))):
            yield from cut(number, block[: len(recipes)], block[: len(recipes)], recipes)


def starting_step(blocks: Iterator[Recipes], default: int, steps: int) -> tuple[int, Iterator[Recipes]]:
    """Return the `step` that the records are at, and the blocks, which check as they go that all agree.

    A record that names no step is at `default`. They must also agree on the process that noised them.
    """
    if (first := next(blocks, None)) is None:
        return default, blocks

    def step_of(record: Record) -> int:
        return default if record.get("step") is None else record["step"]

    start, process = step_of(first[0]), first[0].get(KEY)
    if not 0 <= start <= steps:
        raise BurgerctlError(
            f"the records are at step {start}, and the process has {steps}; use the same --steps"
        )

    def checked() -> Iterator[Recipes]:
        for block in chain([first], blocks):
            for other in {step_of(record) for record in block.records or [{}]} - {start}:
                raise BurgerctlError(
                    f"the records are at different steps, {start} and {other}; keep one, as with "
                    f"jq -c 'select(.step == {max(start, other)})'"
                )
            if start and any(record.get(KEY) != process for record in block.records or [{}]):
                raise BurgerctlError(f"the records differ in {KEY}; reverse those of each process apart")
            yield block

    return start, checked()


def _carried_keys(record: Record) -> Record:
    """A record's name becomes its `origin`, because the trajectory ends in another recipe."""
    return {("origin" if key == "name" else key): x for key, x in record.items() if key not in _STALE_KEYS}


@dataclass(frozen=True)
class TrajectoryJob:
    """Runs a diffusion between step 0 and `noisiest_step`, for one task at a time.

    A task without starts takes the recipes of `cycle` in turn, or else draws from the noise. Every record
    gets the `shared_keys`.
    """

    diffusion: Diffusion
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
        if (recipes := task.starts) is not None:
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
