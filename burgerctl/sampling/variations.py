"""Variations for --near and --replace: given recipes are noised part of the way, and reversed."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.settings import codes_of
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.likelihood import Substitutes, substitutes
from burgerctl.engine.fast.score import FastScore
from burgerctl.formats.records.formulas import is_formula_argument, read_formula
from burgerctl.formats.sources import DataSource
from burgerctl.models.model import Model
from burgerctl.sampling.candidates import Candidates, CandidateSampler, SamplingPlan, Streams

DEFAULT_LEVEL = 0.3
_MAX_BLOCK_ROWS = 512
log = logging.getLogger(__name__)

_MAX_LISTS = 1000


class Originals(NamedTuple):
    """The recipes to vary over a model's ingredients, with the codes of their settings, and their labels."""

    recipes: Recipes
    settings: Floats
    labels: Sequence[object]

    @classmethod
    def read(cls, source: DataSource, model: Model) -> "Originals":
        if is_formula_argument(source, model.ingredients):
            recipes = model.input.convert(read_formula(str(source), model.total))
        else:
            recipes = model.input.read_all(source)
        if not isinstance(recipes, Recipes) or not len(recipes):
            raise UsageError("a brief's near is a file, or Recipes that are not empty")
        if (recipes.amounts < 0).any():
            raise BurgerctlError("--near needs recipes, and these have negative amounts")
        labels = [record.get("name", record.get("id", row)) for row, record in enumerate(recipes)]
        settings = codes_of(model.setting_ranges, recipes)
        return cls(recipes.with_amounts(recipes.amounts).over(model.ingredients), settings, labels)

    def take(self, rows: Ints) -> "Originals":
        return Originals(self.recipes.take(rows), self.settings[rows], [self.labels[row] for row in rows])


class VariationSampler(CandidateSampler):
    """Draws candidates as variations of some originals, under the brief of a `plain` sampler.

    A variation keeps those settings of its original that the brief allows. Unless it `keeps_size`, it is
    brought to the model's budget.
    """

    move_limit = 3.0

    def __init__(
        self, plain: CandidateSampler, originals: Originals, level: float, keeps_size: bool = True
    ) -> None:
        self.mask = plain.model.fast_mask("--near")
        targets = plain.mask_target, plain.score_target
        super().__init__(plain.model, plain.constraints, targets, plain.masks_only, plain.sample_predictor)
        self.scale = plain.scale
        self.block_rows = min(_MAX_BLOCK_ROWS, self.block_rows)
        self.can_tilt = False
        if not 0 < level <= 1:
            raise UsageError(f"--level takes a share above 0 and up to 1, not {level:g}")
        self.originals, self.level, self.keeps_size = originals, level, keeps_size

    @property
    def is_weighted(self) -> bool:
        return False

    def estimate_scale(self, streams: Streams) -> None:
        """Estimate `scale` from the originals' median total."""
        total = self.constraints.total
        if total is not None:
            originals = self.originals.recipes
            contributions = np.nan_to_num(total.weights[originals.indices] * originals.amounts)
            median_total = float(np.median(originals.sum_rows(contributions)))
            self.scale = total.low / median_total if median_total > 0 else 1.0

    def _draw_origins(self, rng: Generator, rows: int) -> Ints:
        """A block takes the originals in turn, from a random start."""
        count = len(self.originals.recipes)
        return (rng.integers(count) + np.arange(rows)) % count

    def draw(self, streams: Streams, plan: SamplingPlan, rows: int) -> Candidates:
        constraints = self.constraints
        rng = streams[0]
        origins = self._draw_origins(rng, rows)
        originals = self.originals.recipes.take(origins)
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
            if not self.keeps_size:  # These originals are candidates, which --total has scaled.
                original_amounts /= self.scale
            keep_size = self.keeps_size and self.level < 1 and score.total is None
            recipes = score.vary(
                scaled, original_amounts, self.level, self.score_target, streams[1], keep_size
            )
        log_weights = np.zeros(rows)
        candidates = self.finish(
            lists, recipes, streams[1], plan.max_move, log_weights, self.originals.settings[origins]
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
            {"origin": self.originals.labels[row]} | r for row, r in zip(candidates.origins.tolist(), recipes)
        )


class SubstitutionSampler(VariationSampler):
    """Draws variations that differ from their original in one ingredient.

    The substitute starts from the amount that it replaces, which is noised by `level` and denoised among the
    others. Those keep their amounts, as far as the laws and the brief allow.
    """

    def __init__(self, plain: CandidateSampler, originals: Originals, level: float, removed: int) -> None:
        name = quote(plain.model.ingredients[removed])
        (rows,) = np.nonzero(originals.recipes.sum_rows(originals.recipes.indices == removed))
        if not len(rows):
            raise BurgerctlError(f"no recipe of --near has the {name} that is to be replaced")
        if len(rows) < len(originals.recipes):
            log.warning(
                "%d recipes of --near have no %s, and are left out", len(originals.recipes) - len(rows), name
            )
        super().__init__(plain, originals.take(rows), level)
        if self.mask.staples[removed]:
            raise UsageError(f"every training recipe holds {name}, so the model knows nothing in its place")
        self.removed = removed
        lists, self._list_of_row = np.unique(self.originals.recipes.masks(), axis=0, return_inverse=True)
        if len(lists) > _MAX_LISTS:
            raise UsageError(
                f"--replace takes up to {_MAX_LISTS:,} different lists of ingredients, the limit"
            )
        allowed = ~self.constraints.banned
        answers = list(self.model.run(lambda each: substitutes(self.mask, each, removed, allowed), lists, 1))
        if None in answers:
            raise BurgerctlError(f"the model knows no ingredient that could take the place of {name} here")
        self._report([answer for answer in answers if answer is not None], name)
        self._cumulative_chances = np.array([answer.chances for answer in answers if answer]).cumsum(1)

    def _report(self, answers: list[Substitutes], name: str) -> None:
        chances = np.mean([answer.chances for answer in answers], 0)
        likeliest = (i for i in np.argsort(-chances, kind="stable")[:5].tolist() if chances[i] >= 0.01)
        choices = listing([f"{self.model.ingredients[i]} ({chances[i]:.0%})" for i in likeliest])
        weak = sum(answer.are_weak for answer in answers)
        if weak:
            log.warning(
                "the model knows no good substitute for %s%s; what it puts in merely fits the rest: %s",
                name,
                f" in {weak} of these {len(answers)} lists" if len(answers) > 1 else "",
                choices,
            )
        else:
            log.info("most like %s here: %s", name, choices)

    def draw(self, streams: Streams, plan: SamplingPlan, rows: int) -> Candidates:
        rng = streams[0]
        origins = self._draw_origins(rng, rows)
        cumulative = self._cumulative_chances[self._list_of_row.ravel()[origins]]
        added = (cumulative < (1 - rng.random((len(origins), 1))) * cumulative[:, -1:]).sum(1)
        table = self.originals.recipes.take(origins).dense()
        table[np.arange(len(origins)), added] = table[:, self.removed]
        table[:, self.removed] = 0
        swapped = Recipes.from_masks(self.mask.names, (table != 0) | self.constraints.required, table)
        recipes = lists = swapped.with_amounts(self.constraints.fixed[swapped.indices])
        if not self.masks_only:
            score = self.model.score
            assert isinstance(score, FastScore)
            is_kept = (swapped.indices != added[swapped.rows]) & (swapped.amounts > 0)
            known = swapped.with_amounts(np.where(is_kept, swapped.amounts, np.nan))
            recipes = score.vary(
                known, swapped.amounts, self.level, self.score_target, streams[1], keep_size=True
            )
            if score.total is not None:
                sums = recipes.sum_rows(recipes.amounts)
                recipes = recipes.with_amounts(recipes.amounts * score.total / sums[recipes.rows])
        settings = self.originals.settings[origins]
        candidates = self.finish(lists, recipes, streams[1], plan.max_move, np.zeros(len(origins)), settings)
        return replace(candidates, origins=origins)
