"""Turns a model, a brief and a seed into a stream of recipes: it resolves the brief, and picks a device."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import TypeVar

import msgspec
import numpy as np

from burgerctl.brief.constraints import Constraints
from burgerctl.brief.contradiction import refuse_contradiction
from burgerctl.brief.patterns import with_neutrality, with_patterns
from burgerctl.brief.request import Brief
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.names import fold, split_qualifier
from burgerctl.data.recipes import Floats, Recipes, Record
from burgerctl.data.records.results import UNFAMILIAR, predicted_names
from burgerctl.laws.patterns import Pattern
from burgerctl.machine.hardware import available_cpus
from burgerctl.models.model import Model
from burgerctl.sampling.candidates import (
    BAND,
    COMPLETION,
    PILOT,
    Candidates,
    CandidateSampler,
    SamplingPlan,
    Streams,
)
from burgerctl.sampling.completion import Completer
from burgerctl.sampling.goals import SamplingGoal
from burgerctl.sampling.predictions import (
    SamplePredictor,
    banded_targets,
    guided_targets,
    predictable_properties,
    with_target_bands,
)
from burgerctl.sampling.steering import PilotRun
from burgerctl.sampling.stream import RecipeStream
from burgerctl.sampling.variations import DEFAULT_LEVEL, Originals, SubstitutionSampler, VariationSampler

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Job = TypeVar("Job")
_BEST_SHARE = 0.02
"""A search starts from samples that are guided to where this share of the training data is better."""
_MAX_SEARCH_BLOCKS = 64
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
    stream is guided towards the good end of those `goals` that are conditions of the model. `expected` is
    about how many recipes the whole run wants, by which `auto` chooses a device.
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
        expected: int = 0,
    ) -> None:
        self.seed, self.goals = seed, goals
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
        # Searches, predictions and nonlinear indices are the host's work, which the kernels serve best.
        is_search = completing or bool(goals) or brief.near is not None or brief.asks_for_spacing
        if model.is_fast and (is_search or predicted or any(self.constraints.formulas)):
            if model.device != "cpu":
                log.info("a GPU would not speed this job up, so it runs on the CPU")
            model, expected = model.on("cpu"), 0
        else:
            model = model.quickest_for(expected, self.threads)
        self.model, self._expected = model, expected
        predictor = SamplePredictor(model, self.constraints, predicted) if predicted else None

        def plain_sampler() -> CandidateSampler:
            return CandidateSampler(model, self.constraints, guidance_targets, masks_only, predictor)

        def pilot() -> tuple[Recipes, Floats]:
            unbounded = replace(self.constraints, bounds=(), required=self.constraints.required & False)
            unbounded = replace(unbounded, fixed=unbounded.fixed * np.nan)
            sampler = CandidateSampler(model, unbounded, guidance_targets, False, None)
            (block,) = self.run(
                lambda key: sampler.draw(sampler.streams(seed, key), SamplingPlan(), sampler.pilot_rows),
                [BAND],
            )
            return block.recipes, block.covariates

        if predictor is not None:
            self.constraints = with_target_bands(self.constraints, banded, predictor, pilot)
        self.candidate_sampler = plain_sampler()
        originals = None
        if brief.near is not None:
            model.fast_mask("--near")
            originals = Originals.read(brief.near, model)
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
        return self.model.run(work, jobs, self.threads)

    def streams(self, *key: int) -> Streams:
        return self.candidate_sampler.streams(self.seed, *key)

    def _stream_of(self, sampler: CandidateSampler) -> RecipeStream:
        run = partial(sampler.model.run, threads=self.threads)
        plan = PilotRun(sampler, run, partial(sampler.streams, self.seed, PILOT)).plan()
        return RecipeStream(sampler, plan, self.seed)

    @cached_property
    def stream(self) -> RecipeStream:
        """The stream, as a pilot run plans it. A brief that proves costly may move `auto` to the GPU."""
        stream = self._stream_of(self.candidate_sampler)
        if not self._expected:
            return stream
        work = self._expected * self.candidate_sampler.relative_cost / stream.plan.kept_share
        model = self.model.quickest_for(work, self.threads)
        return stream if model is self.model else self._stream_of(self.candidate_sampler.on(model))

    def candidates(self, count: int) -> Candidates:
        """Up to so many candidates that obey. A brief that is seldom met gives fewer."""
        stream, rows = self.stream, self.candidate_sampler.block_rows
        needed = -(-count // stream.block_size)
        blocks = range(min(needed, max(_MAX_SEARCH_BLOCKS, 2 * count // rows)))
        joined = Candidates.join(list(self.run(lambda block: stream.draw_round(block, 0, rows)[1], blocks)))
        if not len(joined.recipes):
            raise BurgerctlError("the brief is almost never met")
        return joined.part(0, count)

    def stretch(self, start: int, stop: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        """Yield the recipes `start` to `stop` in batches, each passed through `finish` on a worker.

        That may be another process, so `finish` must change nothing outside its result.
        """
        if start >= stop:
            return iter(())
        to_recipes = self.stream.sampler.to_recipes
        return self.stream.map(
            lambda batch, first: finish(numbered(to_recipes(batch), first)), start, stop, self.threads
        )

    def completions(
        self,
        partials: Recipes,
        grow: bool,
        n: int,
        start: int,
        stop: int,
        finish: Callable[[Recipes], Result],
    ) -> Iterator[Result]:
        """Yield the completions `start` to `stop` of n in batches, each passed through `finish` on a worker.

        Number i completes the partial recipe i modulo their count, and keeps the other keys of its record.
        """
        completer = Completer(self.candidate_sampler, partials, grow)
        is_slow = grow or self.constraints.bounds or self.candidate_sampler.is_weighted
        size = _COMPLETION_ROWS if is_slow else self.candidate_sampler.block_rows
        # Properties, predictions and steps describe a recipe as it was, and an id cannot serve twice.
        stale = {"properties", "failed", "censored", "step"} | ({"id"} if n > len(partials) else set())
        stale |= {"predictions", UNFAMILIAR} if predicted_names(partials) else set()

        def work(block: int) -> Result:
            rows = np.arange(block * size, (block + 1) * size) % len(partials)
            first, last = max(start, block * size), min(stop, (block + 1) * size)
            wanted = slice(first - block * size, last - block * size)
            streams = (self.streams(COMPLETION, block, attempt) for attempt in count())
            partial_records = (
                {"id": i} | {key: value for key, value in record.items() if key not in stale}
                for i, record in enumerate(partials.take(rows[wanted]), first)
            )
            completed = completer.complete(rows, wanted, streams)
            records = [_merge_records(*pair) for pair in zip(partial_records, completed)]
            return finish(replace(completed, records=records))

        return self.run(work, range(start // size, (stop - 1) // size + 1) if start < stop else ())
