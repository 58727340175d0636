"""The least change in log amounts that brings recipes within linear bounds, and keeps them positive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Floats, Ints, Recipes

ROUNDS = 16
LONGEST_MOVE = 0.5
HOPELESS = 4.0
"""The shortfall of a recipe that holds nothing which could meet the rule."""


class Inequality(NamedTuple):
    """weights · amounts + offsets >= 0, with one weight an ingredient and one offset a recipe."""

    weights: Floats
    offsets: Floats

    def take(self, rows: Ints) -> "Inequality":
        return Inequality(self.weights, self.offsets[rows])

    def sides(self, recipes: Recipes) -> tuple[Floats, Floats, Floats]:
        """Each entry's term, and each recipe's sums of the positive and the negative terms."""
        terms = self.weights[recipes.indices] * recipes.amounts
        plus, minus = (
            recipes.sum_rows(np.maximum(s * terms, 0)) + np.maximum(s * self.offsets, 0) for s in (1, -1)
        )
        return terms, plus, minus

    def shortfall(self, recipes: Recipes) -> Floats:
        """The log of the factor by which the positive terms fall short; negative where the rule holds."""
        _, plus, minus = self.sides(recipes)
        return (np.log(minus + 1e-300) - np.log(plus + 1e-300)).clip(-HOPELESS, HOPELESS)


def project(
    recipes: Recipes, rules: Sequence[Inequality], freedom: Floats, total: Floats | None, margin: float
) -> Floats:
    """Amounts that meet the rules by `margin`, as far as a few rounds reach.

    `freedom` is each entry's variance, 0 for one that must stay. `total` weighs a sum that must not change.
    A recipe first goes as far inside a bound as it was outside, so that recipes do not pile up on it.
    """
    amounts, rows = recipes.amounts.copy(), np.arange(len(recipes))
    for round_ in range(ROUNDS):
        now = recipes.with_amounts(amounts).take(rows)
        gaps = np.array([rule.take(rows).shortfall(now) for rule in rules])
        open_ = np.flatnonzero(((gaps > -margin * (round_ > 0) / 2) & (gaps < HOPELESS) & (gaps != 0)).any(0))
        if not len(rows := rows[open_]):
            break
        now, at = now.take(open_), recipes.entries(rows)
        for rule in (rule.take(rows) for rule in rules):
            gap = rule.shortfall(now)
            if len(near := np.flatnonzero((gap > -margin / 2) & (gap < HOPELESS))):
                own = now.entries(near)
                step = now.take(near), rule.take(near), gap[near], freedom[at[own]], total, margin
                now.amounts[own] = _towards(*step, mirrored=round_ == 0)
        amounts[at] = now.amounts
    return amounts


def _towards(
    recipes: Recipes,
    rule: Inequality,
    gap: Floats,
    freedom: Floats,
    total: Floats | None,
    margin: float,
    mirrored: bool,
) -> Floats:
    """One step of Newton's method on the shortfall `gap`, along the surface of the total."""
    rows = recipes.rows
    terms, plus, minus = rule.sides(recipes)
    slope = terms / (np.where(terms > 0, plus[rows], minus[rows]) + 1e-300)
    parts = (
        np.zeros(len(terms)) if total is None else total[recipes.indices] * recipes.amounts * (freedom > 0)
    )
    shares = parts / (recipes.sum_rows(np.abs(parts))[rows] + 1e-300)
    slope -= (
        shares
        * (recipes.sum_rows(freedom * slope * shares) / (recipes.sum_rows(freedom * shares**2) + 1e-300))[
            rows
        ]
    )
    way = gap + margin + mirrored * gap.clip(0, 0.1)
    pull = way / (recipes.sum_rows(freedom * slope**2) + 1e-9)
    growth = np.exp((pull[rows] * freedom * slope).clip(-LONGEST_MOVE, LONGEST_MOVE))
    if total is not None:
        before, after = recipes.sum_rows(parts), recipes.sum_rows(parts * growth)
        growth *= np.where(
            freedom > 0, np.divide(before, after, out=np.ones(len(after)), where=before * after > 0)[rows], 1
        )
    return recipes.amounts * growth
