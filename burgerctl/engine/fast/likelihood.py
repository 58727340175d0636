"""The fast mask model's probability of an ingredient list: the sum over all orders of adding it.

The model learns every order alike, so a few orders, times their number, estimate that sum. They come in
pairs of one order and its reverse, whose errors partly cancel. All lists of a size share their orders, so
that a list gets one value wherever it stands.
"""

import math
from functools import lru_cache

import numpy as np

from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.streams import stream

_WALK_CELLS = 600_000


@lru_cache(maxsize=128)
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
    (rows,), longest = np.nonzero(possible), lists.sizes[possible].max(initial=0)
    sizes, kinds = np.unique(lists.sizes[rows], return_inverse=True)
    # Steps past a list's end are not taken, and may point at any entry.
    orders, constants = np.zeros((longest, len(sizes), 2 * pairs), np.int64), np.log(chances[sizes])
    for kind, size in enumerate(sizes.tolist()):
        orders[:size, kind] = _orders(size, pairs, seed)
        constants[kind] += math.lgamma(size + 1)
    stride = max(1, _WALK_CELLS // max(1, 2 * pairs * longest))
    for start in range(0, len(rows), stride):
        some, own = rows[start : start + stride], kinds[start : start + stride]
        picks = lists.indices.take(lists.offsets[some, None] + orders[:, own], mode="clip")
        each = sizes[own].repeat(2 * pairs)
        path = stage.walk(each, None, None, given=picks.reshape(longest, len(each)), weighed=True)
        draws[some] = path.log_chance.reshape(len(some), -1) + constants[own, None]
    return draws


def log_likelihood(stage: FastMask, recipes: Recipes, pairs: int = 2) -> Floats:
    """-inf for a list that the model cannot make: one of an unseen size, or without a staple."""
    _, first, same = np.unique(recipes.list_hashes(), return_index=True, return_inverse=True)
    draws = log_likelihood_draws(stage, recipes.take(first), pairs)
    return (np.logaddexp.reduce(draws, 1) - np.log(2 * pairs))[same]
