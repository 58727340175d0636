"""The surrogate model of one measured property, learned from the rows that have it."""

import math
from dataclasses import fields
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Arrays, Floats, Recipes
from burgerctl.data.scales import LINEAR
from burgerctl.engine.surrogate.censoring import Targets
from burgerctl.engine.surrogate.conformal import conformal_quantile, error_scale
from burgerctl.engine.surrogate.ensemble import Ensemble, EnsembleSize, Map, Members
from burgerctl.engine.surrogate.gaussian_process import GaussianProcess
from burgerctl.engine.surrogate.trees import Trees
from burgerctl.formats.stored import container
from burgerctl.formats.stored.predictor_file import Accuracy, PropertyHeader
from burgerctl.models.prediction.features import Features
from burgerctl.models.prediction.measurements import Measurements
from burgerctl.models.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior


class Validation(NamedTuple):
    """The measured rows, and what the folds that did not see each one predicted for it."""

    measurements: Measurements
    predicted: Floats


def _standardised(measurements: Measurements) -> tuple[Targets, float, float]:
    """The targets, and the mean and the standard deviation that they are relative to."""
    scaled = measurements.scale.forward(measurements.values)
    mean = float(scaled.mean())
    std = float(scaled.std()) if np.ptp(scaled) else abs(mean) / 4 or 1.0
    noise = measurements.variances * (measurements.scale.slope(measurements.values) / std) ** 2
    return Targets((scaled - mean) / std, measurements.sides, noise.clip(max=1e4)), mean, std


def _r2(measured: Floats, predicted: Floats) -> float:
    return float(1 - np.mean((measured - predicted) ** 2) / (measured.var() or 1))


def _is_whole(measurements: Measurements) -> bool:
    values = measurements.values
    return bool((values % 1 == 0).all() and np.ptp(values) < limits.GRADES and not measurements.sides.any())


class Regressor:
    """A `Surrogate` made of a stacked ensemble, with conformal intervals."""

    def __init__(self, header: PropertyHeader, ensemble: Ensemble) -> None:
        self.header = header
        self.ensemble = ensemble
        self.name = header.name
        self.features = Features(header.inputs)

    @classmethod
    def fit(
        cls, measurements: Measurements, size: EnsembleSize, seed: int, run: Map = map
    ) -> tuple["Regressor", Validation]:
        """A censored row has no error as long as it is predicted beyond its limit."""
        if reason := measurements.why_unlearnable:
            raise BurgerctlError(reason)
        values, scale = measurements.values, measurements.scale
        targets, mean, std = _standardised(measurements)
        design = Features(measurements.schema).design_matrix(Experiments.of(measurements.recipes))
        ensemble, held_out = Ensemble.fit(design, targets, measurements.groups, size, seed, run)
        predicted = scale.inverse(mean + std * held_out.means)
        nearest = targets.nearest_to(held_out.means)
        measured = np.where(nearest == targets.y, values, predicted)
        accuracy = Accuracy(
            r2=_r2(measured, predicted),
            mae=float(np.abs(measured - predicted).mean()),
            coverage=float(np.mean(np.abs(nearest - held_out.means) <= held_out.half_widths)),
            n=len(values),
            scaled_r2=None if scale == LINEAR else _r2(nearest, held_out.means),
        )
        floor, ceiling = (bound if math.isfinite(bound) else None for bound in measurements.bounds)
        header = PropertyHeader(
            *(measurements.name, measurements.schema, mean, std, float(values.min()), float(values.max())),
            accuracy=accuracy,
            scale=scale,
            bounds=(floor, ceiling),
            is_whole=_is_whole(measurements),
        )
        return cls(header, ensemble), Validation(measurements, predicted)

    @property
    def accuracy(self) -> Accuracy:
        return self.header.accuracy

    @property
    def is_uninformative(self) -> bool:
        """Whether it beats the mean of the results by no more than chance would."""
        return self.accuracy.skill < max(0.02, min(0.2, 4 / self.accuracy.n))

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior:
        """Trees are flat beyond the data, so the distance from its ranges is added to the uncertainty.

        On a scale that is not linear, the mean is taken there, and so is the median of the measurements.
        """
        header = self.header
        std = header.deviation
        unfamiliar, distance = self.features.extrapolation(experiments)
        mean, variance, noise_variance = self.ensemble.predict(self.features.design_matrix(experiments).x)
        floor, ceiling = header.bounds or (None if header.least < 0 else 0, None)
        bounds = np.array([-np.inf if floor is None else floor, np.inf if ceiling is None else ceiling])
        mean = (header.mean + std * mean).clip(*header.scale.forward(bounds))

        def width(calibrated: float, nominal: float) -> Floats:
            """Calibration within the data may widen the interval beyond it, but not narrow it."""
            within = calibrated * np.sqrt(variance + noise_variance)
            return std * np.hypot(within, max(calibrated, nominal) * distance)

        normal_quantile = -NormalDist().inv_cdf((1 - confidence) / 2)
        half_width = width(conformal_quantile(self.ensemble.scores, confidence), normal_quantile)
        factor = error_scale(self.ensemble.scores)
        model_std = factor * std * np.sqrt(variance + distance**2)
        mean, low, high = (
            header.scale.inverse(mean + side * half_width).clip(*bounds) for side in (0, -1, 1)
        )
        kind: Literal["whole", "number"] = "whole" if header.is_whole else "number"
        return Posterior(mean, low, high, model_std, width(factor, 1), unfamiliar, header.scale, kind)

    def correlations(self, experiments: Experiments) -> Floats:
        design = self.features.design_matrix(experiments)
        return self.ensemble.members.process.correlations(design.x[:, : design.kernel_columns])

    def arrays(self) -> Arrays:
        arrays = {"weights": self.ensemble.weights, "errors": self.ensemble.scores}
        for name, member in vars(self.ensemble.members).items():
            if member is not None:
                arrays |= {f"{name}/{field.name}": getattr(member, field.name) for field in fields(member)}
        return arrays

    @classmethod
    def from_arrays(cls, header: PropertyHeader, arrays: Arrays) -> "Regressor":
        """Arrays that do not fit together raise an error of a kind that `container.intact` reports."""
        process, extra, boosted = (container.under(f"{field.name}/", arrays) for field in fields(Members))
        members = Members(GaussianProcess(**process), Trees(**extra), Trees(**boosted) if boosted else None)
        regressor = cls(header, Ensemble(members, arrays["weights"], arrays["errors"]))
        names = regressor.features.names
        probe = Experiments.of(Recipes.from_masks(names, np.zeros((1, len(names)), bool)))
        width = regressor.features.design_matrix(probe).x.shape[1]
        if not all(trees.is_sound(width) for trees in (members.extra, members.boosted) if trees):
            raise ValueError("a tree is broken")
        regressor.posterior(probe)
        return regressor
