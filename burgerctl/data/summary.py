"""What is kept of any number of recipes: their counts, sums and ranges, and a bounded sample."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant
from burgerctl.data.names import Vocabulary, fold, key_for
from burgerctl.data.recipes import Arrays, Bools, Floats, Hashes, Ints, Recipes, Setting

FEWEST_RECIPES = 3
"""The different recipes that a stored statistic of an ingredient must rest on."""
HIDDEN_LOG_STD = 0.2
"""The standard deviation of a log amount that is known only to lie between two powers of two."""
_FEWEST_TO_HIDE_AMONG = 10
DISTINCT_WINDOW = 100_000
"""The number of recipes, from the first, among which different ingredient lists are counted."""
COMMON_ENOUGH = 20
"""The number of recipes that must hold an ingredient before the distribution of its amounts is compared."""
BINS_PER_UNIT = 256
"""The histogram's bins per unit of log amount. Binning moves an amount by at most 0.2%."""
_ZERO_BIN = int(np.log(limits.LARGEST_AMOUNT) * BINS_PER_UNIT) + 1
_BINS = 2 * _ZERO_BIN + 1
SKETCH_SIZE = 30_000


def are_rare(recipes: Recipes) -> Bools:
    """Marks the ingredients that fewer different recipes hold."""
    return recipes.distinct().counts() < FEWEST_RECIPES


def next_power_of_two(amounts: Floats) -> Floats:
    """The least power of two above each amount, and zero for zero."""
    return np.where(amounts > 0, np.ldexp(1.0, np.frexp(amounts)[1]), amounts)


def are_hidden(recipes: Recipes) -> Bools:
    """Marks the ingredients of whose amounts a generator keeps only the size.

    A table that repeats a handful of recipes has none, since to sample from it is to give those recipes.
    """
    return are_rare(recipes) & (len(np.unique(recipes.hashes())) >= _FEWEST_TO_HIDE_AMONG)


def coarsened(recipes: Recipes) -> Recipes:
    """The recipes, with each hidden amount put midway between the powers of two around it, on a log scale."""
    is_hidden = are_hidden(recipes)[recipes.indices]
    return recipes.with_amounts(
        np.where(is_hidden, next_power_of_two(recipes.amounts) / 2**0.5, recipes.amounts)
    )


@dataclass(frozen=True)
class AmountRanges:
    """Each array has an entry for each ingredient. One that no recipe holds has zeros."""

    counts: Ints
    is_in_all: Bools
    least_present: Floats
    """The smallest amount among the recipes that hold the ingredient."""
    most: Floats
    mean: Floats

    @classmethod
    def of(cls, recipes: Recipes) -> "AmountRanges":
        counts = recipes.counts()
        least = np.where(counts > 0, np.inf, 0)
        most = np.zeros(len(counts))
        np.minimum.at(least, recipes.indices, recipes.amounts)
        np.maximum.at(most, recipes.indices, recipes.amounts)
        mean = np.bincount(recipes.indices, recipes.amounts, len(counts)) / max(1, len(recipes))
        return cls(counts, counts == len(recipes), least, most, mean)

    @property
    def least(self) -> Floats:
        """The smallest amount, which is 0 if some recipe lacks the ingredient."""
        return np.where(self.is_in_all, self.least_present, 0)


@dataclass
class NumberSummary:
    """The count, sum and range of a numeric property or setting."""

    name: str
    count: int = 0
    total: float = 0.0
    low: float = float("inf")
    high: float = float("-inf")

    def merge(self, other: "NumberSummary") -> None:
        self.count += other.count
        self.total += other.total
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)


@dataclass
class SettingSummary:
    """The summary of a setting: that of its numeric values, and the count of each category.

    Categories beyond the limit on their number are counted together in `others`.
    """

    numbers: NumberSummary
    categories: dict[str, int] = field(default_factory=dict)
    others: int = 0

    @classmethod
    def of(cls, name: str, values: Iterable[Setting | None]) -> "SettingSummary":
        """Summarise one setting's values. None is not counted."""
        summary = cls(NumberSummary(name))
        for value, count in Counter(values).items():
            if isinstance(value, str):
                summary.categories[value] = count
            elif value is not None:
                summary.numbers.merge(NumberSummary(name, count, value * count, value, value))
        return summary

    @property
    def count(self) -> int:
        return self.numbers.count + sum(self.categories.values()) + self.others

    def commonest(self) -> dict[str, int]:
        """Return the categories' counts, commonest first."""
        return dict(sorted(self.categories.items(), key=lambda item: (-item[1], item[0])))

    def merge(self, other: "SettingSummary", key: Callable[[str], str]) -> None:
        """Add another summary to this one. Spellings with the same `key` are one category."""
        self.numbers.merge(other.numbers)
        self.others += other.others
        spellings = {key(category): category for category in self.categories}
        for category, count in other.categories.items():
            if key(category) in spellings or len(spellings) < limits.CATEGORIES:
                kept = spellings.setdefault(key(category), category)
                self.categories[kept] = self.categories.get(kept, 0) + count
            else:
                self.others += count


class Summary:
    """Aggregates of any number of recipes: sizes, co-occurrences, amounts, properties and settings."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        self._vocabulary = Vocabulary()
        self.recipes = 0
        self.missing_amounts = 0
        """The number of recipes that lack an amount."""
        self.sizes = np.zeros(limits.INGREDIENTS + 1, np.int64)
        self.cooccurrences = np.zeros((0, 0), np.int64)
        """The number of recipes that hold both of two ingredients. The diagonal counts each alone."""
        self.totals = np.zeros(0)
        self.list_hashes: Hashes = np.zeros(0, np.uint64)
        self.properties: dict[str, NumberSummary] = {}
        self.settings: dict[str, SettingSummary] = {}
        # The histogram of log amounts covers the bins seen so far, from `_first_bin` on.
        self._histogram = np.zeros((0, 0), np.int64)
        self._first_bin = _ZERO_BIN
        self._add_names(names)

    @classmethod
    def of(cls, batches: Iterable[Recipes]) -> "Summary":
        summary = cls()
        for batch in batches:
            summary.add(batch)
        return summary

    @classmethod
    def to_store(cls, recipes: Recipes) -> Arrays:
        """The aggregates that a model keeps of its training data, which say little of a rare ingredient.

        Its amounts are coarse, and it meets each other ingredient as often as chance has it.
        """
        summary = cls.of(coarsened(recipes).parts(8192))
        is_hidden, counts = are_hidden(recipes), summary.counts.copy()
        if is_hidden.any():
            is_pair = (is_hidden[:, None] | is_hidden) & ~np.eye(len(counts), dtype=bool)
            summary.cooccurrences[is_pair] = np.rint(np.outer(counts, counts)[is_pair] / len(recipes))
            # Exact totals would leave the hidden amounts as the rest of a constant sum.
            summary.totals[:] = significant(summary.totals, 3)
        return summary.arrays(fewest=COMMON_ENOUGH)

    @property
    def names(self) -> tuple[str, ...]:
        return self._vocabulary.frozen()

    @property
    def counts(self) -> Ints:
        return self.cooccurrences.diagonal()

    def _add_names(self, names: Sequence[str]) -> Ints:
        """Return the positions of these names, and grow the arrays for those that are new."""
        positions = np.array(self._vocabulary.admit(names), np.int64)
        if new := len(self.names) - len(self.totals):
            self.cooccurrences = np.pad(self.cooccurrences, (0, new))
            self.totals = np.pad(self.totals, (0, new))
            self._histogram = np.pad(self._histogram, ((0, new), (0, 0)))
        return positions

    def _add_to_histogram(self, ingredients: Ints, bins: Ints, counts: Ints | int) -> None:
        if not len(bins):
            return
        below = max(0, self._first_bin - int(bins.min()))
        above = max(0, int(bins.max()) + 1 - self._first_bin - self._histogram.shape[1])
        if below or above:
            below, above = (-(-extra // BINS_PER_UNIT) * BINS_PER_UNIT for extra in (below, above))
            self._histogram = np.pad(self._histogram, ((0, 0), (below, above)))
            self._first_bin -= below
        cells = ingredients * self._histogram.shape[1] + bins - self._first_bin
        np.add.at(self._histogram.reshape(-1), cells, counts)

    def add(self, batch: Recipes) -> None:
        """Add a batch of recipes."""
        indices = self._add_names(batch.names)[batch.indices]
        self.recipes += len(batch)
        self.sizes += np.bincount(batch.sizes, minlength=len(self.sizes))
        self._count_pairs(batch, indices)
        amounts = batch.amounts
        if not (amounts > 0).all():
            self.missing_amounts += int(np.count_nonzero(batch.sum_rows(np.isnan(amounts))))
            amounts = np.nan_to_num(amounts)
        self.totals += np.bincount(indices, amounts, len(self.names))
        positive = amounts > 0
        bins = np.rint(np.log(amounts[positive]) * BINS_PER_UNIT).astype(np.int64) + _ZERO_BIN
        self._add_to_histogram(indices[positive], bins.clip(0, _BINS - 1), 1)
        if len(self.list_hashes) < DISTINCT_WINDOW:
            self.list_hashes = np.concatenate([self.list_hashes, batch.list_hashes()])[:DISTINCT_WINDOW]
        for name in batch.property_names():
            values = batch.property_values(name)
            values = values[~np.isnan(values)]
            total = float(values.sum())
            self._merge_property(NumberSummary(name, len(values), total, values.min(), values.max()))
        for name in batch.setting_names():
            self._merge_setting(SettingSummary.of(name, batch.setting_values(name)))

    def _count_pairs(self, batch: Recipes, indices: Ints) -> None:
        n = len(self.names)
        for size in np.flatnonzero(np.bincount(batch.sizes)).tolist():
            starts = batch.offsets[:-1][batch.sizes == size]
            members = indices[starts[:, None] + np.arange(size)]
            if size * 10 > n:  # dense enough that a matrix product beats listing the pairs
                masks = np.zeros((len(starts), n), np.float32)
                np.put_along_axis(masks, members, 1, 1)
                self.cooccurrences += (masks.T @ masks).astype(np.int64)
                continue
            chunk_rows = max(1, (1 << 20) // max(1, size**2))
            for start in range(0, len(members), chunk_rows):
                chunk = members[start : start + chunk_rows]
                cells = chunk[:, :, None] * n + chunk[:, None, :]
                np.add.at(self.cooccurrences.reshape(-1), cells.ravel(), 1)

    def _merge_property(self, property_summary: NumberSummary) -> None:
        name = property_summary.name
        self.properties.setdefault(fold(name), NumberSummary(name)).merge(property_summary)

    def _merge_setting(self, setting_summary: SettingSummary) -> None:
        if setting_summary.count:
            name = setting_summary.numbers.name
            merged = self.settings.setdefault(fold(name), SettingSummary(NumberSummary(name)))
            merged.merge(setting_summary, key_for(self.names))

    def merge(self, later: "Summary") -> None:
        """Add the recipes of `later`, as if they had followed these."""
        self.merge_arrays(later.names, later.arrays())
        self.list_hashes = np.concatenate([self.list_hashes, later.list_hashes])[:DISTINCT_WINDOW]
        for property_summary in later.properties.values():
            self._merge_property(property_summary)
        for setting_summary in later.settings.values():
            self._merge_setting(setting_summary)

    def over(self, names: Sequence[str]) -> "Summary":
        """The same summary with `names` first and in this order."""
        ordered = Summary(names)
        ordered.merge(self)
        return ordered

    def log_amounts(self, ingredient: int) -> tuple[Floats, Ints]:
        """Return the centres and counts of the occupied bins in an ingredient's histogram of log amounts."""
        (bins,) = np.nonzero(self._histogram[ingredient])
        return (bins + self._first_bin - _ZERO_BIN) / BINS_PER_UNIT, self._histogram[ingredient, bins]

    def arrays(self, fewest: int = 0) -> Arrays:
        """Return the aggregates as sparse arrays. Ingredients in under `fewest` recipes get no histogram."""
        pairs = np.nonzero(np.triu(self.cooccurrences))
        is_filled = (self._histogram != 0) & (self.counts >= fewest)[:, None]
        ingredients, bins = np.unravel_index(np.flatnonzero(is_filled), is_filled.shape)
        return {
            "recipes": np.array([self.recipes, self.missing_amounts]),
            "sizes": np.trim_zeros(self.sizes, "b"),
            "totals": self.totals,
            "pairs": np.stack(pairs).astype(np.int16),
            "pair_counts": self.cooccurrences[pairs],
            "bins": np.stack([ingredients, bins + self._first_bin - _ZERO_BIN]).astype(np.int16),
            "bin_counts": self._histogram[ingredients, bins],
        }

    @classmethod
    def from_arrays(cls, names: Sequence[str], arrays: Arrays) -> "Summary":
        """Rebuild a summary from what `arrays` returned."""
        summary = cls()
        summary.merge_arrays(names, arrays)
        return summary

    def merge_arrays(self, names: Sequence[str], arrays: Arrays) -> None:
        """Add the aggregates that `arrays` returned for these names."""
        positions = self._add_names(names)
        self.recipes += int(arrays["recipes"][0])
        self.missing_amounts += int(arrays["recipes"][1])
        self.sizes[: len(arrays["sizes"])] += arrays["sizes"]
        self.totals[positions] += arrays["totals"]
        first, second = positions[arrays["pairs"]]
        self.cooccurrences[first, second] += arrays["pair_counts"]
        self.cooccurrences[second, first] += arrays["pair_counts"] * (first != second)
        ingredients, bins = arrays["bins"].astype(np.int64)
        self._add_to_histogram(positions[ingredients], bins + _ZERO_BIN, arrays["bin_counts"])


class Sketch(NamedTuple):
    """A bottom-k sketch: the different recipes that have the least hashes, in that order, and their counts.

    It is the whole of a table that has no more different recipes than its size.
    """

    recipes: Recipes
    counts: Ints

    @classmethod
    def of(cls, recipes: Recipes, counts: Ints | None = None, size: int = SKETCH_SIZE) -> "Sketch":
        """`counts` says how often each recipe occurs, if not once."""
        _, rows, kinds = np.unique(recipes.hashes(), return_index=True, return_inverse=True)
        plain = Recipes(recipes.names, recipes.offsets, recipes.indices, recipes.amounts)
        return cls(plain.take(rows[:size]), np.bincount(kinds, counts)[:size].astype(np.int64))

    def merged(self, other: "Sketch") -> "Sketch":
        return Sketch.of(Recipes.join([self.recipes, other.recipes]), np.append(self.counts, other.counts))
