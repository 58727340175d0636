"""What the optimisation loop asks of a surrogate model."""

from typing import NamedTuple, Protocol

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.predictions import rounded
from burgerctl.data.recipes import Floats
from burgerctl.formats.stored.predictor_file import Accuracy

DEFAULT_CONFIDENCE = 0.9


class Posterior(NamedTuple):
    """What a surrogate expects of one property, with an entry for each experiment."""

    mean: Floats
    low: Floats
    high: Floats
    model_std: Floats
    """The standard deviation of the mean, which further experiments would lower."""
    predictive_std: Floats
    """The standard deviation of a new measurement, which includes its noise."""
    unfamiliar: list[tuple[int, str]]
    """The (row, name) of each input that lies outside the training data."""

    def printed(self) -> Floats:
        """The mean, low and high that a record gets, of shape (experiments, 3)."""
        return rounded(np.column_stack([self.mean, self.low, self.high]))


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
