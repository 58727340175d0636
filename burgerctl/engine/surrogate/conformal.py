"""Conformal intervals, from held-out errors that are each divided by the predicted standard deviation."""

import math

from burgerctl.data.recipes import Floats


def error_scale(scores: Floats) -> float:
    """The root mean square of the normalised errors, shrunk towards 1 when there are few."""
    return math.sqrt((scores @ scores + 4) / (len(scores) + 4))


def conformal_quantile(scores: Floats, confidence: float) -> float:
    """The number of standard deviations within which a new error falls. `scores` are sorted.

    Too few rows have no such quantile, and then Student's distribution gives it.
    """
    rank = math.ceil((len(scores) + 1) * confidence)
    if rank <= len(scores):
        return float(scores[rank - 1])
    from scipy.special import stdtrit

    return float(max(scores[-1], stdtrit(len(scores), (1 + confidence) / 2) * error_scale(scores)))
