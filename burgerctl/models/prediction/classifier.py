"""The surrogate models of a result that is a pass or a fail, whose mean is the chance of a pass."""

from dataclasses import dataclass
from statistics import NormalDist

import msgspec
import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats
from burgerctl.engine.surrogate import platt
from burgerctl.engine.surrogate.ensemble import EnsembleSize, Map, assign_folds
from burgerctl.formats.stored.predictor_file import Accuracy
from burgerctl.models.prediction.measurements import Measurements
from burgerctl.models.prediction.regressor import Regressor, Validation
from burgerctl.models.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior


def _accuracy(chances: Floats, outcomes: Floats) -> Accuracy:
    """An outcome is covered unless it was given a chance under 10%."""
    errors = np.abs(chances - outcomes)
    brier = float(np.mean(errors**2))
    skill = 1 - brier / outcomes.var() if outcomes.var() else 0.0
    coverage = float(np.mean(errors <= DEFAULT_CONFIDENCE))
    return Accuracy(float(skill), float(errors.mean()), coverage, len(outcomes), brier=brier)


def _posterior(chances: Floats, low: Floats, high: Floats, std: Floats) -> Posterior:
    return Posterior(chances, low, high, std, np.sqrt(chances * (1 - chances)), [], kind="chance")


class Classifier(Regressor):
    """A least-squares classifier: the ensemble learns 0 and 1, and held-out rows calibrate its chances."""

    @classmethod
    def fit(
        cls, measurements: Measurements, size: EnsembleSize, seed: int, run: Map = map
    ) -> tuple[Regressor, Validation]:
        regressor, validation = Regressor.fit(measurements, size, seed, run)
        scores, outcomes = validation.predicted, measurements.values
        folds = assign_folds(measurements.groups, seed)
        held_out = np.zeros(len(outcomes))
        for inside in (folds == fold for fold in np.unique(folds)):
            coefficients = platt.fit_coefficients(scores[~inside], outcomes[~inside])
            held_out[inside] = platt.chances(scores[inside], coefficients)
        header = msgspec.structs.replace(
            regressor.header,
            accuracy=_accuracy(held_out, outcomes),
            calibration=tuple(platt.fit_coefficients(scores, outcomes).tolist()),
        )
        return cls(header, regressor.ensemble, regressor.view), validation._replace(predicted=held_out)

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior:
        """The interval is that of the chance. Beyond the data, a high chance falls towards a half.

        A low one must not rise, or going further into a region of failures would seem to pay. A Gaussian
        process returns to its mean far from the data, so it is asked at the edge of their ranges.
        """
        header, coefficients = self.header, np.array(self.header.calibration)
        unfamiliar, distance = self.features.extrapolation(experiments)
        (mean, variance, _), _, factor = self._predict(experiments, confidence, within_ranges=True)
        # MacKay's approximation of a logistic function's mean over a normal variable.
        moderation = np.sqrt(1 + np.pi / 8 * (coefficients[0] * header.deviation * distance) ** 2)
        score = header.mean + header.deviation * mean
        score = np.minimum(score, 0.5 + (score - 0.5) / moderation)
        std = factor * header.deviation * np.sqrt(variance + distance**2)
        quantile = -NormalDist().inv_cdf((1 - confidence) / 2)
        chance, low, high, below, above = (
            platt.chances(score + z * std, coefficients) for z in (0, -quantile, quantile, -1, 1)
        )
        return _posterior(chance, low, high, (above - below) / 2)._replace(unfamiliar=unfamiliar)


@dataclass(frozen=True)
class BaseRate:
    """The same chance for every recipe, by Laplace's rule, while there is too little to tell them apart."""

    name: str
    outcomes: Floats
    is_uninformative = False
    """It claims no more than it knows, so it needs no warning."""

    @property
    def _chance(self) -> float:
        return float(self.outcomes.sum() + 1) / (len(self.outcomes) + 2)

    @property
    def accuracy(self) -> Accuracy:
        return _accuracy(np.full(len(self.outcomes), self._chance), self.outcomes)

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior:
        from scipy.special import betaincinv

        passes, count = self.outcomes.sum(), len(self.outcomes)
        ends = betaincinv(passes + 1, count - passes + 1, [(1 - confidence) / 2, (1 + confidence) / 2])
        std = np.sqrt(self._chance * (1 - self._chance) / (count + 3))
        return _posterior(*(np.full(len(experiments), value) for value in (self._chance, *ends, std)))

    def correlations(self, experiments: Experiments) -> Floats:
        return np.eye(len(experiments))


def fit_predictor(
    measurements: Measurements, size: EnsembleSize, seed: int, run: Map = map
) -> tuple[Regressor, Validation]:
    """Fit a classifier to passes and fails, and a regressor to anything else."""
    return (Classifier if measurements.is_pass_or_fail else Regressor).fit(measurements, size, seed, run)
