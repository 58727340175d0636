"""What each ingredient and setting does to a prediction, alone and as a response surface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from burgerctl.data.digits import common_total
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Recipes, Setting
from burgerctl.prediction.features import varies
from burgerctl.prediction.regressor import Regressor
from burgerctl.prediction.surrogate import Surrogate

_BACKGROUND_RECIPES = 64
_GRID_POINTS = 9
_MAX_INGREDIENTS = 60
_MAX_CATEGORIES = 8
_DIVISIONS = 48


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
    assert regressor.view is not None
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


class Surface(NamedTuple):
    """`points` have a column for each name. A prediction is NaN beyond the range of what was made."""

    names: list[str]
    points: Floats
    predicted: Floats
    made: Floats
    suggested: Floats
    centre: Floats
    """The recipe whose other inputs all the points have."""

    @property
    def is_ternary(self) -> bool:
        return len(self.names) == 3


def input_table(experiments: Experiments, names: Sequence[str]) -> Floats:
    """The amounts, and then the settings."""
    return np.c_[experiments.recipes.over(names).dense(), experiments.codes]


def leading_inputs(regressor: Surrogate, made: Experiments) -> list[tuple[str, int]]:
    """The three that matter most, with their columns. Numeric settings make up for too few ingredients."""
    names = made.recipes.names
    numeric = {s.name: len(names) + i for i, s in enumerate(made.settings) if not s.categories}
    columns = numeric | {name: column for column, name in enumerate(names)}
    ranked = [effect.name for effect in effects(regressor, made.recipes) if effect.name in columns]
    return [(name, columns[name]) for name in sorted(ranked, key=lambda name: name not in names)[:3]]


def predicted_means(regressor: Surrogate, table: Floats, like: Experiments) -> Floats:
    """The predictions for an `input_table` with the ingredients and settings of `like`."""
    amounts, codes = np.split(table, [len(like.recipes.names)], axis=1)
    recipes = Recipes.from_masks(like.recipes.names, amounts > 0, amounts)
    return regressor.posterior(Experiments(recipes, like.settings, codes)).mean


def _simplex(low: Floats, high: Floats, total: float) -> Floats:
    """A grid over the smallest triangle that holds all three amounts within these ranges and at this sum."""
    low = np.maximum(low, total - (high.sum() - high))
    low = low if total - low.sum() > 0.02 * total else np.zeros(3)
    first, second = np.triu_indices(_DIVISIONS + 1)
    shares = np.c_[first, second - first, _DIVISIONS - second] / _DIVISIONS
    return np.asarray(low + (total - low.sum()) * shares)


def _at_sum(amounts: Floats, total: float) -> Floats:
    sums = amounts.sum(1, keepdims=True)
    return amounts * total / np.where(sums > 0, sums, np.nan)


def surfaces(
    regressor: Surrogate, made: Experiments, batch: Experiments, centre_row: int
) -> Iterator[Surface]:
    """One triangle, for a mixture; or else a rectangle for each pair of the three inputs."""
    leading, count = leading_inputs(regressor, made), len(made.recipes.names)
    table, suggested = (input_table(each, made.recipes.names) for each in (made, batch))
    centre = table[centre_row]
    low, high = (reduce(np.vstack([table, suggested]), 0) for reduce in (np.fmin.reduce, np.fmax.reduce))
    columns = [column for _, column in leading]
    is_mixture = count > 1 and common_total(made.recipes) is not None

    def with_inputs(chosen: list[int], points: Floats) -> Floats:
        """In a mixture the other amounts give way in proportion."""
        rows = np.tile(centre, (len(points), 1))
        rows[:, chosen] = points
        if is_mixture and (others := [c for c in range(count) if c not in chosen]) and centre[others].any():
            left = centre[:count].sum() - np.delete(rows[:, :count], others, 1).sum(1, keepdims=True)
            rows[:, others] *= left.clip(0) / centre[others].sum()
        return rows

    if is_mixture and len(columns) == 3 and max(columns) < count:
        sums = table[:, columns].sum(1)
        total = float(centre[columns].sum() or np.median(sums[sums > 0]))
        points = _simplex(low[columns], high[columns], total)
        margin = 0.05 * (high - low)[columns] + np.ptp(points, axis=0) / _DIVISIONS
        is_within = ((points >= low[columns] - margin) & (points <= high[columns] + margin)).all(1)
        predicted = np.where(
            is_within, predicted_means(regressor, with_inputs(columns, points), made), np.nan
        )
        marks = (_at_sum(rows[:, columns], total) for rows in (table, suggested, centre[None]))
        yield Surface([name for name, _ in leading], points, predicted, *marks)
        return
    for pair in combinations(leading, 2):
        names, chosen = [name for name, _ in pair], [column for _, column in pair]
        if is_mixture and set(chosen) >= set(np.flatnonzero(centre[:count]).tolist()):
            continue  # Nothing is left to give way.
        axes = (np.linspace(low[column], high[column], _DIVISIONS // 2) for column in chosen)
        points = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
        predicted = predicted_means(regressor, with_inputs(chosen, points), made)
        yield Surface(names, points, predicted, table[:, chosen], suggested[:, chosen], centre[None, chosen])
