"""Ingredient lists from the fast mask model's conditional distribution.

Adding the required ingredients first and barring the banned ones gives recipes that obey, but not in the
model's proportions. So that is only the proposal: each candidate is weighted by the probability that the
model itself would have made it, with the required ingredients at random places in the order, and the
candidates are then resampled. Once the last required ingredient is placed, both orders hold the same, so
the weight needs no later step unless something is banned.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.stage import GuidanceTarget

_CANDIDATES_EACH = 16
_WALK_CELLS = 600_000
_MOST_WORK = 2.0
"""Network calls for candidates, as a multiple of those for as many free lists."""
_TOLERATED_REPEATS = 0.02


@dataclass(frozen=True)
class MaskCondition:
    """What is known of a list. `sizes` says whether it may have each size, counting the staples."""

    required: Bools
    banned: Bools
    sizes: Bools | None = None


@dataclass(frozen=True)
class Particles:
    picks: Ints
    """(steps, candidates), with the required ingredients first."""
    sizes: Ints
    settled: Ints
    """The steps up to the last required ingredient's place."""
    log_weights: Floats
    """Their mean estimates the chance of the condition."""


def _log_arrangements(sizes: Ints, required: Ints) -> Floats:
    """log k! / (k - r)!: the ways to place r ingredients in an order of k."""
    log_factorial = np.concatenate([[0], np.log(np.arange(1, max(sizes.max(), required.max()) + 1)).cumsum()])
    return np.where(
        sizes >= required, log_factorial[sizes] - log_factorial[np.abs(sizes - required)], -np.inf
    )


def _as_picks(stage: FastMask, recipes: Recipes) -> tuple[Ints, Ints]:
    """The ingredients besides staples as (steps, recipes) picks, and their numbers."""
    recipes = recipes.keep(~stage.staples[recipes.indices])
    picks = np.full((int(recipes.sizes.max(initial=0)), len(recipes)), -1)
    picks[np.arange(len(recipes.rows)) - recipes.offsets[recipes.rows], recipes.rows] = recipes.indices
    return picks, recipes.sizes


def _shuffled(picks: Ints, counts: Ints, rng: Generator) -> Ints:
    """Fisher and Yates, on each column's first `counts`."""
    picks, columns = picks.copy(), np.arange(len(counts))
    for step in range(1, len(picks)):
        other = np.where(step < counts, rng.integers(step + 1, size=len(counts)), step)
        picks[step], picks[other, columns] = picks[other, columns], picks[step].copy()
    return picks


def _interleaved(sizes: Ints, held: Ints, rng: Generator) -> tuple[Ints, Ints]:
    """An order in which each column's first `held` picks fall anywhere among the others, which keep theirs;
    and the number of steps that it takes to place them."""
    order, placed, settled = (
        np.empty((sizes.max(), len(sizes)), np.int64),
        np.zeros_like(held),
        np.zeros_like(held),
    )
    for step, sources in enumerate(order):
        left = held - placed
        now = (rng.random(len(sizes)) * (sizes - step) < left) & (left > 0)
        sources[:] = np.where(now, placed, step + left)
        placed, settled = placed + now, settled + (left > 0)
    return order, settled


def _padded(picks: Ints, steps: int) -> Ints:
    return np.pad(picks, ((0, max(0, steps - len(picks))), (0, 0)), constant_values=-1)


def log_size_chances(stage: FastMask, partial: Recipes, aim: GuidanceTarget | None, rng: Generator) -> Floats:
    """(recipes, sizes): log P(size) P(holds the partial recipe | size), were the model blind to order."""
    forced, held = _as_picks(stage, partial)
    forced = _shuffled(forced, held, rng)
    chances = stage.size_chances(aim)
    recipe, size = np.nonzero((chances > 0) & (np.arange(len(chances)) >= held[:, None]))
    table = np.full((len(partial), int(np.flatnonzero(chances)[-1]) + 1), -np.inf)
    stride = max(1, _WALK_CELLS // len(stage.names))
    for start in range(0, len(recipe), stride):
        r, k = recipe[start : start + stride], size[start : start + stride]
        path = stage.walk(k, None, aim, given=forced[:, r], span=(0, held[r]), weighed=True)
        table[r, k] = np.log(chances[k]) + _log_arrangements(k, held[r]) + path.log_chance
    return table


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def _draw(chances: Floats, rng: Generator) -> Ints:
    cumulative = chances.cumsum(1)
    return (cumulative < (1 - rng.random((len(chances), 1))) * cumulative[:, -1:]).sum(1)


def _uniform(picks: Ints, rng: Generator) -> Floats:
    return rng.random(picks.shape, np.float32)


def _propose(
    stage: FastMask,
    partial: Recipes,
    size_proposal: Floats,
    each: int,
    allowed: Bools | Floats,
    aim: GuidanceTarget | None,
    rng: Generator,
    whole: bool = True,
) -> Particles:
    """`each` candidates for every partial recipe. `allowed` may be a factor on each ingredient's chance.

    Unless `whole`, they stop once they are settled.
    """
    owner = np.arange(len(partial)).repeat(each)
    forced, held = (array.take(owner, -1) for array in _as_picks(stage, partial))
    sizes = _draw(size_proposal[owner], rng)
    picks = _padded(_shuffled(forced, held, rng), int(sizes.max()))
    uniform, settled = _uniform(picks, rng), held
    log_weights = np.log(stage.size_chances(aim)[sizes] / size_proposal[owner, sizes])
    if held.any():
        order, settled = _interleaved(sizes, held, rng)
        picks, proposed, stayed = stage.walk(
            sizes, uniform, aim, given=picks, span=(held, settled), allowed=allowed, weighed=True
        )
        mixed = stage.walk(
            sizes, None, aim, given=np.take_along_axis(picks, order, 0), span=(0, settled), weighed=True
        )
        log_weights += _log_arrangements(sizes, held) + mixed.log_chance - proposed + stayed
    if whole:
        picks, _, stayed = stage.walk(
            sizes, uniform, aim, given=picks, span=(settled, sizes), allowed=allowed
        )
        log_weights += stayed
    if allowed.dtype != bool:
        free = (np.arange(len(picks))[:, None] >= held) & (picks >= 0)
        log_weights -= np.log(np.where(free, allowed[picks], 1)).sum(0)
    return Particles(picks, sizes, settled, log_weights)


def _feasible(stage: FastMask, log_sizes: Floats, given: MaskCondition) -> Floats:
    sizes, staples = np.arange(log_sizes.shape[1]), np.count_nonzero(stage.staples)
    possible = sizes <= np.count_nonzero(~given.banned & ~stage.staples)
    return np.where(
        possible if given.sizes is None else possible & given.sizes[sizes + staples], log_sizes, -np.inf
    )


def size_proposal(
    stage: FastMask, given: MaskCondition, aim: GuidanceTarget | None, rng: Generator
) -> Floats:
    """About the chance of each size, given that. Some size must allow it."""
    partial = Recipes.from_masks(stage.names, given.required[None]).take(np.zeros(8, np.int64))
    return _normalised(_feasible(stage, log_size_chances(stage, partial, aim, rng), given)).mean(0)


def sample_tilted(
    stage: FastMask,
    given: MaskCondition,
    sizes: Floats,
    log_factors: Floats,
    rows: int,
    aim: GuidanceTarget | None,
    rng: Generator,
) -> tuple[Recipes, Floats]:
    """Lists with these chances of their sizes and factors on their ingredients, and their log weights."""
    partial = Recipes.from_masks(stage.names, given.required[None])
    pool = _propose(stage, partial, sizes[None], rows, np.exp(log_factors) * ~given.banned, aim, rng)
    return stage.recipes(pool.picks), pool.log_weights


def sample_given(
    stage: FastMask, given: MaskCondition, rows: int, aim: GuidanceTarget | None, rng: Generator
) -> Recipes:
    """Lists that hold all the required ingredients and none of the banned."""
    partial = Recipes.from_masks(stage.names, given.required[None])
    proposal = size_proposal(stage, given, aim, rng)[None]
    banning, held = bool(given.banned.any()), np.count_nonzero(given.required & ~stage.staples)
    calls = _MOST_WORK * rows * (stage.size_chances(aim) * np.arange(len(stage.names) + 1)).sum()
    pools: list[Particles] = []
    more = rows
    while more >= max(1, rows // 8):
        pools.append(_propose(stage, partial, proposal, more, ~given.banned, aim, rng, whole=banning))
        sizes, settled, logs = (
            np.concatenate(x) for x in zip(*((p.sizes, p.settled, p.log_weights) for p in pools))
        )
        weights = _normalised(logs)
        # A candidate that is taken twice grows apart, if its weight leaves a step open.
        if (
            np.maximum(weights * rows - 1, 0) * (banning | (settled == sizes))
        ).sum() <= _TOLERATED_REPEATS * rows:
            break
        spent = (settled + (sizes if banning else settled) - held).sum()
        more = int(min(rows, (calls - spent) * len(sizes) / max(1, spent)))
    steps = max(len(pool.picks) for pool in pools)
    # Systematic resampling takes no candidate twice unless its weight demands it.
    chosen = weights.cumsum().searchsorted((np.arange(rows) + rng.random()) / rows).clip(max=len(weights) - 1)
    kept = settled[chosen]
    if banning:  # the weight does not depend on the last pick
        kept = np.maximum(kept, sizes[chosen] - (np.diff(chosen, prepend=-1) == 0))
    order = rng.permutation(rows)
    chosen, kept = chosen[order], kept[order]
    picks = np.hstack([_padded(pool.picks, steps) for pool in pools]).take(chosen, 1)
    picks[np.arange(steps)[:, None] >= kept] = -1
    span = kept, sizes[chosen]
    return stage.recipes(
        stage.walk(
            sizes[chosen], _uniform(picks, rng), aim, given=picks, span=span, allowed=~given.banned
        ).picks
    )


def complete(
    stage: FastMask,
    partial: Recipes,
    given: MaskCondition,
    aim: GuidanceTarget | None,
    rng: Generator,
    removed: float = 1.0,
) -> Ints:
    """Picks that complete each partial recipe. One that is larger than any in training gains nothing.

    With `removed` below one, the partial recipes are what the forward process left after removing each
    ingredient with that chance, and so are likely to lack few.
    """
    own, _ = _as_picks(stage, partial)
    log_sizes = _feasible(stage, log_size_chances(stage, partial, aim, rng), given)
    tilt = np.arange(log_sizes.shape[1]) * np.log(removed)
    picks = _padded(own, log_sizes.shape[1] - 1)
    (growing,) = np.nonzero(np.isfinite(log_sizes).any(1))
    stride = max(1, _WALK_CELLS // len(stage.names) // _CANDIDATES_EACH)
    for start in range(0, len(growing), stride):
        rows = growing[start : start + stride]
        proposal = _normalised(log_sizes[rows] + tilt)
        pool = _propose(stage, partial.take(rows), proposal, _CANDIDATES_EACH, ~given.banned, aim, rng)
        weights = _normalised((pool.log_weights + tilt[pool.sizes]).reshape(len(rows), -1))
        picks[: len(pool.picks), rows] = pool.picks[
            :, np.arange(len(rows)) * _CANDIDATES_EACH + _draw(weights, rng)
        ]
    return picks
