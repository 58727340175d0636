"""What `stats` and a checkpoint keep of recipes: counts and sums, so that two summaries merge into one."""

from collections.abc import Iterable, Sequence

import numpy as np

from burgerctl.data import limits
from burgerctl.data.names import Vocabulary, fold, key_for
from burgerctl.data.recipes import Arrays, Floats, Hashes, Ints, Recipes
from burgerctl.data.value_summaries import NumberSummary, SettingSummary

DISTINCT_WINDOW = 100_000
COMMON_ENOUGH = 20
"""Recipes that an ingredient needs before the distribution of its amounts is compared."""
BINS_PER_UNIT = 256
"""Of log amount. Binning moves an amount by at most 0.2%."""
_MIDDLE = int(np.log(limits.LARGEST_AMOUNT) * BINS_PER_UNIT) + 1
_BINS = 2 * _MIDDLE + 1


class Summary:
    def __init__(self, names: Sequence[str] = ()) -> None:
        self._vocabulary = Vocabulary()
        self.recipes = 0
        self.unweighed = 0
        """Recipes that lack an amount."""
        self.sizes = np.zeros(limits.INGREDIENTS + 1, np.int64)
        self.together = np.zeros((0, 0), np.int64)
        """Recipes that hold both of two ingredients; the diagonal counts each alone."""
        self.totals = np.zeros(0)
        self.lists: Hashes = np.zeros(0, np.uint64)
        self.properties: dict[str, NumberSummary] = {}
        self.settings: dict[str, SettingSummary] = {}
        # The histogram of log amounts covers the bins seen so far, from `_first_bin` on.
        self._histogram = np.zeros((0, 0), np.int64)
        self._first_bin = _MIDDLE
        self._admit(names)

    @classmethod
    def of(cls, batches: Iterable[Recipes]) -> "Summary":
        summary = cls()
        for batch in batches:
            summary.add(batch)
        return summary

    @property
    def names(self) -> tuple[str, ...]:
        return self._vocabulary.frozen()

    @property
    def counts(self) -> Ints:
        return self.together.diagonal()

    def _admit(self, names: Sequence[str]) -> Ints:
        positions = np.array(self._vocabulary.admit(names), np.int64)
        if new := len(self.names) - len(self.totals):
            self.together = np.pad(self.together, (0, new))
            self.totals = np.pad(self.totals, (0, new))
            self._histogram = np.pad(self._histogram, ((0, new), (0, 0)))
        return positions

    def _tally(self, ingredients: Ints, bins: Ints, counts: Ints | int) -> None:
        if not len(bins):
            return
        below = max(0, self._first_bin - int(bins.min()))
        above = max(0, int(bins.max()) + 1 - self._first_bin - self._histogram.shape[1])
        if below or above:
            below, above = (-(-more // BINS_PER_UNIT) * BINS_PER_UNIT for more in (below, above))
            self._histogram = np.pad(self._histogram, ((0, 0), (below, above)))
            self._first_bin -= below
        cells = ingredients * self._histogram.shape[1] + bins - self._first_bin
        np.add.at(self._histogram.reshape(-1), cells, counts)

    def add(self, batch: Recipes) -> None:
        indices = self._admit(batch.names)[batch.indices]
        self.recipes += len(batch)
        self.sizes += np.bincount(batch.sizes, minlength=len(self.sizes))
        self._count_pairs(batch, indices)
        amounts = batch.amounts
        if not (amounts > 0).all():
            self.unweighed += int(np.count_nonzero(batch.sum_rows(np.isnan(amounts))))
            amounts = np.nan_to_num(amounts)
        self.totals += np.bincount(indices, amounts, len(self.names))
        positive = amounts > 0
        bins = np.rint(np.log(amounts[positive]) * BINS_PER_UNIT).astype(np.int64) + _MIDDLE
        self._tally(indices[positive], bins.clip(0, _BINS - 1), 1)
        if len(self.lists) < DISTINCT_WINDOW:
            self.lists = np.concatenate([self.lists, batch.list_hashes()])[:DISTINCT_WINDOW]
        for name in batch.property_names():
            values = batch.property_values(name)
            values = values[~np.isnan(values)]
            self._measure(NumberSummary(name, len(values), float(values.sum()), values.min(), values.max()))
        for name in batch.setting_names():
            self._choose(SettingSummary.of(name, batch.setting_values(name)))

    def _count_pairs(self, batch: Recipes, indices: Ints) -> None:
        n = len(self.names)
        for size in np.flatnonzero(np.bincount(batch.sizes)).tolist():
            starts = batch.offsets[:-1][batch.sizes == size]
            members = indices[starts[:, None] + np.arange(size)]
            if size * 10 > n:  # dense enough that a matrix product beats listing the pairs
                masks = np.zeros((len(starts), n), np.float32)
                np.put_along_axis(masks, members, 1, 1)
                self.together += (masks.T @ masks).astype(np.int64)
                continue
            stride = max(1, (1 << 20) // max(1, size**2))
            for start in range(0, len(members), stride):
                some = members[start : start + stride]
                np.add.at(self.together.reshape(-1), (some[:, :, None] * n + some[:, None, :]).ravel(), 1)

    def _measure(self, measure: NumberSummary) -> None:
        self.properties.setdefault(fold(measure.name), NumberSummary(measure.name)).merge(measure)

    def _choose(self, choices: SettingSummary) -> None:
        if choices.count:
            name = choices.numbers.name
            self.settings.setdefault(fold(name), SettingSummary(NumberSummary(name))).merge(
                choices, key_for(self.names)
            )

    def merge(self, later: "Summary") -> None:
        """Add the recipes of `later`, as if they had followed these."""
        self._absorb(later.names, later.arrays())
        self.lists = np.concatenate([self.lists, later.lists])[:DISTINCT_WINDOW]
        for measure in later.properties.values():
            self._measure(measure)
        for choices in later.settings.values():
            self._choose(choices)

    def over(self, names: Sequence[str]) -> "Summary":
        """The same summary with `names` first and in this order."""
        ordered = Summary(names)
        ordered.merge(self)
        return ordered

    def log_amounts(self, ingredient: int) -> tuple[Floats, Ints]:
        """The occupied bins' centres and counts."""
        (bins,) = np.nonzero(self._histogram[ingredient])
        return (bins + self._first_bin - _MIDDLE) / BINS_PER_UNIT, self._histogram[ingredient, bins]

    def arrays(self, fewest: int = 0) -> Arrays:
        """The aggregates, sparsely. Ingredients in fewer than `fewest` recipes keep no histogram."""
        pairs = np.nonzero(np.triu(self.together))
        ingredients, bins = np.nonzero(self._histogram * (self.counts >= fewest)[:, None])
        return {
            "recipes": np.array([self.recipes, self.unweighed]),
            "sizes": np.trim_zeros(self.sizes, "b"),
            "totals": self.totals,
            "pairs": np.stack(pairs).astype(np.int16),
            "pair_counts": self.together[pairs],
            "bins": np.stack([ingredients, bins + self._first_bin - _MIDDLE]).astype(np.int16),
            "bin_counts": self._histogram[ingredients, bins],
        }

    @classmethod
    def from_arrays(cls, names: Sequence[str], arrays: Arrays) -> "Summary":
        summary = cls()
        summary._absorb(names, arrays)
        return summary

    def _absorb(self, names: Sequence[str], arrays: Arrays) -> None:
        positions = self._admit(names)
        self.recipes += int(arrays["recipes"][0])
        self.unweighed += int(arrays["recipes"][1])
        self.sizes[: len(arrays["sizes"])] += arrays["sizes"]
        self.totals[positions] += arrays["totals"]
        first, second = positions[arrays["pairs"]]
        self.together[first, second] += arrays["pair_counts"]
        self.together[second, first] += arrays["pair_counts"] * (first != second)
        ingredients, bins = arrays["bins"].astype(np.int64)
        self._tally(positions[ingredients], bins + _MIDDLE, arrays["bin_counts"])
