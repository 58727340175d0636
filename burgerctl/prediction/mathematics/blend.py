"""Blending two ensembles, of which one sees the amounts and the other what the ingredients are like.

Only the second knows anything of an ingredient that no training row holds. So rows with such an ingredient
have a weight and an interval of their own, which come from holding whole ingredients out.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.prediction.mathematics.calibration import conformal_quantile
from burgerctl.prediction.mathematics.censoring import Targets
from burgerctl.prediction.mathematics.ensemble import (
    DesignMatrix,
    Ensemble,
    EnsembleSize,
    HeldOutPredictions,
    Map,
    Members,
    Prediction,
    assign_folds,
    thinned,
)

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

    @classmethod
    def fit(cls, amounts: Prediction, descriptors: Prediction, targets: Targets, prior: float) -> "Blend":
        """The weight of least squared error on held-out rows, shrunk towards the prior."""
        if not len(targets.y):
            return cls(prior, np.ones(1))
        y = targets.nearest_to((amounts.mean + descriptors.mean) / 2)
        gaps, errors = descriptors.mean - amounts.mean, y - amounts.mean
        pull = _PRIOR_ROWS * np.mean(errors**2) + 1e-12
        weight = float(np.clip((gaps @ errors + pull * prior) / (gaps @ gaps + pull), 0, 1))
        blended = blend(amounts, descriptors, weight)
        return cls(weight, thinned(np.sort(np.abs(y - blended.mean) / blended.std)))


def blend(amounts: Prediction, descriptors: Prediction, weight: Floats | float) -> Prediction:
    """The mean and the variance of the mixture of the two."""
    mean, variance, noise = (a + weight * (b - a) for a, b in zip(amounts, descriptors))
    return Prediction(mean, variance + weight * (1 - weight) * (amounts.mean - descriptors.mean) ** 2, noise)


class HeldOutRows(NamedTuple):
    """Both views' predictions of some rows, which may recur, and the fold that made each."""

    rows: Ints
    folds: Ints
    amounts: Prediction
    descriptors: Prediction

    def where(self, kept: Bools) -> "HeldOutRows":
        rows = np.flatnonzero(kept)
        return HeldOutRows(
            self.rows[rows], self.folds[rows], self.amounts.take(rows), self.descriptors.take(rows)
        )

    @classmethod
    def join(cls, parts: Sequence["HeldOutRows"]) -> "HeldOutRows":
        rows, folds, *views = zip(*parts)
        amounts, descriptors = (Prediction(*map(np.concatenate, zip(*view))) for view in views)
        return cls(np.concatenate(rows), np.concatenate(folds), amounts, descriptors)

    def fit(self, targets: Targets, prior: float) -> Blend:
        return Blend.fit(self.amounts, self.descriptors, targets.take(self.rows), prior)

    def cross_validated(self, targets: Targets, prior: float) -> tuple[Floats, Floats]:
        """Each row's mean and the half width of its 90% interval, by the blend of the other folds."""
        means, half_widths = np.zeros((2, len(self.rows)))
        for inside in (self.folds == fold for fold in np.unique(self.folds)):
            fitted, part = self.where(~inside).fit(targets, prior), self.where(inside)
            blended = blend(part.amounts, part.descriptors, fitted.weight)
            means[inside] = blended.mean
            half_widths[inside] = conformal_quantile(fitted.scores, 0.9) * blended.std
        return means, half_widths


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
    """The blends, each row's held-out prediction, and those of rows whose ingredient was held out."""

    seen: Blend
    unseen: Blend
    means: Floats
    half_widths: Floats
    unseen_rows: Ints
    unseen_means: Floats
    unseen_half_widths: Floats


def validate_blend(
    views: Sequence[tuple[DesignMatrix, Ensemble, HeldOutPredictions]],
    present: Bools,
    targets: Targets,
    groups: Ints,
    size: EnsembleSize,
    seed: int,
    run: Map,
) -> BlendValidation:
    """`present` has a column for each ingredient or category that has descriptors."""
    folds = assign_folds(groups, seed)
    by_recipe = HeldOutRows(np.arange(len(folds)), folds, *(held_out.prediction for _, _, held_out in views))
    is_in_fold = np.array([present[folds == fold].any(0) for fold in range(folds.max() + 1)])
    is_unseen = np.any(present[:, is_in_fold.sum(0) == 1], 1)

    def hold_out(job: tuple[int, Bools]) -> HeldOutRows:
        fold, is_held_out = job
        (rows,), (train,) = np.nonzero(is_held_out), np.nonzero(~is_held_out)
        predictions = []
        for design, ensemble, _ in views:
            subset = design.take(train)
            boost = ensemble.members.boosted is not None
            members = Members.fit(subset, targets.take(train), groups[train], size, boost, seed % 2**32)
            predictions.append(members.predict(design.x[rows]).pooled(ensemble.weights))
        return HeldOutRows(rows, np.full(len(rows), fold), *predictions)

    count = int(np.clip(_HELD_OUT_ROWS // (_FOLD_SHARE * len(folds)), 2, _INGREDIENT_FOLDS))
    fold_numbers = range(-count, 0) if is_unseen.sum() < _ENOUGH_ROWS else ()
    extra = run(hold_out, list(zip(fold_numbers, _ingredient_folds(present, groups, seed))))
    seen, unseen = by_recipe.where(~is_unseen), HeldOutRows.join([by_recipe.where(is_unseen), *extra])
    means, half_widths = np.zeros((2, len(folds)))
    means[~is_unseen], half_widths[~is_unseen] = seen.cross_validated(targets, PRIOR_WEIGHTS[0])
    unseen_means, unseen_half_widths = unseen.cross_validated(targets, PRIOR_WEIGHTS[1])
    means[is_unseen], half_widths[is_unseen] = (
        unseen_means[unseen.folds >= 0],
        unseen_half_widths[unseen.folds >= 0],
    )
    of_unseen = unseen.fit(targets, PRIOR_WEIGHTS[1])
    of_seen = seen.fit(targets, PRIOR_WEIGHTS[0]) if len(seen.rows) else of_unseen
    return BlendValidation(
        of_seen, of_unseen, means, half_widths, unseen.rows, unseen_means, unseen_half_widths
    )
