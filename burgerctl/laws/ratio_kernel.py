"""`engine.projection.project` for the ranges of ratios, as a kernel that takes one recipe at a time."""

import math
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.laws.projection import MAX_LOG_STEP, MAX_ROUNDS, MAX_SHORTFALL

_TINY = 1e-300


class _Recipe(NamedTuple):
    indices: Ints
    amounts: Floats
    variance: Floats
    gradient: Floats


@part
def _sides(weights: Floats, recipe: _Recipe) -> tuple[float, float]:
    """The magnitudes of the positive and of the negative part of weights · amounts."""
    positive = negative = _TINY
    for e in range(len(recipe.indices)):
        term = weights[recipe.indices[e]] * recipe.amounts[e]
        positive += max(term, 0.0)
        negative += max(-term, 0.0)
    return positive, negative


@part
def _newton_step(
    weights: Floats, recipe: _Recipe, positive: float, negative: float, distance: float, keeps_sum: int
) -> None:
    indices, amounts, variance, gradient = recipe
    before = overlap = squared_norm = slope = after = 0.0
    for e in range(len(indices)):
        term = weights[indices[e]] * amounts[e]
        gradient[e] = term / (positive if term > 0 else negative)
        before += amounts[e] if variance[e] > 0 else 0.0
        overlap += variance[e] * gradient[e] * amounts[e]
        squared_norm += variance[e] * amounts[e] * amounts[e]
    for e in range(len(indices)):
        gradient[e] -= keeps_sum * amounts[e] * overlap / (squared_norm + _TINY)
        slope += variance[e] * gradient[e] * gradient[e]
    for e in range(len(indices)):
        change = distance / (slope + 1e-9) * variance[e] * gradient[e]
        amounts[e] *= math.exp(min(max(change, -MAX_LOG_STEP), MAX_LOG_STEP))
        after += amounts[e] if variance[e] > 0 else 0.0
    for e in range(len(indices)):
        if keeps_sum and variance[e] > 0:
            amounts[e] *= before / after


@kernel
def _project(
    offsets: Ints, entries: _Recipe, weights: Floats, laws: Ints, margin: float, keeps_sum: int
) -> None:
    """Row k of `weights` holds for a recipe if bit k of its `laws` is set."""
    inside, hopeless = math.exp(-margin / 2), math.exp(MAX_SHORTFALL)
    for row in range(len(laws)):
        own = slice(offsets[row], offsets[row + 1])
        recipe = _Recipe(
            entries.indices[own], entries.amounts[own], entries.variance[own], entries.gradient[own]
        )
        for round_ in range(MAX_ROUNDS):
            is_violated = False
            # The first pass only looks for a violation, and the second mends.
            for turn in range(2 * len(weights)):
                k = turn - len(weights) * (turn >= len(weights))
                if not laws[row] >> k & 1 or is_violated != (turn >= len(weights)):
                    continue
                positive, negative = _sides(weights[k], recipe)
                threshold = inside if round_ or is_violated else 1.0
                if not threshold * positive < negative < hopeless * positive:
                    continue
                if is_violated:
                    shortfall = math.log(negative / positive)
                    distance = shortfall + margin + (0.0 if round_ else min(max(shortfall, 0.0), 0.1))
                    _newton_step(weights[k], recipe, positive, negative, distance, keeps_sum)
                is_violated = is_violated or negative != positive
            if not is_violated:
                break


def project_ratios(
    recipes: Recipes, weights: Floats, laws: Ints, variance: Floats, margin: float, keeps_sum: bool
) -> Floats:
    """The amounts at which weights · amounts >= 0, for each row of `weights` that a recipe's `laws` name."""
    indices, amounts = np.ascontiguousarray(recipes.indices), np.array(recipes.amounts, float)
    entries = _Recipe(indices, amounts, np.ascontiguousarray(variance, float), np.empty(len(amounts)))
    _project(recipes.offsets, entries, weights, laws, margin, int(keeps_sum))
    return amounts
