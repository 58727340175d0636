"""Platt's calibration, which turns a regressor's prediction of 0 or 1 into a chance."""

import numpy as np

from burgerctl.data.recipes import Floats

_PRIOR = np.array([6.0, 0.0])
"""The slope and the intercept that few rows are shrunk to. A prediction of 1 then has a chance of 95%."""
_PRIOR_PRECISION = np.diag(1 / np.array([2.5, 1.0]) ** 2)
_MIN_SLOPE = 0.5


def chances(predicted: Floats, coefficients: Floats) -> Floats:
    """The logistic function of slope × (predicted − ½) + intercept."""
    return 0.5 + 0.5 * np.tanh((coefficients[0] * (predicted - 0.5) + coefficients[1]) / 2)


def fit_coefficients(predicted: Floats, outcomes: Floats) -> Floats:
    """The slope and intercept of highest posterior density, given held-out predictions."""
    from scipy.optimize import minimize

    inputs = np.c_[predicted - 0.5, np.ones(len(predicted))]

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        logits = inputs @ coefficients
        pull = _PRIOR_PRECISION @ (coefficients - _PRIOR)
        value = np.sum(np.logaddexp(0, logits) - outcomes * logits) + pull @ (coefficients - _PRIOR) / 2
        return float(value), (chances(predicted, coefficients) - outcomes) @ inputs + pull

    bounds = [(_MIN_SLOPE, None), (None, None)]
    return np.asarray(minimize(loss, _PRIOR, jac=True, method="L-BFGS-B", bounds=bounds).x)
