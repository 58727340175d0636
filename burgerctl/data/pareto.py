"""Pareto fronts of (rows, criteria) scores, in which higher is better."""

import numpy as np

from burgerctl.data.recipes import Floats, Ints


def lexicographic_order(scores: Floats) -> Ints:
    """The rows, best first. Later criteria break ties, and then the order of the rows."""
    return np.lexsort(-scores.T[::-1])


def _front(scores: Floats, order: Ints, with_equals: bool) -> Ints:
    """The first in lexicographic order is never dominated, so keep it, drop what it dominates, and repeat."""
    front = []
    while len(order):
        others = scores[order]
        front.append(order[(others == others[0]).all(1)] if with_equals else order[:1])
        order = order[(others > others[0]).any(1)]
    return np.concatenate([order, *front])


def non_dominated(scores: Floats, with_equals: bool = True) -> Ints:
    """The rows that no other dominates, best first. Of equal rows, all count or only the first."""
    return _front(scores, lexicographic_order(scores), with_equals)


def best_first(scores: Floats) -> Ints:
    """The rows of the front, then those of the front of the rest, and so on. NaN is the worst score."""
    scores = np.nan_to_num(scores, nan=-np.inf)
    order, fronts = lexicographic_order(scores), []
    while len(order):
        fronts.append(_front(scores, order, with_equals=True))
        order = order[~np.isin(order, fronts[-1])]
    return np.concatenate([order, *fronts])
