"""Turns a model, a brief and a seed into an endless, numbered stream of recipes.

The stream is cut into blocks, each drawn from its own random stream, so any range of it can be computed
alone. That is why the output does not depend on its length, the threads, the shards or a restart.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import TypeVar

import msgspec
import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, is_out_of_memory
from burgerctl.data.laws.patterns import Pattern
from burgerctl.data.names import fold, split_qualifier
from burgerctl.data.recipes import Floats, Recipes, Record
from burgerctl.data.records.predictions import UNFAMILIAR, predicted_names
from burgerctl.design.brief.constraints import Constraints
from burgerctl.design.brief.contradiction import refuse_contradiction
from burgerctl.design.brief.patterns import with_neutrality, with_patterns
from burgerctl.design.brief.request import Brief
from burgerctl.design.brief.resolution import resolve
from burgerctl.design.brief.symbols import SymbolTable
from burgerctl.design.sampling.candidates import (
    Candidates,
    CandidateSampler,
    SamplingPlan,
    Streams,
    describe_obstacle,
)
from burgerctl.design.sampling.completion import Completer
from burgerctl.design.sampling.goals import SamplingGoal
from burgerctl.design.sampling.predictions import (
    SamplePredictor,
    banded_targets,
    guided_targets,
    predictable_properties,
    with_target_bands,
)
from burgerctl.design.sampling.steering import PilotRun
from burgerctl.design.sampling.substitution import SubstitutionSampler
from burgerctl.design.sampling.variations import DEFAULT_LEVEL, Originals, VariationSampler
from burgerctl.engine.workers import stream
from burgerctl.models.cpus import available_cpus
from burgerctl.models.model import Model

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Job = TypeVar("Job")
# The keys of the random streams.
_BLOCK, _PILOT, _COMPLETION, _ACCEPTANCE, SEARCH, _BAND = range(6)
_BEST_SHARE = 0.02
"""A search starts from samples that are guided to where this share of the training data is better."""
_MAX_SEARCH_BLOCKS = 64
_GPU_BLOCKS = 16
_COMPLETION_ROWS = 256


def numbered(recipes: Recipes, first: int) -> Recipes:
    """The recipes with ids from `first` on, in place of any that they had."""
    ids = np.arange(first, first + len(recipes))
    if (keys := recipes.uniform_keys) is not None:
        return replace(recipes, ids=ids).with_uniform_keys(keys)
    records = recipes.records and [
        {"id": None} | record | {"id": i} for i, record in enumerate(recipes.records, first)
    ]
    return replace(recipes, ids=ids, records=records)


def _merge_records(partial: Record, completed: Record) -> Record:
    """A partial record with its completion laid over it. Settings that the model does not know are kept."""
    carried = partial.get("settings")
    if isinstance(carried, dict) and "settings" in completed:
        known = set(map(fold, completed["settings"]))
        unknown = {name: value for name, value in carried.items() if fold(name) not in known}
        completed = completed | {"settings": unknown | completed["settings"]}
    return partial | completed


def _check_brief(brief: Brief, constraints: Constraints) -> None:
    if brief.level is not None and brief.near is None:
        raise UsageError("--level goes with --near")
    if brief.replace is not None and brief.near is None:
        raise UsageError("--replace needs the recipes to change; name them with --near")
    for declared in constraints.declared:
        if len(declared.levels) > 1:
            raise UsageError(
                f"{declared.text}: a setting's step and levels are for suggest; give sample a range, "
                "or --set one"
            )
    for bound in constraints.bounds:
        if bound.low == bound.high and constraints.factors(bound).any():
            raise UsageError(f"no prediction would meet {bound.text} exactly; use --target, or a range")


def _patterns(model: Model, brief: Brief, masks_only: bool) -> Iterator[Pattern]:
    """The model's patterns. A sum follows a new total, if the model has one to compare that with."""
    for pattern in model.patterns:
        if pattern.kind != "sum" or (not masks_only and brief.total is None):
            yield pattern
        elif not masks_only and isinstance(brief.total, int | float) and model.score.total:
            yield msgspec.structs.replace(pattern, value=pattern.value * brief.total / model.score.total)


def _goal_targets(model: Model, goals: Sequence[SamplingGoal]) -> dict[str, float]:
    """A value near the good end of each goal that is a condition. Several goals cannot all be extreme."""
    share = 1 - _BEST_SHARE ** (1 / max(1, len(goals)))
    conditions = {fold(name): name for name in model.conditions}
    return {
        conditions[goal.key]: model.condition_quantile(goal.key, share if goal.sign > 0 else 1 - share)
        for goal in goals
        if goal.key in conditions and split_qualifier(goal.name)[0] != "ingredient"
    }


def _near(
    plain: CandidateSampler, originals: Originals, brief: Brief, symbols: SymbolTable
) -> CandidateSampler:
    level = DEFAULT_LEVEL if brief.level is None else brief.level
    if brief.replace is None:
        return VariationSampler(plain, originals, level)
    (removed,) = np.nonzero(symbols.members(brief.replace))
    if len(removed) != 1:
        raise UsageError("--replace takes one ingredient, and not a group")
    return SubstitutionSampler(plain, originals, level, int(removed[0]))


class Sampler:
    """The stream of a model's recipes that obey a brief. Building one checks that the brief can be met.

    Pass `completing` if it is to complete partial recipes, whose sizes the model does not choose. The
    stream is guided towards the good end of those `goals` that are conditions of the model.
    """

    def __init__(
        self,
        model: Model,
        brief: Brief,
        seed: int,
        *,
        masks_only: bool = False,
        threads: int | None = None,
        completing: bool = False,
        goals: Sequence[SamplingGoal] = (),
    ) -> None:
        self.model, self.seed, self.goals = model, seed, goals
        self.threads = threads or available_cpus()
        predictable = predictable_properties(model, brief, bool(goals))
        self.symbols = symbols = SymbolTable(
            brief,
            model.ingredients,
            model.unit,
            model.setting_ranges,
            model.conditions,
            predictable,
            charges=model.charges,
        )
        self.matching = symbols.matching
        self.constraints = resolve(brief, symbols, boldly=model.method == "fast")
        guided = _goal_targets(model, goals) | guided_targets(model, brief)
        guidance_targets = model.guidance_targets(guided, brief.guidance)
        if masks_only and len(guided_targets(model, brief)) < len(brief.targets):
            raise UsageError("this --target is held by a prediction, which needs amounts; drop --masks-only")
        if brief.patterns and not masks_only:
            self.constraints = with_neutrality(self.constraints, model.charges, symbols)
        _check_brief(brief, self.constraints)
        banded = {} if masks_only else banded_targets(model, brief, predictable)
        predicted = [name for name in predictable if name in banded or name in self.constraints.predicted]
        predictor = SamplePredictor(model, self.constraints, predicted) if predicted else None

        def plain_sampler() -> CandidateSampler:
            return CandidateSampler(model, self.constraints, guidance_targets, masks_only, predictor)

        def pilot() -> tuple[Recipes, Floats]:
            unbounded = replace(self.constraints, bounds=(), required=self.constraints.required & False)
            unbounded = replace(unbounded, fixed=unbounded.fixed * np.nan)
            sampler = CandidateSampler(model, unbounded, guidance_targets, False, None)
            (block,) = model.run(
                lambda key: sampler.draw_blocks([self.streams(key)], SamplingPlan())[0], [_BAND], 1
            )
            return block.recipes, block.covariates

        if predictor is not None:
            self.constraints = with_target_bands(self.constraints, banded, predictor, pilot)
        self.candidate_sampler = plain_sampler()
        originals = None
        if brief.near is not None:
            model.fast_mask("--near")
            originals = Originals.read(brief.near, model)
        self.blocks_per_batch = _GPU_BLOCKS if model.device != "cpu" else 1
        self._blocks_in_memory = _GPU_BLOCKS
        self._plan = SamplingPlan()
        self._recipes_per_block = 0  # until the pilot run
        if completing and brief.near is not None:
            raise UsageError("--near varies whole recipes, and --complete fills in partial ones; give one")
        whole_lists = not completing and originals is None
        facts = self.candidate_sampler.implied_clauses(whole_lists)
        refuse_contradiction(self.constraints, facts)
        if whole_lists:
            self.candidate_sampler.check_size()
        if brief.patterns and not completing and (patterns := [*_patterns(model, brief, masks_only)]):
            self.constraints = with_patterns(self.constraints, patterns, model.ingredients, facts)
            self.candidate_sampler = plain_sampler()
        if originals is not None:
            self.candidate_sampler = _near(self.candidate_sampler, originals, brief, symbols)

    def run(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """Run jobs on the workers. A GPU gets two, so that one formats its batch while the other computes."""
        threads = min(self.threads, 2) if self.model.device != "cpu" else self.threads
        yield from self.model.run(work, jobs, threads)

    def streams(self, *key: int) -> Streams:
        return stream(self.seed, *key, 0), stream(self.seed, *key, 1)

    def _draw_blocks(self, keys: Sequence[tuple[int, ...]]) -> list[Candidates]:
        """Draw one block of candidates for each key, in as few batches as the device's memory allows."""
        blocks: list[Candidates] = []
        while len(blocks) < len(keys):
            batch_keys = keys[len(blocks) : len(blocks) + self._blocks_in_memory]
            try:
                streams = [self.streams(*key) for key in batch_keys]
                blocks += self.candidate_sampler.draw_blocks(streams, self._plan)
            except RuntimeError as error:
                if len(batch_keys) == 1 or not is_out_of_memory(error):
                    raise
                self._blocks_in_memory = len(batch_keys) // 2
                log.warning("out of GPU memory; going on with %d blocks a batch", self._blocks_in_memory)
        return blocks

    def _accepted(self, candidates: Candidates, key: tuple[int, ...]) -> Candidates:
        """The candidates that obey, thinned by their importance weights if the plan says so."""
        accepted = candidates.passed
        if self._plan.log_weight_cap is not None:
            log_uniform = -stream(self.seed, _ACCEPTANCE, *key).exponential(size=len(accepted))
            accepted &= log_uniform <= candidates.log_weights - self._plan.log_weight_cap
        return candidates if accepted.all() else candidates.take(np.flatnonzero(accepted))

    def _make_plan(self) -> None:
        if not self._recipes_per_block:
            pilot = PilotRun(self.candidate_sampler, self.run, lambda *key: self.streams(_PILOT, *key))
            self._plan, self._recipes_per_block = pilot.plan()

    def candidates(self, count: int) -> Candidates:
        """Up to so many candidates that obey. A brief that is seldom met gives fewer."""
        self._make_plan()

        def work(block: int) -> Candidates:
            (drawn,) = self._draw_blocks([(_BLOCK, block, 0)])
            return self._accepted(drawn, (block, 0))

        needed = -(-count // self._recipes_per_block)
        most = max(_MAX_SEARCH_BLOCKS, 2 * count // self.candidate_sampler.block_rows)
        joined = Candidates.join(list(self.run(work, range(min(needed, most)))))
        if not len(joined.recipes):
            raise BurgerctlError("the brief is almost never met")
        return joined.take(np.arange(min(count, len(joined.recipes))))

    def _batch(self, number: int) -> Recipes:
        """The recipes of one batch. Each block draws rounds of candidates until it has enough.

        All the blocks of a batch are always computed, so that a GPU sees the same shapes in every run.
        """
        blocks = range(number * self.blocks_per_batch, (number + 1) * self.blocks_per_batch)
        accepted: dict[int, list[Recipes]] = {block: [] for block in blocks}
        attempt = 0
        while unfilled := [b for b in blocks if sum(map(len, accepted[b])) < self._recipes_per_block]:
            drawn = self._draw_blocks([(_BLOCK, block, attempt) for block in unfilled])
            for block, candidates in zip(unfilled, drawn):
                kept = self._accepted(candidates, (block, attempt))
                accepted[block].append(self.candidate_sampler.to_recipes(kept))
            attempt += 1
            if attempt > 1000:
                raise BurgerctlError(f"the brief is almost never met: {describe_obstacle(drawn)}")
        return Recipes.join(
            Recipes.join(accepted[block]).part(0, self._recipes_per_block) for block in blocks
        )

    def stretch(self, start: int, stop: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        """Yield the recipes `start` to `stop` in batches, each passed through `finish` on a worker."""
        if start >= stop:
            return iter(())
        self._make_plan()
        size = self._recipes_per_block * self.blocks_per_batch

        def work(number: int) -> Result:
            first, last = max(start, number * size), min(stop, (number + 1) * size)
            recipes = self._batch(number).part(first - number * size, last - number * size)
            return finish(numbered(recipes, first))

        return self.run(work, range(start // size, (stop - 1) // size + 1))

    def completions(
        self, partial: Recipes, grow: bool, n: int, start: int, stop: int, finish: Callable[[Recipes], Result]
    ) -> Iterator[Result]:
        """Yield the completions `start` to `stop` of n in batches, each passed through `finish` on a worker.

        Number i completes the partial recipe i modulo their count, and keeps the other keys of its record.
        """
        completer = Completer(self.candidate_sampler, partial, grow)
        is_slow = grow or self.constraints.bounds or self.candidate_sampler.is_weighted
        size = _COMPLETION_ROWS if is_slow else self.candidate_sampler.block_rows
        # Properties, predictions and steps describe a recipe as it was, and an id cannot serve twice.
        stale = {"properties", "failed", "censored", "step"} | ({"id"} if n > len(partial) else set())
        stale |= {"predictions", UNFAMILIAR} if predicted_names(partial) else set()

        def work(block: int) -> Result:
            rows = np.arange(block * size, (block + 1) * size) % len(partial)
            first, last = max(start, block * size), min(stop, (block + 1) * size)
            wanted = slice(first - block * size, last - block * size)
            streams = (self.streams(_COMPLETION, block, attempt) for attempt in count())
            partial_records = (
                {"id": i} | {key: value for key, value in record.items() if key not in stale}
                for i, record in enumerate(partial.take(rows[wanted]), first)
            )
            completed = completer.complete(rows, wanted, streams)
            records = [_merge_records(*pair) for pair in zip(partial_records, completed)]
            return finish(replace(completed, records=records))

        return self.run(work, range(start // size, (stop - 1) // size + 1) if start < stop else ())
