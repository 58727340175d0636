"""Drops the mask network's dead units. Its penalty on activations leaves about a third of them unused."""

import numpy as np

from burgerctl.data.recipes import Arrays

_DEAD_WEIGHT = 1e-6
"""A unit whose outgoing weights are all smaller changes no logit by more than float32's own rounding."""


def without_dead_units(weights: Arrays) -> Arrays:
    """The same network with narrower layers, all as wide as the one with the most live units."""
    hidden = [f"hidden.{k}" for k in range(sum(name.startswith("hidden.") for name in weights) // 2)]
    readers = [f"{name}.weight" for name in (*hidden, "last")]
    are_live = [np.abs(weights[name]).max(0) > _DEAD_WEIGHT for name in readers]
    width = max(1, *(is_live.sum() for is_live in are_live))
    kept = [np.argsort(~is_live, kind="stable")[:width] for is_live in are_live]
    pruned = weights | {name: weights[name][:, units] for name, units in zip(readers, kept)}
    pruned["embedding"] = weights["embedding"][:, kept[0]]
    for name in ("size.weight", "size.bias", "placed.weight", "condition.weight"):
        pruned[name] = weights[name][kept[0]]
    for layer, units in zip(hidden, kept[1:]):
        for name in (f"{layer}.weight", f"{layer}.bias"):
            pruned[name] = pruned[name][units]
    return pruned
