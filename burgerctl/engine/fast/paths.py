"""What a walk is asked and what it gives, whether a kernel or torch makes it.

The forward process only removes ingredients, so its reversal only adds them, and can jump from one addition
to the next: one network call an ingredient. That walk serves sampling, conditioning and the likelihood.
"""

from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Floats, Ints

KNOTS = 16
COMMON = 63
"""The ingredients whose presence has a correction of its own."""


class WalkRequest(NamedTuple):
    """Row r, bound for `sizes[r]` ingredients, makes the steps from `begin[r]` to before `end[r]`."""

    sizes: Ints
    uniform: Floats
    """(steps, rows)"""
    begin: Ints
    end: Ints


class WalkResult(NamedTuple):
    picks: Ints
    """(steps, rows), and -1 past a row's end."""
    log_chance: Floats
    """The model's log-probability of the route's steps, if that was asked for."""
    log_allowed: Floats
    """Of staying among the allowed ingredients at each step that was drawn."""


def count_basis(ingredients: int) -> Floats:
    """Features of each count. They are smooth in its log, so that rare sizes borrow from their neighbours."""
    position = np.log1p(np.arange(ingredients + 1)) / np.log1p(ingredients) * (KNOTS - 1)
    basis = np.exp(-((position[:, None] - np.arange(KNOTS)) ** 2) / 2)
    return basis * (basis > 1e-6)
