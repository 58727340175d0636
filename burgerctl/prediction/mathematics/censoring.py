"""Censored and noisy measurements, as Gaussian observations that a Gaussian process can learn from.

Expectation propagation (Minka 2001) replaces "above this limit" with the value and the variance that have the
same effect on the posterior's first two moments. This is the Tobit model.
"""

from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.prediction.mathematics.gaussian_process import Kernel, leave_one_out

_SWEEPS = 8
_MIN_ERRORS = 4
_DAMPING = 0.6
_LARGEST_VARIANCE = 1e4


class Targets(NamedTuple):
    """Standardised results, with an entry for each row.

    `sides` is 1 where the true value lies above `y`, -1 where it lies below, and 0 where it is exact.
    `noise` is the variance that is known of a row's error, as from its replicates.
    """

    y: Floats
    sides: Floats
    noise: Floats

    def take(self, rows: Ints | Bools) -> "Targets":
        return Targets(*(part[rows] for part in self))

    def nearest_to(self, predicted: Floats) -> Floats:
        """The values that agree with the measurements, and lie nearest to these predictions."""
        return np.where(self.sides * (predicted - self.y) > 0, predicted, self.y)

    def have_errors(self, predicted: Floats) -> Bools:
        """A censored row that is predicted beyond its limit has no known error, unless few others do."""
        has_error = self.nearest_to(predicted) == self.y
        return has_error if has_error.sum() >= _MIN_ERRORS else np.ones_like(has_error)


def truncated_moments(mean: Floats, variance: Floats, limit: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of a normal variable, given that it lies on this side of the limit."""
    from scipy.special import log_ndtr

    std = np.sqrt(variance)
    z = (sides * (mean - limit) / std).clip(-30, 30)
    hazard = np.exp(-(z**2) / 2 - np.log(2 * np.pi) / 2 - log_ndtr(z))
    return mean + sides * std * hazard, variance * (1 - hazard * (hazard + z)).clip(1e-4, 1)


class GaussianObservations(NamedTuple):
    """`y` and `noise` are for the Gaussian process. `imputed` is for regressors that take plain values."""

    y: Floats
    noise: Floats
    imputed: Floats

    @classmethod
    def first_guess(cls, targets: Targets) -> "GaussianObservations":
        """A censored row lies a little beyond its limit, and is as uncertain as the results are varied."""
        y = targets.y + 0.5 * targets.sides
        return cls(y, np.where(targets.sides == 0, targets.noise, 0.5), y)


def as_gaussian(kernel: Kernel, x: Floats, targets: Targets, groups: Ints) -> GaussianObservations:
    """Exact rows stay as they are, but one that is noisier than most is imputed nearer to the others."""
    is_censored = targets.sides != 0
    excess_noise = (targets.noise - np.median(targets.noise)).clip(0)
    y, noise, _ = guess = GaussianObservations.first_guess(targets)
    if not is_censored.any() and not excess_noise.any():
        return guess
    for _ in range(_SWEEPS if is_censored.any() else 1):
        mean, variance = leave_one_out(kernel, x, y, groups, noise)
        tilted_mean, tilted_variance = truncated_moments(mean, variance, targets.y, targets.sides)
        precision = (1 / tilted_variance - 1 / variance).clip(1 / _LARGEST_VARIANCE)
        shift = precision * mean + (tilted_mean - mean) * (1 + precision * variance) / variance
        # The censored rows are updated together, so each moves only part of the way.
        earlier_precision = 1 / np.where(is_censored, noise, 1)
        precision = _DAMPING * precision + (1 - _DAMPING) * earlier_precision
        shift = _DAMPING * shift + (1 - _DAMPING) * earlier_precision * y
        y = np.where(is_censored, shift / precision, y)
        noise = np.where(is_censored, 1 / precision, noise)
    usual_variance = variance + np.median(targets.noise)
    shrunk = targets.y + (mean - targets.y) * excess_noise / (usual_variance + excess_noise)
    return GaussianObservations(y, noise, np.where(is_censored, tilted_mean, shrunk))
