"""Surrogates whose intervals are calibrated on held-out rows, and widen beyond the data."""

import math
from abc import abstractmethod

import msgspec
import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.scales import LINEAR
from burgerctl.formats.stored.predictor_file import Accuracy, PropertyHeader
from burgerctl.prediction.combinations import TriedCombinations
from burgerctl.prediction.features import MAX_DISTANCE
from burgerctl.prediction.mathematics.calibration import factors_at, normal_quantile, r_squared, width_factors
from burgerctl.prediction.mathematics.cross_validation import Prediction, cross_validate
from burgerctl.prediction.measurements import MIN_RECIPES, Measurements
from burgerctl.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior, Surrogate, Validation

_ROWS_FOR_FIFTHS = 50
_UNTRIED_DISTANCE = 0.4
"""An untried combination adds so many of the results' standard deviations to an interval's own."""
_NEW_INGREDIENT_MARGIN = 0.01
"""The least by which a new ingredient moves each end of an interval, in ranges of the results."""


def _accuracy(measurements: Measurements, means: Floats, half_widths: Floats, predicted: Floats) -> Accuracy:
    """A censored row that is predicted beyond its limit has no known error, and counts only as covered."""
    targets = measurements.targets
    nearest = targets.nearest_to(means)
    is_covered = np.abs(nearest - means) <= half_widths
    has_error = (nearest == targets.y) | (np.count_nonzero(targets.sides == 0) < MIN_RECIPES)
    measured, expected = measurements.values[has_error], predicted[has_error]
    fifths = np.array_split(is_covered[np.argsort(means, kind="stable")], 5)
    return Accuracy(
        r2=r_squared(measured, expected),
        mae=float(np.abs(measured - expected).mean()),
        error_factor=measurements.scale.mean_factor(measured, expected),
        coverage=float(is_covered.mean()),
        n=len(measurements),
        scaled_r2=None if measurements.scale == LINEAR else r_squared(targets.y[has_error], means[has_error]),
        coverage_by_fifth=tuple(float(fifth.mean()) for fifth in fifths)
        if len(means) >= _ROWS_FOR_FIFTHS
        else (),
    )


def validated(
    header: PropertyHeader, measurements: Measurements, folds: Ints, means: Floats, half_widths: Floats
) -> tuple[PropertyHeader, Validation]:
    """The header with the accuracy and the widths' factors that these held-out predictions show."""
    ratios = np.abs(measurements.targets.nearest_to(means) - means) / (half_widths + 1e-300)
    knots, factors = cross_validate(
        lambda rows: width_factors(means[rows], ratios[rows]),
        lambda knots, rows: factors_at(means[rows], knots),
        folds,
    )
    predicted = measurements.scale.inverse(header.mean + header.deviation * means)
    header = msgspec.structs.replace(
        header,
        accuracy=_accuracy(measurements, means, factors * half_widths, predicted),
        errors_by_value=_errors_by_value(measurements.values, predicted),
        width_factors=tuple(map(tuple, knots.tolist())),
    )
    return header, Validation(measurements, predicted)


def _errors_by_value(measured: Floats, predicted: Floats) -> tuple[tuple[float, float], ...]:
    """The mean error of the rows nearest to each of some values, which span the range and the quantiles."""
    levels = np.linspace(0, 1, 9)
    knots = np.union1d(np.quantile(measured, levels), measured.min() + levels * np.ptp(measured))
    errors = np.abs(measured - predicted)
    nearest = max(5, round(math.sqrt(len(measured)) / 3))
    return tuple(
        (knot, float(errors[np.argsort(np.abs(measured - knot), kind="stable")[:nearest]].mean()))
        for knot in knots.tolist()
    )


class ConformalSurrogate(Surrogate):
    """One that `is_quick` was not cross-validated. It serves a search, and its own variance stands."""

    def __init__(self, header: PropertyHeader, validation: Validation | None, is_quick: bool) -> None:
        super().__init__(header, validation)
        self.is_quick = is_quick
        self.tried: TriedCombinations | None = None
        """A quick model has none, and neither has one that release 0.5.0 or an earlier one stored."""
        if validation is not None:
            measurements = validation.measurements
            is_stored = measurements.domain is not None and measurements.domain.is_stored
            self.tried = TriedCombinations.of(self.features, Experiments.of(measurements.recipes), is_stored)

    def extrapolation(self, experiments: Experiments) -> tuple[list[tuple[int, str]], Floats, Floats]:
        """What is unfamiliar, each row's distance from the data's ranges, and that of its combinations."""
        unfamiliar, distance = self.features.extrapolation(experiments)
        untried = self.untried(experiments)
        novelty = np.zeros(len(experiments))
        novelty[[row for row, _ in untried]] = _UNTRIED_DISTANCE
        return unfamiliar + untried, distance, novelty

    def untried(self, experiments: Experiments) -> list[tuple[int, str]]:
        return self.tried.untried(experiments) if self.tried else []

    @abstractmethod
    def _predict(self, experiments: Experiments, confidence: float) -> tuple[Prediction, Floats, Floats]:
        """The prediction, and each row's factors on its deviation: for the interval, and for the error."""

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
        unfamiliar, distance, novelty = self.extrapolation(experiments)
        if self.is_quick:  # A search must not be drawn to the edges by their distance alone.
            distance = np.zeros(len(distance))
        (mean, variance, noise_variance), quantile, factor = self._predict(experiments, confidence)
        variance = variance.clip(max=MAX_DISTANCE**2)
        bounds = self.bounds
        local = factors_at(mean, np.array(header.width_factors))
        mean = (header.mean + std * mean).clip(*header.scale.forward(bounds))

        def width(calibrated: Floats, nominal: float, distance: Floats) -> Floats:
            """Calibration within the data may widen the interval beyond it, but not narrow it."""
            within = local * calibrated * np.sqrt(variance + noise_variance)
            beyond = np.maximum(calibrated, nominal) * distance
            return np.sqrt(std**2 * (within**2 + beyond**2) + nominal**2 * header.block_variance)

        # An untried combination leaves the standard deviations alone, or it would attract a search.
        remoteness = np.hypot(distance, novelty)
        half_width = width(quantile, normal_quantile(confidence), remoteness)
        model_std = factor * std * np.sqrt(variance + distance**2)
        mean, low, high = (header.scale.inverse(mean + side * half_width) for side in (0, -1, 1))
        mean, ceiling, cut_off = mean.clip(*bounds), bounds[1], []
        if header.scale.kind == "log":  # A wide interval would otherwise end far beyond anything measured.
            reach = (1 + remoteness) * (header.most - header.least)
            ceiling = np.minimum(ceiling, np.maximum(mean, header.most) + reach)
            cut_off = np.flatnonzero(high > ceiling).tolist()
        return Posterior(
            mean=mean,
            low=low.clip(*bounds),
            high=high.clip(bounds[0], ceiling),
            model_std=model_std,
            predictive_std=width(factor, 1, distance),
            unfamiliar=unfamiliar,
            scale=header.scale,
            kind=self.kind,
            cut_off=cut_off,
        )
