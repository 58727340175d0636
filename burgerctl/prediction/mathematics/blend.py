"""Blending two ensembles, of which one sees the amounts and the other what the ingredients are like.

Only the second knows anything of an ingredient that no training row holds. So rows with such an ingredient
have a weight and an interval of their own, which come from holding whole ingredients out.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.prediction.mathematics.calibration import r_squared
from burgerctl.prediction.mathematics.censoring import Targets
from burgerctl.prediction.mathematics.cross_validation import (
    FOLDS,
    HeldOutPredictions,
    Map,
    Prediction,
    cross_validate,
)
from burgerctl.prediction.mathematics.ensemble import Ensemble, TrainingSet, pooled

PRIOR_WEIGHTS = 0.5, 0.8
"""The descriptors' weight where nothing else is known: for a row of known ingredients, and for any other."""
_PRIOR_ROWS = 6
_INGREDIENT_FOLDS = 5
_FOLD_SHARE, _MAX_SHARE = 0.25, 0.7
"""Ingredients are held out together until they take the first share of the rows, at most the second."""
_ENOUGH_ROWS = 60
_HELD_OUT_ROWS = 1000


class Blend(NamedTuple):
    """The descriptors' weight, and the sorted conformity scores of the blend."""

    weight: float
    scores: Floats


def prior_blends(scores: Floats) -> tuple[Blend, Blend]:
    return Blend(PRIOR_WEIGHTS[0], scores), Blend(PRIOR_WEIGHTS[1], scores)


def blend(amounts: Prediction, descriptors: Prediction, weight: Floats | float) -> Prediction:
    """The mean and the variance of the mixture of the two."""
    mean, variance, noise = (a + weight * (b - a) for a, b in zip(amounts, descriptors))
    return Prediction(mean, variance + weight * (1 - weight) * (amounts.mean - descriptors.mean) ** 2, noise)


def _fit_blend(views: Floats, targets: Targets, folds: Ints, prior: float) -> tuple[Blend, Floats]:
    """The blend, and each row's mean and half width by the blend of the other folds.

    `views` holds both ensembles' held-out predictions, and has the shape (2, 3, rows).
    """
    if not len(folds):
        return Blend(prior, np.ones(1)), np.zeros((2, 0))
    by_amounts, by_descriptors = views[:, 0]
    gaps = by_descriptors - by_amounts
    errors = targets.nearest_to(by_amounts + gaps / 2) - by_amounts

    def fit(rows: Bools) -> float:
        """The weight of least squared error, shrunk towards the prior."""
        pull = _PRIOR_ROWS * np.sum(errors[rows] ** 2) / max(1, rows.sum()) + 1e-12
        weight = (gaps[rows] @ errors[rows] + pull * prior) / (gaps[rows] @ gaps[rows] + pull)
        return float(np.clip(weight, 0, 1))

    def predict(weight: float, rows: Bools) -> Prediction:
        return blend(Prediction(*views[0][:, rows]), Prediction(*views[1][:, rows]), weight)

    weight, blended = cross_validate(fit, predict, folds)
    held_out = HeldOutPredictions.of(Prediction(*blended), targets, folds)
    return Blend(weight, held_out.scores), np.array([held_out.prediction.mean, held_out.half_widths])


def _ingredient_folds(present: Bools, groups: Ints, seed: int) -> Iterator[Bools]:
    """The rows of each fold, which are all those that hold any of its ingredients."""
    rows = np.zeros(len(present), bool)
    for column in np.random.default_rng(seed).permutation(present.T):
        joined = rows | column
        if joined.mean() <= _MAX_SHARE and len(np.unique(groups[~joined])) > 1:
            rows = joined
        if rows.mean() >= _FOLD_SHARE:
            yield rows
            rows = np.zeros(len(present), bool)
    if rows.any():
        yield rows


class BlendValidation(NamedTuple):
    """The blends, each row's held-out prediction, and the accuracy where an ingredient was held out."""

    seen: Blend
    unseen: Blend
    means: Floats
    half_widths: Floats
    unseen_r2: float | None = None
    unseen_coverage: float | None = None


def validate_blend(
    views: Sequence[TrainingSet],
    fits: Sequence[tuple[Ensemble, HeldOutPredictions]],
    present: Bools,
    run: Map,
) -> BlendValidation:
    """`present` has a column for each ingredient or category that has descriptors."""
    targets, folds = views[0].targets, views[0].folds
    by_recipe = np.array([held_out.prediction for _, held_out in fits])
    is_in_fold = np.array([present[folds == fold].any(0) for fold in np.unique(folds)])
    is_unseen = np.any(present[:, is_in_fold.sum(0) == 1], 1)

    def predict_without(rows: Bools) -> list[Prediction]:
        return [
            pooled(view.predict(view.fit(~rows), rows), ensemble.weights)
            for view, (ensemble, _) in zip(views, fits)
        ]

    # The folds of ingredients overlap, so a row may recur among the unseen ones.
    masks: list[Bools] = []
    if is_unseen.sum() < _ENOUGH_ROWS:
        count = int(np.clip(_HELD_OUT_ROWS // (_FOLD_SHARE * len(folds)), 2, _INGREDIENT_FOLDS))
        masks += islice(_ingredient_folds(present, views[0].groups, views[0].seed), count)
    mask_numbers, rows = np.nonzero([is_unseen, *masks])
    unseen, (means, half_widths) = _fit_blend(
        np.concatenate([by_recipe[..., is_unseen], *run(predict_without, masks)], -1),
        targets.take(rows),
        np.where(mask_numbers == 0, folds[rows], FOLDS + mask_numbers),
        PRIOR_WEIGHTS[1],
    )
    is_seen, by_row = ~is_unseen, np.zeros((2, len(folds)))
    by_row[:, is_unseen] = means[mask_numbers == 0], half_widths[mask_numbers == 0]
    seen, by_row[:, is_seen] = _fit_blend(
        by_recipe[..., is_seen], targets.take(is_seen), folds[is_seen], PRIOR_WEIGHTS[0]
    )
    validation = BlendValidation(seen if is_seen.any() else unseen, unseen, *by_row)
    if len(rows) < 2:
        return validation
    nearest = targets.take(rows).nearest_to(means)
    coverage = float(np.mean(np.abs(nearest - means) <= half_widths))
    return validation._replace(unseen_r2=r_squared(nearest, means), unseen_coverage=coverage)
