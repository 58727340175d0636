"""The likelihood of an ingredient list under the fast mask model, and that of its neighbours.

The model learns every order alike, so a few orders, times their number, estimate that sum. They come in
pairs of one order and its reverse, whose errors partly cancel. All lists of a size share their orders, so
that a list gets one value wherever it stands.
"""

import math
from functools import lru_cache

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.machine.workers import stream

_WALK_CELLS = 600_000
_ORDER_PAIRS = 8


@lru_cache(maxsize=128)
def _orders(size: int, pairs: int, seed: int) -> Ints:
    """Random orders of `size` items as columns (size, 2 × pairs), each followed by its reverse.

    Every second pair is the pair before it, rotated by half its length.
    """
    permutations = stream(seed, size).permuted(np.tile(np.arange(size), (-(-pairs // 2), 1)), axis=1)
    rotated = np.roll(permutations, size // 2, 1)
    forwards = np.stack([permutations, rotated], 1).reshape(2 * len(permutations), size)[:pairs]
    return np.stack([forwards, forwards[:, ::-1]], 1).reshape(2 * pairs, size).T


def log_likelihood_draws(stage: FastMask, recipes: Recipes, pairs: int, seed: int = 0) -> Floats:
    """The logs of unbiased estimates of each list's probability, of shape (recipes, 2 × pairs).

    The recipes must be indexed by the model's ingredients, in its order.
    """
    chances = stage.size_chances(None)
    staples = stage.staples
    lists = recipes.keep(~staples[recipes.indices])
    possible = (recipes.sizes - lists.sizes == staples.sum()) & (chances[lists.sizes] > 0)
    draws = np.full((len(recipes), 2 * pairs), -np.inf)
    (rows,) = np.nonzero(possible)
    longest = lists.sizes[possible].max(initial=0)
    sizes, size_groups = np.unique(lists.sizes[rows], return_inverse=True)
    # Steps past a list's end are not taken, and may point at any entry.
    orders = np.zeros((longest, len(sizes), 2 * pairs), np.int64)
    log_factors = np.log(chances[sizes])  # becomes the log of P(size) × size!
    for group, size in enumerate(sizes.tolist()):
        orders[:size, group] = _orders(size, pairs, seed)
        log_factors[group] += math.lgamma(size + 1)
    chunk = max(1, _WALK_CELLS // max(1, 2 * pairs * longest))
    for start in range(0, len(rows), chunk):
        chunk_rows = rows[start : start + chunk]
        groups = size_groups[start : start + chunk]
        picks = lists.indices.take(lists.offsets[chunk_rows, None] + orders[:, groups], mode="clip")
        walk_sizes = sizes[groups].repeat(2 * pairs)
        walk = stage.walk(
            walk_sizes, None, None, given=picks.reshape(longest, len(walk_sizes)), with_chance=True
        )
        draws[chunk_rows] = walk.log_chance.reshape(len(chunk_rows), -1) + log_factors[groups, None]
    return draws


def log_likelihood(stage: FastMask, recipes: Recipes, pairs: int = 2) -> Floats:
    """Estimate the log-probability of each recipe's ingredient list.

    It is -inf for a list that the model cannot make: one of an unseen size, or without a staple.
    """
    _, first, inverse = np.unique(recipes.list_hashes(), return_index=True, return_inverse=True)
    draws = log_likelihood_draws(stage, recipes.take(first), pairs)
    return (np.logaddexp.reduce(draws, 1) - np.log(2 * pairs))[inverse]


def neighbour_chances(stage: FastMask, present: Bools, removed: int) -> Floats:
    """For a list S that holds x, p(S - x + y) and p(S + y) of each other y, up to one common factor.

    The list is cut, rarest ingredient first, to the nearest size at which the model can judge both sides.
    A side that it cannot judge at any size, as where every recipe has one size, is all zeros.
    """
    present = present | stage.staples
    additions = np.eye(len(present), dtype=bool)[~present]
    is_removed = np.arange(len(present)) == removed
    rest = present & ~is_removed
    rarest_first = [i for i in np.argsort(stage.shares["prevalence"]) if rest[i] and not stage.staples[i]]
    logs = np.full((2, len(present)), -np.inf)
    for dropped in [removed, *rarest_first] if len(additions) else ():
        rest[dropped] = False
        lists = Recipes.from_masks(stage.names, np.vstack([additions | rest, additions | rest | is_removed]))
        sides = log_likelihood(stage, lists, _ORDER_PAIRS).reshape(2, -1)
        judged = np.isfinite(sides).any(1).sum()
        if judged > np.isfinite(logs).any(1).sum():
            logs[:, ~present] = sides
        if judged == 2:
            break
    return np.exp(logs - logs.max(initial=-1e300))
