"""The input and output of a walk, which adds ingredients one at a time, in a kernel or in torch.

The forward process only removes ingredients, so its reversal only adds them, and can jump from one addition
to the next: one network call an ingredient. That walk serves sampling, conditioning and the likelihood.
"""

from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Floats, Ints

KNOTS = 16
"""The number of basis functions that encode a count."""
IMPOSSIBLE_LOGIT = -1e4
COMMON = 63
"""The number of commonest ingredients whose presence has a calibrated effect on the others' logits."""


class WalkRequest(NamedTuple):
    """The steps to take: row r, which will have `sizes[r]` ingredients, takes those in [begin[r], end[r])."""

    sizes: Ints
    uniform: Floats
    """One uniform number for each draw, of shape (steps, rows)."""
    begin: Ints
    end: Ints


class WalkResult(NamedTuple):
    """The ingredients that a walk added, and two log-probabilities for each row."""

    picks: Ints
    """The ingredient of each step, of shape (steps, rows), and -1 past a row's end."""
    log_chance: Floats
    """The model's log-probability of the requested steps, if that was asked for."""
    log_allowed: Floats
    """The log-probability that the model would have picked an allowed ingredient at every drawn step."""


def count_basis(ingredients: int) -> Floats:
    """Features (ingredients + 1, KNOTS) of each count, from zero up.

    They are Gaussian basis functions of its log, so that rare sizes borrow from their neighbours.
    """
    position = np.log1p(np.arange(ingredients + 1)) / np.log1p(ingredients) * (KNOTS - 1)
    basis = np.exp(-((position[:, None] - np.arange(KNOTS)) ** 2) / 2)
    return basis * (basis > 1e-6)
