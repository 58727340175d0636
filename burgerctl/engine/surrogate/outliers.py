"""Leave-one-out residuals that a few gross errors do not bend, and the rows that stand apart in them."""

from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.engine.surrogate.gaussian_process import fit_hyperparameters, leave_one_out, rows_to_fit

_KERNEL_ROWS = 200
_KERNEL_EVALUATIONS = 15
_FENCE = 2.0
"""The first fit leaves out values that lie this many interquartile ranges beyond the quartiles."""
_LEFT_OUT = 1e6
"""A row with this noise variance has no effect on the others."""
_DOUBTFUL = 4.0
_GROSS = 6.0
_GAP = 2.0
_DEGREES_OF_FREEDOM = 4


class Residuals(NamedTuple):
    """What the other rows predict for each one, and the standard deviation of that prediction's error."""

    values: Floats
    means: Floats
    stds: Floats

    def z(self, values: Floats | None = None) -> Floats:
        """The errors of these values, or else of the measured ones, in standard deviations."""
        return np.abs((self.values if values is None else values) - self.means) / self.stds

    def log_densities(self) -> Floats:
        """The log predictive density of each value under Student's t, up to a constant."""
        tail = np.log1p(self.z() ** 2 / _DEGREES_OF_FREEDOM)
        return -np.log(self.stds) - (_DEGREES_OF_FREEDOM + 1) / 2 * tail

    def outliers(self) -> Bools:
        """The few rows whose errors are gross, and twice as large as any other's.

        Errors that only have heavy tails show no such gap.
        """
        z = self.z()
        largest = np.sort(z)[::-1][: 2 + len(z) // 10]
        (gaps,) = np.nonzero(largest[:-1] > np.maximum(_GROSS, _GAP * largest[1:]))
        return z >= largest[gaps[-1]] if len(gaps) else np.zeros(len(z), bool)


def _residuals(x: Floats, values: Floats, groups: Ints, noise: Floats, is_left_out: Bools) -> Residuals:
    """`noise` is each value's known variance. The standard deviations are scaled to fit the usual error."""
    kept = np.flatnonzero(~is_left_out)
    centre, spread = values[kept].mean(), values[kept].std()
    y = np.where(is_left_out, 0, values - centre) / spread
    known = noise / spread**2
    subset = kept[rows_to_fit(groups[kept], _KERNEL_ROWS, np.random.default_rng(0))]
    kernel, _ = fit_hyperparameters(x[subset], y[subset], groups[subset], _KERNEL_EVALUATIONS, known[subset])
    means, variances = leave_one_out(kernel, x, y, groups, np.where(is_left_out, _LEFT_OUT, known))
    stds = np.sqrt(variances + known)
    usual_error = np.quantile(np.abs(y - means)[kept] / stds[kept], 0.68)
    factor = np.sqrt((len(kept) * usual_error**2 + 4) / (len(kept) + 4))
    return Residuals(values, centre + spread * means, spread * factor * stds)


def robust_residuals(x: Floats, values: Floats, groups: Ints, noise: Floats) -> Residuals:
    """Fit without the extreme values, and then again without only the rows that the fit cannot explain."""
    low, high = np.quantile(values, [0.25, 0.75])
    is_left_out = np.abs(values - (low + high) / 2) > (_FENCE + 0.5) * (high - low)
    if np.ptp(values[~is_left_out]) == 0:
        is_left_out[:] = False
    for _ in range(3):
        residuals = _residuals(x, values, groups, noise, is_left_out)
        z = residuals.z()
        # A gross error raises its neighbours' residuals too, so only the largest are left out at a time.
        is_doubtful = z > np.where(is_left_out, _DOUBTFUL, max(_DOUBTFUL, 0.6 * z[~is_left_out].max()))
        if np.array_equal(is_doubtful, is_left_out) or len(np.unique(values[~is_doubtful])) < 3:
            break
        is_left_out = is_doubtful
    return residuals
