"""A prediction over the three inputs that matter most, with all the others as in one recipe."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from burgerctl.analysis.effects import effects
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.rescaling import common_total
from burgerctl.models.prediction.surrogate import Surrogate

_DIVISIONS = 48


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


def _inputs(experiments: Experiments, names: Sequence[str]) -> Floats:
    """The amounts, and then the settings."""
    return np.c_[experiments.recipes.over(names).dense(), experiments.codes]


def leading_inputs(regressor: Surrogate, made: Experiments) -> list[tuple[str, int]]:
    """The three that matter most, with their columns. Numeric settings make up for too few ingredients."""
    names = made.recipes.names
    numeric = {s.name: len(names) + i for i, s in enumerate(made.settings) if not s.categories}
    columns = numeric | {name: column for column, name in enumerate(names)}
    ranked = [effect.name for effect in effects(regressor, made.recipes) if effect.name in columns]
    return [(name, columns[name]) for name in sorted(ranked, key=lambda name: name not in names)[:3]]


def input_values(experiments: Experiments, like: Experiments, column: int) -> Floats:
    """One of the columns that `leading_inputs` gives for `like`."""
    return _inputs(experiments, like.recipes.names)[:, column]


def _predicted(regressor: Surrogate, table: Floats, like: Experiments) -> Floats:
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
    table, suggested = (_inputs(each, made.recipes.names) for each in (made, batch))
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
        predicted = np.where(is_within, _predicted(regressor, with_inputs(columns, points), made), np.nan)
        marks = (_at_sum(rows[:, columns], total) for rows in (table, suggested, centre[None]))
        yield Surface([name for name, _ in leading], points, predicted, *marks)
        return
    for pair in combinations(leading, 2):
        names, chosen = [name for name, _ in pair], [column for _, column in pair]
        if is_mixture and set(chosen) >= set(np.flatnonzero(centre[:count]).tolist()):
            continue  # Nothing is left to give way.
        axes = (np.linspace(low[column], high[column], _DIVISIONS // 2) for column in chosen)
        points = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
        predicted = _predicted(regressor, with_inputs(chosen, points), made)
        yield Surface(names, points, predicted, table[:, chosen], suggested[:, chosen], centre[None, chosen])
