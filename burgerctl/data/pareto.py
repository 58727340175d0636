"""Pareto fronts of (rows, criteria) scores, in which higher is better."""

import numpy as np

from burgerctl.data.recipes import Floats, Ints


def lexicographic_order(scores: Floats) -> Ints:
    """The rows, best first. Later criteria break ties, and then the order of the rows."""
    return np.lexsort(-scores.T[::-1])


def non_dominated(scores: Floats, with_equals: bool = True) -> Ints:
    """The rows that no other dominates, best first. Of equal rows, all count or only the first.

    The first in lexicographic order is never dominated, so keep it, drop what it dominates, and repeat.
    """
    remaining = lexicographic_order(scores)
    front = []
    while len(remaining):
        others = scores[remaining]
        front.append(remaining[(others == others[0]).all(1)] if with_equals else remaining[:1])
        remaining = remaining[(others > others[0]).any(1)]
    return np.concatenate([remaining, *front])


def best_first(scores: Floats) -> Ints:
    """The rows of the front, then those of the front of the rest, and so on."""
    remaining = np.arange(len(scores))
    fronts = []
    while len(remaining):
        front = non_dominated(np.nan_to_num(scores[remaining], nan=-np.inf))
        fronts.append(remaining[front])
        remaining = np.delete(remaining, front)
    return np.concatenate([remaining, *fronts])
