"""Ingredient lists from the fast mask model's conditional distribution, by importance resampling.

Adding the required ingredients first and barring the banned ones gives recipes that obey, but not in the
model's proportions. So that is only the proposal: each particle is weighted by the probability that the model
itself would have made it, with the required ingredients at random places in the order, and the particles are
then resampled. Once the last required ingredient is placed, both orders hold the same ingredients, so later
steps do not change the weight unless something is banned.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.arrays import draw_categorical, namespace
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.stage import GuidanceTarget

_PARTICLES_PER_RECIPE = 16
_WALK_CELLS = 600_000
_MAX_RELATIVE_COST = 2.0
"""The network calls that particles may take, as a multiple of those for as many unconditioned lists."""
_MANY_REPEATS, _MAX_RELATIVE_COST_OF_MANY = 0.1, 6.0
"""While over this share of the lists would be copies, they may take that multiple."""
_TOLERATED_REPEATS = 0.02
"""The share of resampled lists that may be copies of another, before more particles are drawn."""


@dataclass(frozen=True)
class MaskCondition:
    """The ingredients that a list must and must not hold, and its allowed sizes, which count staples."""

    required: Bools
    banned: Bools
    sizes: Bools | None = None


@dataclass(frozen=True)
class Particles:
    """Ingredient lists from the proposal, with their importance weights."""

    picks: Ints
    """The ingredients as (steps, particles), with the required ones first."""
    sizes: Ints
    settled_steps: Ints
    """The number of steps up to the last required ingredient's place in the model's order."""
    log_weights: Floats
    """The mean of the weights estimates the chance of the condition."""


def _log_arrangements(stage: FastMask, sizes: Ints, required: Ints) -> Floats:
    """The log of k! / (k - r)!, the number of ways to place r required ingredients in an order of k."""
    xp = namespace(sizes)
    log_factorial = xp.asarray(np.log(np.arange(len(stage.names) + 1).clip(1)).cumsum())
    return xp.where(
        sizes >= required, log_factorial[sizes] - log_factorial[xp.abs(sizes - required)], -np.inf
    )


def _as_picks(stage: FastMask, recipes: Recipes) -> tuple[Ints, Ints]:
    """The recipes' ingredients other than staples as (steps, recipes) picks, and each recipe's count."""
    recipes = recipes.keep(~stage.staples[recipes.indices])
    picks = np.full((int(recipes.sizes.max(initial=0)), len(recipes)), -1)
    picks[np.arange(len(recipes.rows)) - recipes.offsets[recipes.rows], recipes.rows] = recipes.indices
    return picks, recipes.sizes


def _shuffle_picks(picks: Ints, counts: Ints, rng: Generator) -> Ints:
    """Shuffle the first `counts` picks of each column, by the Fisher-Yates method."""
    xp = namespace(picks)
    picks, columns = xp.copy(picks), xp.arange(len(counts))
    for step in range(1, len(picks)):
        other = xp.where(step < counts, rng.integers(step + 1, size=len(counts)), step)
        picks[step], picks[other, columns] = picks[other, columns], xp.copy(picks[step])
    return picks


def _interleaving(sizes: Ints, required_counts: Ints, rng: Generator) -> tuple[Ints, Ints]:
    """A random order (steps, columns) in which each column's required picks fall anywhere among the others.

    Both groups keep their own order. It also returns the number of steps that place all the required picks.
    """
    xp = namespace(sizes)
    order = xp.zeros((int(sizes.max()), len(sizes)), int)
    placed = xp.zeros_like(required_counts)
    settled_steps = xp.zeros_like(required_counts)
    for step, sources in enumerate(order):
        unplaced = required_counts - placed
        takes_required = (rng.random(len(sizes)) * (sizes - step) < unplaced) & (unplaced > 0)
        sources[:] = xp.where(takes_required, placed, step + unplaced)
        placed = placed + takes_required
        settled_steps = settled_steps + (unplaced > 0)
    return order, settled_steps


def _pad_picks(picks: Ints, steps: int) -> Ints:
    xp = namespace(picks)
    return xp.concatenate([picks, xp.full((max(0, steps - len(picks)), picks.shape[1]), -1)])


def log_size_chances(
    stage: FastMask, partial: Recipes, target: GuidanceTarget | None, rng: Generator
) -> Floats:
    """The log of P(size) P(the list holds the partial recipe | size), of shape (recipes, sizes).

    It is estimated from one random order, and so would be exact if the model were blind to order.
    """
    required_picks, required_counts = _as_picks(stage, partial)
    required_picks = _shuffle_picks(required_picks, required_counts, rng)
    chances = stage.size_chances(target)
    recipe, size = np.nonzero((chances > 0) & (np.arange(len(chances)) >= required_counts[:, None]))
    table = np.full((len(partial), int(np.flatnonzero(chances)[-1]) + 1), -np.inf)
    chunk = max(1, _WALK_CELLS // len(stage.names))
    for start in range(0, len(recipe), chunk):
        r, k = recipe[start : start + chunk], size[start : start + chunk]
        walk = stage.walk(
            k, None, target, given=required_picks[:, r], span=(0, required_counts[r]), with_chance=True
        )
        table[r, k] = np.log(chances[k]) + _log_arrangements(stage, k, required_counts[r]) + walk.log_chance
    return table


def _softmax(log_weights: Floats) -> Floats:
    xp = namespace(log_weights)
    weights = xp.exp(log_weights - xp.amax(log_weights, -1)[..., None])
    return weights / weights.sum(-1)[..., None]


def _propose(
    stage: FastMask,
    partial: Recipes,
    size_proposal: Floats,
    per_recipe: int,
    allowed: Bools | Floats,
    target: GuidanceTarget | None,
    rng: Generator,
    to_end: bool = True,
) -> Particles:
    """Draw `per_recipe` weighted particles for every partial recipe.

    `size_proposal` is (recipes, sizes). `allowed` marks the ingredients that may be drawn, or is a factor on
    each one's chance. Unless `to_end`, the particles stop after their settled steps.
    """
    xp = namespace(rng)
    owner = xp.arange(len(partial) * per_recipe) // per_recipe
    required_picks, required_counts = (xp.asarray(array)[..., owner] for array in _as_picks(stage, partial))
    size_proposal = xp.asarray(size_proposal[:, : np.flatnonzero(size_proposal.any(0))[-1] + 1])
    sizes = draw_categorical(size_proposal[owner], rng.random(len(owner)))
    picks = _pad_picks(_shuffle_picks(required_picks, required_counts, rng), int(sizes.max()))
    uniform = rng.random(picks.shape, np.float32)
    settled_steps = required_counts
    log_weights = xp.log(xp.asarray(stage.size_chances(target))[sizes] / size_proposal[owner, sizes])
    if required_counts.any():
        order, settled_steps = _interleaving(sizes, required_counts, rng)
        span = required_counts, settled_steps
        picks, log_proposed, log_allowed = stage.walk(
            sizes, uniform, target, given=picks, span=span, allowed=allowed, with_chance=True
        )
        # The model's own chance of the same ingredients, with the required ones at their random places.
        reordered = xp.take_along_axis(picks, order, 0)
        log_model = stage.walk(
            sizes, None, target, given=reordered, span=(0, settled_steps), with_chance=True
        ).log_chance
        log_weights += (
            _log_arrangements(stage, sizes, required_counts) + log_model - log_proposed + log_allowed
        )
    if to_end:
        span = settled_steps, sizes
        picks, _, log_allowed = stage.walk(sizes, uniform, target, given=picks, span=span, allowed=allowed)
        log_weights += log_allowed
    if allowed.dtype != bool:
        drawn = (xp.arange(len(picks))[:, None] >= required_counts) & (picks >= 0)
        log_weights -= xp.log(xp.where(drawn, xp.asarray(allowed)[picks], 1)).sum(0)
    return Particles(picks, sizes, settled_steps, log_weights)


def _mask_infeasible_sizes(stage: FastMask, log_sizes: Floats, condition: MaskCondition) -> Floats:
    """`log_sizes` with -inf at the sizes that the condition rules out."""
    sizes = np.arange(log_sizes.shape[1])
    feasible = sizes <= np.count_nonzero(~condition.banned & ~stage.staples)
    if condition.sizes is not None:
        feasible &= condition.sizes[sizes + np.count_nonzero(stage.staples)]
    return np.where(feasible, log_sizes, -np.inf)


def size_proposal(
    stage: FastMask, condition: MaskCondition, target: GuidanceTarget | None, rng: Generator
) -> Floats:
    """Estimate the chance of each size under the condition, which at least one size must allow."""
    # Each of the eight copies gets its own random order of the required ingredients.
    partial = Recipes.from_masks(stage.names, condition.required[None]).take(np.zeros(8, np.int64))
    log_sizes = log_size_chances(stage, partial, target, getattr(rng, "host", rng))
    return _softmax(_mask_infeasible_sizes(stage, log_sizes, condition)).mean(0)


def sample_tilted(
    stage: FastMask,
    condition: MaskCondition,
    size_chances: Floats,
    log_factors: Floats,
    rows: int,
    target: GuidanceTarget | None,
    rng: Generator,
) -> tuple[Recipes, Floats]:
    """Sample lists from a tilted proposal, and return them with their log importance weights.

    The sizes follow `size_chances`, and each ingredient's chance is multiplied by exp(`log_factors`).
    """
    partial = Recipes.from_masks(stage.names, condition.required[None])
    factors = np.exp(log_factors) * ~condition.banned
    particles = _propose(stage, partial, size_chances[None], rows, factors, target, rng)
    return stage.recipes(particles.picks), particles.log_weights


def sample_given(
    stage: FastMask, condition: MaskCondition, rows: int, target: GuidanceTarget | None, rng: Generator
) -> Recipes:
    """Sample `rows` lists that hold all the required ingredients and none of the banned.

    Particles are added until resampling would repeat few of them, or until their network calls are used up.
    The resampled ones are then completed.
    """
    partial = Recipes.from_masks(stage.names, condition.required[None])
    proposal = size_proposal(stage, condition, target, rng)[None]
    allowed = ~condition.banned
    has_bans = bool(condition.banned.any())
    required_count = int(np.count_nonzero(condition.required & ~stage.staples))
    mean_size = (stage.size_chances(target) * np.arange(len(stage.names) + 1)).sum()
    xp = namespace(rng)
    batches: list[Particles] = []
    batch_size = rows
    while batch_size >= max(1, rows // 8):
        batches.append(_propose(stage, partial, proposal, batch_size, allowed, target, rng, to_end=has_bans))
        sizes = xp.concatenate([batch.sizes for batch in batches])
        settled_steps = xp.concatenate([batch.settled_steps for batch in batches])
        weights = _softmax(xp.concatenate([batch.log_weights for batch in batches]))
        # The copies of a particle grow apart if it has steps left to draw, so those do not count.
        repeats = float((xp.maximum(weights * rows - 1, 0) * ((settled_steps == sizes) | has_bans)).sum())
        if repeats <= _TOLERATED_REPEATS * rows:
            break
        has_many = repeats > _MANY_REPEATS * rows
        max_calls = (_MAX_RELATIVE_COST_OF_MANY if has_many else _MAX_RELATIVE_COST) * rows * mean_size
        calls = int((settled_steps + (sizes if has_bans else settled_steps) - required_count).sum())
        batch_size = int(min(rows, (max_calls - calls) * len(sizes) / max(1, calls)))
    # Systematic resampling takes no particle twice unless its weight demands it.
    positions = (xp.arange(rows) + rng.random(1)) / rows
    cumulative = xp.cumsum(weights)
    ancestors = xp.searchsorted(cumulative, (1 - positions) * cumulative[-1])
    kept_steps = settled_steps[ancestors]
    if has_bans:  # the weight does not depend on the last pick, so a copy draws that one again
        is_copy = xp.diff(ancestors, prepend=xp.full(1, -1)) == 0
        kept_steps = xp.maximum(kept_steps, sizes[ancestors] - is_copy * 1)
    order = rng.permutation(rows)
    ancestors, kept_steps = ancestors[order], kept_steps[order]
    steps = max(len(batch.picks) for batch in batches)
    picks = xp.hstack([_pad_picks(batch.picks, steps) for batch in batches])
    picks = xp.where(xp.arange(steps)[:, None] < kept_steps, xp.take(picks, ancestors, 1), -1)
    sizes = sizes[ancestors]
    walk = stage.walk(
        sizes,
        rng.random(picks.shape, np.float32),
        target,
        given=picks,
        span=(kept_steps, sizes),
        allowed=allowed,
    )
    return stage.recipes(walk.picks)


def complete(
    stage: FastMask,
    partial: Recipes,
    condition: MaskCondition,
    target: GuidanceTarget | None,
    rng: Generator,
    removed: float = 1.0,
) -> Ints:
    """Sample the picks (steps, recipes) that complete each partial recipe.

    One that is larger than any in training gains nothing. With `removed` below one, the partial recipes are
    what the forward process left after removing each ingredient with that chance, and so probably lack few.
    """
    partial_picks, _ = _as_picks(stage, partial)
    log_sizes = _mask_infeasible_sizes(stage, log_size_chances(stage, partial, target, rng), condition)
    log_removal_chance = np.arange(log_sizes.shape[1]) * np.log(removed)
    picks = _pad_picks(partial_picks, log_sizes.shape[1] - 1)
    (growing,) = np.nonzero(np.isfinite(log_sizes).any(1))
    chunk = max(1, _WALK_CELLS // len(stage.names) // _PARTICLES_PER_RECIPE)
    for start in range(0, len(growing), chunk):
        rows = growing[start : start + chunk]
        proposal = _softmax(log_sizes[rows] + log_removal_chance)
        particles = _propose(
            stage, partial.take(rows), proposal, _PARTICLES_PER_RECIPE, ~condition.banned, target, rng
        )
        log_weights = particles.log_weights + log_removal_chance[particles.sizes]
        weights = _softmax(log_weights.reshape(len(rows), -1))
        chosen = np.arange(len(rows)) * _PARTICLES_PER_RECIPE + draw_categorical(
            weights, rng.random(len(rows))
        )
        picks[: len(particles.picks), rows] = particles.picks[:, chosen]
    return picks
