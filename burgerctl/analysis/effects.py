"""What each ingredient and setting does to a prediction: its partial dependence over measured recipes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes, Setting
from burgerctl.models.prediction.features import Trials, varies
from burgerctl.models.prediction.regressor import Regressor

_RECIPES, _POINTS, _MOST_INGREDIENTS, _MOST_CATEGORIES = 64, 9, 60, 8


@dataclass(frozen=True)
class Effect:
    """`predicted` is (values, recipes), with every recipe given each of the values."""

    name: str
    values: list[Setting]
    predicted: Floats

    @property
    def means(self) -> Floats:
        return self.predicted.mean(1)

    @property
    def size(self) -> float:
        return float(np.ptp(self.means))


def keeps_total(recipes: Recipes) -> bool:
    sums = recipes.sum_rows(recipes.amounts)
    return bool(np.mean(np.abs(sums / np.median(sums) - 1) < 0.021) >= 0.9)


def _grid(values: Floats) -> Floats:
    return np.unique(np.quantile(values, np.linspace(0.05, 0.95, _POINTS), method="nearest"))


def _of_ingredients(regressor: Regressor, recipes: Recipes, some: Trials) -> Iterator[Effect]:
    names, rescale = regressor.features.names, keeps_total(recipes)
    every, table = regressor.features.amounts(recipes), regressor.features.amounts(some.recipes)
    for column, name in enumerate(names[:_MOST_INGREDIENTS]):
        amounts = every[:, column]
        values = np.unique(np.r_[amounts.min(), _grid(amounts[amounts > 0])])
        rest, predicted = table * (np.arange(len(names)) != column), []
        for value in values:
            room = (table.sum(1) - value).clip(0) / np.maximum(rest.sum(1), 1e-300) if rescale else np.ones(1)
            changed = rest * np.minimum(room, 1e30)[:, None]
            changed[:, column] = value
            trials = Trials(Recipes.from_masks(names, changed > 0, changed), some.settings)
            predicted.append(regressor.forecast(trials).mean)
        yield Effect(name, values.tolist(), np.array(predicted))


def _of_settings(regressor: Regressor, recipes: Recipes, some: Trials) -> Iterator[Effect]:
    for setting_range in (
        seen.setting_range for seen in regressor.learned.inputs.settings if varies(seen.setting_range)
    ):
        codes = setting_range.codes(recipes.setting_values(setting_range.name))
        codes = codes[~np.isnan(codes)]
        usual = (
            np.argsort(-np.bincount(codes.astype(int)))[:_MOST_CATEGORIES]
            if setting_range.categories
            else _grid(codes)
        )
        values = setting_range.decoded(usual.astype(float))
        changed = (
            Trials(some.recipes, {**some.settings, fold(setting_range.name): [v] * len(some)}) for v in values
        )
        yield Effect(
            setting_range.name, values, np.array([regressor.forecast(trials).mean for trials in changed])
        )


def effects(regressor: Regressor, recipes: Recipes) -> list[Effect]:
    """The largest first. Where recipes have one total, the other ingredients give way in proportion."""
    some = Trials.of(recipes.take(np.random.default_rng(0).permutation(len(recipes))[:_RECIPES]))
    found = (*_of_ingredients(regressor, recipes, some), *_of_settings(regressor, recipes, some))
    return sorted((effect for effect in found if len(effect.values) > 1), key=lambda effect: -effect.size)
