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
    remaining, front = lexicographic_order(scores), []
    while len(remaining):
        others = scores[remaining]
        front.append(remaining[(others == others[0]).all(1)] if with_equals else remaining[:1])
        remaining = remaining[(others > others[0]).any(1)]
    return np.concatenate([remaining, *front])


def best_first(scores: Floats) -> Ints:
    """The rows in the order of how many others dominate them, and then by the criteria in turn."""
    beaten = [np.count_nonzero((scores >= row).all(1) & (scores > row).any(1)) for row in scores]
    return lexicographic_order(np.column_stack([np.negative(beaten), scores]))
