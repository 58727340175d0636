"""What a summary keeps of a property or a setting."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from burgerctl.data import limits
from burgerctl.data.recipes import Setting


@dataclass
class NumberSummary:
    """A number that recipes carry."""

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
    """A setting: its numbers, and how often each of its first categories occurs."""

    numbers: NumberSummary
    categories: dict[str, int] = field(default_factory=dict)
    others: int = 0

    @classmethod
    def of(cls, name: str, values: Iterable[Setting | None]) -> "SettingSummary":
        choices = cls(NumberSummary(name))
        for value, count in Counter(values).items():
            if isinstance(value, str):
                choices.categories[value] = count
            elif value is not None:
                choices.numbers.merge(NumberSummary(name, count, value * count, value, value))
        return choices

    @property
    def count(self) -> int:
        return self.numbers.count + sum(self.categories.values()) + self.others

    def commonest(self) -> dict[str, int]:
        return dict(sorted(self.categories.items(), key=lambda item: (-item[1], item[0])))

    def merge(self, other: "SettingSummary", key: Callable[[str], str]) -> None:
        """`key` makes two spellings one category."""
        self.numbers.merge(other.numbers)
        self.others += other.others
        spellings = {key(word): word for word in self.categories}
        for word, count in other.categories.items():
            if key(word) in spellings or len(spellings) < limits.CATEGORIES:
                kept = spellings.setdefault(key(word), word)
                self.categories[kept] = self.categories.get(kept, 0) + count
            else:
                self.others += count
