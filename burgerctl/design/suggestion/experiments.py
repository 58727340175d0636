"""Recipes with their settings' codes, and when two of them are the same experiment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange

SAME, NEARLY_SAME = 1e-3, 0.02
"""Relative differences: that of four digits, and one that is not worth an experiment."""


@dataclass(frozen=True)
class Experiments:
    """`codes` is (recipes, settings), and NaN for a setting that is open."""

    recipes: Recipes
    codes: Floats

    def __len__(self) -> int:
        return len(self.recipes)

    def take(self, rows: Ints) -> "Experiments":
        return Experiments(self.recipes.take(rows), self.codes[rows])

    def where(self, kept: Bools) -> "Experiments":
        return self.take(np.flatnonzero(kept))

    @classmethod
    def join(cls, parts: Sequence["Experiments"]) -> "Experiments":
        return cls(
            Recipes.join(part.recipes for part in parts), np.concatenate([part.codes for part in parts])
        )

    def bare(self) -> "Experiments":
        return Experiments(replace(self.recipes, records=None, ids=None), self.codes)

    def kinds(self) -> Ints:
        """Equal for equal experiments, and numbered from 0."""
        codes = np.nan_to_num(self.codes + 0.0, nan=-1e300).astype(np.float64).view(np.uint64)
        return np.unique(np.c_[self.recipes.hashes(), codes], axis=0, return_inverse=True)[1].ravel()

    def firsts(self) -> Ints:
        """The first row of each different experiment."""
        return np.sort(np.unique(self.kinds(), return_index=True)[1])


class Ruler:
    """Differences between experiments, in units of how much each amount and setting varies."""

    def __init__(self, known: Recipes, setting_ranges: Sequence[SettingRange]) -> None:
        table, self.setting_ranges = known.dense(), setting_ranges
        most, least = table.max(0), table.min(0)
        self._spans = np.where(most > least, most - least, np.where(most > 0, most, table.max()))
        self._log_spans = np.where(most > least, (most - least) / np.maximum(most, 1e-300), 1).clip(0.05)
        self._dial_spans = np.array(
            [1.0 if d.categories else np.ptp(d.values) or 1.0 for d in setting_ranges]
        )

    def places(self, some: Experiments) -> Floats:
        """Points whose distances say how different the experiments are."""
        columns = [
            0.5 * (codes[:, None] == np.arange(len(setting_range.categories)))
            if setting_range.categories
            else (np.nan_to_num(codes, nan=setting_range.values[0]) - setting_range.values[0]) / span
            for setting_range, codes, span in zip(self.setting_ranges, some.codes.T, self._dial_spans)
        ]
        return np.column_stack([some.recipes.dense() / self._spans, *columns])

    def repeats(self, some: Experiments, made: Experiments, tolerance: float) -> Bools:
        """Whether each differs from one of `made` by no more than this. An open setting matches any."""
        found, made = np.zeros(len(some), bool), made.take(made.firsts())
        ours, theirs = some.recipes.list_hashes(), made.recipes.list_hashes()
        for key in np.intersect1d(ours, theirs):
            rows, others = np.flatnonzero(ours == key), self._logs(made.where(theirs == key))
            points = self._logs(some.take(rows))
            for part in np.array_split(np.arange(len(rows)), 1 + len(rows) * others.size // 2_000_000):
                differs = np.any(np.abs(points[part, None] - others) > tolerance, axis=2)
                found[rows[part]] = ~np.all(differs, axis=1)
        return found

    def _logs(self, alike: Experiments) -> Floats:
        """Of experiments with one list. A setting's difference counts beside its size and its range."""
        recipes = alike.recipes
        logs = (np.log(recipes.amounts) / self._log_spans[recipes.indices]).reshape(len(alike), -1)
        return np.c_[
            logs,
            alike.codes / self._dial_spans
            + np.arcsinh(alike.codes) * [not d.categories for d in self.setting_ranges] / 4,
        ]
