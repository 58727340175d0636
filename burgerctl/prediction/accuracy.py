"""What a regressor's held-out predictions show: its accuracy, and the factors of its intervals' widths."""

import math

import msgspec
import numpy as np

from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.scales import LINEAR
from burgerctl.formats.stored.predictor_file import Accuracy, PropertyHeader
from burgerctl.prediction.mathematics.blend import BlendValidation
from burgerctl.prediction.mathematics.calibration import factors_at, width_factors
from burgerctl.prediction.mathematics.censoring import Targets
from burgerctl.prediction.measurements import MIN_RECIPES, Measurements
from burgerctl.prediction.surrogate import (
    Validation,
)

_ROWS_FOR_FIFTHS = 50


def r_squared(measured: Floats, predicted: Floats) -> float:
    return float(1 - np.mean((measured - predicted) ** 2) / measured.var()) if np.ptp(measured) else 0.0


def _accuracy(
    measurements: Measurements, targets: Targets, means: Floats, half_widths: Floats, predicted: Floats
) -> Accuracy:
    """A censored row that is predicted beyond its limit has no known error, and counts only as covered."""
    nearest = targets.nearest_to(means)
    is_covered = np.abs(nearest - means) <= half_widths
    has_error = (nearest == targets.y) | (np.count_nonzero(targets.sides == 0) < MIN_RECIPES)
    measured, expected = measurements.values[has_error], predicted[has_error]
    fifths = np.array_split(is_covered[np.argsort(means, kind="stable")], 5)
    return Accuracy(
        r2=r_squared(measured, expected),
        mae=float(np.abs(measured - expected).mean()),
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
    targets = measurements.targets
    ratios = np.abs(targets.nearest_to(means) - means) / (half_widths + 1e-300)
    factors = np.ones(len(means))
    for inside in (folds == fold for fold in np.unique(folds)):
        factors[inside] = factors_at(means[inside], width_factors(means[~inside], ratios[~inside]))
    predicted = measurements.scale.inverse(header.mean + header.deviation * means)
    header = msgspec.structs.replace(
        header,
        accuracy=_accuracy(measurements, targets, means, factors * half_widths, predicted),
        errors_by_value=_errors_by_value(measurements.values, predicted),
        width_factors=tuple(map(tuple, width_factors(means, ratios).tolist())),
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


def with_unseen(accuracy: Accuracy, targets: Targets, blends: BlendValidation) -> Accuracy:
    if len(blends.unseen_rows) < 2:
        return accuracy
    nearest = targets.take(blends.unseen_rows).nearest_to(blends.unseen_means)
    coverage = float(np.mean(np.abs(nearest - blends.unseen_means) <= blends.unseen_half_widths))
    return msgspec.structs.replace(
        accuracy, unseen_r2=r_squared(nearest, blends.unseen_means), unseen_coverage=coverage
    )
