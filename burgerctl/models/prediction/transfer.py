"""A surrogate whose prior mean comes from related campaigns, and which learns what they leave unexplained."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Arrays, Floats
from burgerctl.data.scales import LINEAR
from burgerctl.formats.stored import container
from burgerctl.formats.stored.predictor_file import PropertyHeader
from burgerctl.models.prediction.accuracy import r_squared
from burgerctl.models.prediction.measurements import Measurements
from burgerctl.models.prediction.regressor import Regressor
from burgerctl.models.prediction.surrogate import (
    DEFAULT_CONFIDENCE,
    FitOptions,
    Posterior,
    Surrogate,
    Validation,
    header_of,
)


def standardised_means(model: Surrogate, experiments: Experiments) -> Floats:
    header = model.header
    return (header.scale.forward(model.posterior(experiments).mean) - header.mean) / header.deviation


class Baseline(NamedTuple):
    """The related campaigns' models, and the slope of the present results on each one's standardised means.

    `labels` name the campaigns, and `correlations` say how closely each seems related.
    """

    models: Sequence[Surrogate]
    slopes: Floats
    labels: Sequence[str] = ()
    correlations: Sequence[float] = ()

    def __call__(self, experiments: Experiments) -> Floats:
        return self.slopes @ np.array([standardised_means(model, experiments) for model in self.models])


class Transfer(Surrogate):
    method = "transfer"

    def __init__(
        self,
        header: PropertyHeader,
        residual: Surrogate,
        baseline: Baseline,
        validation: Validation | None = None,
    ) -> None:
        super().__init__(header, validation)
        self.residual, self.baseline = residual, baseline

    @classmethod
    def fit(cls, measurements: Measurements, options: FitOptions) -> "Transfer":
        baseline, scale = measurements.baseline, measurements.scale
        assert baseline is not None
        residual = Regressor.fit(measurements.residuals(), options)
        accuracy, validation = residual.accuracy, None
        if residual.validation is not None:
            scaled = residual.validation.predicted + baseline(Experiments.of(measurements.recipes))
            validation = Validation(measurements, scale.inverse(scaled).clip(*measurements.bounds))
            accuracy = msgspec.structs.replace(
                accuracy,
                r2=r_squared(measurements.values, validation.predicted),
                mae=float(np.abs(measurements.values - validation.predicted).mean()),
                scaled_r2=None if scale == LINEAR else r_squared(scale.forward(measurements.values), scaled),
                coverage_by_fifth=(),
                unseen_r2=None,
            )
        parts = residual.header, *(model.header for model in baseline.models)
        header = msgspec.structs.replace(header_of(measurements, accuracy, cls.method), parts=parts)
        return cls(header, residual, baseline, validation)

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior:
        posterior, offsets = self.residual.posterior(experiments, confidence), self.baseline(experiments)
        scale = self.header.scale
        mean, low, high = (scale.inverse(end + offsets).clip(*self.bounds) for end in posterior[:3])
        return posterior._replace(
            mean=mean, low=low, high=high, scale=scale, kind="whole" if self.header.is_whole else "number"
        )

    def correlations(self, experiments: Experiments) -> Floats:
        return self.residual.correlations(experiments)

    def coordinates(self, experiments: Experiments) -> Floats:
        return self.residual.coordinates(experiments)

    def save(self) -> Arrays:
        arrays = {"slopes": self.baseline.slopes}
        for number, part in enumerate((self.residual, *self.baseline.models)):
            arrays |= container.prefixed(f"parts/{number}/", part.save())
        return arrays

    @classmethod
    def load(cls, header: PropertyHeader, arrays: Arrays) -> "Transfer":
        residual, *models = (
            Regressor.load(part, container.under(f"parts/{number}/", arrays))
            for number, part in enumerate(header.parts)
        )
        if arrays["slopes"].shape != (len(models),):
            raise ValueError("the slopes of its related campaigns are broken")
        return cls(header, residual, Baseline(models, arrays["slopes"]))
