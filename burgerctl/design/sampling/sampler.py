"""From a model, a brief and a seed to an endless, numbered stream of recipes.

The stream is cut into blocks, each drawn from its own random stream, so any stretch of it can be computed
alone. That is why the output does not depend on its length, the threads, the shards or a restart.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import TypeVar

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, is_out_of_memory
from burgerctl.data.names import fold
from burgerctl.data.predictions import predicted_names
from burgerctl.data.recipes import Recipes, Record
from burgerctl.design.brief.constraints import resolve
from burgerctl.design.brief.contradiction import refuse_contradiction
from burgerctl.design.brief.request import Brief
from burgerctl.design.brief.symbols import SymbolTable
from burgerctl.design.sampling.candidates import Candidates, CandidateSampler, SamplingPlan, Streams, obstacle
from burgerctl.design.sampling.completion import Completer
from burgerctl.design.sampling.predictions import held_to_targets, predictable, pulled
from burgerctl.design.sampling.steering import PilotRun
from burgerctl.design.sampling.variations import VariationSampler
from burgerctl.engine.streams import stream
from burgerctl.models.cpus import available_cpus
from burgerctl.models.model import Model

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Job = TypeVar("Job")
_BLOCK, _PILOT, _COMPLETION, _KEEPING = range(4)
_GPU_BLOCKS = 16
_COMPLETION_ROWS = 256


def _merged(partial: Record, done: Record) -> Record:
    """Settings that the model does not know stay."""
    own = partial.get("settings")
    if isinstance(own, dict) and "settings" in done:
        known = set(map(fold, done["settings"]))
        done = done | {"settings": {k: v for k, v in own.items() if fold(k) not in known} | done["settings"]}
    return partial | done


class Sampler:
    def __init__(
        self,
        model: Model,
        brief: Brief,
        seed: int,
        *,
        masks_only: bool = False,
        threads: int | None = None,
        completing: bool = False,
    ) -> None:
        self.model, self.seed = model, seed
        self.threads = threads or available_cpus()
        known = predictable(model, brief)
        symbols = SymbolTable(
            brief, model.ingredients, model.unit, model.setting_ranges, model.conditions, known
        )
        self.matching = symbols.matching
        self.constraints = resolve(brief, symbols, boldly=model.method == "fast")
        aims = model.aims(pulled(model, brief), brief.guidance)
        if not masks_only:
            self.constraints = held_to_targets(self.constraints, model, brief)
        elif len(pulled(model, brief)) < len(brief.targets):
            raise UsageError("this --target is held by a prediction, which needs amounts; drop --masks-only")
        if brief.near is not None:
            self.drafter: CandidateSampler = VariationSampler(
                model, self.constraints, aims, masks_only, brief
            )
        elif brief.level is not None:
            raise UsageError("--level goes with --near")
        else:
            self.drafter = CandidateSampler(model, self.constraints, aims, masks_only)
        self.blocks_per_batch = _GPU_BLOCKS if model.device != "cpu" else 1
        self._fitting = _GPU_BLOCKS
        self._plan, self._kept = SamplingPlan(), 0
        if completing and brief.near is not None:
            raise UsageError("--near varies whole recipes, and --complete fills in partial ones; give one")
        refuse_contradiction(self.constraints, self.drafter.facts(whole_lists=not completing))
        if not completing:
            self.drafter.check_size()

    def run(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """On a GPU two workers let one format its batch while the other computes."""
        threads = min(self.threads, 2) if self.model.device != "cpu" else self.threads
        yield from self.model.run(work, jobs, threads)

    def _streams(self, *key: int) -> Streams:
        return stream(self.seed, *key, 0), stream(self.seed, *key, 1)

    def _draft(self, keys: Sequence[tuple[int, ...]]) -> list[Candidates]:
        """One block of candidates a key, in as few batches as the device's memory allows."""
        drafts: list[Candidates] = []
        while len(drafts) < len(keys):
            some = keys[len(drafts) : len(drafts) + self._fitting]
            try:
                drafts += self.drafter.draft([self._streams(*key) for key in some], self._plan)
            except RuntimeError as error:
                if len(some) == 1 or not is_out_of_memory(error):
                    raise
                self._fitting = len(some) // 2
                log.warning("out of GPU memory; going on with %d blocks a batch", self._fitting)
        return drafts

    def _accepted(self, drafts: Candidates, key: tuple[int, ...]) -> Recipes:
        kept = drafts.passed
        if (ceiling := self._plan.ceiling) is not None:
            kept &= (
                -stream(self.seed, _KEEPING, *key).exponential(size=len(kept)) <= drafts.log_weights - ceiling
            )
        return self.drafter.recipes(drafts if kept.all() else drafts.take(np.flatnonzero(kept)))

    def _batch(self, number: int) -> Recipes:
        """All the blocks of a batch are always computed, so that a GPU sees the same shapes in every run."""
        blocks = range(number * self.blocks_per_batch, (number + 1) * self.blocks_per_batch)
        found: dict[int, list[Recipes]] = {block: [] for block in blocks}
        attempt = 0
        while short := [b for b in blocks if sum(map(len, found[b])) < self._kept]:
            drafts = self._draft([(_BLOCK, block, attempt) for block in short])
            for block, draft in zip(short, drafts):
                found[block].append(self._accepted(draft, (block, attempt)))
            attempt += 1
            if attempt > 1000:
                raise BurgerctlError(f"the brief is almost never met: {obstacle(drafts)}")
        return Recipes.join(Recipes.join(found[block]).part(0, self._kept) for block in blocks)

    def stretch(self, start: int, stop: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        """Recipes `start` to `stop`, in batches that the workers have passed through `finish`."""
        if start >= stop:
            return iter(())
        if not self._kept:
            pilot = PilotRun(self.drafter, self.run, lambda *key: self._streams(_PILOT, *key))
            self._plan, self._kept = pilot.plan()
        size = self._kept * self.blocks_per_batch

        def work(number: int) -> Result:
            first, last = max(start, number * size), min(stop, (number + 1) * size)
            recipes = self._batch(number).part(first - number * size, last - number * size)
            records = recipes.records and [
                {"id": i} | record for i, record in enumerate(recipes.records, first)
            ]
            return finish(replace(recipes, ids=np.arange(first, last), records=records))

        return self.run(work, range(start // size, (stop - 1) // size + 1))

    def completions(
        self, partial: Recipes, grow: bool, n: int, start: int, stop: int, finish: Callable[[Recipes], Result]
    ) -> Iterator[Result]:
        """Of n recipes, number i completes partial recipe i, counted round and round, and keeps its keys."""
        completer = Completer(self.drafter, partial, grow)
        size = (
            _COMPLETION_ROWS
            if grow or self.constraints.bounds or self.drafter.is_weighted
            else self.drafter.rows
        )
        # Properties, predictions and steps describe a recipe as it was, and an id cannot serve twice.
        stale = {"properties", "step"} | ({"id"} if n > len(partial) else set())
        stale |= {"predictions", "unfamiliar"} if predicted_names(partial) else set()

        def work(block: int) -> Result:
            rows = np.arange(block * size, (block + 1) * size) % len(partial)
            first, last = max(start, block * size), min(stop, (block + 1) * size)
            wanted = slice(first - block * size, last - block * size)
            streams = (self._streams(_COMPLETION, block, attempt) for attempt in count())
            others = (
                {"id": i} | {key: value for key, value in record.items() if key not in stale}
                for i, record in enumerate(partial.take(rows[wanted]), first)
            )
            done = completer.complete(rows, wanted, streams)
            return finish(
                replace(done, records=[_merged(other, record) for other, record in zip(others, done)])
            )

        return self.run(work, range(start // size, (stop - 1) // size + 1) if start < stop else ())
