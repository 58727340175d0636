"""A Gaussian process: Matérn 5/2 with a length for each column, plus a linear trend.

Rows of one group, as a mix at several ages, share an error of their own. Without it the lengths would shrink
until each mix explained itself, and a new mix would gain nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats, Ints

_MOST_CENTRES = 1500
_RANK = 256
"""The directions in which the data lowers the variance. Leaving out the rest errs towards doubt."""
_USUAL_VARIANCES = np.log([0.7, 0.1, 0.05, 0.02])
_LEAST_NOISE = 1e-4
_LENGTH_DOUBT = 0.8


def _distances(a: Floats, b: Floats) -> Floats:
    """Times √5."""
    squares = (
        np.c_[-10 * a, 5 * (a**2).sum(1), np.ones(len(a))] @ np.c_[b, np.ones(len(b)), 5 * (b**2).sum(1)].T
    )
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


class Kernel(NamedTuple):
    """`variances` are those of the Matérn part, the trend, a row's own error and a group's."""

    lengths: Floats
    variances: Floats

    def __call__(self, a: Floats, b: Floats) -> Floats:
        r = _distances(a / self.lengths, b / self.lengths)
        found = r * (self.variances[0] / 3)
        found += self.variances[0]
        found *= r
        found += self.variances[0]
        found *= np.exp(np.negative(r, out=r), out=r)
        found += np.matmul(self.variances[1] * a, b.T, out=r)
        return found

    def diagonal(self, x: Floats) -> Floats:
        return self.variances[0] + self.variances[1] * (x**2).sum(1)


def evidence(logs: Floats, x: Floats, y: Floats, groups: Ints) -> tuple[float, Floats]:
    """The negative log marginal likelihood, and its gradient in the logs of the variances and the lengths."""
    from scipy.linalg import lapack

    variances, z = np.exp(logs[:4]), x / np.exp(logs[4:])
    r, trend, same = _distances(z, z), x @ x.T, groups[:, None] == groups
    decay = variances[0] * np.exp(-r)
    slope = (1 + r) * decay
    matern = slope + r * r * decay / 3
    covariance = matern + variances[1] * trend + variances[3] * same
    covariance.flat[:: len(y) + 1] += variances[2] + _LEAST_NOISE
    lower, _ = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    half_log_determinant, weights = np.log(lower.diagonal()).sum(), lapack.dpotrs(lower, y, lower=True)[0]
    inverse, _ = lapack.dpotri(lower, lower=True, overwrite_c=True)
    pull = inverse + inverse.T - np.outer(weights, weights)
    pull.flat[:: len(y) + 1] -= inverse.diagonal()
    parts = np.array([np.vdot(pull, matern), np.vdot(pull, trend), pull.trace(), pull[same].sum()])
    slope *= pull
    by_length = 5 / 3 * (slope.sum(1) @ z**2 - (z * (slope @ z)).sum(0))
    value = float(y @ weights / 2 + half_log_determinant)
    return value, np.r_[parts * np.r_[1, variances[1:]] / 2, by_length]


def likeliest(x: Floats, y: Floats, groups: Ints, rounds: int) -> Kernel:
    """The lengths share a prior around their own mean, which keeps many columns from fitting a few rows.

    It is tighter for a column that few rows use, if there are many columns: each could explain its own row.
    """
    from scipy.optimize import minimize

    usual = 0.5 * np.log(max(2 * x.var(0).sum(), 1e-2))
    uses = np.count_nonzero(x > x.min(0), axis=0)
    doubts = _LENGTH_DOUBT * uses**2 / (uses**2 + (x.shape[1] / 8) ** 2)

    def cost(free: Floats) -> tuple[float, Floats]:
        offsets = free[4] + doubts * free[5:]
        value, gradient = evidence(np.r_[_USUAL_VARIANCES + 1.5 * free[:4], usual + offsets], x, y, groups)
        chained = np.r_[1.5 * gradient[:4], gradient[4:].sum(), doubts * gradient[4:]]
        return value + float(free @ free) / 2, chained + free

    start = np.zeros(5 + x.shape[1])
    options = {"maxfun": rounds, "ftol": 1e-5}
    free = minimize(
        cost, start, jac=True, method="L-BFGS-B", bounds=[(-5, 5)] * len(start), options=options
    ).x
    return Kernel(np.exp(usual + free[4] + doubts * free[5:]), np.exp(_USUAL_VARIANCES + 1.5 * free[:4]))


@dataclass(frozen=True)
class Process:
    """With k the kernel between a row and the centres, its mean is k · weights.

    Its variance is the prior's less |k · gains|².
    """

    lengths: Floats
    variances: Floats
    centres: Floats
    weights: Floats
    gains: Floats

    @classmethod
    def fit(cls, kernel: Kernel, x: Floats, y: Floats, groups: Ints, rng: Generator) -> "Process":
        """Exact up to 1,500 rows; beyond, through that many of them (Seeger's projected process)."""
        _, _, own, shared = kernel.variances
        if len(x) <= _MOST_CENTRES:
            errors = (own + _LEAST_NOISE) * np.eye(len(x)) + shared * (groups[:, None] == groups)
            values, vectors = np.linalg.eigh(kernel(x, x) + errors)
            return cls(*kernel, x, vectors @ (y @ vectors / values), (vectors / np.sqrt(values))[:, -_RANK:])
        centres = x[rng.choice(len(x), _MOST_CENTRES, replace=False)]
        values, vectors = np.linalg.eigh(kernel(centres, centres))
        kept = values > 1e-8 * values[-1]
        whitening = vectors[:, kept] / np.sqrt(values[kept])
        gram, pull = np.zeros((kept.sum(), kept.sum())), np.zeros(kept.sum())
        for start in range(0, len(x), 2048):
            basis = kernel(x[start : start + 2048], centres) @ whitening
            gram, pull = gram + basis.T @ basis, pull + y[start : start + 2048] @ basis
        values, vectors = np.linalg.eigh(gram)
        back, total = whitening @ vectors, values.clip(0) + own + shared + _LEAST_NOISE
        return cls(
            *kernel,
            centres,
            back @ (pull @ vectors / total),
            (back * np.sqrt(values.clip(0) / total))[:, -_RANK:],
        )

    @property
    def kernel(self) -> Kernel:
        return Kernel(self.lengths, self.variances)

    @property
    def noise(self) -> float:
        return float(self.variances[2:].sum()) + _LEAST_NOISE

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean, and the variance without the noise."""
        near = self.kernel(x, self.centres)
        return near @ self.weights, (self.kernel.diagonal(x) - ((near @ self.gains) ** 2).sum(1)).clip(0)

    def correlations(self, x: Floats) -> Floats:
        known = self.kernel(x, self.centres) @ self.gains
        covariance = self.kernel(x, x) - known @ known.T + 1e-6 * self.variances[0] * np.eye(len(x))
        deviations = np.sqrt(covariance.diagonal())
        return covariance / np.outer(deviations, deviations)
