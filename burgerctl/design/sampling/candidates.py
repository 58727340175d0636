"""Draws candidates for a brief: lists, then amounts, then settings. Each is tested against every clause."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.records.uniform import NumberTable
from burgerctl.data.settings import as_settings
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import Constraints, StepConstraint
from burgerctl.design.brief.contradiction import ranges_of
from burgerctl.design.brief.programme import Clause
from burgerctl.design.sampling.postprocessing import Postprocessed, Postprocessor
from burgerctl.design.sampling.predictions import SamplePredictor
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.fast.tilting import LatentNoise, Tilt
from burgerctl.engine.stage import GuidanceTarget
from burgerctl.models.model import Model

Streams = tuple[Generator, Generator]
"""One stream for the lists and one for the amounts, so that --masks-only gives a seed's very same lists."""


@dataclass(frozen=True)
class SamplingPlan:
    """How candidates are drawn and kept. The default is plain rejection from the model itself."""

    tilt: Tilt | None = None
    max_move: float = 0.0
    """How far outside its bounds a candidate may be, in log amount, and still be moved inside."""
    log_weight_cap: float | None = None
    """A candidate that obeys is kept with the chance exp(its log weight - this). None keeps them all."""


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
        return np.all([np.ones(len(self.recipes), bool), *self.satisfied.values()], 0)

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
        origins = [part.origins for part in parts if part.origins is not None]
        return cls(
            Recipes.join(part.recipes for part in parts),
            {},
            np.concatenate([part.log_weights for part in parts]),
            np.concatenate([part.distance_moved for part in parts]),
            np.concatenate([part.covariates for part in parts]),
            np.concatenate(origins) if origins else None,
        )

    def split(self, rows: int) -> list["Candidates"]:
        """Split into blocks of this many rows."""
        starts = range(0, len(self.recipes), rows)
        return [self] if len(starts) == 1 else [self.take(np.arange(start, start + rows)) for start in starts]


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
        self.block_rows = model.mask.block_rows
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
        self.device_batches = None
        if model.uses_torch and model.is_fast:
            from burgerctl.engine.fast.plain.batches import DeviceBatches

            self.device_batches = DeviceBatches(
                model.mask, None if masks_only else model.score, guidance_targets
            )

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

    def _with_fixed_amounts(self, lists: Recipes) -> Recipes:
        return lists.with_amounts(self.constraints.fixed[lists.indices])

    def _sample_lists(self, streams: Sequence[Generator]) -> Recipes:
        """Ingredient lists that obey the brief, with its fixed amounts filled in."""
        if not self.conditioned and self.device_batches:
            return self.device_batches.lists(streams)
        if not self.conditioned:
            return self.model.mask.sample(streams, self.block_rows, self.mask_target)
        stage = self.model.fast_mask("a brief")
        blocks = (
            conditioning.sample_given(stage, self.mask_condition, self.block_rows, self.mask_target, rng)
            for rng in streams
        )
        return self._with_fixed_amounts(Recipes.join(blocks))

    def estimate_scale(self, streams: Streams) -> None:
        """Estimate `scale` from one block of samples, if the brief has both a total and a fixed amount."""
        total = self.constraints.total
        if total is None or np.isnan(self.constraints.fixed).all():
            return
        lists = self._sample_lists(streams[:1])
        unfixed = lists.with_amounts(lists.amounts * np.nan)
        samples = self.model.score.sample(streams[1:], unfixed, self.score_target)
        median_total = float(np.median(samples.sum_rows(total.weights[samples.indices] * samples.amounts)))
        self.scale = total.low / median_total if median_total > 0 else 1.0

    def draw_blocks(self, streams: Sequence[Streams], plan: SamplingPlan) -> list[Candidates]:
        """Draw one block of candidates for each pair of streams."""
        if plan.tilt is not None:
            return [self.draw_tilted(pair, plan.tilt, plan.max_move, self.block_rows) for pair in streams]
        list_streams, amount_streams = zip(*streams)
        if self.device_batches and not self.masks_only and np.isnan(self.constraints.fixed).all():
            lists_or_streams = self._sample_lists(list_streams) if self.conditioned else list_streams
            recipes = self.device_batches.recipes(lists_or_streams, amount_streams)
            lists = recipes.with_amounts(recipes.amounts * np.nan)
            candidates = self.finish(lists, recipes, amount_streams, plan.max_move, np.zeros(len(lists)))
        else:
            candidates = self.fill_amounts(self._sample_lists(list_streams), amount_streams, plan.max_move)
        return candidates.split(self.block_rows)

    def draw_tilted(self, streams: Streams, tilt: Tilt, max_move: float, rows: int) -> Candidates:
        """Draw `rows` candidates from the tilted model, with their importance weights."""
        mask = self.model.fast_mask("a brief")
        lists, list_log_weights = conditioning.sample_tilted(
            mask, self.mask_condition, tilt.sizes, tilt.log_factors, rows, self.mask_target, streams[0]
        )
        if self.masks_only:
            return self.finish(lists, lists, streams[1:], max_move, list_log_weights)
        lists = self._with_fixed_amounts(lists)
        score = self.model.score
        assert isinstance(score, FastScore)
        scaled = lists.with_amounts(lists.amounts / self.scale)
        recipes, latent, amount_log_weights = tilt.sample_amounts(
            score, scaled, self.score_target, streams[1]
        )
        candidates = self.finish(lists, recipes, streams[1:], max_move, list_log_weights + amount_log_weights)
        return replace(candidates, latent=latent)

    def fill_amounts(
        self,
        lists: Recipes,
        streams: Sequence[Generator],
        max_move: float,
        carried_settings: Floats | None = None,
    ) -> Candidates:
        """Sample the amounts that `lists` lacks, and finish the candidates.

        `carried_settings` are the codes of settings that these recipes come with. Those that the brief allows
        are kept.
        """
        scaled = lists.with_amounts(lists.amounts / self.scale)
        recipes = lists if self.masks_only else self.model.score.sample(streams, scaled, self.score_target)
        return self.finish(lists, recipes, streams, max_move, np.zeros(len(lists)), carried_settings)

    def finish(
        self,
        lists: Recipes,
        recipes: Recipes,
        streams: Sequence[Generator],
        max_move: float,
        log_weights: Floats,
        carried_settings: Floats | None = None,
    ) -> Candidates:
        """Take from `recipes` the amounts that `lists` leaves open, postprocess them, and test the result."""
        postprocessed = Postprocessed(recipes, {}, np.zeros(len(lists)))
        if self.postprocessor is not None:
            free = np.isnan(lists.amounts)
            filled = lists.with_amounts(np.where(free, recipes.amounts, lists.amounts))
            postprocessed = self.postprocessor.finish(filled, free, max_move)
        return self._test(postprocessed, streams, log_weights, carried_settings)

    def _test(
        self,
        postprocessed: Postprocessed,
        streams: Sequence[Generator],
        log_weights: Floats,
        carried_settings: Floats | None,
    ) -> Candidates:
        """Draw the settings, and test every bound on the values that will be printed."""
        recipes, total_satisfied, distance_moved = postprocessed
        satisfied = {"having an ingredient": recipes.sizes > 0} | total_satisfied
        settings: Floats = np.zeros((len(recipes), 0))
        if self.postprocessor is not None and (stage := self.model.settings_stage) is not None:
            spans = self.constraints.spans[:, None].repeat(len(recipes), 1)
            shape = len(recipes) // len(streams), len(stage.setting_ranges), 2
            uniform = np.concatenate([rng.random(shape) for rng in streams])
            if carried_settings is not None:
                spans = np.where(
                    (spans[0] <= carried_settings) & (carried_settings <= spans[1]), carried_settings, spans
                )
            settings, log_span_chances = stage.sample(recipes, spans, self.score_target, uniform)
            log_weights = log_weights + log_span_chances
        predictions = self.sample_predictor.predict(recipes, settings) if self.sample_predictor else {}
        covariates = self.constraints.covariates(recipes, settings, predictions)
        for bound in self.constraints.bounds:
            satisfied[bound.text] = satisfied.get(bound.text, True) & bound.holds(recipes, covariates)
        return Candidates(recipes, satisfied, log_weights, distance_moved, covariates)

    def to_recipes(self, candidates: Candidates) -> Recipes:
        """The candidates as they are written, with their settings, predictions and any other keys."""
        recipes = candidates.recipes
        setting_ranges = () if self.masks_only else self.model.setting_ranges
        if recipes.uniform_keys == {} and not any(setting.categories for setting in setting_ranges):
            table = NumberTable(
                tuple(s.name for s in setting_ranges),
                candidates.covariates[:, : len(setting_ranges)].astype(float),
            )
            recipes = recipes.with_uniform_keys(
                {**({"settings": table} if setting_ranges else {}), **self.model.record_keys}
            )
        elif setting_ranges or self.model.record_keys:
            settings = as_settings(setting_ranges, candidates.covariates)
            recipes = recipes.with_keys(
                {"ingredients": None} | keys | self.model.record_keys for keys in settings
            )
        return (
            self.sample_predictor.add_predictions(recipes, candidates.covariates)
            if self.sample_predictor
            else recipes
        )
