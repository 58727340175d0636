"""Groups of alternatives: ingredients that stand in for each other, as the meats and beans of a patty do.

Real recipes seldom lack all of such a group. A regularised network learns that only loosely, since each rare
member teaches it little, and a correction for pairs cannot express it. So each group gets one hidden unit,
which is active while a list is nearly complete and has no member yet, and then raises the members' logits.
"""

from collections.abc import Sequence

import numpy as np

from burgerctl.data.recipes import Arrays, Bools, Floats, Recipes
from burgerctl.engine.fast.paths import count_basis

_MAX_RECIPES = 20_000
_SEEDS = 24
_MIN_RATIO = 4.0
"""A member is this many times as common in the recipes that lack the group so far as in the others."""
_MIN_SOLE_SHARE = 0.25
"""It also stands in for the others in this share of its own recipes, and does not merely go with few."""
_MIN_LOG_LIKELIHOOD_RATIO = 7.0
_MIN_FAMILY_SHARE = 0.85
ADDED_UNITS = 16
"""A tuned mask is so much wider than its base, for the groups that make the new recipes a family."""
LAST_STEPS = 3
"""A unit's activation rises from 0 to 1 over so many last additions."""


def _log_likelihood(hits: Floats, trials: int) -> Floats:
    from scipy.special import xlogy

    return xlogy(hits, hits / trials) + xlogy(trials - hits, 1 - hits / trials)


def _grow(masks: Bools, seed: int, free: Bools) -> Bools:
    """Add, one at a time, the ingredient that is most surely commoner where the group is absent."""
    group = np.arange(masks.shape[1]) == seed
    counts = masks.sum(0)
    while 0 < (lacking := int((lacks := ~masks[:, group].any(1)).sum())) < len(masks):
        without, others = masks[lacks].sum(0), len(masks) - lacking
        beside = counts - without
        gains = (
            _log_likelihood(without, lacking)
            + _log_likelihood(beside, others)
            - _log_likelihood(counts, len(masks))
        )
        gains *= free & ~group & (without / lacking >= _MIN_RATIO * (beside + 0.5) / others)
        gains *= without >= _MIN_SOLE_SHARE * counts
        if gains.max() < _MIN_LOG_LIKELIHOOD_RATIO:
            break
        group[gains.argmax()] = True
    return group


def find_alternatives(recipes: Recipes, staples: Bools, most: int, least_members: int = 3) -> Bools:
    """Up to so many disjoint groups, as (groups, ingredients), each grown from a common ingredient."""
    masks = recipes.take(np.arange(0, len(recipes), 1 + len(recipes) // _MAX_RECIPES)).masks()
    free = ~staples
    groups: list[Bools] = []
    for seed in np.argsort(-masks.sum(0), kind="stable")[:_SEEDS].tolist():
        if free[seed] and len(groups) < most and (group := _grow(masks, seed, free)).sum() >= least_members:
            groups.append(group)
            free = free & ~group
    return np.array(groups, bool).reshape(len(groups), len(staples))


def family_groups(recipes: Recipes, staples: Bools) -> Bools:
    """The groups, or single ingredients, that nearly every recipe has a member of."""
    groups = find_alternatives(recipes, staples, len(staples), least_members=1)
    shares = (recipes.masks() @ groups.T).mean(0)
    return groups[shares >= _MIN_FAMILY_SHARE][: ADDED_UNITS // 2]


def wire_units(weights: Arrays, groups: Bools, largest_size: int, last_steps: Sequence[float] = ()) -> None:
    """Make the last units of each layer detect these groups, with no effect yet on the logits.

    A unit is relu(1 - (additions that are left after this one) / `last_steps` - members so far).
    """
    basis = count_basis(groups.shape[1])[: largest_size + 1]
    ridge = 1e-6 * np.eye(basis.shape[1])
    count = np.linalg.solve(basis.T @ basis + ridge, basis.T @ np.arange(len(basis)))
    for number, (group, steps) in enumerate(zip(groups, last_steps or [LAST_STEPS] * len(groups)), 1):
        weights["network.embedding"][group, -number] = -1
        weights["network.placed.weight"][-number] = count / steps
        weights["network.size.weight"][-number] = -count / steps
        weights["network.size.bias"][-number] = 1 + 1 / steps
        for name, array in weights.items():
            if name.startswith("network.hidden.") and name.endswith(".weight"):
                array[-number, -number] = 1


def raise_logits(weights: Arrays, groups: Bools, changes: Floats) -> None:
    """Add to what each group's unit adds to its members' logits. It never lowers them."""
    for number, (group, change) in enumerate(zip(groups, changes), 1):
        boosts = weights["network.last.weight"][:, -number]
        boosts[group] = np.clip(boosts[group] + change, 0, 8)
