"""Surrogates whose intervals are calibrated on held-out rows, and widen beyond the data."""

from abc import abstractmethod
from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.formats.stored.predictor_file import PropertyHeader
from burgerctl.prediction.accuracy import validated
from burgerctl.prediction.mathematics.calibration import conformal_quantile, factors_at
from burgerctl.prediction.mathematics.ensemble import Prediction, thinned
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior, Surrogate, Validation

_NEW_INGREDIENT_MARGIN = 0.01
"""The least by which such an ingredient moves each end of an interval, in ranges of the results."""


class ConformalSurrogate(Surrogate):
    """One that `is_quick` was not cross-validated. It serves a search, and its own variance stands."""

    def __init__(self, header: PropertyHeader, validation: Validation | None, is_quick: bool) -> None:
        super().__init__(header, validation)
        self.is_quick = is_quick

    @abstractmethod
    def _predict(self, experiments: Experiments, confidence: float) -> tuple[Prediction, Floats, Floats]:
        """The prediction, and each row's factors on its deviation: for the interval, and for the error."""

    @staticmethod
    def _calibrated(
        header: PropertyHeader,
        measurements: Measurements,
        folds: Ints,
        models: Sequence["ConformalSurrogate"],
    ) -> tuple[PropertyHeader, Floats, Validation]:
        """The header with its accuracy, and the conformity scores, from the model that left out each fold."""
        experiments = Experiments.of(measurements.recipes)
        means, stds, half_widths = np.zeros((3, len(folds)))
        for fold, model in enumerate(models):
            prediction, _, _ = model._predict(experiments.where(folds == fold), 0.5)
            means[folds == fold], stds[folds == fold] = prediction.mean, prediction.std
        scores = np.abs(measurements.targets.nearest_to(means) - means) / stds
        for inside in (folds == fold for fold in range(len(models))):
            half_widths[inside] = (
                conformal_quantile(np.sort(scores[~inside]), DEFAULT_CONFIDENCE) * stds[inside]
            )
        header, validation = validated(header, measurements, folds, means, half_widths)
        return header, thinned(np.sort(scores)), validation

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior:
        """An ingredient that was never used widens the interval beyond that of the recipe without it."""
        posterior, recipes = self._posterior(experiments, confidence), experiments.recipes
        is_new = self.features.never_used(recipes)
        if self.is_quick or not is_new.any():
            return posterior
        (rows,) = np.nonzero(recipes.sum_rows(is_new))
        shares = recipes.sum_rows(recipes.amounts * is_new) / recipes.sum_rows(recipes.amounts).clip(1e-300)
        others = recipes.with_amounts(recipes.amounts / (1 - shares).clip(0.01)[recipes.rows]).keep(~is_new)
        without = self._posterior(experiments.with_recipes(others).take(rows), confidence)
        margin = _NEW_INGREDIENT_MARGIN * (self.header.most - self.header.least) * (1 + np.sqrt(shares[rows]))
        low, high = posterior.low.copy(), posterior.high.copy()
        is_alike = shares[rows] < 0.5  # Of a recipe that is mostly new, the rest says nothing.
        low[rows] = np.minimum(low[rows], np.where(is_alike, without.low, np.inf)) - margin
        high[rows] = np.maximum(high[rows], np.where(is_alike, without.high, -np.inf)) + margin
        return posterior._replace(low=low.clip(*self.bounds), high=high.clip(*self.bounds))

    def _posterior(self, experiments: Experiments, confidence: float) -> Posterior:
        """Trees are flat beyond the data, so the distance from its ranges is added to the uncertainty.

        On a scale that is not linear, the mean is taken there, and so is the median of the measurements.
        """
        header = self.header
        std = header.deviation
        unfamiliar, distance = self.features.extrapolation(experiments)
        if self.is_quick:  # A search must not be drawn to the edges by their distance alone.
            distance = np.zeros(len(distance))
        (mean, variance, noise_variance), quantile, factor = self._predict(experiments, confidence)
        variance = variance.clip(max=self.features.largest_variance)
        bounds = self.bounds
        local = factors_at(mean, np.array(header.width_factors))
        mean = (header.mean + std * mean).clip(*header.scale.forward(bounds))

        def width(calibrated: Floats, nominal: float) -> Floats:
            """Calibration within the data may widen the interval beyond it, but not narrow it."""
            within = local * calibrated * np.sqrt(variance + noise_variance)
            beyond = np.maximum(calibrated, nominal) * distance
            return np.sqrt(std**2 * (within**2 + beyond**2) + nominal**2 * header.block_variance)

        normal_quantile = -NormalDist().inv_cdf((1 - confidence) / 2)
        half_width = width(quantile, normal_quantile)
        model_std = factor * std * np.sqrt(variance + distance**2)
        mean, low, high = (
            header.scale.inverse(mean + side * half_width).clip(*bounds) for side in (0, -1, 1)
        )
        if header.scale.kind == "log":  # A wide interval would otherwise end far beyond anything measured.
            high = high.clip(
                max=np.maximum(mean, header.most) + (1 + distance) * (header.most - header.least)
            )
        kind: Literal["whole", "number"] = "whole" if header.is_whole else "number"
        return Posterior(mean, low, high, model_std, width(factor, 1), unfamiliar, header.scale, kind)
