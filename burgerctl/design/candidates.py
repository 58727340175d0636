"""Candidates for a brief: lists, then amounts, then scaling, rounding and the bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data import limits
from burgerctl.data.digits import significant, significant_to_total
from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.design.brief import Terms
from burgerctl.engine.fast import conditioning
from burgerctl.engine.stage import Aim
from burgerctl.models.model import Model


@dataclass(frozen=True)
class Drafts:
    """Finished candidates, and for each condition that can fail, which of them meet it."""

    recipes: Recipes
    held: dict[str, Bools]

    @property
    def passed(self) -> Bools:
        return np.all([np.ones(len(self.recipes), bool), *self.held.values()], 0)

    def accepted(self) -> Recipes:
        passed = self.passed
        return self.recipes if passed.all() else self.recipes.take(np.flatnonzero(passed))

    def split(self, rows: int) -> list["Drafts"]:
        return [
            Drafts(part, {text: held[i * rows : (i + 1) * rows] for text, held in self.held.items()})
            for i, part in enumerate(self.recipes.parts(rows))
        ]


class Drafter:
    def __init__(
        self, model: Model, terms: Terms, aims: tuple[Aim | None, Aim | None], masks_only: bool
    ) -> None:
        self.model, self.terms, self.masks_only = model, terms, masks_only
        self.mask_aim, self.score_aim = aims
        self.steered = bool(terms.required.any() or terms.banned.any())
        self.scale = 1.0
        """How much --total is expected to scale by. The model sees a fixed amount divided by it."""
        if masks_only and terms.needs_amounts:
            raise UsageError("--total, --where and fixed amounts need amounts; drop --masks-only")
        if self.steered:
            staples = model.fast_mask("requiring or ruling out an ingredient").staples
            if always := [quote(model.ingredients[i]) for i in np.flatnonzero(staples & terms.banned)]:
                raise UsageError(f"every training recipe holds {listing(always)}, so every sample does")

    @property
    def may_reject(self) -> bool:
        return self.terms.needs_amounts

    @property
    def patience(self) -> int:
        """The blocks of candidates that take a few seconds, after which a brief is given up."""
        return 3 if self.model.method == "paper" else 10 if self.steered else 24

    def check_size(self) -> None:
        if not self.steered:
            return
        stage = self.model.fast_mask("a brief")
        seen = np.flatnonzero(stage.size_chances(None)) + stage.staples.sum()
        fewest, most = (self.terms.required | stage.staples).sum(), (~self.terms.banned).sum()
        if not ((fewest <= seen) & (seen <= most)).any():
            raise UsageError(
                f"the brief calls for {fewest} to {most} ingredients, and no training recipe has such a "
                f"number: they have {seen[0]} to {seen[-1]}"
            )

    def lists(self, streams: Sequence[Generator], rows: int) -> Recipes:
        """Ingredient lists that obey the brief, with its fixed amounts filled in."""
        if not self.steered:
            return self.model.mask.sample(streams, rows, self.mask_aim)
        stage, terms = self.model.fast_mask("a brief"), self.terms
        lists = Recipes.join(
            conditioning.sample_given(stage, terms.required, terms.banned, rows, self.mask_aim, rng)
            for rng in streams
        )
        return lists.with_amounts(terms.fixed[lists.indices])

    def learn_scale(self, streams: tuple[Generator, Generator]) -> None:
        total = self.terms.total
        if total is None or np.isnan(self.terms.fixed).all():
            return
        lists = self.lists(streams[:1], self.model.mask.block_rows)
        plain = self.model.score.sample(
            streams[1:], lists.with_amounts(lists.amounts * np.nan), self.score_aim
        )
        usual = float(np.median(plain.sum_rows(total.weights[plain.indices] * plain.amounts)))
        self.scale = total.low / usual if usual > 0 else 1.0

    def weigh(self, lists: Recipes, streams: Sequence[Generator]) -> Drafts:
        """Give amounts to the entries that have none, and test the result as it will be printed."""
        held = {"having an ingredient": lists.sizes > 0}
        if self.masks_only:
            return Drafts(lists, held)
        free, total, score = np.isnan(lists.amounts), self.terms.total, self.model.score
        recipes = score.sample(streams, lists.with_amounts(lists.amounts / self.scale), self.score_aim)
        amounts = np.where(free, recipes.amounts, lists.amounts)
        if total is not None:
            amounts, held[total.text] = _scaled(lists, amounts, free, total.weights, total.low)
        elif score.total is not None:
            held[f"the model's total of {score.total:g}"] = _meets(lists.sum_rows(amounts), score.total)
        amounts = amounts.clip(limits.SMALLEST_AMOUNT, limits.LARGEST_AMOUNT)
        fixed_sum = score.total if total is None else total.low if (total.weights == 1).all() else None
        if fixed_sum is None:
            amounts = significant(amounts)
        else:
            amounts = significant_to_total(lists.with_amounts(amounts), fixed_sum, free.astype(float))
        amounts = np.where(free, amounts, lists.amounts)
        for bound in self.terms.bounds:
            values = lists.sum_rows(bound.weights[lists.indices] * amounts)
            shown = significant(values)  # as `annotate` prints a property
            held[bound.text] = (np.minimum(values, shown) >= bound.low) & (
                np.maximum(values, shown) <= bound.high
            )
        return Drafts(lists.with_amounts(amounts), held)

    @staticmethod
    def obstacle(drafts: Sequence[Drafts]) -> str:
        tried, met = sum(len(d.recipes) for d in drafts), sum(int(d.passed.sum()) for d in drafts)
        counts = {text: sum(int(d.held[text].sum()) for d in drafts) for text in drafts[0].held}
        rarest, *others = sorted(counts, key=lambda text: counts[text])
        rest = [f"{text} in {counts[text]:,}" for text in others if counts[text] < tried]
        return f"the obstacle is {rarest}, which held in {counts[rarest]:,} of {tried:,} candidates" + (
            f" ({listing(rest)}; all together in {met:,})" if rest else ""
        )


def _meets(values: Floats, total: float) -> Bools:
    return np.abs(values - total) <= 5e-4 * total


def _scaled(
    lists: Recipes, amounts: Floats, free: Bools, weights: Floats, total: float
) -> tuple[Floats, Bools]:
    """The free amounts times one factor a recipe, and whether that reaches the total."""
    parts = weights[lists.indices] * amounts
    movable, fixed = lists.sum_rows(parts * free), lists.sum_rows(parts * ~free)
    factor = np.divide(total - fixed, movable, out=np.zeros(len(lists)), where=movable != 0)
    amounts = np.where(free & (factor > 0)[lists.rows], amounts * factor[lists.rows], amounts)
    return amounts, _meets(lists.sum_rows(weights[lists.indices] * amounts), total)
