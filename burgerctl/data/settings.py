"""A setting as a model knows it: its categories, or the distribution of its numbers."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Literal

import msgspec
import numpy as np

from burgerctl.data import limits
from burgerctl.data.arrays import namespace
from burgerctl.data.digits import common_step, significant, tidied
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import category_key, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Floats, Recipes, Record, Setting
from burgerctl.data.records.columns import Categories, Records

_QUANTILE_KNOTS = 256
_MAX_DISCRETE_LEVELS = 32
"""A numeric setting with at most this many values, each seen several times, is treated as discrete."""


def _as_text(value: Setting) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


class SettingRange(msgspec.Struct, frozen=True):
    """The values that a setting takes in the data, and their encoding as numbers.

    A category's code is its position in `categories`, and a number is its own code. The quantile function of
    a numeric setting joins the points (`shares`, `values`), and is flat at a value that many recipes share.
    """

    name: str
    categories: tuple[str, ...] = ()
    values: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    step: float = 0.0

    @classmethod
    def of(cls, name: str, given: Sequence[Setting | None], keep_case: bool) -> tuple["SettingRange", Floats]:
        """Fit a range to the given values. Return it and the values' codes, with NaN for None."""
        counts = Counter(value for value in given if value is not None)
        codes: dict[Setting | None, float] = {None: math.nan}
        if all(isinstance(value, float) for value in counts):
            values = np.array(sorted(map(float, counts)))
            setting_range = cls._numeric(name, values, np.array([counts[value] for value in values.tolist()]))
            codes |= {value: float(value) for value in counts}
        else:
            keys = {
                value: _as_text(value) if keep_case else category_key(_as_text(value)) for value in counts
            }
            first_spellings = {key: _as_text(value) for value, key in reversed(keys.items())}
            categories = dict(sorted(first_spellings.items()))
            if len(categories) > limits.CATEGORIES:
                raise BurgerctlError(
                    f"the setting {quote(name)} has over {limits.CATEGORIES:,} categories, the limit; "
                    "convert the table without it"
                )
            setting_range = cls(name, tuple(categories.values()))
            positions = {key: position for position, key in enumerate(categories)}
            codes |= {value: positions[key] for value, key in keys.items()}
        return setting_range, np.array([codes[value] for value in given], float)

    @classmethod
    def _numeric(cls, name: str, values: Floats, counts: Floats) -> "SettingRange":
        """Fit the quantile function to sorted, distinct values and the count of each."""
        total = counts.sum()
        cdf_after = counts.cumsum() / total
        cdf_before = cdf_after - counts / total
        is_discrete = len(values) <= min(_MAX_DISCRETE_LEVELS, total / 3)
        is_point_mass = is_discrete | (counts >= max(5, 0.02 * total))
        is_knot = is_point_mass | (np.diff(np.floor(cdf_after * _QUANTILE_KNOTS), prepend=-1) > 0)
        midpoints = (cdf_before + cdf_after)[:, None] / 2
        shares = np.where(is_point_mass[:, None], np.c_[cdf_before, cdf_after], midpoints)[is_knot].ravel()
        shares[0], shares[-1] = 0, 1
        knots = values[is_knot].repeat(2)
        return cls(name, (), tuple(knots.tolist()), tuple(shares.tolist()), common_step(values))

    def code(self, value: Setting) -> float:
        """Encode a value that the user gives, and refuse one that is outside this range."""
        if self.categories:
            text = _as_text(value)
            for key in (str, category_key):
                if key(text) in (keys := [key(category) for category in self.categories]):
                    return keys.index(key(text))
            raise UsageError(
                f"the setting {self.name} is never {quote(text)}; {suggest(text, self.categories)}"
            )
        number = parse_number(str(value), f"--set {self.name}=")
        if not self.values[0] <= number <= self.values[-1]:
            raise UsageError(
                f"--set {self.name}={number:g} is outside the range that the model has seen, "
                f"{self.values[0]:g} to {self.values[-1]:g}"
            )
        return number

    def codes(self, given: Sequence[Setting | None]) -> Floats:
        """Encode the values of records. A missing value, or an unknown category, becomes NaN."""
        if not self.categories:
            if set(map(type, given)) != {float}:
                given = [value if isinstance(value, float) else None for value in given]
            return np.array(given, float)
        positions = {
            key(text): position
            for key in (category_key, str)
            for position, text in enumerate(self.categories)
        }
        texts = {value: _as_text(value) for value in set(given) if value is not None}
        codes = {v: positions.get(text, positions.get(category_key(text))) for v, text in texts.items()}
        return np.array([None if value is None else codes[value] for value in given], float)

    def decoded(self, codes: Floats) -> list[Setting]:
        return [self.categories[int(code)] for code in codes.tolist()] if self.categories else codes.tolist()

    def known(self, codes: Floats) -> list[Setting | None]:
        """Decode the codes, with None for NaN."""
        values: list[Setting | None] = [*self.decoded(np.nan_to_num(codes))]
        for row in np.flatnonzero(np.isnan(codes)).tolist():
            values[row] = None
        return values

    def stretch(self, low: Floats, high: Floats, narrowest: float) -> tuple[Floats, Floats]:
        """Return the quantile levels that enclose the values from `low` to `high`.

        An interval of levels that is narrower than `narrowest` is widened, within 0 and 1.
        """
        xp = namespace(low)
        lower = self._cdf(low, "left")
        upper = self._cdf(high, "right")
        padding = xp.maximum(narrowest - (upper - lower), 0) / 2
        return xp.maximum(lower - padding, 0), xp.minimum(upper + padding, 1)

    def _cdf(self, points: Floats, side: Literal["left", "right"]) -> Floats:
        """Invert the quantile function. Where it is flat, `side` chooses which end is returned."""
        xp = namespace(points)
        values, shares = xp.asarray(self.values), xp.asarray(self.shares)
        points = points.clip(self.values[0], self.values[-1])
        above = xp.searchsorted(values, xp.ascontiguousarray(points), side=side).clip(1, len(values) - 1)
        rise = values[above] - values[above - 1]
        fraction = xp.where(
            rise > 0, (points - values[above - 1]) / rise.clip(1e-300), float(side == "right")
        )
        return shares[above - 1] + fraction * (shares[above] - shares[above - 1])

    def numbers(self, shares: Floats) -> Floats:
        """Return the values at these quantile levels, on the data's own grid and within its range."""
        xp = namespace(shares)
        quantiles = xp.interp(shares, self.shares, self.values)
        rounded = tidied(xp.rint(quantiles / self.step) * self.step) if self.step else significant(quantiles)
        values = xp.where(xp.isin(quantiles, xp.asarray(self.values)), quantiles, rounded)
        return values.clip(self.values[0], self.values[-1]) + 0.0  # adding zero turns -0.0 into 0.0


def _settings_table(setting_ranges: Sequence[SettingRange], codes: Floats) -> Records:
    """A setting whose code is NaN is left out. It does not apply, as an oven's heat does not in air."""
    table = Records(len(codes))
    for setting, column in zip(setting_ranges, codes.astype(float).T):
        labels = setting.categories
        values = Categories(labels, np.nan_to_num(column).astype(np.int64)) if labels else column
        table = table.with_column(setting.name, values, ~np.isnan(column))
    return table


def as_settings(setting_ranges: Sequence[SettingRange], codes: Floats) -> list[Record]:
    """Decode each row of (recipes, settings) codes into the `settings` part of a record."""
    return [{"settings": row} if setting_ranges else {} for row in _settings_table(setting_ranges, codes)]


def as_records(
    recipes: Recipes, codes: Floats, setting_ranges: Sequence[SettingRange], last_keys: Mapping[str, str]
) -> Recipes:
    """The recipes with their settings, whose `codes` are the first columns, and with keys that all have."""
    if not setting_ranges and not last_keys:
        return recipes
    records = recipes.by_column.without("keep_case")  # `with_keys` puts it last.
    if setting_ranges:
        records = records.with_column("settings", _settings_table(setting_ranges, codes))
    for key, text in last_keys.items():
        records = records.with_column(key, Categories.constant(text, len(recipes)))
    return recipes.with_keys(records)


def codes_of(setting_ranges: Sequence[SettingRange], recipes: Recipes) -> Floats:
    """Encode the recipes' settings as a (recipes, settings) array, with NaN for those that they lack."""
    columns = [
        setting_range.codes(recipes.setting_values(setting_range.name)) for setting_range in setting_ranges
    ]
    return np.array(columns).reshape(len(columns), len(recipes)).T
