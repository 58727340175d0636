"""From a model, a brief and a seed to an endless, numbered stream of recipes.

The stream is cut into blocks, each drawn from its own random stream, so any stretch of it can be computed
alone. That is why the output does not depend on its length, the threads, the shards or a restart.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import TypeVar

import numpy as np
import torch
from numpy.random import Generator

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Recipes
from burgerctl.design.brief import Brief, refuse_contradiction, resolve
from burgerctl.design.candidates import Drafter, Drafts
from burgerctl.design.completion import Completer
from burgerctl.engine.devices import on_workers
from burgerctl.engine.noise import stream
from burgerctl.models.cpus import available_cpus
from burgerctl.models.model import Model

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Job = TypeVar("Job")
_BLOCK, _PILOT, _COMPLETION = range(3)
_GPU_BLOCKS = 16
_PILOT_HITS = 20
_COMPLETION_ROWS = 256


class Sampler:
    def __init__(
        self, model: Model, brief: Brief, seed: int, *, masks_only: bool = False, threads: int | None = None
    ) -> None:
        self.model, self.seed = model, seed
        self.threads = threads or available_cpus()
        self.terms = resolve(brief, model.ingredients, model.unit, model.conditions)
        self.drafter = Drafter(model, self.terms, model.aims(brief.targets, brief.guidance), masks_only)
        refuse_contradiction(self.terms, None if masks_only else model.score.total)
        self.blocks_per_batch = _GPU_BLOCKS if model.device.type == "cuda" else 1
        self._fitting = _GPU_BLOCKS
        self._rows = model.mask.block_rows
        self._kept: int | None = None

    def run(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """On a GPU two workers let one format its batch while the other computes."""
        threads = min(self.threads, 2) if self.model.device.type == "cuda" else self.threads
        yield from on_workers(work, jobs, threads)

    def _streams(self, *key: int) -> tuple[Generator, Generator]:
        """One for the lists and one for the amounts, so that --masks-only gives a seed's very lists."""
        return stream(self.seed, *key, 0), stream(self.seed, *key, 1)

    def _draft(self, keys: Sequence[tuple[int, ...]]) -> list[Drafts]:
        """One block of candidates a key, in as few batches as the device's memory allows."""
        drafts: list[Drafts] = []
        while len(drafts) < len(keys):
            some = keys[len(drafts) : len(drafts) + self._fitting]
            try:
                lists, amounts = zip(*(self._streams(*key) for key in some))
                drafts += self.drafter.weigh(self.drafter.lists(lists, self._rows), amounts).split(self._rows)
            except torch.OutOfMemoryError:
                if len(some) == 1:
                    raise BurgerctlError("the GPU has no memory for one block; use --device cpu") from None
                self._fitting = len(some) // 2
                log.warning("out of GPU memory; going on with %d blocks a batch", self._fitting)
        return drafts

    def _pilot(self) -> int:
        """The recipes that a block gives: few enough that one round of candidates nearly always has them."""
        if not self.drafter.may_reject:
            return self._rows
        list(self.run(self.drafter.learn_scale, [self._streams(_PILOT)]))
        drafts, hits = [], 0
        keys = [[(_PILOT, block)] for block in range(self.drafter.patience)]
        # The first block is nearly always enough, so no worker runs ahead of it.
        for (block,) in chain(self.run(self._draft, keys[:1]), self.run(self._draft, keys[1:])):
            drafts.append(block)
            hits += int(block.passed.sum())
            if hits >= 2 * _PILOT_HITS:
                break
        if hits < _PILOT_HITS:
            raise BurgerctlError(f"the brief is almost never met: {self.drafter.obstacle(drafts)}")
        mean = hits / len(drafts)
        if mean < 0.01 * self._rows:
            log.warning("this will be slow: %s", self.drafter.obstacle(drafts))
        return max(4, int(mean - 2 * math.sqrt(2 * mean * (1 - mean / self._rows))))

    def _batch(self, number: int) -> Recipes:
        """All the blocks of a batch are always computed, so that a GPU sees the same shapes in every run."""
        assert self._kept is not None
        blocks = range(number * self.blocks_per_batch, (number + 1) * self.blocks_per_batch)
        found: dict[int, list[Recipes]] = {block: [] for block in blocks}
        attempt = 0
        while short := [b for b in blocks if sum(map(len, found[b])) < self._kept]:
            drafts = self._draft([(_BLOCK, block, attempt) for block in short])
            for block, draft in zip(short, drafts):
                found[block].append(draft.accepted())
            attempt += 1
            if attempt > 1000:
                raise BurgerctlError(f"the brief is almost never met: {self.drafter.obstacle(drafts)}")
        return Recipes.join(Recipes.join(found[block]).part(0, self._kept) for block in blocks)

    def stretch(self, start: int, stop: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        """Recipes `start` to `stop`, in batches that the workers have passed through `finish`."""
        if start >= stop:
            return iter(())
        if self._kept is None:
            self.drafter.check_size()
            self._kept = self._pilot()
        size = self._kept * self.blocks_per_batch

        def work(number: int) -> Result:
            first, last = max(start, number * size), min(stop, (number + 1) * size)
            recipes = self._batch(number).part(first - number * size, last - number * size)
            recipes = replace(recipes, ids=np.arange(first, last))
            return finish(
                recipes.with_keys(r | self.model.marks for r in recipes) if self.model.marks else recipes
            )

        return self.run(work, range(start // size, (stop - 1) // size + 1))

    def completions(
        self, partial: Recipes, grow: bool, n: int, start: int, stop: int, finish: Callable[[Recipes], Result]
    ) -> Iterator[Result]:
        """Of n recipes, number i completes partial recipe i, counted round and round, and keeps its keys."""
        completer = Completer(self.drafter, partial, grow)
        size = _COMPLETION_ROWS if grow or self.terms.bounds else self._rows
        # Properties and steps describe a recipe as it was, and an id cannot serve twice.
        stale = {"properties", "step"} | ({"id"} if n > len(partial) else set())

        def work(block: int) -> Result:
            rows = np.arange(block * size, (block + 1) * size) % len(partial)
            first, last = max(start, block * size), min(stop, (block + 1) * size)
            wanted = slice(first - block * size, last - block * size)
            streams = (self._streams(_COMPLETION, block, attempt) for attempt in count())
            others = (
                {"id": i}
                | {key: value for key, value in record.items() if key not in stale}
                | self.model.marks
                for i, record in enumerate(partial.take(rows[wanted]), first)
            )
            return finish(completer.complete(rows, wanted, streams).with_keys(others))

        return self.run(work, range(start // size, (stop - 1) // size + 1) if start < stop else ())
