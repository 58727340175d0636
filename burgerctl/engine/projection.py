"""Projects recipes onto linear inequalities by the least change in log amounts, so they stay positive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Floats, Ints, Recipes

MAX_ROUNDS = 16
MAX_LOG_STEP = 0.5
MAX_SHORTFALL = 4.0
"""Shortfalls are clipped to this. A recipe reaches it if it holds nothing that could meet the inequality."""


class Inequality(NamedTuple):
    """The constraint weights · amounts + offsets >= 0, with a weight an ingredient and an offset a recipe."""

    weights: Floats
    offsets: Floats

    def take(self, rows: Ints) -> "Inequality":
        return Inequality(self.weights, self.offsets[rows])

    def split_terms(self, recipes: Recipes) -> tuple[Floats, Floats, Floats]:
        """Each entry's term, and for each recipe the magnitudes of its positive and of its negative part."""
        terms = self.weights[recipes.indices] * recipes.amounts
        positive = recipes.sum_rows(np.maximum(terms, 0)) + np.maximum(self.offsets, 0)
        negative = recipes.sum_rows(np.maximum(-terms, 0)) + np.maximum(-self.offsets, 0)
        return terms, positive, negative

    def shortfall(self, recipes: Recipes) -> Floats:
        """Each recipe's log(negative part / positive part), which is negative where the inequality holds."""
        _, positive, negative = self.split_terms(recipes)
        return (np.log(negative + 1e-300) - np.log(positive + 1e-300)).clip(-MAX_SHORTFALL, MAX_SHORTFALL)


def project(
    recipes: Recipes,
    inequalities: Sequence[Inequality],
    variance: Floats,
    total_weights: Floats | None,
    margin: float,
) -> Floats:
    """Return amounts that meet the inequalities by `margin`, as far as a few rounds of Newton steps reach.

    `variance` says how readily each entry moves, and is 0 for one that must stay. `total_weights` define a
    weighted sum that must not change. The first round mirrors a recipe as far inside a bound as it was
    outside, so that recipes do not pile up on the bound.
    """
    amounts = recipes.amounts.copy()
    rows = np.arange(len(recipes))
    for round_ in range(MAX_ROUNDS):
        current = recipes.with_amounts(amounts).take(rows)
        shortfalls = np.array([inequality.take(rows).shortfall(current) for inequality in inequalities])
        # A recipe that obeys at first is left alone. One that was moved must get half the margin inside.
        threshold = -margin / 2 if round_ else 0.0
        violated = (shortfalls > threshold) & (shortfalls < MAX_SHORTFALL) & (shortfalls != 0)
        unfinished = np.flatnonzero(violated.any(0))
        rows = rows[unfinished]
        if not len(rows):
            break
        current = current.take(unfinished)
        entries = recipes.entries(rows)
        for inequality in (inequality.take(rows) for inequality in inequalities):
            shortfall = inequality.shortfall(current)
            active = np.flatnonzero((shortfall > -margin / 2) & (shortfall < MAX_SHORTFALL))
            if len(active):
                active_entries = current.entries(active)
                current.amounts[active_entries] = _newton_step(
                    current.take(active),
                    inequality.take(active),
                    shortfall[active],
                    variance[entries[active_entries]],
                    total_weights,
                    margin,
                    mirrored=round_ == 0,
                )
        amounts[entries] = current.amounts
    return amounts


def _newton_step(
    recipes: Recipes,
    inequality: Inequality,
    shortfall: Floats,
    variance: Floats,
    total_weights: Floats | None,
    margin: float,
    mirrored: bool,
) -> Floats:
    """The amounts after one Newton step on the shortfall, in log amounts and at a constant total."""
    rows = recipes.rows
    terms, positive, negative = inequality.split_terms(recipes)
    gradient = terms / (np.where(terms > 0, positive[rows], negative[rows]) + 1e-300)
    if total_weights is None:
        contributions = np.zeros(len(terms))
    else:
        contributions = total_weights[recipes.indices] * recipes.amounts * (variance > 0)
    # Take out the part of the gradient that would change the total.
    shares = contributions / (recipes.sum_rows(np.abs(contributions))[rows] + 1e-300)
    overlap = recipes.sum_rows(variance * gradient * shares)
    squared_norm = recipes.sum_rows(variance * shares**2) + 1e-300
    gradient -= shares * (overlap / squared_norm)[rows]
    distance = shortfall + margin + mirrored * shortfall.clip(0, 0.1)
    multiplier = distance / (recipes.sum_rows(variance * gradient**2) + 1e-9)
    growth = np.exp((multiplier[rows] * variance * gradient).clip(-MAX_LOG_STEP, MAX_LOG_STEP))
    if total_weights is not None:
        # That kept the total to first order only, so the movable amounts are rescaled to restore it.
        before = recipes.sum_rows(contributions)
        after = recipes.sum_rows(contributions * growth)
        rescaling = np.divide(before, after, out=np.ones(len(after)), where=before * after > 0)
        growth *= np.where(variance > 0, rescaling[rows], 1)
    return recipes.amounts * growth


def solve_equations(recipes: Recipes, weights: Floats, targets: Floats, variance: Floats) -> Floats:
    """Return amounts with weights @ amounts = targets, by the least change in log amounts that Newton finds.

    `weights` has the shape (equations, ingredients). An entry whose `variance` is 0 stays.
    """
    amounts, rows = recipes.amounts, recipes.rows
    coefficients = weights.T[recipes.indices]
    for _ in range(MAX_ROUNDS):
        terms = coefficients * amounts[:, None]
        magnitudes = recipes.sum_rows(np.abs(terms)) + np.abs(targets) + 1e-300
        gaps = (targets - recipes.sum_rows(terms)) / magnitudes
        if np.abs(gaps).max(initial=0) < 1e-10:
            break
        gradients = terms / magnitudes[rows]
        gram = recipes.sum_rows(variance[:, None, None] * gradients[:, :, None] * gradients[:, None])
        # An equation may repeat the others, or concern nothing that can move.
        ridge = 1e-9 * gram.diagonal(axis1=1, axis2=2) + 1e-30
        multipliers = np.linalg.solve(gram + ridge[:, None] * np.eye(len(targets)), gaps[..., None])[..., 0]
        amounts = amounts * np.exp((variance * (gradients * multipliers[rows]).sum(1)).clip(-1, 1))
    return amounts
