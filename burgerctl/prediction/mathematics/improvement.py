"""Expected hypervolume improvement for any number of objectives, by Monte Carlo.

The volume that points y dominate in k objectives is proportional to the mean, over directions λ, of the
largest min(y / λ)^k among them (Zhang and Golovin 2020). So each draw takes one direction and one outcome
of every candidate, and the improvement is how far a candidate passes the best point so far. With one
objective, the mean over the draws is the expected improvement.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.pareto import non_dominated
from burgerctl.data.recipes import Bools, Floats, Ints

DRAWS = 256
_SOFTNESS = 0.05
_NO_IMPROVEMENT = -30.0
"""This lies below the logarithm of any improvement that a draw can show."""


def directions(objectives: int, count: int = DRAWS) -> Floats:
    """Unit vectors of shape (draws, objectives), spread evenly over the positive part of the sphere."""
    from scipy.special import ndtri

    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(count), (objectives, 1)), axis=1).T
    vectors = ndtri(0.5 + (ranks + 0.5) / count / 2)
    if objectives == 2:
        complementary_ranks = np.c_[ranks[:, 0], count - 1 - ranks[:, 0]]
        vectors = np.sin((complementary_ranks + 0.5) / count * np.pi / 2)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def scalarise(values: Floats, unit_vectors: Floats) -> Floats:
    """The utilities min(y / λ)^k, of shape (draws, candidates).

    `values` has the shape (objectives, draws or 1, candidates), and is scaled so that 0 is the reference
    point and 1 is good. A negative utility is not raised to the power, so that it keeps its sign.
    """
    lengths = (values / unit_vectors.T[:, :, None].astype(values.dtype)).min(0)
    if len(values) == 1:
        return lengths
    return np.where(lengths > 0, np.abs(lengths) ** len(values), lengths)


def desirability(values: Floats, weights: Floats) -> Floats:
    """Derringer's weighted geometric mean over the first axis, which it keeps with a length of 1.

    The values are scaled as for `scalarise`. They are kept smoothly above 0, so that poor ones stay ordered.
    """
    positive = (values + np.sqrt(values**2 + _SOFTNESS**2)) / 2 + 1e-12
    shares = (weights / weights.sum()).astype(values.dtype)
    return np.exp(np.tensordot(shares, np.log(positive), 1))[None]


def stratified_normals(rng: Generator) -> Floats:
    """Standard normal numbers of shape (draws, 1), one from each stratum of equal probability."""
    from scipy.special import ndtri

    return ndtri((rng.permutation(DRAWS)[:, None] + 0.5) / DRAWS).astype(np.float32)


def correlated_normals(correlations: Floats, rng: Generator, count: int) -> Floats:
    """Antithetic normal numbers of shape (draws, candidates)."""
    factor = np.linalg.cholesky(0.99 * correlations + 0.01 * np.eye(len(correlations)))
    half = rng.standard_normal((count // 2, len(factor))) @ factor.T
    return np.vstack([half, -half])


@dataclass(frozen=True)
class Incumbents:
    """The best few utilities so far in each draw, in rising order. A candidate must pass the first."""

    best: Floats

    @classmethod
    def of(cls, utilities: Floats, count: int) -> "Incumbents":
        """Keep the best `count` of `utilities`, which has the shape (draws, experiments)."""
        floor = min(0.0, utilities.min(initial=0))
        padded = np.c_[np.full((len(utilities), count), floor), utilities]
        return cls(np.sort(padded, axis=1)[:, -count:])

    def margins(self, utilities: Floats) -> Floats:
        return utilities - self.best[:, :1].astype(utilities.dtype)

    def are_passed(self, utilities: Floats) -> Bools:
        """Whether each candidate improves in any draw."""
        return self.margins(utilities).max(0) > 0

    def log_expected_improvement(self, utilities: Floats) -> Floats:
        """Candidates that improve in no draw are still ordered, by how near they come."""
        margins = self.margins(utilities)
        expected = margins.clip(0).mean(0, dtype=float)
        nearest_miss = _NO_IMPROVEMENT + margins.max(0, initial=-1e6)
        return np.where(expected > 1e-12, np.log(expected + 1e-300), nearest_miss)

    def including(self, utilities: Floats) -> "Incumbents":
        """The incumbents after one more experiment, which has this utility in each draw."""
        return Incumbents(np.sort(np.c_[self.best, utilities], axis=1)[:, 1:])


def pareto_front(utilities: Floats) -> Ints:
    """The columns that no other beats in every row, in falling order of the first. Of equals, one counts."""
    return non_dominated(utilities.T, with_equals=False)


def chances_of_leading(utilities: Floats, is_feasible: Bools, count: int = 1) -> Floats:
    """Each one's share of the draws in which it is among the best `count`, or on the Pareto front.

    `utilities` has the shape (goals, draws, experiments), and `is_feasible` lacks the first axis.
    """
    leads = np.zeros(is_feasible.shape, bool)
    if len(utilities) == 1:
        places = np.argsort(np.where(is_feasible, -utilities[0], np.inf), axis=1, kind="stable")[:, :count]
        np.put_along_axis(leads, places, True, 1)
    else:
        for draw, rows in enumerate(map(np.flatnonzero, is_feasible)):
            leads[draw, rows[pareto_front(utilities[:, draw, rows])]] = True
    return np.asarray((leads & is_feasible).mean(0))


def preferring(allowed: Bools, preferred: Bools) -> Bools:
    """Those that are allowed and preferred, if there are any, and else all that are allowed."""
    return allowed & preferred if (allowed & preferred).any() else allowed
