"""Distances between experiments, and when two of them count as the same."""

from collections.abc import Sequence

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.data.settings import SettingRange

PLAIN_RESOLUTION = 0.04
"""Without a model, two experiments differ by an amount that matters if they lie so many ranges apart."""
REPEAT_TOLERANCE = 1e-3
"""A recipe within this relative difference of one that was made is that one, rounded."""
_CHUNK_CELLS = 2_000_000


def squared_distances(points: Floats, others: Floats) -> Floats:
    return ((points**2).sum(1)[:, None] + (others**2).sum(1) - 2 * points @ others.T).clip(0)


def nearest(points: Floats, others: Floats) -> tuple[Ints, Floats]:
    """For each point, the nearest of `others` and its distance. Without any, those are -1 and infinity."""
    rows, gaps = np.full(len(points), -1), np.full(len(points), np.inf)
    if not len(others):
        return rows, gaps
    size = max(1, _CHUNK_CELLS // len(others))
    for start in range(0, len(points), size):
        squares = squared_distances(points[start : start + size], others)
        rows[start : start + size], gaps[start : start + size] = squares.argmin(1), np.sqrt(squares.min(1))
    return rows, gaps


def thinned(points: Floats, size: int) -> Ints:
    """Up to `size` of the points, in their order, none of which lies within 1 of an earlier one."""
    kept: list[int] = []
    is_open, squares = np.ones(len(points), bool), (points**2).sum(1)
    while len(kept) < size and is_open.any():
        kept.append(row := int(is_open.argmax()))
        is_open &= squares - 2 * (points @ points[row]) >= 1 - squares[row]
        is_open[row] = False
    return np.array(kept, np.int64)


class Metric:
    """Measures differences in units of how much each amount and each setting varies."""

    def __init__(self, least: Floats, most: Floats, settings: Sequence[SettingRange]) -> None:
        self._settings = settings
        self._spans = np.where(most > least, most - least, np.where(most > 0, most, most.max(initial=0) or 1))
        self._log_spans = np.where(most > least, (most - least) / np.maximum(most, 1e-300), 1).clip(0.05)
        self._setting_spans = np.array([1.0 if s.categories else np.ptp(s.values) or 1.0 for s in settings])

    def points(self, experiments: Experiments) -> Floats:
        """Coordinates whose Euclidean distances say how different the experiments are."""
        columns = [experiments.recipes.dense() / self._spans]
        for setting, codes, span in zip(self._settings, experiments.codes.T, self._setting_spans):
            if setting.categories:
                columns.append(0.5 * (codes[:, None] == np.arange(len(setting.categories))))
            else:
                columns.append((np.nan_to_num(codes, nan=setting.values[0]) - setting.values[0]) / span)
        return np.column_stack(columns)

    def repeats(self, experiments: Experiments, made: Experiments, tolerance: float) -> Bools:
        """Whether each differs from one of `made` by no more than this. An open setting matches any."""
        made = made.take(made.first_occurrences())
        lists, made_lists = experiments.recipes.list_hashes(), made.recipes.list_hashes()
        is_repeat = np.zeros(len(experiments), bool)
        for key in np.intersect1d(lists, made_lists):
            rows = np.flatnonzero(lists == key)
            points = self._log_points(experiments.take(rows))
            others = self._log_points(made.where(made_lists == key))
            for part in np.array_split(np.arange(len(rows)), 1 + len(rows) * others.size // _CHUNK_CELLS):
                differs = np.any(np.abs(points[part, None] - others) > tolerance, axis=2)
                is_repeat[rows[part]] = ~np.all(differs, axis=1)
        return is_repeat

    def _log_points(self, same_list: Experiments) -> Floats:
        """Coordinates of relative differences. A setting's counts against both its size and its range."""
        recipes, codes = same_list.recipes, same_list.codes
        log_amounts = np.log(recipes.amounts) / self._log_spans[recipes.indices]
        is_number = [not setting.categories for setting in self._settings]
        settings = codes / self._setting_spans + np.arcsinh(codes) * is_number / 4
        return np.c_[log_amounts.reshape(len(same_list), recipes.sizes[0]), settings]
