"""The likelihood of an ingredient list under the fast mask model, and the substitutes that it implies.

The model learns every order alike, so a few orders, times their number, estimate that sum. They come in
pairs of one order and its reverse, whose errors partly cancel. All lists of a size share their orders, so
that a list gets one value wherever it stands.

For a list S that holds x, a substitute y is likely where x is missing, and unlikely beside it. So the ratio
r(y) = p(S - x + y) / p(S + y) is large, with each side normalised over y.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.machine.workers import stream

_WALK_CELLS = 600_000
_ORDER_PAIRS = 8
_CHANCE_RATIO = 2.0
"""The model's own noise gives many an unrelated ingredient such a ratio."""
_GOOD_RATIO = 5.0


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


class Substitutes(NamedTuple):
    """The chance of choosing each ingredient, and its ratio r."""

    chances: Floats
    ratios: Floats

    @property
    def are_weak(self) -> bool:
        return bool(self.chances @ np.log(self.ratios + 1e-300) < np.log(_GOOD_RATIO))


def _addition_chances(stage: FastMask, present: Bools, options: Bools) -> Floats | None:
    """The chance of each option as the one further ingredient, or None if the model has no such size."""
    lists = Recipes.from_masks(stage.names, np.eye(len(present), dtype=bool)[options] | present)
    log_chances = log_likelihood(stage, lists, _ORDER_PAIRS)
    if not np.isfinite(log_chances).any():
        return None
    chances = np.zeros(len(present))
    chances[options] = np.exp(log_chances - np.logaddexp.reduce(log_chances))
    return chances


def substitutes(stage: FastMask, present: Bools, removed: int, allowed: Bools) -> Substitutes | None:
    """Choose among the `allowed` ingredients by p(S - x + y) log²(r / 2), or give None if none can be had.

    A list is cut, rarest ingredient first, to the nearest size at which the model can judge both sides.
    """
    present = present | stage.staples
    options = ~present
    rest = present & (np.arange(len(present)) != removed)
    rarest_first = [i for i in np.argsort(stage.shares["prevalence"]) if rest[i] and not stage.staples[i]]
    if not (options & allowed).any():
        return None
    instead = beside = None
    for dropped in [removed, *rarest_first]:
        rest[dropped] = False
        instead = instead if (found := _addition_chances(stage, rest, options)) is None else found
        beside = _addition_chances(stage, rest | (np.arange(len(rest)) == removed), options)
        if found is not None and beside is not None:
            break
    if instead is None:
        return None
    if beside is None:  # Every recipe has one size, so whatever is likely in the gap takes its place.
        beside = np.zeros(len(present))
    ratios = instead / np.maximum(beside, 1e-6)
    weights = instead * allowed * (np.log(np.maximum(ratios / _CHANCE_RATIO, 1)) ** 2 + 1e-6)
    return Substitutes(weights / weights.sum(), ratios)
