"""What the optimisation loop asks of a surrogate model."""

from typing import Literal, NamedTuple, Protocol

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.predictions import rounded
from burgerctl.data.recipes import Floats
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.formats.stored.predictor_file import Accuracy

DEFAULT_CONFIDENCE = 0.9


class Posterior(NamedTuple):
    """What a surrogate expects of one property, with an entry for each experiment.

    The mean and the interval are in the property's own unit, and the standard deviations on its `scale`.
    """

    mean: Floats
    low: Floats
    high: Floats
    model_std: Floats
    """The standard deviation of the mean, which further experiments would lower."""
    predictive_std: Floats
    """The standard deviation of a new measurement, which includes its noise."""
    unfamiliar: list[tuple[int, str]]
    """The (row, name) of each input that lies outside the training data."""
    scale: Scale = LINEAR
    kind: Literal["number", "whole", "chance"] = "number"
    """A `whole` result is a rounded number, and a `chance` is that of a result of 1 and not 0."""

    def printed(self) -> Floats:
        """The mean, low and high that a record gets, of shape (experiments, 3)."""
        return rounded(np.column_stack([self.mean, self.low, self.high]))

    @property
    def variance(self) -> Floats:
        """That of a new measurement in the property's own unit, by the delta method."""
        return (self.predictive_std / self.scale.slope(self.mean)) ** 2

    def log_chance(self, centre: Floats, limit: Floats, side: float) -> Floats:
        """The log chance that a measurement is at least (`side` 1) or at most (-1) the limit.

        `centre` is the mean, or the end of the interval that the user asks to go by.
        """
        from scipy.special import log_ndtr

        if self.kind == "chance":
            fail_meets, pass_meets = (side * (outcome - limit) >= -1e-9 for outcome in (0, 1))
            return np.log((centre * pass_meets + (1 - centre) * fail_meets).clip(1e-12))
        if self.kind == "whole":
            limit = side * (np.ceil(side * limit - 1e-9) - 0.5)
        margin = side * (self.scale.forward(centre) - self.scale.forward(limit))
        return np.asarray(log_ndtr((margin / (self.predictive_std + 1e-300) + 1e-3).clip(-1e3, 1e3)))


class Surrogate(Protocol):
    """A fitted model of one measured property."""

    @property
    def name(self) -> str: ...

    @property
    def accuracy(self) -> Accuracy:
        """How well it predicts rows that were held out."""

    @property
    def is_uninformative(self) -> bool:
        """Whether it predicts no better than the mean of the results would."""

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior: ...

    def correlations(self, experiments: Experiments) -> Floats:
        """The correlations between the errors of its means, of shape (experiments, experiments)."""
