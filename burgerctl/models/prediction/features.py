"""Recipes and settings as the columns that a regressor sees, and how far they lie outside its data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import ExactNames, fold, keeps_case, positions
from burgerctl.data.recipes import Floats, Ints, Recipes, Setting
from burgerctl.data.settings import SettingRange
from burgerctl.engine.surrogate.ensemble import Rows
from burgerctl.formats.stored.predictor_file import IngredientRange, InputSchema, SettingInput
from burgerctl.formats.tables.cells.titles import respelled

_MOST_IN_RATIOS = 7
_SLACK = 1e-3
"""Of a range's end: rounding to four digits is no novelty."""
_UNKNOWN_CATEGORY = 0.5


@dataclass(frozen=True)
class Trials:
    """Recipes with their settings, as a column for each folded name."""

    recipes: Recipes
    settings: Mapping[str, Sequence[Setting | None]]

    @classmethod
    def of(cls, recipes: Recipes) -> "Trials":
        return cls(recipes, {fold(name): recipes.setting_values(name) for name in recipes.setting_names()})

    @classmethod
    def coded(cls, recipes: Recipes, setting_ranges: Sequence[SettingRange], codes: Floats) -> "Trials":
        return cls(
            recipes,
            {
                fold(setting_range.name): setting_range.known(column)
                for setting_range, column in zip(setting_ranges, codes.T)
            },
        )

    def __len__(self) -> int:
        return len(self.recipes)

    def setting(self, name: str) -> Sequence[Setting | None]:
        return self.settings.get(fold(name)) or [None] * len(self)


class Strangeness(NamedTuple):
    """(row, name) for what lies outside the training data, and for each row by how many ranges."""

    found: list[tuple[int, str]]
    excess: Floats


def survey(recipes: Recipes) -> InputSchema:
    recipes = recipes.over(recipes.used_names())
    counts, size = recipes.counts(), len(recipes.names)
    least, most = np.where(counts == len(recipes), np.inf, 0), np.zeros(size)
    np.minimum.at(least, recipes.indices, recipes.amounts)
    np.maximum.at(most, recipes.indices, recipes.amounts)
    means = np.bincount(recipes.indices, recipes.amounts, size) / len(recipes)
    order = np.argsort(-counts, kind="stable").tolist()
    seen = tuple(
        IngredientRange(recipes.names[i], float(least[i]), float(most[i]), float(means[i])) for i in order
    )
    ratios = min(_MOST_IN_RATIOS, int(np.sum(counts > 0.3 * len(recipes))))
    settings = [
        SettingInput(setting_range, bool(np.isnan(codes).any())) for setting_range, codes in dials_of(recipes)
    ]
    return InputSchema(seen, tuple(settings), ratios, keeps_case(recipes.names))


def dials_of(recipes: Recipes) -> list[tuple[SettingRange, Floats]]:
    """Each setting that has a value anywhere, with its codes."""
    if len(names := recipes.setting_names()) > limits.SETTINGS:
        raise BurgerctlError(f"the recipes have over {limits.SETTINGS} settings, the limit")
    columns = {name: recipes.setting_values(name) for name in names}
    exact = keeps_case(recipes.names)
    return [SettingRange.of(name, values, exact) for name, values in columns.items() if set(values) != {None}]


def varies(setting_range: SettingRange) -> bool:
    return len(set(setting_range.categories or setting_range.values)) > 1


def _evened(setting_range: SettingRange, values: Floats) -> Floats:
    """From -0.5 to 0.5 over the range. Ages of 1 to 365 days are evened out by their logarithm."""
    low, middle, high = (
        setting_range.values[0],
        float(np.interp(0.5, setting_range.shares, setting_range.values)),
        setting_range.values[-1],
    )
    values = np.r_[low, high, np.where(np.isnan(values), middle, values)]
    if low >= 0 and high > 10 * low and middle < 0.4 * high:
        values = np.log(values.clip(0) + min(value for value in setting_range.values if value > 0) / 2)
    return ((values[2:] - values[0]) / (values[1] - values[0]) - 0.5).clip(-1e3, 1e3)


class Features:
    def __init__(self, inputs: InputSchema) -> None:
        self.inputs, names = inputs, tuple(seen.name for seen in inputs.ingredients)
        self.names = ExactNames(names) if inputs.keep_case else names
        self.least, self.most, self.mean = np.array([(s.least, s.most, s.mean) for s in inputs.ingredients]).T
        self.spans = np.maximum(self.most - self.least, 0.1 * self.most)
        self._places: tuple[Sequence[str], Ints] = (), np.zeros(0, np.int64)

    def _columns(self, recipes: Recipes) -> Ints:
        """Of each entry; -1 for an unknown ingredient."""
        if (known := self._places)[0] is not recipes.names:
            places = positions(respelled(recipes.names, self.names), self.names)
            self._places = known = recipes.names, np.array(places, np.int64)
        return known[1][recipes.indices]

    def amounts(self, recipes: Recipes) -> Floats:
        table = np.zeros((len(recipes), len(self.names) + 1))
        table[recipes.rows, self._columns(recipes)] = recipes.amounts
        return table[:, :-1]

    def _settings(self, trials: Trials) -> Iterator[Floats]:
        for seen in self.inputs.settings:
            setting_range, codes = (
                seen.setting_range,
                seen.setting_range.codes(trials.setting(seen.setting_range.name)),
            )
            if varies(setting_range) and setting_range.categories:
                yield 0.5 * (codes[:, None] == np.arange(len(setting_range.categories)))
            elif varies(setting_range):
                yield _evened(setting_range, codes)
            if seen.sometimes_missing:
                yield 0.5 * np.isnan(codes)

    def rows(self, trials: Trials) -> Rows:
        """A split of a tree sees one column, so the trees also get the common ratios, and the size."""
        amounts = self.amounts(trials.recipes)
        smooth = np.column_stack(
            [((amounts - self.mean) / self.spans).clip(-1e3, 1e3), *self._settings(trials)]
        )
        above, below = np.triu_indices(self.inputs.ratios, 1)
        ratios = amounts[:, above] / (amounts[:, above] + amounts[:, below] + 1e-300)
        return Rows(np.column_stack([smooth, ratios, trials.recipes.sizes]), smooth.shape[1])

    def _excesses(self, trials: Trials) -> Iterator[tuple[Ints, Sequence[str], Floats]]:
        recipes, amounts = trials.recipes, self.amounts(trials.recipes)
        outside = np.maximum(self.least * (1 - _SLACK) - amounts, amounts - self.most * (1 + _SLACK))
        rows, columns = np.nonzero(outside > 0)
        yield rows, [self.names[c] for c in columns.tolist()], outside[rows, columns] / self.spans[columns]
        (new,) = np.nonzero(self._columns(recipes) < 0)
        shares = recipes.amounts[new] / recipes.sum_rows(recipes.amounts)[recipes.rows[new]]
        yield recipes.rows[new], [recipes.names[i] for i in recipes.indices[new].tolist()], np.sqrt(shares)
        for setting_range in (seen.setting_range for seen in self.inputs.settings):
            codes = setting_range.codes(given := trials.setting(setting_range.name))
            excess = _UNKNOWN_CATEGORY * (np.isnan(codes) & np.array([v is not None for v in given], bool))
            if not setting_range.categories:
                low, high = setting_range.values[0], setting_range.values[-1]
                excess += np.fmax(np.fmax(low - codes, codes - high), 0) / (high - low or abs(high) or 1)
            (rows,) = np.nonzero(excess)
            yield rows, [setting_range.name] * len(rows), excess[rows]

    def strangeness(self, trials: Trials) -> Strangeness:
        found, squares = list[tuple[int, str]](), np.zeros(len(trials))
        for rows, names, excess in self._excesses(trials):
            found += zip(rows.tolist(), names)
            squares += np.bincount(rows, excess.clip(max=1e3) ** 2, len(trials))
        return Strangeness(found, np.sqrt(squares))
