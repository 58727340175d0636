"""The surrogate models of a result that is a pass or a fail, whose mean is the chance of a pass."""

import msgspec
import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats
from burgerctl.formats.stored.predictor_file import Accuracy, PropertyHeader
from burgerctl.prediction.mathematics.calibration import fit_platt, normal_quantile, platt_chances
from burgerctl.prediction.mathematics.cross_validation import assign_folds, cross_validate
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.regressor import Regressor
from burgerctl.prediction.related import Transfer
from burgerctl.prediction.surrogate import DEFAULT_CONFIDENCE, FitOptions, Posterior, Surrogate, header_of


def _accuracy(chances: Floats, outcomes: Floats) -> Accuracy:
    """An outcome is covered unless it was given a chance under 10%."""
    errors = np.abs(chances - outcomes)
    brier = float(np.mean(errors**2))
    skill = 1 - brier / outcomes.var() if outcomes.var() else 0.0
    coverage = float(np.mean(errors <= DEFAULT_CONFIDENCE))
    return Accuracy(float(skill), float(errors.mean()), coverage, len(outcomes), brier=brier)


def _of_chances(chances: Floats, low: Floats, high: Floats, std: Floats) -> Posterior:
    return Posterior(chances, low, high, std, np.sqrt(chances * (1 - chances)), [], kind="chance")


class Classifier(Regressor):
    """A least-squares classifier: the ensemble learns 0 and 1, and held-out rows calibrate its chances."""

    @classmethod
    def fit(cls, measurements: Measurements, options: FitOptions) -> "Classifier":
        regressor = Regressor.fit(measurements, options._replace(prior=None, validate=True))
        validation = regressor.validation
        assert validation is not None
        scores, outcomes = validation.predicted, measurements.values
        coefficients, held_out = cross_validate(
            lambda rows: fit_platt(scores[rows], outcomes[rows]),
            lambda coefficients, rows: platt_chances(scores[rows], coefficients),
            assign_folds(measurements.groups, options.seed),
        )
        header = msgspec.structs.replace(
            regressor.header,
            accuracy=_accuracy(held_out, outcomes),
            calibration=tuple(coefficients.tolist()),
        )
        return cls(header, regressor.ensemble, regressor.view, validation._replace(predicted=held_out))

    def _posterior(self, experiments: Experiments, confidence: float) -> Posterior:
        """The interval is that of the chance. Beyond the data, a high chance falls towards a half.

        A low one must not rise, or going further into a region of failures would seem to pay. A Gaussian
        process returns to its mean far from the data, so it is asked at the edge of their ranges.
        """
        header, coefficients = self.header, np.array(self.header.calibration)
        unfamiliar, distance, novelty = self.extrapolation(experiments)
        (mean, variance, _), _, factor = self._predict(experiments, confidence, within_ranges=True)
        # MacKay's approximation of a logistic function's mean over a normal variable.
        moderation = np.sqrt(1 + np.pi / 8 * (coefficients[0] * header.deviation * distance) ** 2)
        score = header.mean + header.deviation * mean
        score = np.minimum(score, 0.5 + (score - 0.5) / moderation)
        std = factor * header.deviation * np.sqrt(variance + distance**2)
        half_width = normal_quantile(confidence) * np.hypot(std, factor * header.deviation * novelty)
        chance, low, high, below, above = (
            platt_chances(score + shift, coefficients) for shift in (0, -half_width, half_width, -std, std)
        )
        return _of_chances(chance, low, high, (above - below) / 2)._replace(unfamiliar=unfamiliar)


class BaseRate(Surrogate):
    """The same chance for every recipe, by Laplace's rule, while there is too little to tell them apart."""

    def __init__(self, header: PropertyHeader, outcomes: Floats) -> None:
        super().__init__(header)
        self._outcomes = outcomes

    @classmethod
    def fit(cls, measurements: Measurements, options: FitOptions) -> "BaseRate":
        outcomes = measurements.values
        chances = np.full(len(outcomes), (outcomes.sum() + 1) / (len(outcomes) + 2))
        return cls(header_of(measurements, _accuracy(chances, outcomes), "base rate"), outcomes)

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior:
        from scipy.special import betaincinv

        passes, count = self._outcomes.sum(), len(self._outcomes)
        chance = (passes + 1) / (count + 2)
        ends = betaincinv(passes + 1, count - passes + 1, [(1 - confidence) / 2, (1 + confidence) / 2])
        std = np.sqrt(chance * (1 - chance) / (count + 3))
        return _of_chances(*(np.full(len(experiments), value) for value in (chance, *ends, std)))

    @property
    def is_uninformative(self) -> bool:
        """It claims no more than it knows, so it needs no warning."""
        return False


def fit_surrogate(
    measurements: Measurements, options: FitOptions, method: type[Surrogate] = Regressor
) -> Surrogate:
    """Fit a classifier to passes and fails, and this method to numbers."""
    if not measurements.is_pass_or_fail:
        return (method if measurements.baseline is None else Transfer).fit(measurements.pooled(), options)
    return (BaseRate if measurements.why_unlearnable else Classifier).fit(measurements, options)
