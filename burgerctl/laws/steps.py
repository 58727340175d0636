"""Amounts on a grid: finding a table's steps, and rounding to them while a total holds."""

import numpy as np

from burgerctl.data.arrays import namespace
from burgerctl.data.digits import common_step, on_grid, tidied
from burgerctl.data.recipes import Floats, Recipes

MOVES = 48
_STEPS_IN_A_RANGE = 30
_MIN_DISTINCT_AMOUNTS = 8
"""The different amounts that an ingredient needs for a step of its own.

This many are all multiples of two by chance only once in 256 tables.
"""


def last_digit(amounts: Floats | float) -> Floats:
    """Return the place value of each amount's fourth significant digit."""
    xp = namespace(amounts)
    return 10.0 ** (xp.floor(xp.log10(amounts)) - 3)


def step_within(low: float, high: float, usual: float = 0.0) -> float:
    """Return a step with both ends on its grid: the `usual` one if it is fine enough, or a power of ten."""
    ends, span = np.array([low, high]), high - low
    if usual and span >= _MIN_DISTINCT_AMOUNTS * usual and on_grid(ends, usual).all():
        return usual
    if span <= 0:
        return 0.0
    coarsest = 10.0 ** np.floor(np.log10(span / _STEPS_IN_A_RANGE) + 1e-9)
    return next(
        (float(step) for step in tidied(coarsest / 10.0 ** np.arange(3)) if on_grid(ends, step).all()), 0.0
    )


def find_steps(columns: list[Floats]) -> Floats:
    """Return the step of each ingredient's amounts, or 0 if rounding to four digits lands on it anyway.

    An ingredient with few different amounts gives little evidence, so it takes the step of the whole table.
    """
    if not sum(map(len, columns)):
        return np.zeros(len(columns))
    all_amounts = np.concatenate(columns)
    values, counts = np.unique(all_amounts, return_counts=True)
    table_step = common_step(values)
    # A coarse grid has too few different values to outvote its outliers, so try the frequent values alone.
    frequent = counts >= 3
    if not table_step and counts[frequent].sum() >= 0.95 * len(all_amounts):
        table_step = common_step(values[frequent])
    steps = np.zeros(len(columns))
    for i, column in enumerate(columns):
        column_step = common_step(column) if len(np.unique(column)) >= _MIN_DISTINCT_AMOUNTS else 0.0
        fits_table_step = table_step and on_grid(column, table_step).mean() >= 0.8
        steps[i] = max(column_step, table_step if fits_table_step else 0.0)
        # A grid far below the digits of the usual amounts only shows how the file was printed.
        lower_quartile = float(np.quantile(column, 0.25))
        resolution = max(1.5 * last_digit(column.min() / 2), 0.9 * last_digit(lower_quartile))
        steps[i] *= steps[i] > resolution
    return steps


def to_steps(recipes: Recipes, steps: Floats) -> Floats:
    """Round each amount to a multiple of its step, and to at least one step, so that none vanishes.

    `steps` has a value for each entry, which is 0 for an amount that is not to be rounded.
    """
    xp = recipes.xp
    counts = xp.maximum(xp.rint(recipes.amounts / xp.where(steps > 0, steps, 1)), 1)
    return xp.where(steps > 0, tidied(counts * steps), recipes.amounts)


def step_to_total(
    recipes: Recipes, unrounded: Floats, steps: Floats, weights: Floats, total: float
) -> Floats:
    """Move stepped amounts, one step at a time, while that brings a recipe's weighted sum nearer the total.

    Each move is the one that strays least from the `unrounded` amounts, relative to their size.
    """
    xp = recipes.xp
    amounts = xp.copy(recipes.amounts)
    can_move = (recipes.sum_rows(steps) > 0) & (recipes.sum_rows(weights * amounts) != total)
    rows = xp.flatnonzero(can_move)
    for _ in range(MOVES):
        if not len(rows):
            break
        active = recipes.take(rows)
        entries = recipes.entries(rows)
        current, step, weight = amounts[entries], steps[entries], weights[entries]
        shortfall = (total - active.sum_rows(weight * current))[active.rows]
        # A large shortfall is closed by several steps at once.
        stride = xp.maximum(xp.floor(xp.abs(shortfall) / xp.maximum(8 * xp.abs(weight) * step, 1e-300)), 1)
        moved = current + xp.sign(shortfall * weight) * step * stride
        gain = xp.abs(shortfall) - xp.abs(shortfall - weight * (moved - current))
        improves = (gain > 1e-10 * (abs(total) or step)) & (moved > step / 2)
        ideal = unrounded[entries]
        cost = ((moved - ideal) ** 2 - (current - ideal) ** 2) / xp.maximum(ideal, step)
        cost_per_gain = xp.where(improves, cost / xp.where(improves, gain, 1), np.inf)
        best = xp.flatnonzero(active.least(cost_per_gain) & improves)
        amounts[entries[best]] = tidied(moved[best])
        rows = rows[active.rows[best]]
    return amounts
