"""Moves each recipe's amounts until its cost meets its budget, by Newton's method on the log of the cost."""

import math
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import (
    LANES,
    Lanes,
    Singles,
    aligned_zeros,
    broadcast,
    fma,
    load,
    maximum,
    minimum,
    reduce_sum,
    round_up_to_lanes,
    store,
)
from burgerctl.compiled.layers import LOG2_E, TILE, exp2
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes

MAX_LOG_CHANGE = 1.5
"""The largest change of a log amount. Beyond it a recipe misses its budget, rather than lose its shape."""
LEAST_REMAINING = 0.02
NEWTON_STEPS = 3
TINY = 1e-30


class _Entries(NamedTuple):
    offsets: Ints
    indices: Ints
    amounts: Floats
    tied: Bools
    free: Bools


class _Tile(NamedTuple):
    """Scratch space, with a row for each of the recipes that are moved together.

    A log amount changes by its recipe's multiplier times its direction, and `remaining` is what the entries
    that can move may cost.
    """

    costs: Singles
    directions: Singles
    remaining: Floats
    multipliers: Floats


@part
def _load_recipe(entries: _Entries, prices: Floats, variance: Floats, row: int, tile: _Tile, s: int) -> float:
    """Fill row s of the tile, and return the cost of the entries that cannot move."""
    first, size = entries.offsets[row], entries.offsets[row + 1] - entries.offsets[row]
    for c in range(0, size, LANES):
        store(tile.costs, s, c, broadcast(0))
        store(tile.directions, s, c, broadcast(0))
    fixed_cost = 0.0
    for k in range(size):
        e, slot = np.uint64(first + k), np.uint64(k)
        index = np.uint64(entries.indices[e])
        cost = prices[np.uint64(entries.tied[e]), index] * entries.amounts[e]
        movable = cost * (entries.free[e] > entries.tied[e])
        fixed_cost += cost - movable
        tile.costs[s, slot] = min(movable, 1 / TINY)
        tile.directions[s, slot] = min(movable, 1.0) * variance[index]
    return fixed_cost


@part
def _growth(tile: _Tile, s: int, column: int) -> Lanes:
    change = broadcast(tile.multipliers[s] * LOG2_E) * load(tile.directions, s, column)
    largest = MAX_LOG_CHANGE * LOG2_E
    return exp2(minimum(maximum(change, broadcast(-largest)), broadcast(largest)))


@part
def _newton_step(tile: _Tile, s: int, size: int) -> None:
    costs = slopes = broadcast(0)
    column = 0
    while column < size:
        grown = load(tile.costs, s, column) * _growth(tile, s, column)
        costs, slopes = costs + grown, fma(grown, load(tile.directions, s, column), slopes)
        column += LANES
    spent, slope = np.float64(reduce_sum(costs)) + TINY, np.float64(reduce_sum(slopes)) + TINY
    multiplier = tile.multipliers[s] + math.log(tile.remaining[s] / spent) * spent / slope
    tile.multipliers[s] = min(max(multiplier, -1 / TINY), 1 / TINY)


@kernel
def _spend(entries: _Entries, prices: Floats, variance: Floats, budgets: Floats, tile: _Tile) -> None:
    """Each step goes through a tile of recipes, whose chains of operations then overlap."""
    offsets = entries.offsets
    for first in range(0, len(budgets), TILE):
        count = min(TILE, len(budgets) - first)
        for s in range(count):
            fixed_cost = _load_recipe(entries, prices, variance, first + s, tile, s)
            tile.remaining[s] = max(budgets[first + s] - fixed_cost, LEAST_REMAINING)
            tile.multipliers[s] = 0
        for _ in range(NEWTON_STEPS):
            for s in range(count):
                _newton_step(tile, s, offsets[first + s + 1] - offsets[first + s])
        for s in range(count):
            start, size = offsets[first + s], offsets[first + s + 1] - offsets[first + s]
            for c in range(0, size, LANES):
                store(tile.costs, s, c, _growth(tile, s, c))
            for k in range(size):
                entries.amounts[np.uint64(start + k)] *= tile.costs[s, np.uint64(k)]


def spend_by_kernel(
    recipes: Recipes, prices: Floats, variance: Floats, tied: Bools, free: Bools, budgets: Floats
) -> Floats:
    """What `budget.spend` gives."""
    offsets, indices = map(np.ascontiguousarray, (recipes.offsets, recipes.indices))
    entries = _Entries(offsets, indices, np.array(recipes.amounts, float), tied, free)
    costs, directions = aligned_zeros(2, TILE, round_up_to_lanes(recipes.sizes.max(initial=1)))
    _spend(entries, prices, variance, budgets, _Tile(costs, directions, np.zeros(TILE), np.zeros(TILE)))
    return entries.amounts
