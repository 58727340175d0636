"""Asking the mask model what could take an ingredient's place.

For a list S that holds x, a substitute y is likely where x is missing, and unlikely beside it. So the ratio
r(y) = p(S - x + y) / p(S + y) is large, with each side normalised over y.
"""

from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.engine.fast.likelihood import log_likelihood
from burgerctl.engine.fast.mask import FastMask

_ORDER_PAIRS = 8
_CHANCE_RATIO = 2.0
"""The model's own noise gives many an unrelated ingredient such a ratio."""
_GOOD_RATIO = 5.0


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
