"""Amounts on a grid: finding a table's steps, and rounding to them while a total holds."""

import numpy as np

from burgerctl.data.digits import tidied
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes

MOVES = 48
_ENOUGH_ALONE = 8
"""Different values, of which all are multiples of two by chance only once in 256 tables."""


def last_digit(amounts: Floats | float) -> Floats:
    """The value of each amount's fourth digit."""
    return 10.0 ** (np.floor(np.log10(amounts)) - 3)


def on_grid(values: Floats, step: Floats | float) -> Bools:
    return np.abs(values / step - np.rint(values / step)) < 1e-6


def common_step(values: Floats) -> float:
    """The largest round number of which all the different values but a few slips are multiples, or 0."""
    values = np.unique(np.abs(values[values != 0]))
    if len(values) < 3:
        return 0.0
    values = values[:: max(1, len(values) // 5000)]
    powers = np.arange(np.floor(np.log10(values[0])) - 3, np.log10(np.median(values)) + 1)
    steps = np.unique(tidied(np.append(np.outer(10.0**powers, [1, 1.25, 2, 2.5, 5]), values[0])))
    fitting = steps[(steps <= np.median(values)) & (on_grid(values, steps[:, None]).mean(1) >= 0.94)]
    return float(fitting.max(initial=0))


def find_steps(columns: list[Floats]) -> Floats:
    """For each ingredient's amounts their step, or 0 if four digits are on it anyway.

    An ingredient with few different amounts shows little, so it takes the step of the whole table.
    """
    every = np.concatenate(columns)
    # Weighted by use, since the few values of a coarse grid would not outvote its slips.
    values, counts = np.unique(every, return_counts=True)
    shared = common_step(values) or common_step(
        values[counts >= 3] if counts[counts >= 3].sum() >= 0.95 * len(every) else every[:0]
    )
    steps = np.zeros(len(columns))
    for at, column in enumerate(columns):
        own = common_step(column) if len(np.unique(column)) >= _ENOUGH_ALONE else 0.0
        steps[at] = max(own, shared if shared and on_grid(column, shared).mean() >= 0.8 else 0.0)
        # A grid far below the digits of the usual amounts only shows how the file was printed.
        steps[at] *= steps[at] > max(
            1.5 * last_digit(column.min() / 2), 0.9 * last_digit(float(np.quantile(column, 0.25)))
        )
    return steps


def cheapest(recipes: Recipes, costs: Floats) -> Ints:
    """The entry of least cost in each recipe that has any."""
    return np.lexsort((costs, recipes.rows))[recipes.offsets[:-1][recipes.sizes > 0]]


def to_steps(recipes: Recipes, steps: Floats) -> Floats:
    """`steps` runs beside the amounts, and is 0 for one that stays. No ingredient is rounded away."""
    counts = np.maximum(np.rint(recipes.amounts / np.where(steps > 0, steps, 1)), 1)
    return np.where(steps > 0, tidied(counts * steps), recipes.amounts)


def step_to_total(recipes: Recipes, wanted: Floats, steps: Floats, weights: Floats, total: float) -> Floats:
    """Move stepped amounts, one step at a time, while that brings a recipe's weighted sum nearer the total.

    Each move is the one that strays least from the `wanted` amounts, relative to their size.
    """
    amounts, rows = recipes.amounts.copy(), np.flatnonzero(recipes.sizes)
    for _ in range(MOVES):
        some, at = recipes.take(rows), recipes.entries(rows)
        now, step, weight = amounts[at], steps[at], weights[at]
        short = (total - some.sum_rows(weight * now))[some.rows]
        # A long way is gone in strides.
        stride = np.maximum(np.floor(np.abs(short) / np.maximum(8 * np.abs(weight) * step, 1e-300)), 1)
        moved = now + np.sign(short * weight) * step * stride
        gain = np.abs(short) - np.abs(short - weight * (moved - now))
        possible = (gain > 1e-10 * total) & (moved > step / 2)
        strain = ((moved - wanted[at]) ** 2 - (now - wanted[at]) ** 2) / np.maximum(wanted[at], step)
        best = cheapest(some, np.where(possible, strain / np.where(possible, gain, 1), np.inf))
        rows, best = rows[possible[best]], best[possible[best]]
        if not len(rows):
            break
        amounts[at[best]] = tidied(moved[best])
    return amounts
