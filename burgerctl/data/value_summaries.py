"""Mergeable summary statistics of one property or setting."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from burgerctl.data import limits
from burgerctl.data.recipes import Setting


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
