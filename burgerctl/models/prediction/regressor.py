"""The surrogate model of one measured property, learned from the rows that have it."""

from dataclasses import fields
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Arrays, Floats, Ints, Recipes
from burgerctl.engine.surrogate.conformal import conformal_quantile, error_scale
from burgerctl.engine.surrogate.ensemble import Ensemble, EnsembleSize, Map, Members
from burgerctl.engine.surrogate.gaussian_process import GaussianProcess
from burgerctl.engine.surrogate.trees import Trees
from burgerctl.formats.stored import container
from burgerctl.formats.stored.predictor_file import Accuracy, PropertyHeader
from burgerctl.models.prediction.features import Features, input_schema
from burgerctl.models.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior

MIN_RECIPES = 3
_LARGEST_VALUE = 1e100


class Validation(NamedTuple):
    """The measured rows, and what the folds that did not see each one predicted for it."""

    recipes: Recipes
    measured: Floats
    predicted: Floats


def why_unlearnable(recipes: Recipes, name: str) -> str | None:
    """The reason why the property cannot be learned, or None if it can."""
    values = recipes.property_values(name)
    (rows,) = np.nonzero(~np.isnan(values))
    if (count := len(set(_groups(recipes.take(rows)).tolist()))) < MIN_RECIPES:
        return f"{quote(name)} is measured for {count} different recipes, and {MIN_RECIPES} are needed"
    largest = np.abs(values[rows]).max()
    if largest > _LARGEST_VALUE:
        return f"{quote(name)} has a value beyond {_LARGEST_VALUE:g}, the limit"
    return None if values[rows].std() > 1e-12 * largest else f"{quote(name)} never varies"


def _groups(recipes: Recipes) -> Ints:
    """Number the rows by their recipe, and by their settings too where hardly anything else varies."""
    groups = np.unique(recipes.hashes(), return_inverse=True)[1]
    if len(groups) and groups.max() + 1 < MIN_RECIPES:
        rows = zip(groups.tolist(), *map(recipes.setting_values, recipes.setting_names()))
        return np.unique([repr(row) for row in rows], return_inverse=True)[1]
    return groups


class Regressor:
    """A `Surrogate` made of a stacked ensemble, with conformal intervals."""

    def __init__(self, header: PropertyHeader, ensemble: Ensemble) -> None:
        self.header = header
        self.ensemble = ensemble
        self.name = header.name
        self.features = Features(header.inputs)

    @classmethod
    def fit(
        cls, recipes: Recipes, name: str, size: EnsembleSize, seed: int, run: Map = map
    ) -> tuple["Regressor", Validation]:
        if reason := why_unlearnable(recipes, name):
            raise BurgerctlError(reason)
        values = recipes.property_values(name)
        (rows,) = np.nonzero(~np.isnan(values))
        recipes, values = recipes.take(rows), values[rows]
        schema = input_schema(recipes)
        width = len(schema.ingredients) + sum(len(s.setting_range.categories) for s in schema.settings)
        if len(values) * width > limits.MEASURED_CELLS:
            raise BurgerctlError(
                f"{quote(name)} has over {limits.MEASURED_CELLS:,} rows × ingredients, the limit; "
                "learn from fewer rows"
            )
        mean, std = float(values.mean()), float(values.std())
        design = Features(schema).design_matrix(Experiments.of(recipes))
        ensemble, held_out = Ensemble.fit(design, (values - mean) / std, _groups(recipes), size, seed, run)
        predicted = mean + std * held_out.means
        errors = np.abs(values - predicted)
        accuracy = Accuracy(
            r2=float(1 - np.mean((errors / std) ** 2)),
            mae=float(errors.mean()),
            coverage=float(np.mean(errors <= std * held_out.half_widths)),
            n=len(values),
        )
        header = PropertyHeader(name, schema, mean, std, float(values.min()), float(values.max()), accuracy)
        return cls(header, ensemble), Validation(recipes, values, predicted)

    @property
    def accuracy(self) -> Accuracy:
        return self.header.accuracy

    @property
    def is_uninformative(self) -> bool:
        """Whether it beats the mean of the results by no more than chance would."""
        return self.accuracy.r2 < max(0.02, min(0.2, 4 / self.accuracy.n))

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior:
        """Trees are flat beyond the data, so the distance from its ranges is added to the uncertainty.

        A property that was never measured below zero is not predicted there.
        """
        std = self.header.deviation
        unfamiliar, distance = self.features.extrapolation(experiments)
        mean, variance, noise_variance = self.ensemble.predict(self.features.design_matrix(experiments).x)
        floor = -np.inf if self.header.least < 0 else 0
        mean = (self.header.mean + std * mean).clip(floor)

        def width(calibrated: float, nominal: float) -> Floats:
            """Calibration within the data may widen the interval beyond it, but not narrow it."""
            within = calibrated * np.sqrt(variance + noise_variance)
            return std * np.hypot(within, max(calibrated, nominal) * distance)

        normal_quantile = -NormalDist().inv_cdf((1 - confidence) / 2)
        half_width = width(conformal_quantile(self.ensemble.scores, confidence), normal_quantile)
        scale = error_scale(self.ensemble.scores)
        model_std = scale * std * np.sqrt(variance + distance**2)
        low, high = (mean - half_width).clip(floor), mean + half_width
        return Posterior(mean, low, high, model_std, width(scale, 1), unfamiliar)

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
