"""Running a diffusion on a stream of recipes, block by block, and turning its states into records."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Floats, Recipes, Record
from burgerctl.engine.devices import on_workers
from burgerctl.engine.workers import stream
from burgerctl.processes.diffusion.interface import Diffusion, as_recipes

_FORWARD_STREAM, _REVERSE_STREAM = 10, 11
"""The random streams differ, so that `forward --seed 1 | reverse --seed 1` does not reuse its noise."""
_STALE_KEYS = ("id", "step", "properties", "failed", "censored", "nearest", "ingredients")


@dataclass(frozen=True)
class TrajectoryBlock:
    """A block of trajectories.

    `states` is (steps, trajectories, ingredients). `keys` holds the keys that each trajectory's records
    carry.
    """

    steps: list[int]
    states: Floats
    keys: list[Record]

    def recipes(self, names: tuple[str, ...]) -> Iterator[Recipes]:
        """Yield the states as batches of records, one trajectory after another."""
        per_batch = max(1, 4096 // len(self.steps))
        for first in range(0, len(self.keys), per_batch):
            rows = slice(first, first + per_batch)
            states = self.states[:, rows].swapaxes(0, 1).reshape(-1, len(names))
            batch = as_recipes(names, states)
            magnitudes = np.abs(batch.amounts).clip(limits.SMALLEST_AMOUNT, limits.LARGEST_AMOUNT)
            batch = batch.with_amounts(significant(np.copysign(magnitudes, batch.amounts)))
            yield batch.with_keys(keys | {"step": step} for keys in self.keys[rows] for step in self.steps)


def in_blocks(batches: Iterable[Recipes], rows: int) -> Iterator[Recipes]:
    """Regroup batches into blocks of one size, so that the file format does not affect a recipe's noise."""
    pending: list[Recipes] = []
    for batch in batches:
        pending.append(batch)
        if sum(map(len, pending)) >= rows:
            parts = list(Recipes.join(pending).parts(rows))
            pending = [parts.pop()] if len(parts[-1]) < rows else []
            yield from parts
    if pending:
        yield Recipes.join(pending)


def cycled(recipes: Recipes, n: int, rows: int) -> Iterator[Recipes]:
    """Yield n starts in blocks, taking the recipes in turn. They are renumbered, since ids must be unique."""
    for first in range(0, n, rows):
        block = recipes.take(np.arange(first, min(n, first + rows)) % len(recipes))
        yield replace(block, records=[record | {"id": i} for i, record in enumerate(block, first)])


def starting_step(blocks: Iterator[Recipes], default: int, steps: int) -> tuple[int, Iterator[Recipes]]:
    """Return the `step` that the records are at, and the blocks, which check as they go that all agree.

    A record that names no step is at `default`.
    """
    if (first := next(blocks, None)) is None:
        return default, blocks

    def step_of(record: Record) -> int:
        return default if record.get("step") is None else record["step"]

    start = step_of(next(iter(first)))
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
            yield block

    return start, checked()


def run(
    diffusion: Diffusion,
    starts: Iterable[Recipes] | int,
    span: tuple[int, int],
    *,
    backwards: bool,
    all_steps: bool,
    seed: int,
    threads: int,
) -> Iterator[TrajectoryBlock]:
    """Run the diffusion from step `span[0]` to `span[1]`, and yield its blocks in order.

    `starts` holds blocks of recipes, or is the number of starts to draw from the noise.
    """
    rows = diffusion.block_rows
    direction = -1 if backwards else 1
    steps = list(range(span[0], span[1] + direction, direction)) if all_steps else [span[1]]

    def work(job: tuple[int, Recipes | int]) -> TrajectoryBlock:
        number, start = job
        rng = stream(seed, _REVERSE_STREAM if backwards else _FORWARD_STREAM, number)
        recipes = diffusion.noised(start, span[0], rng) if isinstance(start, int) else start
        process = diffusion.reverse if backwards else diffusion.forward
        states = process(recipes, max(span), rng, all_steps)
        keys = [
            {"id": record.get("id", i)}
            | {key: value for key, value in record.items() if key not in _STALE_KEYS}
            for i, record in enumerate(recipes, number * rows)
        ]
        # A record's name becomes its `origin`, because the trajectory ends in another recipe.
        keys = [{("origin" if key == "name" else key): value for key, value in row.items()} for row in keys]
        return TrajectoryBlock(steps, states, keys)

    def jobs() -> Iterator[Recipes | int]:
        if isinstance(starts, int):
            return (min(rows, starts - first) for first in range(0, starts, rows))
        return iter(starts)

    yield from on_workers(work, enumerate(jobs()), threads)
