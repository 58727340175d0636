"""What `suggest`, `predict` and the pages ask of a model of one measured property."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Arrays, Floats, Recipes
from burgerctl.data.records.results import rounded, with_predictions
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.formats.stored.predictor_file import Accuracy, PropertyHeader
from burgerctl.prediction.features import Features
from burgerctl.prediction.mathematics.cross_validation import Map
from burgerctl.prediction.mathematics.ensemble import FULL_SIZE, EnsembleSize
from burgerctl.prediction.mathematics.gaussian_process import KernelPrior
from burgerctl.prediction.measurements import Measurements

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
    """The (row, name) of each input, or combination of inputs, that lies outside the training data."""
    scale: Scale = LINEAR
    kind: Literal["number", "whole", "chance"] = "number"
    """A `whole` result is a rounded number, and a `chance` is that of a result of 1 and not 0."""
    cut_off: Sequence[int] = ()
    """The rows whose interval reaches further than `high` says."""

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


class Validation(NamedTuple):
    """The measured rows, and what the folds that did not see each one predicted for it."""

    measurements: Measurements
    predicted: Floats


class FitOptions(NamedTuple):
    """How much effort a fit takes. One with a `prior` is for a search: a Gaussian process alone.

    Such a fit has the same means whether or not it is cross-validated, which only calibrates its intervals.
    """

    size: EnsembleSize = FULL_SIZE
    seed: int = 0
    run: Map = map
    prior: KernelPrior | None = None
    validate: bool = True


def _is_whole(measurements: Measurements) -> bool:
    values = measurements.values
    return bool((values % 1 == 0).all() and np.ptp(values) < limits.GRADES and not measurements.sides.any())


def header_of(measurements: Measurements, accuracy: Accuracy | None, method: str) -> PropertyHeader:
    """What every surrogate stores of its measurements. Its accuracy is None until it is cross-validated."""
    floor, ceiling = (bound if math.isfinite(bound) else None for bound in measurements.bounds)
    values = measurements.values
    mean, deviation = measurements.standardisation
    return PropertyHeader(
        name=measurements.name,
        inputs=measurements.schema,
        mean=mean,
        deviation=deviation,
        least=float(values.min()),
        most=float(values.max()),
        accuracy=accuracy or Accuracy(r2=0, mae=0, coverage=0, n=len(measurements)),
        scale=measurements.scale,
        bounds=(floor, ceiling),
        is_whole=_is_whole(measurements),
        method=method,
        block_variance=float(sum(effect.variance for effect in measurements.effects)),
        grades=measurements.grades,
    )


class Surrogate(ABC):
    """A fitted model of one measured property. A subclass that names a `method` can be read from a file."""

    method: ClassVar[str]
    methods: ClassVar[dict[str, type["Surrogate"]]] = {}

    def __init_subclass__(cls) -> None:
        if "method" in vars(cls):
            Surrogate.methods[cls.method] = cls

    def __init__(self, header: PropertyHeader, validation: Validation | None = None) -> None:
        """`validation` is there only right after a fit that was cross-validated."""
        self.header, self.validation = header, validation
        self.name, self.accuracy = header.name, header.accuracy
        self.features = Features(header.inputs)

    @classmethod
    @abstractmethod
    def fit(cls, measurements: Measurements, options: FitOptions) -> "Surrogate": ...

    @abstractmethod
    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior: ...

    def save(self) -> Arrays:
        """All that `load` needs, beside the header. Only a subclass that names a `method` has the two."""
        raise NotImplementedError

    @classmethod
    def load(cls, header: PropertyHeader, arrays: Arrays) -> "Surrogate":
        """Arrays that do not fit together raise an error of a kind that `container.intact` reports."""
        raise NotImplementedError

    @property
    def bounds(self) -> Floats:
        """The least and the most that is predicted."""
        floor, ceiling = self.header.bounds
        return np.array([-np.inf if floor is None else floor, np.inf if ceiling is None else ceiling], float)

    @property
    def kind(self) -> Literal["number", "whole"]:
        return "whole" if self.header.is_whole else "number"

    def untried(self, experiments: Experiments) -> list[tuple[int, str]]:
        """The (row, name) of each combination of inputs that the measured rows never had."""
        return []

    def unfamiliar(self, experiments: Experiments) -> list[tuple[int, str]]:
        """What a posterior would name as unfamiliar, without the cost of predicting."""
        return self.features.extrapolation(experiments).unfamiliar + self.untried(experiments)

    def cut_off(self, experiments: Experiments, high: Floats) -> list[int]:
        """The rows that a posterior would name as cut off, given the `high` ends that it printed.

        No interval is cut off within one range above the results, so few rows need to be predicted again.
        """
        header = self.header
        (rows,) = np.nonzero(high >= 0.999 * min(self.bounds[1], 2 * header.most - header.least))
        if header.scale.kind != "log" or not len(rows):
            return []
        return rows[list(self.posterior(experiments.take(rows)).cut_off)].tolist()

    def correlations(self, experiments: Experiments) -> Floats:
        """The correlations between the errors of its means, of shape (experiments, experiments)."""
        return np.eye(len(experiments))

    def coordinates(self, experiments: Experiments) -> Floats:
        """Points that lie 1 apart where true values are expected to differ by as much as the noise.

        A model that cannot tell takes a tenth of an input's range for that.
        """
        return 10 * self.features.design_matrix(experiments).kernel_inputs

    @property
    def is_uninformative(self) -> bool:
        """Whether it beats the mean of the results by no more than chance would."""
        return self.accuracy.skill < max(0.02, min(0.2, 4 / self.accuracy.n))


def with_posteriors(recipes: Recipes, posteriors: Mapping[str, Posterior]) -> Recipes:
    """The records with the keys `predictions`, `unfamiliar` and `cut_off`."""
    unfamiliar = (pair for posterior in posteriors.values() for pair in posterior.unfamiliar)
    cut_off = ((row, f"{name}.high") for name, posterior in posteriors.items() for row in posterior.cut_off)
    return with_predictions(recipes, {n: p.printed() for n, p in posteriors.items()}, unfamiliar, cut_off)
