"""What each ingredient and setting does to a prediction: its partial dependence over measured recipes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Recipes, Setting
from burgerctl.data.rescaling import common_total
from burgerctl.models.prediction.features import varies
from burgerctl.models.prediction.regressor import Regressor
from burgerctl.models.prediction.surrogate import Surrogate

_BACKGROUND_RECIPES = 64
_GRID_POINTS = 9
_MAX_INGREDIENTS = 60
_MAX_CATEGORIES = 8


@dataclass(frozen=True)
class Effect:
    """The predictions, of shape (values, recipes), when every recipe is given each of the values."""

    name: str
    values: list[Setting]
    predicted: Floats

    @property
    def means(self) -> Floats:
        return self.predicted.mean(1)

    @property
    def size(self) -> float:
        return float(np.ptp(self.means))


def _grid(values: Floats) -> Floats:
    return np.unique(np.quantile(values, np.linspace(0.05, 0.95, _GRID_POINTS), method="nearest"))


def _ingredient_effects(regressor: Surrogate, recipes: Recipes, background: Experiments) -> Iterator[Effect]:
    names = regressor.features.names
    has_total = common_total(recipes) is not None
    all_amounts = regressor.features.amounts(recipes)
    table = regressor.features.amounts(background.recipes)
    for column, name in enumerate(names[:_MAX_INGREDIENTS]):
        if not (amounts := all_amounts[:, column]).any():
            continue
        values = np.unique(np.r_[amounts.min(), _grid(amounts[amounts > 0])])
        others = table * (np.arange(len(names)) != column)
        predicted = []
        for value in values:
            factors = np.ones(1)
            if has_total:
                factors = (table.sum(1) - value).clip(0) / np.maximum(others.sum(1), 1e-300)
            changed = others * np.minimum(factors, 1e30)[:, None]
            changed[:, column] = value
            experiments = background.with_recipes(Recipes.from_masks(names, changed > 0, changed))
            predicted.append(regressor.posterior(experiments).mean)
        yield Effect(name, values.tolist(), np.array(predicted))


def _setting_effects(regressor: Surrogate, recipes: Recipes, background: Experiments) -> Iterator[Effect]:
    for column, setting in enumerate(background.settings):
        if not varies(setting):
            continue
        codes = setting.codes(recipes.setting_values(setting.name))
        codes = codes[~np.isnan(codes)]
        if setting.categories:
            levels = np.argsort(-np.bincount(codes.astype(int)))[:_MAX_CATEGORIES].astype(float)
        else:
            levels = _grid(codes)
        is_changed = np.arange(len(background.settings)) == column
        changed = (background.with_codes(np.where(is_changed, level, background.codes)) for level in levels)
        predicted = [regressor.posterior(experiments).mean for experiments in changed]
        yield Effect(setting.name, setting.decoded(levels), np.array(predicted))


def effects(regressor: Surrogate, recipes: Recipes) -> list[Effect]:
    """All effects, the largest first. Where recipes have one total, the others give way in proportion."""
    rows = np.random.default_rng(0).permutation(len(recipes))[:_BACKGROUND_RECIPES]
    background = Experiments.of(
        recipes.take(rows), [s.setting_range for s in regressor.header.inputs.settings]
    )
    every = [
        *_ingredient_effects(regressor, recipes, background),
        *_setting_effects(regressor, recipes, background),
    ]
    return sorted((effect for effect in every if len(effect.values) > 1), key=lambda effect: -effect.size)


def descriptor_importances(regressor: Regressor, recipes: Recipes) -> list[tuple[str, float]]:
    """How far each descriptor moves the predictions when its values are shuffled, the largest first.

    That is the root mean square change of the descriptors' ensemble, in standard deviations of the result.
    """
    if regressor.view is None:
        return []
    rng, ensemble = np.random.default_rng(0), regressor.view.ensemble
    x = regressor.features.descriptor_matrix(
        Experiments.of(recipes.take(rng.permutation(len(recipes))[:128]))
    ).x
    unchanged, shuffled = ensemble.predict(x).mean, rng.permutation(x)
    importances, start = [], 0
    for descriptors in regressor.header.inputs.descriptors:
        count, is_mixture = len(descriptors.columns), not descriptors.setting
        for first, name in enumerate(descriptors.columns, start):
            is_changed = np.isin(np.arange(x.shape[1]), [first, first + count] if is_mixture else [first])
            change = ensemble.predict(np.where(is_changed, shuffled, x)).mean - unchanged
            label = name if is_mixture else f"{name} of {descriptors.setting}"
            importances.append((label, float(np.sqrt(np.mean(change**2)))))
        start += 2 * count + 1 if is_mixture else count
    return sorted(importances, key=lambda pair: -pair[1])
