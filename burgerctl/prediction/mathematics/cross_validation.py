"""Cross-validation, and the conformal intervals of the predictions that it holds out.

Whatever is learned goes through `cross_validate`: a regressor from the rows, and then its weights, its
quantile and its chances from the held-out predictions. So no printed figure has seen its own row.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.prediction.mathematics.calibration import conformal_quantile
from burgerctl.prediction.mathematics.censoring import Targets

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the built-in `map`, but it may use threads."""
Model = TypeVar("Model")
FOLDS = 5
_MAX_STORED_SCORES = 2000


def assign_folds(groups: Ints, seed: int) -> Ints:
    """Each row's fold. The rows of a group share one."""
    return np.random.default_rng(seed).permutation(groups.max() + 1)[groups] % FOLDS


def cross_validate(
    fit: Callable[[Bools], Model], predict: Callable[[Model, Bools], ArrayLike], folds: Ints, run: Map = map
) -> tuple[Model, Floats]:
    """The model of all rows, and what the model of the other folds predicts for each row.

    Both functions take a mask of the rows. The predictions have the rows on their last axis.
    """

    def fit_without(is_held_out: Bools) -> Model | ArrayLike:
        model = fit(~is_held_out)
        return predict(model, is_held_out) if is_held_out.any() else model

    masks = [np.zeros(len(folds), bool), *(folds == fold for fold in np.unique(folds))]
    model, *by_fold = run(fit_without, masks)
    original_order = np.argsort(np.argsort(folds, kind="stable"))
    return model, np.concatenate(by_fold, -1)[..., original_order]


class Prediction(NamedTuple):
    """Standardised means, and variances that are not yet calibrated."""

    mean: Floats
    model_variance: Floats
    noise_variance: Floats

    @property
    def std(self) -> Floats:
        return np.sqrt(self.model_variance + self.noise_variance)


class HeldOutPredictions(NamedTuple):
    """Each row's prediction, and the half width of its 90% interval, from the other folds.

    `scores` are the sorted errors of all rows, in units of their predicted standard deviations.
    """

    prediction: Prediction
    half_widths: Floats
    scores: Floats

    @classmethod
    def of(cls, prediction: Prediction, targets: Targets, folds: Ints) -> "HeldOutPredictions":
        errors = np.abs(targets.nearest_to(prediction.mean) - prediction.mean) / prediction.std
        has_error = targets.have_errors(prediction.mean)

        def fit(rows: Bools) -> Floats:
            return np.sort(errors[rows & has_error]) if has_error[rows].any() else np.ones(1)

        def predict(scores: Floats, rows: Bools) -> Floats:
            return conformal_quantile(scores, 0.9) * prediction.std[rows]

        scores, half_widths = cross_validate(fit, predict, folds)
        kept = np.linspace(0, len(scores) - 1, min(len(scores), _MAX_STORED_SCORES)).round().astype(int)
        return cls(prediction, half_widths, scores[kept])
