"""Draws candidates for a brief: lists, then amounts, then settings. Each is tested against every clause."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from burgerctl.brief.constraints import check
from burgerctl.data.arrays import to_host
from burgerctl.data.errors import listing
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.settings import as_records
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.rare_events import LatentNoise
from burgerctl.engine.fast.score import FastScore
from burgerctl.laws.total import scale_to_total
from burgerctl.sampling.plan import SamplingPlan, Streams

_FIXED_SHARE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Candidates:
    """Finished candidates. `satisfied` says, for each clause that can fail, which of them meet it.

    Under their importance weights, those that pass are a sample of the model's recipes that obey.
    `covariates` holds their settings, predictions and indices. `origins` says which original each one varies,
    for --near. `atoms` is the size of a formula that a total has scaled, and `latent` is the noise behind
    tilted amounts.
    """

    recipes: Recipes
    satisfied: dict[str, Bools]
    log_weights: Floats
    distance_moved: Floats
    covariates: Floats
    origins: Ints | None = None
    atoms: Floats | None = None
    latent: LatentNoise | None = field(default=None, repr=False)

    @property
    def passed(self) -> Bools:
        """Marks the candidates that meet every clause."""
        passed = self.recipes.xp.ones(len(self.recipes), bool)
        for is_met in self.satisfied.values():
            passed &= is_met
        return passed

    @property
    def _arrays(self) -> list[Any]:
        return [self.log_weights, self.distance_moved, self.covariates, self.origins, self.atoms]

    def _with(self, recipes: Recipes, change: Callable[[Any], Any]) -> "Candidates":
        satisfied = {text: change(is_met) for text, is_met in self.satisfied.items()}
        arrays: list[Any] = [None if array is None else change(array) for array in self._arrays]
        return Candidates(recipes, satisfied, *arrays)

    def to_host(self) -> "Candidates":
        latent = self.latent and self.latent.to_host()
        return replace(self._with(self.recipes.to_host(), to_host), latent=latent)

    def take(self, rows: Ints) -> "Candidates":
        return self._with(self.recipes.take(rows), lambda array: array[rows])

    def part(self, start: int, stop: int) -> "Candidates":
        is_whole = start == 0 and stop >= len(self.recipes)
        return self if is_whole else self.take(self.recipes.xp.arange(start, min(stop, len(self.recipes))))

    def parts(self, size: int = 2048) -> Iterator["Candidates"]:
        return (self.part(start, start + size) for start in range(0, len(self.recipes), size))

    @classmethod
    def join(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Concatenate candidates that have passed, and so need no record of the clauses."""
        if len(parts) == 1:
            return replace(parts[0], satisfied={}, latent=None)
        xp, fields = parts[0].recipes.xp, zip(*(part._arrays for part in parts))
        arrays: list[Any] = [None if each[0] is None else xp.concatenate(each) for each in fields]
        return cls(Recipes.join(part.recipes for part in parts), {}, *arrays)

    @property
    def formulas(self) -> Recipes:
        """The recipes of a model of sites in formula units, even if a total has scaled them."""
        recipes = self.recipes
        if self.atoms is None:
            return recipes
        factors = self.atoms / recipes.sum_rows(recipes.amounts)
        return recipes.with_amounts((recipes.amounts * factors[recipes.rows]).round(3))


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


def draw(plan: SamplingPlan, streams: Streams, rows: int) -> Candidates:
    """Draw so many candidates on the plan's device: lists, amounts under the laws, and then `finish`."""
    list_stream, amount_stream = streams
    if plan.variation is not None:
        count = len(plan.variation.originals.recipes)
        origins = (list_stream.integers(count) + np.arange(rows)) % count  # They take turns.
        originals = plan.variation.originals.take(origins)
        lists, recipes = plan.variation.vary(plan, originals.recipes, streams)
        varied = finish(plan, lists, recipes, amount_stream, np.zeros(rows), originals.settings)
        return replace(varied, origins=origins)
    lists, log_weights = draw_lists(plan, list_stream, rows)
    if plan.tilt is None or plan.masks_only or not isinstance(score := plan.model.score, FastScore):
        return finish(plan, lists, draw_amounts(plan, lists, amount_stream), amount_stream, log_weights)
    recipes, latent, amount_log_weights = plan.tilt.sample_amounts(
        score, unscaled(plan, lists), plan.score_target, amount_stream
    )
    return replace(
        finish(plan, lists, recipes, amount_stream, log_weights + amount_log_weights), latent=latent
    )


def draw_lists(plan: SamplingPlan, rng: Generator, rows: int) -> tuple[Recipes, Floats]:
    """Ingredient lists that obey the brief, with its fixed amounts filled in, and their log weights."""
    tilt, log_weights = plan.tilt, None
    if tilt is not None:
        mask = plan.model.fast_mask("a brief")
        lists, log_weights = conditioning.sample_tilted(
            mask, plan.mask_condition, tilt.sizes, tilt.log_factors, rows, plan.mask_target, rng
        )
    elif plan.is_conditioned:
        mask = plan.model.fast_mask("a brief")
        lists = conditioning.sample_given(mask, plan.mask_condition, rows, plan.mask_target, rng)
    else:
        lists = plan.model.mask.sample(rng, rows, plan.mask_target)
    if not np.isnan(plan.constraints.fixed).all():
        lists = lists.with_amounts(lists.look_up(plan.constraints.fixed))
    return lists, lists.xp.zeros(rows) if log_weights is None else log_weights


def unscaled(plan: SamplingPlan, lists: Recipes) -> Recipes:
    """The lists as the model takes them. No one factor turns shares of a total into counts of atoms."""
    if plan.scales_formulas:
        return lists.with_amounts(lists.amounts * np.nan)
    return lists if plan.scale == 1 else lists.with_amounts(lists.amounts / plan.scale)


def draw_amounts(plan: SamplingPlan, lists: Recipes, rng: Generator, any_shape: bool = False) -> Recipes:
    """Sample the amounts that `lists` lacks, under the model's laws."""
    if plan.masks_only:
        return lists
    sample = plan.model.score.sample_any_shape if any_shape else plan.model.score.sample
    return sample(rng, unscaled(plan, lists), plan.score_target)


def _checked_counts(
    plan: SamplingPlan, lists: Recipes, formulas: Recipes
) -> tuple[Recipes, dict[str, Bools]]:
    """The formulas, with ones in place of any counts that were declined, and the tests that they must pass.

    Beside a total, a fixed amount is no count, so the scaled formula must come near it.
    """
    xp, total = lists.xp, plan.constraints.total
    is_declined, is_fixed = xp.isnan(formulas.amounts), ~xp.isnan(lists.amounts)
    satisfied = {"having the sites of a known compound": lists.sum_rows(is_declined) == 0}
    formulas = formulas.with_amounts(xp.where(is_declined, 1.0, formulas.amounts))
    if total is not None and is_fixed.any():
        every_entry = xp.ones(len(is_fixed), bool)
        formulas = scale_to_total(formulas, every_entry, total.low, formulas.look_up(total.weights))
        is_far = is_fixed & (abs(formulas.amounts - lists.amounts) > _FIXED_SHARE_TOLERANCE * lists.amounts)
        satisfied[f"a formula that has the given amounts at {total.text}"] = lists.sum_rows(is_far) == 0
    return formulas, satisfied


def finish(
    plan: SamplingPlan,
    lists: Recipes,
    recipes: Recipes,
    rng: Generator,
    log_weights: Floats,
    carried_settings: Floats | None = None,
) -> Candidates:
    """Take from `recipes` the amounts that `lists` leaves open, round them, draw settings, and test.

    Every bound is tested on the values that will be printed. `carried_settings` are the codes of settings
    that these recipes come with. Those that the brief allows are kept.
    """
    xp = lists.xp
    laws_satisfied: dict[str, Bools] = {}
    distance_moved, settings = xp.zeros(len(lists)), xp.zeros((len(lists), 0))
    atoms = recipes.sum_rows(recipes.amounts) if plan.scales_formulas else None
    if plan.repair is not None:
        free = xp.isnan(lists.amounts)
        if plan.model.has_sites:
            recipes, laws_satisfied = _checked_counts(plan, lists, recipes)
        filled = lists.with_amounts(xp.where(free, recipes.amounts, lists.amounts))
        recipes, is_repaired, distance_moved = plan.repair.finish(filled, free, plan.max_move)
        laws_satisfied |= is_repaired
    if plan.setting_ranges and (stage := plan.model.settings_stage) is not None:
        spans = xp.asarray(plan.constraints.spans)[:, None] + xp.zeros((len(recipes), 1))
        if carried_settings is not None:
            is_allowed = (spans[0] <= carried_settings) & (carried_settings <= spans[1])
            spans = xp.where(is_allowed, carried_settings, spans)
        uniform = rng.random((len(recipes), len(stage.setting_ranges), 2))
        settings, log_span_chances = stage.sample(recipes, spans, plan.score_target, uniform)
        log_weights = log_weights + log_span_chances
    predictions = plan.predictor.predict(recipes, settings) if plan.predictor else {}
    covariates = plan.constraints.covariates(recipes, settings, predictions)
    satisfied = check(plan.constraints.bounds, recipes, covariates) | laws_satisfied
    return Candidates(recipes, satisfied, log_weights, distance_moved, covariates, atoms=atoms)


def to_recipes(plan: SamplingPlan, candidates: Candidates) -> Recipes:
    """The candidates as they are written, with their settings, predictions and any other keys."""
    covariates = to_host(candidates.covariates)
    recipes = as_records(candidates.recipes.to_host(), covariates, plan.setting_ranges, plan.last_keys)
    if plan.predictor is not None:
        recipes = plan.predictor.add_predictions(recipes, covariates)
    if plan.variation is None or candidates.origins is None:
        return recipes
    labels = (plan.variation.originals.labels[row] for row in candidates.origins.tolist())
    return recipes.with_keys({"origin": label} | record for label, record in zip(labels, recipes))
