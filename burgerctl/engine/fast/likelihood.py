"""The fast mask model's probability of an ingredient list: the sum over all orders of adding it.

The model learns every order alike, so a few orders, times their number, estimate that sum. They come in
pairs of one order and its reverse, whose errors partly cancel. All lists of a size share their orders, so
that a list gets one value wherever it stands.
"""

import math

import numpy as np

from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.streams import stream

_WALK_CELLS = 600_000


def _orders(size: int, pairs: int, seed: int) -> Ints:
    """(size, 2 pairs). Every second pair is the one before, begun from its middle."""
    drawn = stream(seed, size).permuted(np.tile(np.arange(size), (-(-pairs // 2), 1)), axis=1)
    firsts = np.stack([drawn, np.roll(drawn, size // 2, 1)], 1).reshape(2 * len(drawn), size)[:pairs]
    return np.stack([firsts, firsts[:, ::-1]], 1).reshape(2 * pairs, size).T


def log_likelihood_draws(stage: FastMask, recipes: Recipes, pairs: int, seed: int = 0) -> Floats:
    """(recipes, 2 pairs) logs of unbiased estimates, for recipes in the model's order of ingredients."""
    chances, staples = stage.size_chances(None), stage.staples
    lists = recipes.keep(~staples[recipes.indices])
    possible = (recipes.sizes - lists.sizes == staples.sum()) & (chances[lists.sizes] > 0)
    draws = np.full((len(recipes), 2 * pairs), -np.inf)
    for size in np.unique(lists.sizes[possible]).tolist():
        (same,), orders = np.nonzero(possible & (lists.sizes == size)), _orders(size, pairs, seed)
        stride = max(1, _WALK_CELLS // max(1, orders.size))
        for rows in (same[start : start + stride] for start in range(0, len(same), stride)):
            picks = lists.indices[lists.offsets[rows, None] + orders[:, None]].reshape(
                size, len(rows) * 2 * pairs
            )
            path = stage.walk(np.full(picks.shape[1], size), None, None, given=picks, weighed=True)
            draws[rows] = (
                path.log_chance.reshape(len(rows), -1) + math.log(chances[size]) + math.lgamma(size + 1)
            )
    return draws


def log_likelihood(stage: FastMask, recipes: Recipes, pairs: int = 2) -> Floats:
    """-inf for a list that the model cannot make: one of an unseen size, or without a staple."""
    _, first, same = np.unique(recipes.list_hashes(), return_index=True, return_inverse=True)
    draws = log_likelihood_draws(stage, recipes.take(first), pairs)
    return (np.logaddexp.reduce(draws, 1) - np.log(2 * pairs))[same]
