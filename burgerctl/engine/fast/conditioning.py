"""Ingredient lists from the fast mask model's conditional distribution, and their likelihood.

Adding the required ingredients first and barring the banned ones gives recipes that obey, but not in the
model's proportions. So that is only the proposal: each candidate is weighted by the probability that the
model itself would have made it, with the required ingredients at random places in the order, and the
candidates are then resampled.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.noise import stream
from burgerctl.engine.stage import Aim

_MOST_POOLS = 3
_CANDIDATES_EACH = 16
_WALK_CELLS = 600_000


@dataclass(frozen=True)
class Given:
    """What is known of a list. `sizes` says whether it may have each size, counting the staples."""

    required: Bools
    banned: Bools
    sizes: Bools | None = None


@dataclass(frozen=True)
class Pool:
    picks: Ints
    """(steps, candidates), with the required ingredients first."""
    log_weights: Floats
    """Their mean estimates the chance of the condition."""


def _log_arrangements(sizes: Ints, required: Ints) -> Floats:
    """log k! / (k - r)!: the ways to place r ingredients in an order of k."""
    log_factorial = np.concatenate([[0], np.log(np.arange(1, max(sizes.max(), required.max()) + 1)).cumsum()])
    return np.where(
        sizes >= required, log_factorial[sizes] - log_factorial[np.abs(sizes - required)], -np.inf
    )


def _shuffled(stage: FastMask, recipes: Recipes, rng: Generator) -> tuple[Ints, Ints]:
    """The ingredients besides staples as (steps, recipes) picks in random order, and their numbers."""
    recipes = recipes.keep(~stage.staples[recipes.indices])
    picks = np.full((int(recipes.sizes.max(initial=0)), len(recipes)), -1)
    order = np.argsort(recipes.rows + rng.random(len(recipes.rows)))
    picks[np.arange(len(order)) - recipes.offsets[recipes.rows], recipes.rows] = recipes.indices[order]
    return picks, recipes.sizes


def _padded(picks: Ints, steps: int) -> Ints:
    return np.pad(picks, ((0, max(0, steps - len(picks))), (0, 0)), constant_values=-1)


def log_size_chances(stage: FastMask, partial: Recipes, aim: Aim | None, rng: Generator) -> Floats:
    """(recipes, sizes): log P(size) P(holds the partial recipe | size), were the model blind to order."""
    forced, held = _shuffled(stage, partial, rng)
    chances = stage.size_chances(aim)
    recipe, size = np.nonzero((chances > 0) & (np.arange(len(chances)) >= held[:, None]))
    table = np.full((len(partial), int(np.flatnonzero(chances)[-1]) + 1), -np.inf)
    stride = max(1, _WALK_CELLS // len(stage.names))
    for start in range(0, len(recipe), stride):
        r, k = recipe[start : start + stride], size[start : start + stride]
        path = stage.walk(k, np.zeros((len(forced), len(r))), aim, forced=forced[:, r], lengths=held[r])
        table[r, k] = np.log(chances[k]) + _log_arrangements(k, held[r]) + path.log_forced
    return table


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def _draw(chances: Floats, rng: Generator) -> Ints:
    cumulative = chances.cumsum(1)
    return (cumulative < (1 - rng.random((len(chances), 1))) * cumulative[:, -1:]).sum(1)


def _propose(
    stage: FastMask,
    partial: Recipes,
    size_proposal: Floats,
    each: int,
    allowed: Bools | Floats,
    aim: Aim | None,
    rng: Generator,
) -> Pool:
    """`each` candidates for every partial recipe. `allowed` may be a factor on each ingredient's chance."""
    owner = np.arange(len(partial)).repeat(each)
    forced, held = _shuffled(stage, partial.take(owner), rng)
    sizes = _draw(size_proposal[owner], rng)
    steps = int(sizes.max())
    uniform = rng.random((steps, len(sizes)), np.float32)
    path = stage.walk(sizes, uniform, aim, forced=_padded(forced, steps), allowed=allowed[None])
    log_weights = np.log(stage.size_chances(aim)[sizes] / size_proposal[owner, sizes]) + path.log_allowed
    if allowed.dtype != bool:
        free = (np.arange(steps)[:, None] >= held) & (path.picks >= 0)
        log_weights -= np.log(np.where(free, allowed[path.picks], 1)).sum(0)
    if held.any():
        # The free picks keep their order, and the required ones fall anywhere between them.
        step = np.arange(steps)[:, None]
        keys = np.where(step < sizes, rng.random((steps, len(sizes))), 2.0)
        free_keys = np.sort(np.where(step < held, -1.0, keys), 0)
        mixed = np.take_along_axis(path.picks, np.argsort(np.where(step < held, keys, free_keys), 0), 0)
        model = stage.walk(sizes, uniform, aim, forced=mixed).log_forced
        log_weights += _log_arrangements(sizes, held) + model - path.log_free
    return Pool(path.picks, log_weights)


def _feasible(stage: FastMask, log_sizes: Floats, given: Given) -> Floats:
    sizes, staples = np.arange(log_sizes.shape[1]), np.count_nonzero(stage.staples)
    possible = sizes <= np.count_nonzero(~given.banned & ~stage.staples)
    return np.where(
        possible if given.sizes is None else possible & given.sizes[sizes + staples], log_sizes, -np.inf
    )


def size_proposal(stage: FastMask, given: Given, aim: Aim | None, rng: Generator) -> Floats:
    """About the chance of each size, given that. Some size must allow it."""
    partial = Recipes.from_masks(stage.names, given.required[None]).take(np.zeros(8, np.int64))
    return _normalised(_feasible(stage, log_size_chances(stage, partial, aim, rng), given)).mean(0)


def sample_tilted(
    stage: FastMask,
    given: Given,
    sizes: Floats,
    log_factors: Floats,
    rows: int,
    aim: Aim | None,
    rng: Generator,
) -> tuple[Recipes, Floats]:
    """Lists with these chances of their sizes and factors on their ingredients, and their log weights."""
    partial = Recipes.from_masks(stage.names, given.required[None])
    pool = _propose(stage, partial, sizes[None], rows, np.exp(log_factors) * ~given.banned, aim, rng)
    return stage.recipes(pool.picks), pool.log_weights


def sample_given(stage: FastMask, given: Given, rows: int, aim: Aim | None, rng: Generator) -> Recipes:
    """Lists that hold all the required ingredients and none of the banned."""
    partial = Recipes.from_masks(stage.names, given.required[None])
    proposal = size_proposal(stage, given, aim, rng)[None]
    pools: list[Pool] = []
    while len(pools) < _MOST_POOLS:
        pools.append(_propose(stage, partial, proposal, rows, ~given.banned, aim, rng))
        weights = _normalised(np.concatenate([pool.log_weights for pool in pools]))
        if np.maximum(weights * rows - 1, 0).sum() <= 0.02 * rows:  # resampling would repeat at most 2%
            break
    steps = max(len(pool.picks) for pool in pools)
    picks = np.hstack([_padded(pool.picks, steps) for pool in pools])
    # Systematic resampling takes no candidate twice unless its weight demands it.
    chosen = weights.cumsum().searchsorted((np.arange(rows) + rng.random()) / rows).clip(max=len(weights) - 1)
    return stage.recipes(picks[:, rng.permutation(chosen)])


def complete(
    stage: FastMask, partial: Recipes, given: Given, aim: Aim | None, rng: Generator, removed: float = 1.0
) -> Ints:
    """Picks that complete each partial recipe. One that is larger than any in training gains nothing.

    With `removed` below one, the partial recipes are what the forward process left after removing each
    ingredient with that chance, and so are likely to lack few.
    """
    own, _ = _shuffled(stage, partial, rng)
    log_sizes = _feasible(stage, log_size_chances(stage, partial, aim, rng), given)
    tilt = np.arange(log_sizes.shape[1]) * np.log(removed)
    picks = _padded(own, log_sizes.shape[1] - 1)
    (growing,) = np.nonzero(np.isfinite(log_sizes).any(1))
    stride = max(1, _WALK_CELLS // len(stage.names) // _CANDIDATES_EACH)
    for start in range(0, len(growing), stride):
        rows = growing[start : start + stride]
        proposal = _normalised(log_sizes[rows] + tilt)
        pool = _propose(stage, partial.take(rows), proposal, _CANDIDATES_EACH, ~given.banned, aim, rng)
        weights = _normalised((pool.log_weights + tilt[(pool.picks >= 0).sum(0)]).reshape(len(rows), -1))
        picks[: len(pool.picks), rows] = pool.picks[
            :, np.arange(len(rows)) * _CANDIDATES_EACH + _draw(weights, rng)
        ]
    return picks


def log_likelihood_draws(stage: FastMask, recipes: Recipes, orders: int, seed: int = 0) -> Floats:
    """(recipes, orders) logs of unbiased estimates of each ingredient list's probability.

    A walk that may add only the list's own ingredients makes the list in some order; the chance that a free
    walk would have stayed among them is the estimate. All recipes share their random numbers, so that a
    list gets one value wherever it stands.
    """
    chances, staples = stage.size_chances(None), stage.staples
    sizes = recipes.sum_rows(~staples[recipes.indices])
    possible = np.flatnonzero((recipes.sizes - sizes == staples.sum()) & (chances[sizes] > 0))
    draws = np.full((len(recipes), orders), -np.inf)
    strata = np.tile(np.arange(orders), (int(np.flatnonzero(chances)[-1]), 1))
    rng = stream(seed)
    uniform = ((rng.permuted(strata, axis=1) + rng.random(strata.shape)) / orders * (1 - 1e-6)).astype(
        np.float32
    )
    stride = max(1, _WALK_CELLS // len(stage.names) // orders)
    for start in range(0, len(possible), stride):
        rows = possible[start : start + stride]
        allowed = recipes.take(rows).masks().repeat(orders, 0)
        path = stage.walk(sizes[rows].repeat(orders), np.tile(uniform, len(rows)), None, allowed=allowed)
        draws[rows] = path.log_allowed.reshape(-1, orders) + np.log(chances[sizes[rows], None])
    return draws


def log_likelihood(stage: FastMask, recipes: Recipes, orders: int = 16) -> Floats:
    """-inf for a list that the model cannot make: one of an unseen size, or without a staple."""
    _, first, same = np.unique(recipes.list_hashes(), return_index=True, return_inverse=True)
    draws = log_likelihood_draws(stage, recipes.take(first), orders)
    return (np.logaddexp.reduce(draws, 1) - np.log(orders))[same]
