"""A Gaussian process, extra trees and boosted trees, stacked and calibrated by cross-validation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.prediction.mathematics.censoring import GaussianObservations, Targets, as_gaussian
from burgerctl.prediction.mathematics.cross_validation import (
    HeldOutPredictions,
    Map,
    Prediction,
    assign_folds,
    cross_validate,
)
from burgerctl.prediction.mathematics.gaussian_process import (
    GaussianProcess,
    KernelPrior,
    at_inducing_points,
    fit_hyperparameters,
    rows_to_fit,
)
from burgerctl.prediction.mathematics.trees import Trees, boosted_trees, extra_trees

_MIN_ROWS_TO_BOOST = 80
_CENSORED_FITS = 2


class EnsembleSize(NamedTuple):
    """The numbers of trees, and the rows and likelihood evaluations that fit the kernel."""

    extra_trees: int
    boosted_trees: int
    kernel_rows: int
    kernel_evaluations: int
    centres: int | None = None
    """The rows up to which the Gaussian process is exact, if fewer than usual."""
    hides_rows: bool = False
    """Whether the members will be stored, and so may hold no row."""

    def for_rows(self, count: int) -> "EnsembleSize":
        return self if count >= _MIN_ROWS_TO_BOOST else self._replace(boosted_trees=0)


FULL_SIZE = EnsembleSize(extra_trees=100, boosted_trees=300, kernel_rows=800, kernel_evaluations=40)
STORED_SIZE = FULL_SIZE._replace(hides_rows=True)


class DesignMatrix(NamedTuple):
    """The trees see all the columns of `x`, and the Gaussian process only the first `kernel_columns`."""

    x: Floats
    kernel_columns: int
    prior: KernelPrior = KernelPrior()

    @property
    def kernel_inputs(self) -> Floats:
        return self.x[:, : self.kernel_columns]


@dataclass(frozen=True)
class Members:
    """The regressors of an ensemble. Their arrays are stored under the names of these fields."""

    process: GaussianProcess
    extra: Trees | None
    boosted: Trees | None

    def _predict_chunk(self, x: Floats) -> Floats:
        mean, variance = self.process.predict(x[:, : len(self.process.lengths)])
        noise_variance = np.full(len(x), self.process.noise_variance)
        if self.extra is None:
            return np.array([mean, variance, noise_variance])
        forest_mean, forest_variance = self.extra.moments(x)
        means = [mean, forest_mean]
        if self.boosted:
            means.append(self.boosted.moments(x)[0] * len(self.boosted.roots))
        return np.array([*means, (variance + forest_variance) / 2, noise_variance / 2])

    def predict(self, x: Floats) -> Floats:
        """Each member's means, and then their average model variances and noise variances, as rows."""
        rows = self.process.chunk_rows
        return np.hstack(
            [self._predict_chunk(x[start : start + rows]) for start in range(0, max(1, len(x)), rows)]
        )


def pooled(by_member: Floats, weights: Floats) -> Prediction:
    """The weighted mean of what `Members.predict` gave. The model's variance includes their disagreement."""
    means, (model_variance, noise_variance) = by_member[:-2], by_member[-2:]
    return Prediction(weights @ means, model_variance + means.var(0), noise_variance)


class TrainingSet(NamedTuple):
    """What an ensemble learns from, and how. `groups` numbers, from 0, the rows that stay in one fold."""

    design: DesignMatrix
    targets: Targets
    groups: Ints
    size: EnsembleSize
    seed: int

    @property
    def folds(self) -> Ints:
        return assign_folds(self.groups, self.seed)

    def fit(self, rows: Bools) -> Members:
        """The members that learn from these rows."""
        size, seed, rng = self.size, self.seed % 2**32, np.random.default_rng(self.seed)
        x, targets, groups = self.design.kernel_inputs[rows], self.targets.take(rows), self.groups[rows]
        subset = rows_to_fit(groups, size.kernel_rows, rng)
        # The kernel and the censored rows' stand-ins depend on each other, so they are fitted in turn.
        observed = GaussianObservations.first_guess(targets)
        for _ in range(_CENSORED_FITS if targets.sides.any() else 1):
            y, noise = observed.y[subset], observed.noise[subset]
            kernel, _ = fit_hyperparameters(
                x[subset], y, groups[subset], size.kernel_evaluations, noise, self.design.prior
            )
            observed = as_gaussian(kernel, x, targets, groups)
        process = GaussianProcess.fit(kernel, x, observed.y, groups, rng, observed.noise, size.centres)
        process = process.with_added_noise(float(np.median(targets.noise)))
        hidden = groups if size.hides_rows else None
        extra, boosted = (
            fit_trees(self.design.x[rows], observed.imputed, count, seed, hidden) if count else None
            for fit_trees, count in ((extra_trees, size.extra_trees), (boosted_trees, size.boosted_trees))
        )
        return Members(at_inducing_points(process, len(x)) if size.hides_rows else process, extra, boosted)

    def predict(self, members: Members, rows: Bools) -> Floats:
        return members.predict(self.design.x[rows])


def stacking_weights(means: Floats, y: Floats) -> Floats:
    """The weights of least squared error that are non-negative and sum to 1.

    A ridge penalty keeps them near equal when there are few rows.
    """
    from scipy.optimize import nnls

    count = len(means)
    errors = (means - y).T
    errors = errors / (np.sqrt(np.sum(errors**2) / max(1, errors.size)) + 1e-12)
    system = np.vstack([errors, 3 * np.eye(count), np.full(count, 1e4)])
    weights = nnls(system, np.r_[np.zeros(len(y)), np.full(count, 3 / count), 1e4])[0]
    return weights / weights.sum()


@dataclass(frozen=True)
class Ensemble:
    """A stacked regressor of standardised values. `scores` are its sorted conformity scores."""

    members: Members
    weights: Floats
    scores: Floats

    @classmethod
    def fit(cls, training: TrainingSet, run: Map) -> tuple["Ensemble", HeldOutPredictions]:
        """There are at least three groups of rows."""
        targets, folds = training.targets, training.folds
        members, by_member = cross_validate(training.fit, training.predict, folds, run)
        means = by_member[:-2]
        has_error = targets.have_errors(means.mean(0))
        weights, stacked = cross_validate(
            lambda rows: stacking_weights(means[:, rows & has_error], targets.y[rows & has_error]),
            lambda weights, rows: pooled(by_member[:, rows], weights),
            folds,
        )
        held_out = HeldOutPredictions.of(Prediction(*stacked), targets, folds)
        return cls(members, weights, held_out.scores), held_out

    def predict(self, x: Floats) -> Prediction:
        return pooled(self.members.predict(x), self.weights)
