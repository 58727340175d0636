"""Variations for --near: given recipes are noised part of the way, and reversed under the brief."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Recipes
from burgerctl.data.settings import codes_of
from burgerctl.design.brief.constraints import Constraints
from burgerctl.design.brief.request import Brief
from burgerctl.design.sampling.candidates import Candidates, CandidateSampler, SamplingPlan, Streams
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.stage import GuidanceTarget
from burgerctl.formats.conversion import UnitConverter
from burgerctl.formats.reading import read_all
from burgerctl.models.model import Model

DEFAULT_LEVEL = 0.3
_MAX_BLOCK_ROWS = 512


class VariationSampler(CandidateSampler):
    """Draws candidates as variations of the brief's `near` recipes.

    A variation keeps those settings of its original that the brief allows.
    """

    move_limit = 3.0

    def __init__(
        self,
        model: Model,
        constraints: Constraints,
        guidance_targets: tuple[GuidanceTarget | None, GuidanceTarget | None],
        masks_only: bool,
        brief: Brief,
    ) -> None:
        self.mask = model.fast_mask("--near")
        super().__init__(model, constraints, guidance_targets, masks_only)
        self.block_rows = min(_MAX_BLOCK_ROWS, self.block_rows)
        self.can_tilt = False
        self.level = DEFAULT_LEVEL if brief.level is None else brief.level
        if not 0 < self.level <= 1:
            raise UsageError(f"--level takes a share above 0 and up to 1, not {self.level:g}")
        assert brief.near is not None
        originals = read_all(brief.near)
        if not isinstance(originals, Recipes) or not len(originals):
            raise UsageError("a brief's near is a file, or Recipes that are not empty")
        originals = UnitConverter(model.unit)(originals)
        if (originals.amounts < 0).any():
            raise BurgerctlError("--near needs recipes, and these have negative amounts")
        self.labels = [record.get("name", record.get("id", row)) for row, record in enumerate(originals)]
        self.carried_settings = codes_of(model.setting_ranges, originals)
        self.originals = originals.with_amounts(originals.amounts).over(model.ingredients)

    @property
    def is_weighted(self) -> bool:
        return False

    def check_size(self) -> None:
        """There is nothing to check, since an original may be of any size."""

    def estimate_scale(self, streams: Streams) -> None:
        """Estimate `scale` from the originals' median total."""
        total = self.constraints.total
        if total is not None:
            contributions = np.nan_to_num(total.weights[self.originals.indices] * self.originals.amounts)
            median_total = float(np.median(self.originals.sum_rows(contributions)))
            self.scale = total.low / median_total if median_total > 0 else 1.0

    def draw_blocks(self, streams: Sequence[Streams], plan: SamplingPlan) -> list[Candidates]:
        return [self._vary(pair, plan.max_move) for pair in streams]

    def _vary(self, streams: Streams, max_move: float) -> Candidates:
        """Draw one block of variations, which takes the originals in turn from a random start."""
        constraints = self.constraints
        rng = streams[0]
        origins = (rng.integers(len(self.originals)) + np.arange(self.block_rows)) % len(self.originals)
        originals = self.originals.take(origins)
        stays = (rng.random(len(originals.indices)) >= self.level) & ~constraints.banned[originals.indices]
        remaining = self._trim_to_counts(originals.keep(stays), streams)
        partial = Recipes.from_masks(originals.names, remaining.masks() | constraints.required)
        picks = conditioning.complete(
            self.mask, partial, self.mask_condition, self.mask_target, rng, self.level
        )
        lists = self.mask.recipes(picks)
        recipes = lists = lists.with_amounts(constraints.fixed[lists.indices])
        if not self.masks_only:
            score = self.model.score
            assert isinstance(score, FastScore)
            original_amounts = originals.dense()[lists.rows, lists.indices]
            scaled = lists.with_amounts(lists.amounts / self.scale)
            recipes = score.vary(scaled, original_amounts, self.level, self.score_target, streams[1])
        log_weights = np.zeros(self.block_rows)
        candidates = self.finish(
            lists, recipes, streams[1:], max_move, log_weights, self.carried_settings[origins]
        )
        return replace(candidates, origins=origins)

    def _trim_to_counts(self, lists: Recipes, streams: Streams) -> Recipes:
        """Drop further ingredients at random, until the lists meet every upper limit on a count.

        Required ingredients and staples count towards the limits, but are left out of the result.
        """
        forced = self.constraints.required | self.mask.staples
        lists = lists.keep(~forced[lists.indices])
        for bound in self.constraints.bounds:
            if not bound.on_lists_alone or bound.counts is None:
                continue
            for sign, limit in bound.sides():
                costs = -sign * bound.counts
                if (costs >= 0).all():
                    order = np.argsort(lists.rows + streams[0].random(len(lists.rows)))
                    cumulative = costs[lists.indices[order]].cumsum()
                    spent = np.zeros(len(order))  # by each recipe up to each entry, in that order
                    spent[order] = cumulative - np.append(0, cumulative)[lists.offsets[lists.rows]]
                    allowance = -sign * limit - costs @ forced + 1e-9
                    lists = lists.keep((spent <= allowance) | (costs[lists.indices] == 0))
        return lists

    def to_recipes(self, candidates: Candidates) -> Recipes:
        assert candidates.origins is not None
        recipes = super().to_recipes(candidates)
        return recipes.with_keys(
            {"origin": self.labels[row]} | r for row, r in zip(candidates.origins.tolist(), recipes)
        )
