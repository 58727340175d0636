"""A Gaussian process, extra trees and boosted trees, stacked and calibrated by cross-validation."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.prediction.mathematics.calibration import conformal_quantile
from burgerctl.prediction.mathematics.censoring import GaussianObservations, Targets, as_gaussian
from burgerctl.prediction.mathematics.gaussian_process import (
    GaussianProcess,
    KernelPrior,
    at_inducing_points,
    fit_hyperparameters,
    rows_to_fit,
)
from burgerctl.prediction.mathematics.trees import Trees, boosted_trees, extra_trees

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the built-in `map`, but it may use threads."""
FOLDS = 5
_MIN_ROWS_TO_BOOST = 80
_MAX_STORED_SCORES = 2000
_CENSORED_FITS = 2
_MIN_ERRORS = 4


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


FULL_SIZE = EnsembleSize(extra_trees=100, boosted_trees=300, kernel_rows=800, kernel_evaluations=40)
STORED_SIZE = FULL_SIZE._replace(hides_rows=True)


class DesignMatrix(NamedTuple):
    """The trees see all the columns of `x`, and the Gaussian process only the first `kernel_columns`."""

    x: Floats
    kernel_columns: int
    prior: KernelPrior = KernelPrior()

    def take(self, rows: Ints | Bools) -> "DesignMatrix":
        return self._replace(x=self.x[rows])


class Prediction(NamedTuple):
    """Standardised means, and variances that are not yet calibrated."""

    mean: Floats
    model_variance: Floats
    noise_variance: Floats

    @property
    def std(self) -> Floats:
        return np.sqrt(self.model_variance + self.noise_variance)

    def take(self, rows: Ints) -> "Prediction":
        return Prediction(*(part[rows] for part in self))


class MemberPredictions(NamedTuple):
    """`means` has the shape (members, rows). The variances are averaged over the members."""

    means: Floats
    model_variance: Floats
    noise_variance: Floats

    def pooled(self, weights: Floats) -> Prediction:
        """The weighted mean. The model's variance includes the members' disagreement."""
        return Prediction(weights @ self.means, self.model_variance + self.means.var(0), self.noise_variance)

    def take(self, rows: Ints) -> "MemberPredictions":
        return MemberPredictions(*(part[..., rows] for part in self))

    @classmethod
    def join(cls, parts: Iterable["MemberPredictions"]) -> "MemberPredictions":
        return cls(*(np.concatenate(field, -1) for field in zip(*parts)))


@dataclass(frozen=True)
class Members:
    """The regressors of an ensemble. Their arrays are stored under the names of these fields."""

    process: GaussianProcess
    extra: Trees | None
    boosted: Trees | None

    @classmethod
    def fit(
        cls, design: DesignMatrix, targets: Targets, groups: Ints, size: EnsembleSize, boost: bool, seed: int
    ) -> "Members":
        rng = np.random.default_rng(seed)
        x = design.x[:, : design.kernel_columns]
        subset = rows_to_fit(groups, size.kernel_rows, rng)
        # The kernel and the censored rows' stand-ins depend on each other, so they are fitted in turn.
        observed = GaussianObservations.first_guess(targets)
        for _ in range(_CENSORED_FITS if targets.sides.any() else 1):
            y, noise = observed.y[subset], observed.noise[subset]
            kernel, _ = fit_hyperparameters(
                x[subset], y, groups[subset], size.kernel_evaluations, noise, design.prior
            )
            observed = as_gaussian(kernel, x, targets, groups)
        process = GaussianProcess.fit(kernel, x, observed.y, groups, rng, observed.noise, size.centres)
        process = process.with_added_noise(float(np.median(targets.noise)))
        hidden = groups if size.hides_rows else None
        return cls(
            at_inducing_points(process, len(x)) if size.hides_rows else process,
            extra_trees(design.x, observed.imputed, size.extra_trees, seed, hidden)
            if size.extra_trees
            else None,
            boosted_trees(design.x, observed.imputed, size.boosted_trees, seed, hidden) if boost else None,
        )

    def _predict_chunk(self, x: Floats) -> MemberPredictions:
        mean, variance = self.process.predict(x[:, : len(self.process.lengths)])
        if self.extra is None:
            return MemberPredictions(mean[None], variance, np.full(len(x), self.process.noise_variance))
        forest_mean, forest_variance = self.extra.moments(x)
        means = [mean, forest_mean]
        if self.boosted:
            means.append(self.boosted.moments(x)[0] * len(self.boosted.roots))
        noise_variance = np.full(len(x), self.process.noise_variance / 2)
        return MemberPredictions(np.array(means), (variance + forest_variance) / 2, noise_variance)

    def predict(self, x: Floats) -> MemberPredictions:
        rows = self.process.chunk_rows
        starts = range(0, max(1, len(x)), rows)
        return MemberPredictions.join(self._predict_chunk(x[start : start + rows]) for start in starts)


def stacking_weights(means: Floats, y: Floats) -> Floats:
    """The weights of least squared error that are non-negative and sum to 1.

    A ridge penalty keeps them near equal when there are few rows.
    """
    from scipy.optimize import nnls

    count = len(means)
    errors = (means - y).T
    errors = errors / (np.sqrt(np.mean(errors**2)) + 1e-12)
    system = np.vstack([errors, 3 * np.eye(count), np.full(count, 1e4)])
    weights = nnls(system, np.r_[np.zeros(len(y)), np.full(count, 3 / count), 1e4])[0]
    return weights / weights.sum()


def _calibrate(held_out: MemberPredictions, targets: Targets) -> tuple[Floats, Floats]:
    """The stacking weights, and the sorted errors in units of the predicted standard deviation.

    A censored row that is predicted beyond its limit has no known error, and is left out if enough remain.
    """
    has_error = targets.nearest_to(held_out.means.mean(0)) == targets.y
    if has_error.sum() >= _MIN_ERRORS:
        held_out, targets = held_out.take(np.flatnonzero(has_error)), targets.take(np.flatnonzero(has_error))
    weights = stacking_weights(held_out.means, targets.y)
    pooled = held_out.pooled(weights)
    return weights, np.sort(np.abs(targets.y - pooled.mean) / pooled.std)


def assign_folds(groups: Ints, seed: int) -> Ints:
    """Each row's fold. The rows of a group share one."""
    return np.random.default_rng(seed).permutation(groups.max() + 1)[groups] % FOLDS


def thinned(scores: Floats) -> Floats:
    """So many of the sorted scores as are worth storing."""
    return scores[np.linspace(0, len(scores) - 1, min(len(scores), _MAX_STORED_SCORES)).round().astype(int)]


class HeldOutPredictions(NamedTuple):
    """Each row's prediction, and the half width of its 90% interval, from the other folds."""

    prediction: Prediction
    half_widths: Floats


@dataclass(frozen=True)
class Ensemble:
    """A stacked regressor of standardised values. `scores` are its sorted conformity scores."""

    members: Members
    weights: Floats
    scores: Floats

    @classmethod
    def fit(
        cls,
        design: DesignMatrix,
        targets: Targets,
        groups: Ints,
        size: EnsembleSize,
        seed: int,
        run: Map = map,
    ) -> tuple["Ensemble", HeldOutPredictions]:
        """`groups` numbers, from 0, the rows that must stay in one fold. There are at least three groups."""
        folds = assign_folds(groups, seed)
        boost = len(groups) >= _MIN_ROWS_TO_BOOST

        def fit_without(fold: int) -> Members | MemberPredictions:
            """Fold -1 has no rows, and gives the members that learn from all."""
            train = folds != fold
            learned = targets.take(np.flatnonzero(train))
            members = Members.fit(
                design.take(train), learned, groups[train], size, boost, (seed + fold + 1) % 2**32
            )
            return members if fold < 0 else members.predict(design.x[~train])

        members, *by_fold = run(fit_without, range(-1, folds.max() + 1))
        original_order = np.argsort(np.argsort(folds, kind="stable"))
        predictions = MemberPredictions.join(by_fold).take(original_order)
        held_out = np.zeros((4, len(groups)))
        for fold, part in enumerate(by_fold):
            others = np.flatnonzero(folds != fold)
            weights, scores = _calibrate(predictions.take(others), targets.take(others))
            pooled = part.pooled(weights)
            held_out[:, folds == fold] = *pooled, conformal_quantile(scores, 0.9) * pooled.std
        weights, scores = _calibrate(predictions, targets)
        return cls(members, weights, thinned(scores)), HeldOutPredictions(
            Prediction(*held_out[:3]), held_out[3]
        )

    @classmethod
    def of_one_process(
        cls, design: DesignMatrix, targets: Targets, groups: Ints, size: EnsembleSize, seed: int
    ) -> "Ensemble":
        """A Gaussian process alone, whose own variance stands."""
        members = Members.fit(design, targets, groups, size._replace(extra_trees=0), boost=False, seed=seed)
        return cls(members, np.ones(1), np.ones(1))

    def predict(self, x: Floats) -> Prediction:
        return self.members.predict(x).pooled(self.weights)
