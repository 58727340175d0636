"""A setting as a model knows it: its categories, or the distribution of its numbers."""

import math
from collections import Counter
from collections.abc import Sequence

import msgspec
import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant, tidied
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Floats, Recipes, Record, Setting
from burgerctl.data.steps import common_step

_KNOTS = 256
_LEVELS = 32
"""A number that takes up to this many values, each several times, takes no others."""


def _word(value: Setting) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


class SettingRange(msgspec.Struct, frozen=True):
    """A category is coded by its place in `categories`, and a number by itself.

    The quantile function of a number joins the points (`shares`, `values`), and is flat at a value that
    many recipes share.
    """

    name: str
    categories: tuple[str, ...] = ()
    values: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    step: float = 0.0

    @classmethod
    def of(cls, name: str, given: Sequence[Setting | None], keep_case: bool) -> tuple["SettingRange", Floats]:
        """The dial, and the values' codes: NaN for none."""
        counts = Counter(value for value in given if value is not None)
        codes: dict[Setting | None, float] = {None: math.nan}
        if all(isinstance(value, float) for value in counts):
            values = np.array(sorted(map(float, counts)))
            setting_range = cls._numeric(name, values, np.array([counts[value] for value in values.tolist()]))
            codes |= {value: float(value) for value in counts}
        else:
            keys = {value: _word(value) if keep_case else fold(_word(value)) for value in counts}
            words = dict(sorted({key: _word(value) for value, key in reversed(keys.items())}.items()))
            if len(words) > limits.CATEGORIES:
                raise BurgerctlError(
                    f"the setting {quote(name)} has over {limits.CATEGORIES:,} categories, the limit; "
                    "convert the table without it"
                )
            setting_range, places = (
                cls(name, tuple(words.values())),
                {key: at for at, key in enumerate(words)},
            )
            codes |= {value: places[key] for value, key in keys.items()}
        return setting_range, np.array([codes[value] for value in given], float)

    @classmethod
    def _numeric(cls, name: str, values: Floats, counts: Floats) -> "SettingRange":
        after, count = counts.cumsum() / counts.sum(), counts.sum()
        before = after - counts / count
        tied = (len(values) <= min(_LEVELS, count / 3)) | (counts >= max(5, 0.02 * count))
        kept = tied | (np.diff(np.floor(after * _KNOTS), prepend=-1) > 0)
        shares = np.where(tied[:, None], np.c_[before, after], (before + after)[:, None] / 2)[kept].ravel()
        shares[0], shares[-1] = 0, 1
        return cls(
            name, (), tuple(values[kept].repeat(2).tolist()), tuple(shares.tolist()), common_step(values)
        )

    def code(self, value: Setting) -> float:
        """Of a value that the user gives."""
        if self.categories:
            word = _word(value)
            for key in (str, fold):
                if key(word) in (keys := [key(category) for category in self.categories]):
                    return keys.index(key(word))
            raise UsageError(
                f"the setting {self.name} is never {quote(word)}; {suggest(word, self.categories)}"
            )
        number = parse_number(str(value), f"--set {self.name}=")
        if not self.values[0] <= number <= self.values[-1]:
            raise UsageError(
                f"--set {self.name}={number:g} is outside the range that the model has seen, "
                f"{self.values[0]:g} to {self.values[-1]:g}"
            )
        return number

    def codes(self, given: Sequence[Setting | None]) -> Floats:
        """Of values in records. One that the dial does not know counts as none."""
        if not self.categories:
            return np.array([value if isinstance(value, float) else None for value in given], float)
        places = {key(word): at for key in (fold, str) for at, word in enumerate(self.categories)}
        words = (None if value is None else _word(value) for value in given)
        return np.array([word and places.get(word, places.get(fold(word))) for word in words], float)

    def decoded(self, codes: Floats) -> list[Setting]:
        return [self.categories[int(code)] for code in codes.tolist()] if self.categories else codes.tolist()

    def known(self, codes: Floats) -> list[Setting | None]:
        """Decoded, with None for NaN."""
        values = self.decoded(np.nan_to_num(codes))
        return [None if missing else value for value, missing in zip(values, np.isnan(codes).tolist())]

    def stretch(self, low: Floats, high: Floats, narrowest: float) -> tuple[Floats, Floats]:
        """The shares between which the numbers from `low` to `high` lie, at least `narrowest` apart."""
        values, shares, ends = np.array(self.values), np.array(self.shares), []
        for wanted, side in ((low, "left"), (high, "right")):
            wanted = wanted.clip(values[0], values[-1])
            above = values.searchsorted(wanted, "left" if side == "left" else "right").clip(
                1, len(values) - 1
            )
            rise = values[above] - values[above - 1]
            way = np.divide(
                wanted - values[above - 1],
                rise,
                out=np.full(len(rise), float(side == "right")),
                where=rise > 0,
            )
            ends.append(shares[above - 1] + way * (shares[above] - shares[above - 1]))
        lacking = np.maximum(narrowest - (ends[1] - ends[0]), 0) / 2
        return np.maximum(ends[0] - lacking, 0), np.minimum(ends[1] + lacking, 1)

    def numbers(self, shares: Floats) -> Floats:
        """At these quantiles: on the table's own grid, and within its range."""
        found = np.interp(shares, self.shares, self.values)
        rounded = tidied(np.rint(found / self.step) * self.step) if self.step else significant(found)
        return (
            np.where(np.isin(found, self.values), found, rounded).clip(self.values[0], self.values[-1]) + 0.0
        )


def as_settings(setting_ranges: Sequence[SettingRange], codes: Floats) -> list[Record]:
    """For each row of codes, its part of a record."""
    names, columns = (
        [setting_range.name for setting_range in setting_ranges],
        [setting_range.decoded(c) for setting_range, c in zip(setting_ranges, codes.T)],
    )
    return (
        [{"settings": dict(zip(names, row))} for row in zip(*columns)]
        if setting_ranges
        else [{}] * len(codes)
    )


def codes_of(setting_ranges: Sequence[SettingRange], recipes: Recipes) -> Floats:
    """(recipes, settings): those that the recipes carry, and NaN for the rest."""
    columns = [
        setting_range.codes(recipes.setting_values(setting_range.name)) for setting_range in setting_ranges
    ]
    return np.array(columns).reshape(len(columns), len(recipes)).T
