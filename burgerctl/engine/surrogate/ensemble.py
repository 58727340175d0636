"""A process, extra trees and boosted trees, weighted and given an interval by cross-validation.

The interval is conformal: a quantile of the held-out errors, each in units of the doubt at its row.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from burgerctl.data.recipes import Floats, Ints
from burgerctl.engine.surrogate.process import Process, likeliest
from burgerctl.engine.surrogate.trees import Trees, boosted_trees, extra_trees

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
FOLDS = 5
_FEWEST_TO_BOOST = 80
_MOST_ERRORS = 2000
_ROWS = 128
"""Predicted at once, so that the work stays in the cache."""


class Effort(NamedTuple):
    trees: int
    boosts: int
    kernel_rows: int
    kernel_rounds: int


THOROUGH, QUICK = Effort(100, 300, 800, 40), Effort(40, 60, 300, 25)


class Rows(NamedTuple):
    """The trees see all the columns of `x`, and the process the first `smooth`."""

    x: Floats
    smooth: int


class Opinions(NamedTuple):
    """Each member's mean, as (members, rows); the members' own variance; and that of a measurement."""

    means: Floats
    doubt: Floats
    noise: Floats

    def pooled(self, weights: Floats) -> tuple[Floats, Floats]:
        """The mean, and the variance without the noise."""
        return weights @ self.means, self.doubt + self.means.var(0)

    def take(self, rows: Ints) -> "Opinions":
        return Opinions(*(part[..., rows] for part in self))

    @classmethod
    def join(cls, parts: Iterable["Opinions"]) -> "Opinions":
        return cls(*(np.concatenate(field, -1) for field in zip(*parts)))


@dataclass(frozen=True)
class Members:
    process: Process
    extra: Trees
    boosted: Trees | None

    @classmethod
    def fit(cls, rows: Rows, y: Floats, groups: Ints, effort: Effort, boost: bool, seed: int) -> "Members":
        rng, x, smooth = np.random.default_rng(seed), rows.x, rows.x[:, : rows.smooth]
        some = np.argsort(rng.permutation(groups.max() + 1)[groups], kind="stable")[: effort.kernel_rows]
        kernel = likeliest(smooth[some], y[some], groups[some], effort.kernel_rounds)
        return cls(
            Process.fit(kernel, smooth, y, groups, rng),
            extra_trees(x, y, effort.trees, seed),
            boosted_trees(x, y, effort.boosts, seed) if boost else None,
        )

    def _opinions(self, x: Floats) -> Opinions:
        (mean, variance), each = (
            self.process.predict(x[:, : len(self.process.lengths)]),
            self.extra.predict(x),
        )
        means = [mean, each.mean(0), *([self.boosted.predict(x).sum(0)] if self.boosted else [])]
        return Opinions(
            np.array(means), (variance + each.var(0)) / 2, np.full(len(x), self.process.noise / 2)
        )

    def opinions(self, x: Floats) -> Opinions:
        return Opinions.join(
            self._opinions(x[start : start + _ROWS]) for start in range(0, max(1, len(x)), _ROWS)
        )


def stacked(means: Floats, y: Floats) -> Floats:
    """The weights, non-negative and summing to 1, of least squared error. Few rows leave them near equal."""
    from scipy.optimize import nnls

    errors, count = (means - y).T, len(means)
    errors = errors / (np.sqrt(np.mean(errors**2)) + 1e-12)
    system = np.vstack([errors, 3 * np.eye(count), np.full(count, 1e4)])
    weights = nnls(system, np.r_[np.zeros(len(y)), np.full(count, 3 / count), 1e4])[0]
    return weights / weights.sum()


def reach(errors: Floats, confidence: float) -> float:
    """The multiple of its doubt within which a new error falls. `errors` are such multiples, sorted.

    Too few rows have no such quantile, and then Student's distribution gives it.
    """
    place = math.ceil((len(errors) + 1) * confidence)
    if place <= len(errors):
        return float(errors[place - 1])
    from scipy.special import stdtrit

    return float(max(errors[-1], stdtrit(len(errors), (1 + confidence) / 2) * _typical(errors)))


def _typical(errors: Floats) -> float:
    """Their root mean square, which a few rows leave near 1."""
    return math.sqrt((errors @ errors + 4) / (len(errors) + 4))


def _settled(opinions: Opinions, y: Floats) -> tuple[Floats, Floats]:
    weights = stacked(opinions.means, y)
    mean, variance = opinions.pooled(weights)
    return weights, np.sort(np.abs(y - mean) / np.sqrt(variance + opinions.noise))


def folds_of(groups: Ints, seed: int) -> Ints:
    return np.random.default_rng(seed).permutation(groups.max() + 1)[groups] % FOLDS


class HeldOut(NamedTuple):
    """Each row's prediction, and the half width of its 90% interval, from the other folds."""

    means: Floats
    reaches: Floats


@dataclass(frozen=True)
class Ensemble:
    """Of values that have mean 0 and variance 1."""

    members: Members
    weights: Floats
    errors: Floats

    @classmethod
    def fit(
        cls, rows: Rows, y: Floats, groups: Ints, effort: Effort, seed: int, run: Map = map
    ) -> tuple["Ensemble", HeldOut]:
        """`groups` numbers, from 0, the rows that must stay in one fold. There are at least three."""
        folds, fit = (
            folds_of(groups, seed),
            partial(Members.fit, effort=effort, boost=len(y) >= _FEWEST_TO_BOOST),
        )

        def work(fold: int) -> Members | Opinions:
            seen = folds != fold
            members = fit(
                Rows(rows.x[seen], rows.smooth), y[seen], groups[seen], seed=(seed + fold + 1) % 2**32
            )
            return members if fold < 0 else members.opinions(rows.x[~seen])

        members, *parts = run(work, range(-1, folds.max() + 1))
        opinions = Opinions.join(parts).take(np.argsort(np.argsort(folds, kind="stable")))
        held = HeldOut(*np.zeros((2, len(y))))
        for fold, part in enumerate(parts):
            weights, errors = _settled(opinions.take(np.flatnonzero(folds != fold)), y[folds != fold])
            held.means[folds == fold], variance = part.pooled(weights)
            held.reaches[folds == fold] = reach(errors, 0.9) * np.sqrt(variance + part.noise)
        weights, errors = _settled(opinions, y)
        kept = np.linspace(0, len(y) - 1, min(len(y), _MOST_ERRORS)).round().astype(int)
        return cls(members, weights, errors[kept]), held

    @property
    def typical_error(self) -> float:
        return _typical(self.errors)

    def predict(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, its variance, and that of a measurement about it; the last two not yet calibrated."""
        opinions = self.members.opinions(x)
        return *opinions.pooled(self.weights), opinions.noise
