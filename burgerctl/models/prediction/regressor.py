"""One measured property, learned from the rows that have it."""

from dataclasses import fields
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.recipes import Arrays, Floats, Recipes
from burgerctl.engine.surrogate.ensemble import Effort, Ensemble, Map, Members, reach
from burgerctl.engine.surrogate.process import Process
from burgerctl.engine.surrogate.trees import Trees
from burgerctl.formats.stored import container
from burgerctl.formats.stored.predictor_file import Accuracy, PropertyHeader
from burgerctl.models.prediction.features import Features, Trials, survey

FEWEST_RECIPES = 3
_LARGEST_VALUE = 1e100


class Forecast(NamedTuple):
    """`doubt` is the standard deviation of the mean, and `spread` that of a measurement."""

    mean: Floats
    low: Floats
    high: Floats
    doubt: Floats
    spread: Floats
    unfamiliar: list[tuple[int, str]]


class Validation(NamedTuple):
    """The measured rows, and what the folds that did not see each predicted for it."""

    recipes: Recipes
    measured: Floats
    predicted: Floats


def obstacle(recipes: Recipes, name: str) -> str | None:
    """Why the property cannot be learned, if it cannot."""
    values = recipes.property_values(name)
    (rows,) = np.nonzero(~np.isnan(values))
    if (count := len(set(_groups(recipes.take(rows)).tolist()))) < FEWEST_RECIPES:
        return f"{quote(name)} is measured for {count} different recipes, and {FEWEST_RECIPES} are needed"
    if np.abs(values[rows]).max() > _LARGEST_VALUE:
        return f"{quote(name)} has a value beyond {_LARGEST_VALUE:g}, the limit"
    return None if values[rows].std() > 1e-12 * np.abs(values[rows]).max() else f"{quote(name)} never varies"


def _groups(recipes: Recipes) -> np.ndarray:
    """The rows of one recipe. Where only the settings vary, the rows of one choice of them."""
    groups = np.unique(recipes.hashes(), return_inverse=True)[1]
    if len(groups) and groups.max() + 1 < FEWEST_RECIPES:
        rows = zip(groups.tolist(), *Trials.of(recipes).settings.values())
        return np.unique([repr(row) for row in rows], return_inverse=True)[1]
    return groups


class Regressor:
    def __init__(self, learned: PropertyHeader, ensemble: Ensemble) -> None:
        self.learned, self.ensemble = learned, ensemble
        self.name, self.features = learned.name, Features(learned.inputs)

    @classmethod
    def fit(
        cls, recipes: Recipes, name: str, effort: Effort, seed: int, run: Map = map
    ) -> tuple["Regressor", Validation]:
        if fault := obstacle(recipes, name):
            raise BurgerctlError(fault)
        values = recipes.property_values(name)
        recipes, values = recipes.take(np.flatnonzero(~np.isnan(values))), values[~np.isnan(values)]
        inputs = survey(recipes)
        width = len(inputs.ingredients) + sum(len(seen.setting_range.categories) for seen in inputs.settings)
        if len(values) * width > limits.MEASURED_CELLS:
            raise BurgerctlError(
                f"{quote(name)} has over {limits.MEASURED_CELLS:,} rows × ingredients, the limit; "
                "learn from fewer rows"
            )
        mean, deviation = float(values.mean()), float(values.std())
        rows = Features(inputs).rows(Trials.of(recipes))
        ensemble, held = Ensemble.fit(rows, (values - mean) / deviation, _groups(recipes), effort, seed, run)
        errors = np.abs(values - (predicted := mean + deviation * held.means))
        accuracy = Accuracy(
            r2=float(1 - np.mean((errors / deviation) ** 2)),
            mae=float(errors.mean()),
            coverage=float(np.mean(errors <= deviation * held.reaches)),
            n=len(values),
        )
        learned = PropertyHeader(
            name, inputs, mean, deviation, float(values.min()), float(values.max()), accuracy
        )
        return cls(learned, ensemble), Validation(recipes, values, predicted)

    @property
    def is_useless(self) -> bool:
        """Whether it beats the mean by no more than chance would."""
        return self.learned.accuracy.r2 < max(0.02, min(0.2, 4 / self.learned.accuracy.n))

    def forecast(self, trials: Trials, confidence: float = 0.9) -> Forecast:
        """Trees are flat beyond the data, and know nothing of it, so that distance is added to the doubt.

        What was never measured below zero is not predicted there.
        """
        learned, strange = self.learned, self.features.strangeness(trials)
        mean, variance, noise = self.ensemble.predict(self.features.rows(trials).x)
        mean, typical = learned.mean + learned.deviation * mean, self.ensemble.typical_error

        def width(multiple: float, least: float) -> Floats:
            """What was calibrated within the data may widen the doubt beyond it, but not narrow it."""
            within, beyond = multiple * np.sqrt(variance + noise), max(multiple, least) * strange.excess
            return learned.deviation * np.hypot(within, beyond)

        half = width(reach(self.ensemble.errors, confidence), -NormalDist().inv_cdf((1 - confidence) / 2))
        doubt = typical * learned.deviation * np.sqrt(variance + strange.excess**2)
        mean = mean.clip(floor := -np.inf if learned.least < 0 else 0)
        return Forecast(mean, (mean - half).clip(floor), mean + half, doubt, width(typical, 1), strange.found)

    def correlations(self, trials: Trials) -> Floats:
        """Between the errors of its means."""
        rows = self.features.rows(trials)
        return self.ensemble.members.process.correlations(rows.x[:, : rows.smooth])

    def arrays(self) -> Arrays:
        arrays = {"weights": self.ensemble.weights, "errors": self.ensemble.errors}
        for name, member in vars(self.ensemble.members).items():
            arrays |= {
                f"{name}/{f.name}": getattr(member, f.name) for f in (fields(member) if member else ())
            }
        return arrays

    @classmethod
    def from_arrays(cls, learned: PropertyHeader, arrays: Arrays) -> "Regressor":
        """Arrays that do not fit together raise what `container.intact` reports."""
        process, extra, boosted = (container.under(f"{f.name}/", arrays) for f in fields(Members))
        members = Members(Process(**process), Trees(**extra), Trees(**boosted) if boosted else None)
        found = cls(learned, Ensemble(members, arrays["weights"], arrays["errors"]))
        probe = Trials(
            Recipes.from_masks(found.features.names, np.zeros((1, len(found.features.names)), bool)), {}
        )
        width = found.features.rows(probe).x.shape[1]
        if not all(trees.is_sound(width) for trees in (members.extra, members.boosted) if trees):
            raise ValueError("a tree is broken")
        found.forecast(probe)
        return found
