"""Candidates for a brief: lists, then amounts, then settings, and the test of every clause."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.settings import as_settings
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import Constraints, StepConstraint
from burgerctl.design.brief.contradiction import Clause, ranges_of
from burgerctl.design.sampling.postprocessing import Postprocessed, Postprocessor
from burgerctl.design.sampling.predictions import SamplePredictor
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.fast.tilting import LatentNoise, Tilt
from burgerctl.engine.stage import GuidanceTarget
from burgerctl.models.model import Model

Streams = tuple[Generator, Generator]
"""One for the lists and one for the amounts, so that --masks-only gives a seed's very lists."""


@dataclass(frozen=True)
class SamplingPlan:
    """How candidates are drawn. The default is the model's own way, with plain rejection."""

    tilt: Tilt | None = None
    reach: float = 0.0
    """How far outside its bounds a candidate may be, in log amount, and still be moved inside."""
    ceiling: float | None = None
    """A candidate that obeys is kept with the chance of its weight over this one; both are logs."""


@dataclass(frozen=True)
class Candidates:
    """Finished candidates, and for each clause that can fail, which of them meet it.

    By their weights, those that pass are a sample of the model's recipes that obey.
    """

    recipes: Recipes
    satisfied: dict[str, Bools]
    log_weights: Floats
    moved: Floats
    covariates: Floats
    origins: Ints | None = None
    noises: LatentNoise | None = field(default=None, repr=False)

    @property
    def passed(self) -> Bools:
        return np.all([np.ones(len(self.recipes), bool), *self.satisfied.values()], 0)

    def take(self, rows: Ints) -> "Candidates":
        satisfied = {text: met[rows] for text, met in self.satisfied.items()}
        arrays = self.log_weights[rows], self.moved[rows], self.covariates[rows]
        return Candidates(
            self.recipes.take(rows), satisfied, *arrays, None if self.origins is None else self.origins[rows]
        )

    def split(self, rows: int) -> list["Candidates"]:
        starts = range(0, len(self.recipes), rows)
        return [self] if len(starts) == 1 else [self.take(np.arange(start, start + rows)) for start in starts]


def obstacle(drafts: Sequence[Candidates]) -> str:
    tried, met = sum(len(d.recipes) for d in drafts), sum(int(d.passed.sum()) for d in drafts)
    counts = {text: sum(int(d.satisfied[text].sum()) for d in drafts) for text in drafts[0].satisfied}
    rarest, *others = sorted(counts, key=lambda text: counts[text])
    if counts[rarest] == tried:
        return "the obstacle is its settings, which few recipes fit"
    rest = [f"{text} in {counts[text]:,}" for text in others if counts[text] < tried]
    return f"the obstacle is {rarest}, which held in {counts[rarest]:,} of {tried:,} candidates" + (
        f" ({listing(rest)}; all together in {met:,})" if rest else ""
    )


class CandidateSampler:
    farthest = 0.1
    """The largest `reach` of a plan: beyond it a moved recipe is no longer one of the model's."""

    def __init__(
        self,
        model: Model,
        constraints: Constraints,
        aims: tuple[GuidanceTarget | None, GuidanceTarget | None],
        masks_only: bool,
    ) -> None:
        self.model, self.constraints, self.masks_only = model, constraints, masks_only
        self.mask_aim, self.score_aim = aims
        self.rows, self.can_tilt = model.mask.block_rows, model.method == "fast"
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
            if always := [
                quote(model.ingredients[i])
                for i in np.flatnonzero(staples & constraints.banned & ~constraints.required)
            ]:
                raise UsageError(f"every training recipe holds {listing(always)}, so every sample does")
        self.forecaster = SamplePredictor(model, constraints) if constraints.predicted else None
        self.postprocessor = None if masks_only else Postprocessor(constraints, model.score)
        self.on_device = None
        if model.device != "cpu" and model.is_fast:
            from burgerctl.design.sampling.device.batches import DeviceBatches

            self.on_device = DeviceBatches(model, self.postprocessor, aims)

    @property
    def may_reject(self) -> bool:
        return self.constraints.needs_amounts or bool(self.constraints.bounds)

    @property
    def is_weighted(self) -> bool:
        """Whether even the model's own candidates differ in weight, as they do for a fixed setting."""
        return bool(np.isfinite(self.constraints.spans).any())

    @property
    def patience(self) -> int:
        """The blocks of candidates that take a few seconds, after which a brief is given up."""
        return 3 if self.model.method == "paper" else 10 if self.conditioned else 24

    def facts(self, whole_lists: bool) -> list[Clause]:
        """What the model holds every sample to. Lists that it does not draw itself may have any size."""
        model, n = self.model, len(self.model.ingredients)
        nothing = np.zeros(n)
        facts = ranges_of(model.setting_ranges, self.constraints, "model")
        if self.postprocessor is not None:
            facts += (
                [self.postprocessor.total] if self.postprocessor.total and not self.constraints.total else []
            )
            own = self.postprocessor.own_steps * np.isnan(self.constraints.fixed).all()
            for size in np.unique(own[own > 0]).tolist():
                facts.append(
                    StepConstraint(f"the model's grid of {size:g} (--step sets another)", own == size, size)
                )
        if self.can_tilt and whole_lists:
            stage = model.fast_mask("a brief")
            fewest, most = (np.flatnonzero(stage.size_chances(None)) + stage.staples.sum())[[0, -1]]
            text = f"the {fewest} to {most} ingredients of every training recipe"
            facts.append(LinearClause(text, nothing, fewest, most, counts=nothing + 1))
            for i in np.flatnonzero(stage.staples).tolist():
                text = f"the {quote(model.ingredients[i])} of every training recipe"
                facts.append(LinearClause(text, nothing, 1, counts=1.0 * (np.arange(n) == i)))
        return facts

    def check_size(self) -> None:
        if not self.conditioned:
            return
        stage = self.model.fast_mask("a brief")
        seen = np.flatnonzero(stage.size_chances(None)) + stage.staples.sum()
        fewest, most = (self.constraints.required | stage.staples).sum(), (~self.constraints.banned).sum()
        allowed = np.flatnonzero(self.constraints.sizes)
        fewest, most = max(fewest, allowed.min(initial=most)), min(most, allowed.max(initial=0))
        if not ((fewest <= seen) & (seen <= most)).any():
            raise UsageError(
                f"the brief calls for {fewest} to {most} ingredients, and no training recipe has such a "
                f"number: they have {seen[0]} to {seen[-1]}"
            )

    @property
    def given(self) -> conditioning.MaskCondition:
        return conditioning.MaskCondition(
            self.constraints.required, self.constraints.banned, self.constraints.sizes
        )

    def _fixed(self, lists: Recipes) -> Recipes:
        return lists.with_amounts(self.constraints.fixed[lists.indices])

    def _lists(self, streams: Sequence[Generator]) -> Recipes:
        """Ingredient lists that obey the brief, with its fixed amounts filled in."""
        if not self.conditioned and self.on_device:
            return self.on_device.lists(streams)
        if not self.conditioned:
            return self.model.mask.sample(streams, self.rows, self.mask_aim)
        stage = self.model.fast_mask("a brief")
        blocks = (
            conditioning.sample_given(stage, self.given, self.rows, self.mask_aim, rng) for rng in streams
        )
        return self._fixed(Recipes.join(blocks))

    def learn_scale(self, streams: Streams) -> None:
        total = self.constraints.total
        if total is None or np.isnan(self.constraints.fixed).all():
            return
        lists = self._lists(streams[:1])
        plain = self.model.score.sample(
            streams[1:], lists.with_amounts(lists.amounts * np.nan), self.score_aim
        )
        usual = float(np.median(plain.sum_rows(total.weights[plain.indices] * plain.amounts)))
        self.scale = total.low / usual if usual > 0 else 1.0

    def draft(self, streams: Sequence[Streams], plan: SamplingPlan) -> list[Candidates]:
        """One block of candidates for each pair of streams."""
        if plan.tilt is not None:
            return [self.tilted(pair, plan.tilt, plan.reach, self.rows) for pair in streams]
        of_lists, of_amounts = zip(*streams)
        if self.on_device and not (self.masks_only or plan.reach) and np.isnan(self.constraints.fixed).all():
            done = self.on_device.recipes(self._lists(of_lists) if self.conditioned else of_lists, of_amounts)
            return self._tested(done, of_amounts, np.zeros(len(done.recipes)), None).split(self.rows)
        return self.weigh(self._lists(of_lists), of_amounts, plan.reach).split(self.rows)

    def tilted(self, streams: Streams, tilt: Tilt, reach: float, rows: int) -> Candidates:
        mask = self.model.fast_mask("a brief")
        lists, logs = conditioning.sample_tilted(
            mask, self.given, tilt.sizes, tilt.log_factors, rows, self.mask_aim, streams[0]
        )
        if self.masks_only:
            return self.judged(lists, lists, streams[1:], reach, logs)
        lists, score = self._fixed(lists), self.model.score
        assert isinstance(score, FastScore)
        recipes, noises, more = tilt.weigh(
            score, lists.with_amounts(lists.amounts / self.scale), self.score_aim, streams[1]
        )
        return replace(self.judged(lists, recipes, streams[1:], reach, logs + more), noises=noises)

    def weigh(
        self, lists: Recipes, streams: Sequence[Generator], reach: float, own: Floats | None = None
    ) -> Candidates:
        """Give amounts to the entries that have none. `own` are the settings that these recipes come with."""
        scaled = lists.with_amounts(lists.amounts / self.scale)
        recipes = lists if self.masks_only else self.model.score.sample(streams, scaled, self.score_aim)
        return self.judged(lists, recipes, streams, reach, np.zeros(len(lists)), own)

    def judged(
        self,
        lists: Recipes,
        recipes: Recipes,
        streams: Sequence[Generator],
        reach: float,
        log_weights: Floats,
        own: Floats | None = None,
    ) -> Candidates:
        """Finish the amounts that `lists` leaves open, and test the result."""
        done = Postprocessed(recipes, {}, np.zeros(len(lists)))
        if self.postprocessor is not None:
            free = np.isnan(lists.amounts)
            done = self.postprocessor.finish(
                lists.with_amounts(np.where(free, recipes.amounts, lists.amounts)), free, reach
            )
        return self._tested(done, streams, log_weights, own)

    def _tested(
        self, done: Postprocessed, streams: Sequence[Generator], log_weights: Floats, own: Floats | None
    ) -> Candidates:
        """Draw the settings, and test what will be printed."""
        recipes, totals, moved = done
        satisfied = {"having an ingredient": recipes.sizes > 0} | totals
        settings: Floats = np.zeros((len(recipes), 0))
        if self.postprocessor is not None and (stage := self.model.settings_stage) is not None:
            spans = self.constraints.spans[:, None].repeat(len(recipes), 1)
            shape = len(recipes) // len(streams), len(stage.setting_ranges), 2
            uniform = np.concatenate([rng.random(shape) for rng in streams])
            if own is not None:
                spans = np.where((spans[0] <= own) & (own <= spans[1]), own, spans)
            settings, logs = stage.sample(recipes, spans, self.score_aim, uniform)
            log_weights = log_weights + logs
        predictions = self.forecaster.printed(recipes, settings) if self.forecaster else {}
        covariates = self.constraints.covariates(recipes, settings, predictions)
        for bound in self.constraints.bounds:
            satisfied[bound.text] = satisfied.get(bound.text, True) & bound.holds(recipes, covariates)
        return Candidates(recipes, satisfied, log_weights, moved, covariates)

    def recipes(self, drafts: Candidates) -> Recipes:
        """With their settings, and whatever else a record must say."""
        recipes, setting_ranges = drafts.recipes, () if self.masks_only else self.model.setting_ranges
        if setting_ranges or self.model.marks:
            chosen = as_settings(setting_ranges, drafts.covariates)
            recipes = recipes.with_keys({"ingredients": None} | other | self.model.marks for other in chosen)
        return self.forecaster.told(recipes, drafts.covariates) if self.forecaster else recipes
