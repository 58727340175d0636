"""The one projection that serves all laws and briefs: onto linear equations and inequalities in the amounts.

It makes the least change in log amounts, so they stay positive.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.data import small_matrices
from burgerctl.data.recipes import Floats, Ints, Recipes

_ROUNDS = 16
"""The Newton steps for the equations alone, which follow any that mend inequalities."""
_MAX_MENDING_ROUNDS = 64
_ACTIVE_SHARE = 0.8
"""The recipes that are finished are set aside once the others are fewer than this share."""
_MAX_LOG_STEP = 1.0
_MAX_MIRRORING = 0.1
MAX_SHORTFALL = 4.0
"""Shortfalls are clipped to this. A recipe reaches it if it holds nothing that could meet the inequality."""


class Inequality(NamedTuple):
    """The constraint weights · amounts + offsets >= 0, with a weight an ingredient and an offset a recipe.

    Several that are stacked have a column each, in both arrays.
    """

    weights: Floats
    offsets: Floats

    def take(self, rows: Ints) -> "Inequality":
        return Inequality(self.weights, self.offsets[rows])

    def shortfall(self, recipes: Recipes) -> Floats:
        """Each recipe's log(negative part / positive part), which is negative where the inequality holds."""
        xp = recipes.xp
        amounts = recipes.amounts if self.weights.ndim == 1 else recipes.amounts[:, None]
        positive, negative = _parts(recipes, recipes.look_up(self.weights) * amounts, self.offsets)
        return (xp.log(negative) - xp.log(positive)).clip(-MAX_SHORTFALL, MAX_SHORTFALL)


def _stacked(recipes: Recipes, inequalities: Sequence[Inequality]) -> Inequality:
    """A few recipes need many rounds, in which one operation for all inequalities is far quicker."""
    weights = np.zeros((len(recipes.names), len(inequalities)))
    offsets = recipes.xp.zeros((len(recipes), len(inequalities)))
    for column, inequality in enumerate(inequalities):
        weights[:, column], offsets[:, column] = inequality
    return Inequality(weights, offsets)


def _parts(recipes: Recipes, terms: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """The magnitudes of the positive and of the negative part of each recipe's sum of terms and offset."""
    xp = recipes.xp
    positive = recipes.sum_rows(xp.maximum(terms, 0)) + xp.maximum(offsets, 0)
    negative = recipes.sum_rows(xp.maximum(-terms, 0)) + xp.maximum(-offsets, 0)
    return positive + 1e-300, negative + 1e-300


def _next_inequality(
    recipes: Recipes, stacked: Inequality, turns: Floats, margin: float
) -> tuple[Floats, Floats]:
    """Choose an inequality for each recipe. Return its gradient in log amounts, and the distance to go.

    It is the most violated of those that have had the fewest `turns` (inequalities, recipes), which are
    counted in place. A first turn mirrors a recipe as far inside a bound as it was outside, so that recipes
    do not pile up on the bound. Where none is violated, the gradient and the distance are zero.
    """
    xp, rows, columns = recipes.xp, recipes.rows, recipes.xp.arange(len(recipes))
    shortfalls = stacked.shortfall(recipes).T
    violated = (shortfalls > -margin / 2) & (shortfalls < MAX_SHORTFALL) & (shortfalls != 0)
    chosen = xp.where(violated, shortfalls - 2 * MAX_SHORTFALL * turns, -np.inf).argmax(0)
    is_violated, shortfall = violated[chosen, columns], shortfalls[chosen, columns]
    mirroring = (turns[chosen, columns] == 0) * shortfall.clip(0, _MAX_MIRRORING)
    turns += violated & (xp.arange(len(turns))[:, None] == chosen)
    terms = xp.asarray(stacked.weights)[recipes.indices, chosen[rows]] * recipes.amounts * is_violated[rows]
    positive, negative = _parts(recipes, terms, stacked.offsets[columns, chosen])
    gradient = terms / xp.where(terms > 0, positive[rows], negative[rows])
    return gradient, (shortfall + margin + mirroring) * is_violated


def _least_change(recipes: Recipes, gradients: list[Floats], gaps: list[Floats], variance: Floats) -> Floats:
    """The least change of log amounts, relative to their variance, that closes each gap to first order."""
    xp = recipes.xp
    gram = xp.zeros((len(gaps), len(gaps), len(recipes)))
    for i, gradient in enumerate(gradients):
        for j in range(i + 1):
            gram[i, j] = recipes.sum_rows(variance * gradient * gradients[j])
        # A condition may repeat the others, or concern nothing that can move.
        gram[i, i] += 1e-9 * gram[i, i] + 1e-30
    multipliers = xp.take(small_matrices.solve(gram, xp.stack(gaps)), recipes.rows, 1)
    return (variance * (xp.stack(gradients) * multipliers).sum(0)).clip(-_MAX_LOG_STEP, _MAX_LOG_STEP)


class Equation(NamedTuple):
    """The constraint weights · amounts = targets, with a weight an entry and a target a recipe."""

    weights: Floats
    targets: Floats


def project(
    recipes: Recipes,
    variance: Floats,
    equations: Sequence[Equation],
    inequalities: Sequence[Inequality] = (),
    margin: float = 0.0,
) -> Floats:
    """Return amounts that meet the equations, and the inequalities by `margin`, as far as Newton reaches.

    `variance` says how readily each entry moves, and is 0 for one that must stay. Each step solves for all
    the equations and one inequality together. The last steps leave the inequalities out, so that a recipe
    which cannot meet them still has its total.
    """
    xp = recipes.xp
    amounts, entries = xp.copy(recipes.amounts), xp.arange(len(recipes.amounts))
    active, turns = recipes.with_amounts(amounts), xp.zeros((len(inequalities), len(recipes)))
    rows = xp.flatnonzero(recipes.sum_rows(variance) > 0)
    mending_rounds = min(_ROUNDS * len(inequalities), _MAX_MENDING_ROUNDS)
    stacked = _stacked(recipes, inequalities)
    for round_ in range(mending_rounds + (_ROUNDS if equations else 0)):
        if not len(rows):
            break
        if len(rows) < _ACTIVE_SHARE * len(active):
            kept = active.entries(rows)
            entries, variance, turns = entries[kept], variance[kept], xp.take(turns, rows, 1)
            equations = [Equation(weights[kept], targets[rows]) for weights, targets in equations]
            active, stacked = active.take(rows), stacked.take(rows)
        active = active.with_amounts(amounts[entries])
        gradients, gaps = [], []
        for weights, targets in equations:
            terms = weights * active.amounts
            magnitudes = active.sum_rows(xp.abs(terms)) + xp.abs(targets) + 1e-300
            gradients.append(terms / magnitudes[active.rows])
            gaps.append((targets - active.sum_rows(terms)) / magnitudes)
        if round_ < mending_rounds:
            gradient, distance = _next_inequality(active, stacked, turns, margin)
            gradients.append(gradient)
            gaps.append(distance)
        amounts[entries] = active.amounts * xp.exp(_least_change(active, gradients, gaps, variance))
        # Newton's method squares a small error, so this step was the last for a recipe that was this near.
        rows = xp.flatnonzero((xp.abs(xp.stack(gaps)) > 1e-6).any(0))
    return amounts
