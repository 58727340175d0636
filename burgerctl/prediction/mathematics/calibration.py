"""Calibration on held-out rows: conformal intervals for numbers, and Platt's chances for passes.

The conformal `scores` are held-out errors, each divided by its predicted standard deviation.
"""

import math
from statistics import NormalDist

import numpy as np

from burgerctl.data.recipes import Floats

_PRIOR = np.array([6.0, 0.0])
"""The slope and the intercept that few rows are shrunk to. A prediction of 1 then has a chance of 95%."""
_PRIOR_PRECISION = np.diag(1 / np.array([2.5, 1.0]) ** 2)
_MIN_SLOPE = 0.5
_KNOTS = 16
_MIN_NEIGHBOURS = 50
_MIN_FACTOR = 0.5
_MAX_END_GROWTH = 2.0


def r_squared(measured: Floats, predicted: Floats) -> float:
    return float(1 - np.mean((measured - predicted) ** 2) / measured.var()) if np.ptp(measured) else 0.0


def error_scale(scores: Floats) -> float:
    """The root mean square of the normalised errors, shrunk towards 1 when there are few."""
    return math.sqrt((scores @ scores + 4) / (len(scores) + 4))


def normal_quantile(confidence: float) -> float:
    """The number of standard deviations within which this share of a normal distribution lies."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def conformal_quantile(scores: Floats, confidence: float) -> float:
    """The number of standard deviations within which a new error falls. `scores` are sorted.

    Too few rows have no such quantile, and then Student's distribution gives it.
    """
    rank = math.ceil((len(scores) + 1) * confidence)
    if rank <= len(scores):
        return float(scores[rank - 1])
    from scipy.special import stdtrit

    return float(max(scores[-1], stdtrit(len(scores), (1 + confidence) / 2) * error_scale(scores)))


def platt_chances(predicted: Floats, coefficients: Floats) -> Floats:
    """The logistic function of slope × (predicted − ½) + intercept."""
    return 0.5 + 0.5 * np.tanh((coefficients[0] * (predicted - 0.5) + coefficients[1]) / 2)


def fit_platt(predicted: Floats, outcomes: Floats) -> Floats:
    """Platt's slope and intercept of highest posterior density, given held-out predictions."""
    from scipy.optimize import minimize

    inputs = np.c_[predicted - 0.5, np.ones(len(predicted))]

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        logits = inputs @ coefficients
        pull = _PRIOR_PRECISION @ (coefficients - _PRIOR)
        value = np.sum(np.logaddexp(0, logits) - outcomes * logits) + pull @ (coefficients - _PRIOR) / 2
        return float(value), (platt_chances(predicted, coefficients) - outcomes) @ inputs + pull

    bounds = [(_MIN_SLOPE, None), (None, None)]
    return np.asarray(minimize(loss, _PRIOR, jac=True, method="L-BFGS-B", bounds=bounds).x)


def width_factors(predicted: Floats, ratios: Floats) -> Floats:
    """Factors on the 90% interval that make it hold near each of some predictions, of shape (knots, 2).

    `ratios` are held-out errors over their half widths. One quantile for all rows is carried by the many dull
    ones, so each knot takes the conformal quantile of its nearest rows. A small table gets no knots.
    """
    size = max(_MIN_NEIGHBOURS, len(predicted) // _KNOTS)
    if len(predicted) < 1.5 * size:
        return np.zeros((0, 2))
    order = np.argsort(predicted, kind="stable")
    starts = np.linspace(0, len(order) - size, _KNOTS).astype(int)
    knots = np.array(
        [
            (np.median(predicted[rows]), max(_MIN_FACTOR, conformal_quantile(np.sort(ratios[rows]), 0.9)))
            for rows in (order[start : start + size] for start in starts)
        ]
    )
    first_apart = min(int(np.searchsorted(starts, size)), _KNOTS - 1)  # Its rows are not the first knot's.
    lowest = _end_knot(predicted.min(), knots[0], knots[first_apart])
    highest = _end_knot(predicted.max(), knots[-1], knots[-1 - first_apart])
    return np.vstack([lowest, knots, highest])


def _end_knot(end: float, outer: Floats, inner: Floats) -> tuple[float, float]:
    """Errors that grow from the `inner` knot to the `outer` one go on growing to the end, up to a limit.

    The best predictions lie beyond the last knot, and they are the ones that get made.
    """
    reach = abs(end - outer[0]) / max(abs(outer[0] - inner[0]), 1e-12)
    factor = outer[1] + reach * (outer[1] - inner[1])
    return end, float(np.clip(factor, outer[1], _MAX_END_GROWTH * outer[1]))


def factors_at(predicted: Floats, knots: Floats) -> Floats:
    return np.interp(predicted, *knots.T) if len(knots) else np.ones(len(predicted))
