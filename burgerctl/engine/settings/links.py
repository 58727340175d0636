"""Settings that go together in a table, as a route does with its gas, and the choices that this leaves open.

A setting's *levels* are its categories, or intervals of its numbers. Two settings are linked if pairs of
their levels never occur, and chance does not explain it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations

import numpy as np

from burgerctl.data.arrays import namespace
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints
from burgerctl.data.settings import SettingRange

_SIGNIFICANCE = 0.01
_MAX_INTERVALS = 64


@dataclass(frozen=True)
class Links:
    """The links among a model's settings, which are numbered in the order of their drawing.

    `levels[k]` (2, levels) holds the least and the greatest code of each level of a linked setting.
    `pairs[j, k]`, with j < k, marks the levels of j and of k that may meet. `absences[j, k]` marks the
    categories of j beside which k does not apply.
    """

    levels: dict[int, Floats] = field(default_factory=dict)
    pairs: dict[tuple[int, int], Bools] = field(default_factory=dict)
    absences: dict[tuple[int, int], Bools] = field(default_factory=dict)

    def within(self, spans: Floats) -> dict[int, Bools]:
        """For each linked setting, the (recipes, levels) that reach into the spans, or else lie nearest."""
        xp, open_levels = namespace(spans), {}
        for k, levels in self.levels.items():
            least, greatest = xp.asarray(levels)
            low, high = spans[:, :, k, None]
            distance = xp.maximum(least - high, low - greatest).clip(0)
            open_levels[k] = distance == xp.amin(distance, 1)[:, None]
        return open_levels

    def narrow(self, open_levels: dict[int, Bools]) -> None:
        """Close each level that no open level of a linked setting may meet, forwards and then backwards."""
        for (j, k), may_meet in self.pairs.items():
            open_levels[k] = _narrowed(open_levels[k], open_levels[j], may_meet)
        for (j, k), may_meet in reversed(self.pairs.items()):
            open_levels[j] = _narrowed(open_levels[j], open_levels[k], may_meet.T)

    def are_absent(self, codes: Floats) -> Bools:
        """Marks the (recipes, settings) that do not apply beside the categories that were drawn."""
        xp = namespace(codes)
        absent = xp.zeros(codes.shape, bool)
        for (j, k), lacks in self.absences.items():
            absent[:, k] |= xp.asarray(lacks)[xp.asarray(codes[:, j], int)]
        return absent

    def arrays(self) -> Arrays:
        arrays: Arrays = {f"levels.{k}": levels for k, levels in self.levels.items()}
        arrays |= {f"pairs.{j}.{k}": may_meet for (j, k), may_meet in self.pairs.items()}
        return arrays | {f"absences.{j}.{k}": lacks for (j, k), lacks in self.absences.items()}

    @classmethod
    def load(cls, arrays: Arrays, setting_ranges: Sequence[SettingRange]) -> "Links":
        """The inverse of `arrays`. Raises ValueError if they do not fit these settings."""
        links, unread = cls(), dict(arrays)

        def take(name: str, shape: tuple[int, ...]) -> Floats:
            array = unread.pop(name)
            if array.shape != shape or not array.size:
                raise ValueError("its links do not fit its settings")
            return array

        for k, setting_range in enumerate(setting_ranges):
            if (name := f"levels.{k}") in unread:
                links.levels[k] = take(name, (2, len(setting_range.categories) or unread[name].size // 2))
        for j, k in combinations(links.levels, 2):
            if (name := f"pairs.{j}.{k}") in unread:
                links.pairs[j, k] = take(name, (links.levels[j].shape[1], links.levels[k].shape[1])) > 0
        for j, k in permutations(range(len(setting_ranges)), 2):
            if (name := f"absences.{j}.{k}") in unread:
                links.absences[j, k] = take(name, (len(setting_ranges[j].categories),)) > 0
        if unread:
            raise ValueError("its links do not fit its settings")
        return links


def _narrowed(levels: Bools, others: Bools, may_meet: Bools) -> Bools:
    """The levels that may meet one of the others. If none may, a brief has overruled the link."""
    xp = namespace(levels)
    kept = levels & (xp.asarray(others, xp.float32) @ xp.asarray(may_meet, xp.float32) > 0)
    return kept | (levels & ~kept.any(1)[:, None])


def _intervals(setting_range: SettingRange, numbers: Floats, categorical_codes: Floats) -> Floats:
    """Cut the numbers around each one that many recipes share, and at the ends of each category's range."""
    values = np.unique(numbers[~np.isnan(numbers)])
    is_shared = np.isin(values, np.array(setting_range.values[::2])[np.diff(setting_range.shares)[::2] > 0])
    is_cut = is_shared[:-1] | is_shared[1:]
    for codes in categorical_codes.T:
        is_known = ~np.isnan(codes) & ~np.isnan(numbers)
        finer = is_cut.copy()
        for category in np.unique(codes[is_known]):
            beside = numbers[is_known & (codes == category)]
            finer |= (values[1:] == beside.min()) | (values[:-1] == beside.max())
        if finer.sum() < _MAX_INTERVALS:
            is_cut = finer
    return np.stack([values[np.r_[True, is_cut]], values[np.r_[is_cut, True]]])


def _log_chances_of_partners(counts: Ints) -> Floats:
    """For each row of a table of counts, the log chance that independent draws keep to its columns.

    The first draw in each column only says which they are, and is no evidence.
    """
    is_met = counts > 0
    shares = is_met @ counts.sum(0) / counts.sum()
    return (counts.sum(1) - is_met.sum(1)) * np.log(shares.clip(1e-300, 1))


def _are_exclusive(counts: Ints, log_significance: float) -> Bools:
    """Marks the rows that keep to their columns by more than chance.

    If every row has one column they are judged together, so that a rare route keeps its gas too.
    """
    log_chances = _log_chances_of_partners(counts)
    partners = np.count_nonzero(counts, axis=1)
    if partners.max() == 1 and log_chances.sum() < log_significance:
        return partners > 0
    return log_chances < log_significance - math.log(len(counts))


def find_links(setting_ranges: Sequence[SettingRange], codes: Floats) -> Links:
    """The links that every row of the (recipes, settings) codes obeys."""
    count = len(setting_ranges)
    categorical = [k for k, setting_range in enumerate(setting_ranges) if setting_range.categories]
    levels = [
        np.tile(np.arange(len(setting_range.categories), dtype=float), (2, 1))
        if setting_range.categories
        else _intervals(setting_range, column, codes[:, categorical])
        for setting_range, column in zip(setting_ranges, codes.T)
    ]
    # A missing value sorts last, and so gets a level of its own after the others.
    places = [greatest.searchsorted(column) for (_, greatest), column in zip(levels, codes.T)]
    log_significance = math.log(_SIGNIFICANCE / max(1, math.comb(count, 2)))
    links = Links()
    for j, k in permutations(range(count), 2):
        counts = np.zeros((levels[j].shape[1] + 1, levels[k].shape[1] + 1), int)
        np.add.at(counts, (places[j], places[k]), 1)
        both = counts[:-1, :-1]
        if j in categorical and counts[:-1, -1].any():
            by_presence = np.column_stack([both.sum(1), counts[:-1, -1]])
            if (lacks := _are_exclusive(by_presence, log_significance) & ~both.any(1)).any():
                links.absences[j, k] = lacks
        if j < k and both.any():
            is_exclusive = _are_exclusive(both, log_significance)[:, None] | _are_exclusive(
                both.T, log_significance
            )
            may_meet = (both > 0) | ~is_exclusive | ~both.any(1, keepdims=True) | ~both.any(0)
            if not may_meet.all():
                links.pairs[j, k] = may_meet
    links.levels.update({k: levels[k] for k in sorted({k for pair in links.pairs for k in pair})})
    return links
