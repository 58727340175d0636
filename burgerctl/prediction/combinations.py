"""The combinations that a table has tried: of two ingredients, and of an ingredient and a setting.

Each input may lie within its own range while their combination is new, and a model then only guesses that
their effects add up. So the inputs are put on a few coarse levels. For each level of an ingredient, the
highest level of every other input is kept that the rows with at least so much of the ingredient reach.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Ints
from burgerctl.data.summary import FEWEST_RECIPES
from burgerctl.prediction.features import Features, scaled_setting, varies

Levels = NDArray[np.uint8]

_MAX_INGREDIENTS = 400
"""Only the commonest ingredients are judged, which keeps the limits to about a megabyte."""
_MAX_CATEGORIES = 32
_AMOUNT_LEVELS = 7
"""The top level reaches from an ingredient's largest amount to half of it, and each lower one halves that."""
_TOLERANCE = 1.5
"""An amount counts as tried up to this factor above the top of a level that was tried."""
_TRACE_BELOW_MEDIAN, _HIGHEST_TRACE = 2, 3
"""An amount is a trace if it lies so many levels under the ingredient's median, and at most on this level."""
_SETTING_LEVELS, _SETTING_MARGIN = 20, 2
_SIGNIFICANCE = 0.01
_MAX_MARKED_SHARE, _FEWEST_HELD_OUT = 0.3, 5
_NO_LIMIT = 255
_NAMED_PAIRS = 3
_ENTRIES_AT_ONCE = 8192


class _SettingColumn(NamedTuple):
    """`margin` is the number of levels past the highest tried one that still count as familiar."""

    name: str
    levels: Levels
    margin: int


def _setting_levels(features: Features, experiments: Experiments) -> Iterator[_SettingColumn]:
    """A number has a column that counts up its range and one that counts down, and a category has one.

    A setting that is left open is on level 0, which passes no limit.
    """
    for setting in filter(varies, (each.setting_range for each in features.schema.settings)):
        codes = setting.codes(experiments.setting_values(setting.name))
        if not setting.categories:
            shares = np.where(np.isnan(codes), np.nan, scaled_setting(setting, codes).clip(-0.5, 0.5))
            for side in (1, -1):
                levels = np.ceil(_SETTING_LEVELS * (0.5 + side * shares))
                yield _SettingColumn(setting.name, np.nan_to_num(levels).astype(np.uint8), _SETTING_MARGIN)
        elif len(setting.categories) <= _MAX_CATEGORIES:
            for category in range(len(setting.categories)):
                yield _SettingColumn(setting.name, (codes == category).astype(np.uint8), margin=0)


def _amount_levels(features: Features, experiments: Experiments, tolerance: float) -> Levels:
    """The level of each judged ingredient in each experiment, which is 0 where it is absent."""
    recipes = experiments.recipes
    count, columns = min(_MAX_INGREDIENTS, int(np.count_nonzero(features.most))), features.columns(recipes)
    (entries,) = np.nonzero((columns >= 0) & (columns < count) & (recipes.amounts > 0))
    shares = (recipes.amounts[entries] / features.most[columns[entries]]).clip(1e-9, 1) / tolerance
    levels = np.zeros((len(recipes), count), np.uint8)
    levels[recipes.rows[entries], columns[entries]] = (_AMOUNT_LEVELS + np.ceil(np.log2(shares))).clip(0)
    return levels


def _limits(features: Features, tried: Experiments, hides_rare: bool, of_every_pair: bool) -> Levels:
    """A limit is telling if chance would seldom keep so many recipes within it. A setting has no other.

    A stored model must not tell what a rare ingredient was used with, so it has no limit on one.
    """
    amounts, settings = _amount_levels(features, tried, 1), list(_setting_levels(features, tried))
    levels, count = np.column_stack([amounts, *(column.levels for column in settings)]), amounts.shape[1]
    margins = np.array([*[0] * count, *(column.margin for column in settings)], np.uint8)
    distinct = amounts[np.unique(tried.recipes.hashes(), return_index=True)[1]]
    traces = np.zeros(len(margins), np.uint8)
    is_judged = np.count_nonzero(distinct, 0) >= (FEWEST_RECIPES if hides_rare else 1)
    for i in range(count):
        median = int(np.median(distinct[distinct[:, i] > 0, i])) if is_judged[i] else 0
        traces[i] = np.clip(median - _TRACE_BELOW_MEDIAN, 0, _HIGHEST_TRACE)
    level_count = _SETTING_LEVELS + _SETTING_MARGIN + 1
    counts_within = np.cumsum([np.bincount(column, minlength=level_count) for column in levels.T], -1)
    limits = np.full((count, _AMOUNT_LEVELS, len(margins)), _NO_LIMIT, np.uint8)
    for i in np.flatnonzero(is_judged).tolist():
        holders, distinct_levels = levels[amounts[:, i] > traces[i]], distinct[:, i].copy()
        for level in range(traces[i] + 1, _AMOUNT_LEVELS + 1):
            ends = np.maximum(holders[holders[:, i] >= level].max(0, initial=0) + margins, traces)
            recipes = np.count_nonzero(distinct_levels >= level)
            chances = (counts_within[np.arange(len(ends)), ends] / len(levels)) ** recipes
            is_kept = (chances < _SIGNIFICANCE) & (recipes >= FEWEST_RECIPES)
            is_kept[:count] = (is_kept[:count] | of_every_pair) & is_judged
            limits[i, level - 1, is_kept] = ends[is_kept]
    return limits


@dataclass(frozen=True)
class TriedCombinations:
    """`limits[i, level - 1, j]` is the highest familiar level of input j beside that level of ingredient i.

    The inputs are the judged ingredients, and then the columns of the settings.
    """

    features: Features
    limits: Levels

    @classmethod
    def of(cls, features: Features, tried: Experiments, hides_rare: bool) -> "TriedCombinations":
        """In a sparse table a new pair is the rule, and the intervals were calibrated on recipes with one.

        So if the limits of four fifths of the recipes mark many of the rest, only the telling ones are kept.
        """
        is_held_out, of_every_pair = tried.recipes.hashes() % 5 == 0, True
        if _FEWEST_HELD_OUT <= is_held_out.sum() < len(tried):
            trial = cls(features, _limits(features, tried.where(~is_held_out), hides_rare, of_every_pair))
            marked = {row for row, _ in trial.untried(tried.where(is_held_out))}
            of_every_pair = len(marked) <= _MAX_MARKED_SHARE * is_held_out.sum()
        return cls(features, _limits(features, tried, hides_rare, of_every_pair))

    def _levels(self, experiments: Experiments) -> tuple[Levels, list[str]]:
        """The level of each input in each experiment, and the inputs' names."""
        amounts = _amount_levels(self.features, experiments, _TOLERANCE)
        settings = list(_setting_levels(self.features, experiments))
        levels = np.column_stack([amounts, *(column.levels for column in settings)])
        if self.limits.shape != (amounts.shape[1], _AMOUNT_LEVELS, levels.shape[1]):
            raise ValueError("its tried combinations are broken")
        return levels, [*self.features.names[: amounts.shape[1]], *(column.name for column in settings)]

    def _beyond_limits(self, levels: Levels) -> Ints:
        """The row, the ingredient and the other input of each limit that is passed, as three rows."""
        rows, ingredients = np.nonzero(levels[:, : len(self.limits)])
        limits = self.limits[ingredients, levels[rows, ingredients] - 1]
        entries, others = np.unravel_index(np.flatnonzero(levels[rows] > limits), limits.shape)
        # Each of two ingredients passes the limit that the other sets, and one naming is enough.
        return np.array([rows[entries], ingredients[entries], others])[:, others > ingredients[entries]]

    def untried(self, experiments: Experiments) -> list[tuple[int, str]]:
        """The (row, name) of each new combination, such as `wax with urea` or `temperature with S`.

        A row names the few pairs of the largest amounts, and each setting with its largest ingredient.
        """
        levels, names = self._levels(experiments)
        count, width = len(self.limits), len(names)
        subjects = np.array([*[0] * count, *(names.index(name, count) for name in names[count:])], np.int64)
        log_scales = np.r_[np.log2(self.features.most[:count]), np.zeros(width - count)]
        untried: list[tuple[int, str]] = []
        step = 1 + _ENTRIES_AT_ONCE // max(1, experiments.recipes.sizes.max(initial=0))
        for start in range(0, len(levels), step):
            part = levels[start : start + step]
            rows, ingredients, others = passed = self._beyond_limits(part)
            log_amounts = sum(log_scales[inputs] + part[rows, inputs] for inputs in (ingredients, others))
            keys = rows * width + subjects[others]
            order = np.lexsort((-log_amounts, keys))
            ranks = np.arange(len(order)) - np.searchsorted(keys[order], keys[order])
            named = order[ranks < np.where(others[order] < count, _NAMED_PAIRS, 1)]
            for row, ingredient, other in passed[:, named].T.tolist():
                first, second = (ingredient, other) if other < count else (other, ingredient)
                untried.append((start + row, f"{names[first]} with {names[second]}"))
        return untried
