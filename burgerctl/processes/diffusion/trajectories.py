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
from burgerctl.engine.streams import stream
from burgerctl.processes.diffusion.interface import Diffusion, as_recipes

_FORWARD, _REVERSE = 10, 11
"""Different streams, so that `forward --seed 1 | reverse --seed 1` does not meet its own noise again."""
_STALE = ("id", "step", "properties", "nearest", "ingredients")


@dataclass(frozen=True)
class TrajectoryBlock:
    """`states` is (steps, trajectories, ingredients). `keys` are what each trajectory's records carry."""

    steps: list[int]
    states: Floats
    keys: list[Record]

    def recipes(self, names: tuple[str, ...]) -> Iterator[Recipes]:
        """One trajectory after another."""
        stride = max(1, 4096 // len(self.steps))
        for first in range(0, len(self.keys), stride):
            some = as_recipes(
                names, self.states[:, first : first + stride].swapaxes(0, 1).reshape(-1, len(names))
            )
            size = np.abs(some.amounts).clip(limits.SMALLEST_AMOUNT, limits.LARGEST_AMOUNT)
            some = some.with_amounts(significant(np.copysign(size, some.amounts)))
            yield some.with_keys(
                keys | {"step": s} for keys in self.keys[first : first + stride] for s in self.steps
            )


def in_blocks(batches: Iterable[Recipes], rows: int) -> Iterator[Recipes]:
    """Blocks of one size, so that the file's format does not decide which noise a recipe gets."""
    held: list[Recipes] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= rows:
            parts = list(Recipes.join(held).parts(rows))
            held = [parts.pop()] if len(parts[-1]) < rows else []
            yield from parts
    if held:
        yield Recipes.join(held)


def cycled(recipes: Recipes, n: int, rows: int) -> Iterator[Recipes]:
    """n starts, taking the recipes in turn. An id cannot serve twice, so they are numbered anew."""
    for first in range(0, n, rows):
        block = recipes.take(np.arange(first, min(n, first + rows)) % len(recipes))
        yield replace(block, records=[record | {"id": i} for i, record in enumerate(block, first)])


def starting_step(blocks: Iterator[Recipes], default: int, steps: int) -> tuple[int, Iterator[Recipes]]:
    """The `step` that all the records are at; `default` for those that name none."""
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
    every: bool,
    seed: int,
    threads: int,
) -> Iterator[TrajectoryBlock]:
    """From step `span[0]` to `span[1]`. `starts` is blocks of recipes, or how many to draw from the noise."""
    rows, way = diffusion.block_rows, -1 if backwards else 1
    steps = list(range(span[0], span[1] + way, way)) if every else [span[1]]

    def work(job: tuple[int, Recipes | int]) -> TrajectoryBlock:
        number, given = job
        rng = stream(seed, _REVERSE if backwards else _FORWARD, number)
        recipes = diffusion.noised(given, span[0], rng) if isinstance(given, int) else given
        states = (diffusion.reverse if backwards else diffusion.forward)(recipes, max(span), rng, every)
        keys = [
            {"id": record.get("id", i)} | {key: value for key, value in record.items() if key not in _STALE}
            for i, record in enumerate(recipes, number * rows)
        ]
        # A name says where a trajectory started; what a reversal ends in is another recipe.
        return TrajectoryBlock(
            steps, states, [{("origin" if k == "name" else k): v for k, v in one.items()} for one in keys]
        )

    def jobs() -> Iterator[Recipes | int]:
        if isinstance(starts, int):
            return (min(rows, starts - first) for first in range(0, starts, rows))
        return iter(starts)

    yield from on_workers(work, enumerate(jobs()), threads)
