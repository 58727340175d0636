"""Extra trees as the surrogate of a search, for tables on which a Gaussian process learns little.

On a wide, sparse table a result hangs on which few ingredients come together. A split can say that, while a
kernel finds every recipe far from every other.
"""

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats
from burgerctl.formats.stored.predictor_file import PropertyHeader
from burgerctl.prediction.conformal import ConformalSurrogate, validated
from burgerctl.prediction.features import Features
from burgerctl.prediction.mathematics.calibration import conformal_quantile, error_scale
from burgerctl.prediction.mathematics.cross_validation import (
    HeldOutPredictions,
    Prediction,
    assign_folds,
    cross_validate,
)
from burgerctl.prediction.mathematics.trees import Trees, extra_trees
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.surrogate import FitOptions, Validation, header_of

_NOISE_VARIANCE = 0.05
"""Trees cannot tell noise from signal, so a reading's variance is taken to be this share of the results'."""
_REACH = 4.5
"""So many standard deviations from the mean end at the same value on the result's scale as in its unit.
The search draws no further out. Beyond it, a logarithm would make the poorest recipes look the best."""


def _columns(features: Features, experiments: Experiments) -> Floats:
    plain = features.design_matrix(experiments).x
    return np.c_[plain, features.descriptor_matrix(experiments).x] if features.encoders else plain


class Forest(ConformalSurrogate):
    """The trees learn a result in its own unit. A logarithm would spend their splits on the smallest values.

    All trees can agree and be wrong. So a prediction's variance is the mean of theirs and of the `variance`
    of the results. It has a leaf for each row, so it is never stored.
    """

    def __init__(
        self,
        header: PropertyHeader,
        trees: Trees,
        variance: float,
        scores: Floats,
        validation: Validation | None = None,
    ) -> None:
        super().__init__(header, validation, is_quick=validation is None)
        self.trees, self.variance, self.scores = trees, variance, scores

    @classmethod
    def fit(cls, measurements: Measurements, options: FitOptions) -> "Forest":
        header = header_of(measurements, None, "forest")
        experiments = Experiments.of(measurements.recipes)
        x = _columns(Features(header.inputs), experiments)
        shares = (measurements.values - header.least) / (header.most - header.least or 1)
        variance = float(measurements.values.var()) or header.deviation**2

        def fit(rows: Bools) -> "Forest":
            trees = extra_trees(x[rows], shares[rows], options.size.extra_trees, options.seed % 2**32)
            return cls(header, trees, variance, np.ones(1))

        def predict(forest: "Forest", rows: Bools) -> Prediction:
            return forest._predict(experiments.where(rows), 0.5)[0]

        if not options.validate:
            return fit(np.ones(len(x), bool))
        folds = assign_folds(measurements.groups, options.seed)
        whole, predictions = cross_validate(fit, predict, folds, options.run)
        prediction, half_widths, scores = HeldOutPredictions.of(
            Prediction(*predictions), measurements.targets, folds
        )
        header, validation = validated(header, measurements, folds, prediction.mean, half_widths)
        return cls(header, whole.trees, variance, scores, validation)

    def _by_tree(self, experiments: Experiments) -> Floats:
        """Each tree's result for each experiment, of shape (trees, experiments)."""
        shares = self.trees.predict(_columns(self.features, experiments))
        return self.header.least + (self.header.most - self.header.least) * shares

    def _predict(self, experiments: Experiments, confidence: float) -> tuple[Prediction, Floats, Floats]:
        header, by_tree = self.header, self._by_tree(experiments)
        spread = np.sqrt((by_tree.var(0) + self.variance) / 2)
        low, mean, high = (
            (header.scale.forward(by_tree.mean(0) + z * spread) - header.mean) / header.deviation
            for z in (-_REACH, 0, _REACH)
        )
        # One side may end outside the scale, as below 0 for a logarithm, and for log odds both may.
        by_slope = spread * header.scale.slope(by_tree.mean(0)) / header.deviation
        std = np.min([(mean - low) / _REACH, (high - mean) / _REACH, by_slope], 0)
        ones = np.ones(len(mean))
        prediction = Prediction(mean, std**2, _NOISE_VARIANCE * ones)
        return prediction, conformal_quantile(self.scores, confidence) * ones, error_scale(self.scores) * ones

    def correlations(self, experiments: Experiments) -> Floats:
        by_tree = self._by_tree(experiments)
        deviations = by_tree - by_tree.mean(0)
        covariance = deviations.T @ deviations / len(by_tree) + self.variance * np.eye(len(experiments))
        stds = np.sqrt(covariance.diagonal())
        return covariance / np.outer(stds, stds)
