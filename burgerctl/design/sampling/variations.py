"""--near: candidates that are given recipes, noised part of the way and reversed under the brief."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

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
_ROWS = 512


class VariationSampler(CandidateSampler):
    """A variation keeps those settings of its original that the brief allows."""

    farthest = 3.0

    def __init__(
        self,
        model: Model,
        constraints: Constraints,
        aims: tuple[GuidanceTarget | None, GuidanceTarget | None],
        masks_only: bool,
        brief: Brief,
    ) -> None:
        self.mask = model.fast_mask("--near")
        super().__init__(model, constraints, aims, masks_only)
        self.rows, self.can_tilt = min(_ROWS, self.rows), False
        self.level = DEFAULT_LEVEL if brief.level is None else brief.level
        if not 0 < self.level <= 1:
            raise UsageError(f"--level takes a share above 0 and up to 1, not {self.level:g}")
        given = read_all(brief.near) if isinstance(brief.near, str | Path) else brief.near
        if not isinstance(given, Recipes) or not len(given):
            raise UsageError("a brief's near is a file, or Recipes that are not empty")
        given = UnitConverter(model.unit)(given)
        if (given.amounts < 0).any():
            raise BurgerctlError("--near needs recipes, and these have negative amounts")
        self.labels = [record.get("name", record.get("id", row)) for row, record in enumerate(given)]
        self.own = codes_of(model.setting_ranges, given)
        self.originals = given.with_amounts(given.amounts).over(model.ingredients)

    @property
    def is_weighted(self) -> bool:
        return False

    def check_size(self) -> None:
        """An original may be of any size."""

    def learn_scale(self, streams: Streams) -> None:
        if (total := self.constraints.total) is not None:
            sums = self.originals.sum_rows(
                np.nan_to_num(total.weights[self.originals.indices] * self.originals.amounts)
            )
            self.scale = total.low / usual if (usual := float(np.median(sums))) > 0 else 1.0

    def draft(self, streams: Sequence[Streams], plan: SamplingPlan) -> list[Candidates]:
        return [self._vary(pair, plan.reach) for pair in streams]

    def _vary(self, streams: Streams, reach: float) -> Candidates:
        constraints, rng = self.constraints, streams[0]
        origins = (rng.integers(len(self.originals)) + np.arange(self.rows)) % len(self.originals)
        originals = self.originals.take(origins)
        stays = (rng.random(len(originals.indices)) >= self.level) & ~constraints.banned[originals.indices]
        left = Recipes.from_masks(
            originals.names, self._fitted(originals.keep(stays), streams).masks() | constraints.required
        )
        lists = self.mask.recipes(
            conditioning.complete(self.mask, left, self.given, self.mask_aim, rng, self.level)
        )
        recipes = lists = lists.with_amounts(constraints.fixed[lists.indices])
        if not self.masks_only:
            score = self.model.score
            assert isinstance(score, FastScore)
            before = originals.dense()[lists.rows, lists.indices]
            scaled = lists.with_amounts(lists.amounts / self.scale)
            recipes = score.vary(scaled, before, self.level, self.score_aim, streams[1])
        drafts = self.judged(lists, recipes, streams[1:], reach, np.zeros(self.rows), self.own[origins])
        return replace(drafts, origins=origins)

    def _fitted(self, left: Recipes, streams: Streams) -> Recipes:
        """What is left of the originals, less as many more at random as a limit on a count demands."""
        forced = self.constraints.required | self.mask.staples
        left = left.keep(~forced[left.indices])
        for bound in (b for b in self.constraints.bounds if b.on_lists_alone and b.counts is not None):
            for sign, limit in bound.sides():
                assert bound.counts is not None
                costs = -sign * bound.counts
                if (costs >= 0).all():
                    order = np.argsort(left.rows + streams[0].random(len(left.rows)))
                    running, spent = costs[left.indices[order]].cumsum(), np.zeros(len(order))
                    spent[order] = running - np.append(0, running)[left.offsets[left.rows]]
                    left = left.keep(
                        (spent <= -sign * limit - costs @ forced + 1e-9) | (costs[left.indices] == 0)
                    )
        return left

    def recipes(self, drafts: Candidates) -> Recipes:
        assert drafts.origins is not None
        recipes = super().recipes(drafts)
        return recipes.with_keys(
            {"origin": self.labels[row]} | r for row, r in zip(drafts.origins.tolist(), recipes)
        )
