"""D-optimal designs, chosen from a set of candidates by Fedorov's exchange.

A design that can estimate a full quadratic model is optimal for that. A smaller one is Bayesian D-optimal
(DuMouchel and Jones 1994): the main effects have no prior, and the second-order terms a tight one, so that
the runs which the main effects can spare go to curvature and not to repeats.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Bools, Floats, Ints

_MAX_INTERACTING = 16
"""With more factors, the second-order terms are only the squares."""
_RANK_TOLERANCE = 2e-3
"""A direction in which the candidates vary less than this is held by a constraint, up to rounding."""
_PRIOR_PRECISION = 2.0
"""That of each second-order term, times their number, in a design that is too small for them all."""
_RIDGE = 1e-4
_MAX_PASSES = 8


def _whitening(columns: Floats) -> Floats:
    """The matrix that turns the columns into orthonormal ones, of mean square 1, and drops dependent ones."""
    values, vectors = np.linalg.eigh(columns.T @ columns / len(columns))
    kept = values > _RANK_TOLERANCE**2 * max(1.0, values.max(initial=0))
    return vectors[:, kept] / np.sqrt(values[kept])


def _second_order(factors: Floats) -> Floats:
    if factors.shape[1] > _MAX_INTERACTING:
        return factors**2
    first, second = np.triu_indices(factors.shape[1])
    return factors[:, first] * factors[:, second]


@dataclass(frozen=True)
class ResponseModel:
    """The terms of a quadratic model, less those that constraints make dependent.

    With a fixed total they span the same functions as Scheffé's mixture polynomials.
    """

    centre: Floats
    to_linear: Floats
    regression: Floats
    to_quadratic: Floats

    @classmethod
    def spanning(cls, points: Floats) -> "ResponseModel":
        """The points are spread over the region, and each coordinate has a range of about 1."""
        centre = points.mean(0)
        to_linear = _whitening(points - centre)
        linear = np.c_[np.ones(len(points)), (points - centre) @ to_linear]
        second = _second_order(points - centre)
        regression = linear.T @ second / len(points)
        return cls(centre, to_linear, regression, _whitening(second - linear @ regression))

    @property
    def main_effects(self) -> int:
        """The number of terms of the linear model, with its constant."""
        return 1 + int(self.to_linear.shape[1])

    @property
    def terms(self) -> int:
        return self.main_effects + int(self.to_quadratic.shape[1])

    def matrix(self, points: Floats) -> Floats:
        linear = np.c_[np.ones(len(points)), (points - self.centre) @ self.to_linear]
        second = _second_order(points - self.centre) - linear @ self.regression
        return np.c_[linear, second @ self.to_quadratic]

    def prior(self, runs: int) -> Floats:
        """The prior precision of the terms, for a design of so many runs."""
        second_order = self.terms - self.main_effects
        precision = _RIDGE if runs >= self.terms else _PRIOR_PRECISION * second_order
        return np.diag(np.r_[np.full(self.main_effects, _RIDGE), np.full(second_order, precision)])


class _Information:
    """The inverse of the information matrix, and each candidate's prediction variance under it."""

    def __init__(self, matrix: Floats, information: Floats) -> None:
        self._matrix = matrix
        self._inverse = np.linalg.inv(information)
        self.variances = ((matrix @ self._inverse) * matrix).sum(1)

    def covariances(self, row: int) -> Floats:
        return self._matrix @ (self._inverse @ self._matrix[row])

    def update(self, row: int, sign: int) -> None:
        """Add (1) or remove (-1) a run, by the Sherman-Morrison formula."""
        direction = self._inverse @ self._matrix[row]
        factor = sign / (1 + sign * self.variances[row])
        self._inverse -= factor * np.outer(direction, direction)
        self.variances = self.variances - factor * (self._matrix @ direction) ** 2


def exchange(
    matrix: Floats, prior: Floats, rows: Ints, n: int, twins_of: Callable[[int], Bools], rng: Generator
) -> tuple[Ints, float]:
    """Extend `rows` to n runs and improve them. It returns them, and the log determinant that they reach.

    `matrix` has the terms of each candidate, and `twins_of` marks those too near one to be run beside it.
    """
    chosen = rows.tolist() or [int(rng.integers(len(matrix)))]
    blocked = np.sum([twins_of(row) for row in chosen], 0)

    def information() -> Floats:
        return prior + matrix[chosen].T @ matrix[chosen]

    state = _Information(matrix, information())
    while len(chosen) < n and (blocked == 0).any():
        gains = state.variances * rng.uniform(0.5, 1, len(matrix))
        chosen.append(row := int(np.where(blocked == 0, gains, -1).argmax()))
        state.update(row, 1)
        blocked += twins_of(row)
    for _ in range(_MAX_PASSES):
        before, state = list(chosen), _Information(matrix, information())
        for slot, row in enumerate(before):
            ratios = (1 + state.variances) * (1 - state.variances[row]) + state.covariances(row) ** 2
            others = blocked - twins_of(row)
            best = int(np.where(others == 0, ratios, 0).argmax())
            if others[best] == 0 and ratios[best] > 1 + 1e-4:
                state.update(best, 1)
                state.update(row, -1)
                chosen[slot], blocked = best, others + twins_of(best)
        if chosen == before:
            break
    return np.array(chosen), float(np.linalg.slogdet(information())[1])
