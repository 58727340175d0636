"""Draws candidates for a brief: lists, then amounts, then settings. Each is tested against every clause."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from burgerctl.brief.constraints import Constraints, LinearClause, StepConstraint
from burgerctl.brief.contradiction import Clause, ranges_of
from burgerctl.data.arrays import to_host
from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.records.uniform import NumberTable
from burgerctl.data.settings import SettingRange, as_settings
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.fast.tilting import LatentNoise, Tilt
from burgerctl.engine.stage import GuidanceTarget
from burgerctl.models.model import Model
from burgerctl.sampling.postprocessing import Postprocessor
from burgerctl.sampling.predictions import SamplePredictor

Streams = tuple[Generator, Generator]
"""One stream for the lists and one for the amounts, so that --masks-only gives a seed's very same lists."""
# The keys of the random streams.
BLOCK, PILOT, COMPLETION, ACCEPTANCE, SEARCH, BAND = range(6)
_MAX_PILOT_ROWS = 8192
_CONDITIONING_COST = 3
"""A conditioned list is picked from several, and costs as much more."""


@dataclass(frozen=True)
class SamplingPlan:
    """How candidates are drawn and kept. The default is plain rejection from the model itself."""

    tilt: Tilt | None = None
    max_move: float = 0.0
    """How far outside its bounds a candidate may be, in log amount, and still be moved inside."""
    log_weight_cap: float | None = None
    """A candidate that obeys is kept with the chance exp(its log weight - this). None keeps them all."""
    kept_share: float = 1.0
    """The share of candidates that the plan is expected to keep."""


@dataclass(frozen=True)
class Candidates:
    """Finished candidates. `satisfied` says, for each clause that can fail, which of them meet it.

    Under their importance weights, those that pass are a sample of the model's recipes that obey.
    `covariates` holds their settings, predictions and indices. `origins` says which original each one varies,
    for --near, and `latent` is the noise behind tilted amounts.
    """

    recipes: Recipes
    satisfied: dict[str, Bools]
    log_weights: Floats
    distance_moved: Floats
    covariates: Floats
    origins: Ints | None = None
    latent: LatentNoise | None = field(default=None, repr=False)

    @property
    def passed(self) -> Bools:
        """Marks the candidates that meet every clause."""
        passed = self.recipes.xp.ones(len(self.recipes), bool)
        for is_met in self.satisfied.values():
            passed &= is_met
        return passed

    def to_host(self) -> "Candidates":
        return Candidates(
            self.recipes.to_host(),
            {text: to_host(is_met) for text, is_met in self.satisfied.items()},
            to_host(self.log_weights),
            to_host(self.distance_moved),
            to_host(self.covariates),
            self.origins,
            self.latent and self.latent.to_host(),
        )

    def part(self, start: int, stop: int) -> "Candidates":
        is_whole = start == 0 and stop >= len(self.recipes)
        return self if is_whole else self.take(self.recipes.xp.arange(start, min(stop, len(self.recipes))))

    def take(self, rows: Ints) -> "Candidates":
        satisfied = {text: met[rows] for text, met in self.satisfied.items()}
        origins = None if self.origins is None else self.origins[rows]
        return Candidates(
            self.recipes.take(rows),
            satisfied,
            self.log_weights[rows],
            self.distance_moved[rows],
            self.covariates[rows],
            origins,
        )

    @classmethod
    def join(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Concatenate candidates that have passed, and so need no record of the clauses."""
        if len(parts) == 1:
            return replace(parts[0], satisfied={}, latent=None)
        xp = parts[0].recipes.xp
        origins = [part.origins for part in parts if part.origins is not None]
        return cls(
            Recipes.join(part.recipes for part in parts),
            {},
            xp.concatenate([part.log_weights for part in parts]),
            xp.concatenate([part.distance_moved for part in parts]),
            xp.concatenate([part.covariates for part in parts]),
            xp.concatenate(origins) if origins else None,
        )


def as_records(
    recipes: Recipes, codes: Floats, setting_ranges: Sequence[SettingRange], last_keys: Mapping[str, str]
) -> Recipes:
    """The recipes with their settings, whose `codes` are the first columns, and with keys that all have."""
    codes = codes[:, : len(setting_ranges)]
    if recipes.uniform_keys == {} and not any(setting.categories for setting in setting_ranges):
        table = NumberTable(tuple(setting.name for setting in setting_ranges), codes.astype(float))
        return recipes.with_uniform_keys({**({"settings": table} if setting_ranges else {}), **last_keys})
    if not setting_ranges and not last_keys:
        return recipes
    settings = as_settings(setting_ranges, codes)
    return recipes.with_keys({"ingredients": None, **keys, **last_keys} for keys in settings)


def describe_obstacle(blocks: Sequence[Candidates]) -> str:
    """A phrase for the user that names the clause which these candidates met least often."""
    tried = sum(len(block.recipes) for block in blocks)
    passed = sum(int(block.passed.sum()) for block in blocks)
    counts = {text: sum(int(block.satisfied[text].sum()) for block in blocks) for text in blocks[0].satisfied}
    rarest, *others = sorted(counts, key=lambda text: counts[text])
    if counts[rarest] == tried:
        return "the obstacle is its settings, which few recipes fit"
    rest = [f"{text} in {counts[text]:,}" for text in others if counts[text] < tried]
    details = f" ({listing(rest)}; all together in {passed:,})" if rest else ""
    return f"the obstacle is {rarest}, which held in {counts[rarest]:,} of {tried:,} candidates{details}"


class CandidateSampler:
    """Draws blocks of candidates from a model, and tests them against the brief's constraints.

    If it is `conditioned`, the lists are drawn given the required and banned ingredients and the allowed
    sizes. Every other clause is left to the test.
    """

    move_limit = 0.1
    """The largest `max_move` of a plan. A recipe that is moved further is no longer one of the model's."""

    def __init__(
        self,
        model: Model,
        constraints: Constraints,
        guidance_targets: tuple[GuidanceTarget | None, GuidanceTarget | None],
        masks_only: bool,
        sample_predictor: SamplePredictor | None,
    ) -> None:
        self.model, self.constraints, self.masks_only = model, constraints, masks_only
        self.mask_target, self.score_target = guidance_targets
        self.block_rows = model.block_rows
        self.can_tilt = model.method == "fast"
        self.conditioned = bool(constraints.required.any() or constraints.banned.any())
        self.conditioned |= self.can_tilt and not constraints.sizes[1:].all()
        self.scale = 1.0
        """How much --total is expected to scale by. The model sees a fixed amount divided by it."""
        if masks_only and constraints.needs_amounts:
            raise UsageError(
                "--total, --step, --set, fixed amounts and bounds on them need amounts; drop --masks-only"
            )
        if self.conditioned:
            staples = model.fast_mask("requiring or ruling out an ingredient").staples
            banned_staples = np.flatnonzero(staples & constraints.banned & ~constraints.required)
            if names := [quote(model.ingredients[i]) for i in banned_staples]:
                raise UsageError(f"every training recipe holds {listing(names)}, so every sample does")
        self.sample_predictor = sample_predictor
        self.postprocessor = None if masks_only else Postprocessor(constraints, model.score)

    def on(self, model: Model) -> "CandidateSampler":
        """The same sampler, with its model on another device."""
        sampler = copy.copy(self)
        sampler.model, sampler.block_rows = model, model.block_rows
        return sampler

    def streams(self, seed: int, *key: int) -> Streams:
        return self.model.stream(seed, *key, 0), self.model.stream(seed, *key, 1)

    @property
    def pilot_rows(self) -> int:
        """The candidates in a block that is drawn only to be looked at. A GPU has no more than a CPU."""
        return min(self.block_rows, self.model.mask.block_rows, _MAX_PILOT_ROWS)

    @property
    def setting_ranges(self) -> Sequence[SettingRange]:
        return () if self.masks_only else self.model.setting_ranges

    @property
    def last_keys(self) -> Mapping[str, str]:
        """The keys that end every record."""
        total = self.constraints.total
        return self.model.record_keys(total.low if total and (total.weights == 1).all() else None)

    @property
    def relative_cost(self) -> float:
        """Roughly how many times as long a candidate takes as a recipe without a brief."""
        is_guided = self.mask_target is not None or self.score_target is not None
        return (_CONDITIONING_COST if self.conditioned else 1) * (2 if is_guided else 1)

    @property
    def may_reject(self) -> bool:
        """Whether the brief has any clause that a candidate could fail."""
        return self.constraints.needs_amounts or bool(self.constraints.bounds or self.constraints.neutrality)

    @property
    def is_weighted(self) -> bool:
        """Whether even the model's own candidates differ in weight, as they do for a fixed setting."""
        return bool(np.isfinite(self.constraints.spans).any())

    @property
    def patience(self) -> int:
        """The number of blocks after which a brief is given up. They take a few seconds."""
        return 3 if self.model.method == "paper" else 10 if self.conditioned else 24

    def implied_clauses(self, whole_lists: bool) -> list[Clause]:
        """The clauses that every sample of the model obeys, which a brief may contradict.

        Those on sizes and staples apply only to `whole_lists`, which the model draws from the start.
        """
        model = self.model
        n = len(model.ingredients)
        zeros = np.zeros(n)
        clauses = ranges_of(model.setting_ranges, self.constraints, "model")
        if self.postprocessor is not None:
            if self.postprocessor.total and not self.constraints.total:
                clauses.append(self.postprocessor.total)
            steps = np.where(np.isnan(self.constraints.fixed).all(), self.postprocessor.law_steps, 0)
            for size in np.unique(steps[steps > 0]).tolist():
                text = f"the model's grid of {size:g} (--step sets another)"
                clauses.append(StepConstraint(text, steps == size, size))
        if self.can_tilt and whole_lists:
            stage = model.fast_mask("a brief")
            fewest, most = (np.flatnonzero(stage.size_chances(None)) + stage.staples.sum())[[0, -1]]
            text = f"the {fewest} to {most} ingredients of every training recipe"
            clauses.append(LinearClause(text, zeros, fewest, most, counts=zeros + 1))
            for i in np.flatnonzero(stage.staples).tolist():
                text = f"the {quote(model.ingredients[i])} of every training recipe"
                clauses.append(LinearClause(text, zeros, 1, counts=1.0 * (np.arange(n) == i)))
        return clauses

    def check_size(self) -> None:
        """Raise UsageError if no training recipe has a number of ingredients that the brief allows."""
        if not self.conditioned:
            return
        stage = self.model.fast_mask("a brief")
        training_sizes = np.flatnonzero(stage.size_chances(None)) + stage.staples.sum()
        fewest = (self.constraints.required | stage.staples).sum()
        most = (~self.constraints.banned).sum()
        allowed = np.flatnonzero(self.constraints.sizes)
        fewest, most = max(fewest, allowed.min(initial=most)), min(most, allowed.max(initial=0))
        if not ((fewest <= training_sizes) & (training_sizes <= most)).any():
            raise UsageError(
                f"the brief calls for {fewest} to {most} ingredients, and no training recipe has such a "
                f"number: they have {training_sizes[0]} to {training_sizes[-1]}"
            )

    @property
    def mask_condition(self) -> conditioning.MaskCondition:
        return conditioning.MaskCondition(
            self.constraints.required, self.constraints.banned, self.constraints.sizes
        )

    def _draw_lists(self, rng: Generator, tilt: Tilt | None, rows: int) -> tuple[Recipes, Floats]:
        """Ingredient lists that obey the brief, with its fixed amounts filled in, and their log weights."""
        log_weights = None
        if tilt is not None:
            mask = self.model.fast_mask("a brief")
            lists, log_weights = conditioning.sample_tilted(
                mask, self.mask_condition, tilt.sizes, tilt.log_factors, rows, self.mask_target, rng
            )
        elif self.conditioned:
            mask = self.model.fast_mask("a brief")
            lists = conditioning.sample_given(mask, self.mask_condition, rows, self.mask_target, rng)
        else:
            lists = self.model.mask.sample([rng], rows, self.mask_target)
        if not np.isnan(self.constraints.fixed).all():
            lists = lists.with_amounts(lists.look_up(self.constraints.fixed))
        return lists, lists.xp.zeros(rows) if log_weights is None else log_weights

    def estimate_scale(self, streams: Streams) -> None:
        """Estimate `scale` from one block of samples, if the brief has both a total and a fixed amount."""
        total = self.constraints.total
        if total is None or np.isnan(self.constraints.fixed).all():
            return
        lists, _ = self._draw_lists(streams[0], None, self.pilot_rows)
        unfixed = lists.with_amounts(lists.amounts * np.nan)
        samples = self.model.score.sample(streams[1:], unfixed, self.score_target).to_host()
        median_total = float(np.median(samples.sum_rows(total.weights[samples.indices] * samples.amounts)))
        self.scale = total.low / median_total if median_total > 0 else 1.0

    def draw(self, streams: Streams, plan: SamplingPlan, rows: int) -> Candidates:
        """Draw so many candidates, on the device of the streams: lists, amounts and laws, and the rest."""
        lists, log_weights = self._draw_lists(streams[0], plan.tilt, rows)
        recipes, latent = lists, None
        if plan.tilt is None or self.masks_only:
            recipes = self.draw_amounts(lists, streams[1])
        else:
            score = self.model.score
            assert isinstance(score, FastScore)
            recipes, latent, amount_log_weights = plan.tilt.sample_amounts(
                score, self._unscaled(lists), self.score_target, streams[1]
            )
            log_weights = log_weights + amount_log_weights
        return replace(self.finish(lists, recipes, streams[1], plan.max_move, log_weights), latent=latent)

    def _unscaled(self, lists: Recipes) -> Recipes:
        return lists if self.scale == 1 else lists.with_amounts(lists.amounts / self.scale)

    def draw_amounts(self, lists: Recipes, rng: Generator) -> Recipes:
        """Sample the amounts that `lists` lacks, under the model's laws."""
        return (
            lists
            if self.masks_only
            else self.model.score.sample([rng], self._unscaled(lists), self.score_target)
        )

    def finish(
        self,
        lists: Recipes,
        recipes: Recipes,
        rng: Generator,
        max_move: float,
        log_weights: Floats,
        carried_settings: Floats | None = None,
    ) -> Candidates:
        """Take from `recipes` the amounts that `lists` leaves open, round them, draw settings, and test.

        Every bound is tested on the values that will be printed. `carried_settings` are the codes of settings
        that these recipes come with. Those that the brief allows are kept.
        """
        xp = lists.xp
        satisfied = {"having an ingredient": lists.sizes > 0}
        distance_moved, settings = xp.zeros(len(lists)), xp.zeros((len(lists), 0))
        if self.postprocessor is not None:
            free = xp.isnan(lists.amounts)
            filled = lists.with_amounts(xp.where(free, recipes.amounts, lists.amounts))
            recipes, laws_satisfied, distance_moved = self.postprocessor.finish(filled, free, max_move)
            satisfied |= laws_satisfied
        if self.setting_ranges and (stage := self.model.settings_stage) is not None:
            spans = xp.asarray(self.constraints.spans)[:, None] + xp.zeros((len(recipes), 1))
            if carried_settings is not None:
                is_allowed = (spans[0] <= carried_settings) & (carried_settings <= spans[1])
                spans = xp.where(is_allowed, carried_settings, spans)
            uniform = rng.random((len(recipes), len(stage.setting_ranges), 2))
            settings, log_span_chances = stage.sample(recipes, spans, self.score_target, uniform)
            log_weights = log_weights + log_span_chances
        predictions = self.sample_predictor.predict(recipes, settings) if self.sample_predictor else {}
        covariates = self.constraints.covariates(recipes, settings, predictions)
        for bound in self.constraints.bounds:
            satisfied[bound.text] = bound.holds(recipes, covariates) & satisfied.get(bound.text, True)
        return Candidates(recipes, satisfied, log_weights, distance_moved, covariates)

    def to_recipes(self, candidates: Candidates) -> Recipes:
        """The candidates as they are written, with their settings, predictions and any other keys."""
        covariates = to_host(candidates.covariates)
        recipes = as_records(candidates.recipes.to_host(), covariates, self.setting_ranges, self.last_keys)
        return (
            self.sample_predictor.add_predictions(recipes, covariates) if self.sample_predictor else recipes
        )
