"""Experiments as the columns that a regressor sees, and how far they lie outside its training data."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import ExactNames, keeps_case, positions
from burgerctl.data.ranges import AmountRanges
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.engine.surrogate.ensemble import DesignMatrix
from burgerctl.formats.stored.predictor_file import IngredientRange, InputSchema, SettingInput
from burgerctl.formats.tables.cells.titles import respelled

_MAX_RATIO_INGREDIENTS = 7
_ROUNDING = 1e-3
"""An amount that passes the end of its range by this share was only rounded to four digits."""
_UNKNOWN_CATEGORY_DISTANCE = 0.5


class Extrapolation(NamedTuple):
    """The (row, name) of each input outside the training data, and each row's distance in ranges."""

    unfamiliar: list[tuple[int, str]]
    distance: Floats


def _setting_inputs(recipes: Recipes) -> Iterator[SettingInput]:
    if len(names := recipes.setting_names()) > limits.SETTINGS:
        raise BurgerctlError(f"the recipes have over {limits.SETTINGS} settings, the limit")
    for name in names:
        values = recipes.setting_values(name)
        if set(values) != {None}:
            setting, codes = SettingRange.of(name, values, keeps_case(recipes.names))
            yield SettingInput(setting, bool(np.isnan(codes).any()))


def input_schema(recipes: Recipes) -> InputSchema:
    """The ingredients and settings of some training rows, with their ranges."""
    recipes = recipes.over(recipes.used_names())
    ranges = AmountRanges.of(recipes)
    columns = zip(recipes.names, ranges.least.tolist(), ranges.most.tolist(), ranges.mean.tolist())
    ingredients = [IngredientRange(*column) for column in columns]
    commonest_first = np.argsort(-ranges.counts, kind="stable").tolist()
    common = int(np.sum(ranges.counts > 0.3 * len(recipes)))
    return InputSchema(
        tuple(ingredients[i] for i in commonest_first),
        tuple(_setting_inputs(recipes)),
        min(_MAX_RATIO_INGREDIENTS, common),
        keeps_case(recipes.names),
    )


def varies(setting: SettingRange) -> bool:
    return len(set(setting.categories or setting.values)) > 1


def _scaled_setting(setting: SettingRange, values: Floats) -> Floats:
    """Map the range to -0.5 to 0.5, on a log scale if it is skewed as ages of 1 to 365 days are."""
    low, high = setting.values[0], setting.values[-1]
    median = float(np.interp(0.5, setting.shares, setting.values))
    values = np.r_[low, high, np.where(np.isnan(values), median, values)]
    if low >= 0 and high > 10 * low and median < 0.4 * high:
        least_positive = min(value for value in setting.values if value > 0)
        values = np.log(values.clip(0) + least_positive / 2)
    return ((values[2:] - values[0]) / (values[1] - values[0]) - 0.5).clip(-1e3, 1e3)


class Features:
    """The encoding of experiments that an `InputSchema` defines."""

    def __init__(self, schema: InputSchema) -> None:
        self.schema = schema
        names = tuple(ingredient.name for ingredient in schema.ingredients)
        self.names = ExactNames(names) if schema.keep_case else names
        ranges = np.array([(i.least, i.most, i.mean) for i in schema.ingredients]).reshape(-1, 3)
        self.least, self.most, self.mean = ranges.T
        self.spans = np.maximum(self.most - self.least, 0.1 * self.most)
        self._latest_mapping: tuple[Sequence[str], Ints] = (), np.zeros(0, np.int64)

    def _columns(self, recipes: Recipes) -> Ints:
        """The column of each entry, or -1 for an unknown ingredient."""
        names, columns = self._latest_mapping
        if names is not recipes.names:
            columns = np.array(positions(respelled(recipes.names, self.names), self.names), np.int64)
            self._latest_mapping = recipes.names, columns
        return columns[recipes.indices]

    def amounts(self, recipes: Recipes) -> Floats:
        """The amounts of the known ingredients, of shape (recipes, ingredients)."""
        table = np.zeros((len(recipes), len(self.names) + 1))
        table[recipes.rows, self._columns(recipes)] = recipes.amounts
        return table[:, :-1]

    def _setting_columns(self, experiments: Experiments) -> Iterator[Floats]:
        for setting_input in self.schema.settings:
            setting = setting_input.setting_range
            codes = setting.codes(experiments.setting_values(setting.name))
            if varies(setting) and setting.categories:
                yield 0.5 * (codes[:, None] == np.arange(len(setting.categories)))
            elif varies(setting):
                yield _scaled_setting(setting, codes)
            if setting_input.sometimes_missing:
                yield 0.5 * np.isnan(codes)

    def design_matrix(self, experiments: Experiments, within_ranges: bool = False) -> DesignMatrix:
        """A split of a tree sees one column, so the trees also get the common ratios and the count."""
        amounts = self.amounts(experiments.recipes)
        settings = list(self._setting_columns(experiments))
        if within_ranges:
            amounts = amounts.clip(self.least, self.most)
            settings = [column.clip(-0.5, 0.5) for column in settings]
        scaled_amounts = ((amounts - self.mean) / self.spans).clip(-1e3, 1e3)
        for_kernel = np.column_stack([scaled_amounts, *settings])
        first, second = np.triu_indices(self.schema.ratios, 1)
        ratios = amounts[:, first] / (amounts[:, first] + amounts[:, second] + 1e-300)
        return DesignMatrix(
            np.column_stack([for_kernel, ratios, experiments.recipes.sizes]), for_kernel.shape[1]
        )

    def _departures(self, experiments: Experiments) -> Iterator[tuple[Ints, Sequence[str], Floats]]:
        """Rows, names and distances: of amounts out of range, of new ingredients, and of each setting."""
        recipes = experiments.recipes
        amounts = self.amounts(recipes)
        outside = np.maximum(self.least * (1 - _ROUNDING) - amounts, amounts - self.most * (1 + _ROUNDING))
        rows, columns = np.nonzero(outside > 0)
        yield rows, [self.names[c] for c in columns.tolist()], outside[rows, columns] / self.spans[columns]

        (new,) = np.nonzero(self._columns(recipes) < 0)
        shares = recipes.amounts[new] / recipes.sum_rows(recipes.amounts)[recipes.rows[new]]
        yield recipes.rows[new], [recipes.names[i] for i in recipes.indices[new].tolist()], np.sqrt(shares)

        for setting in (setting_input.setting_range for setting_input in self.schema.settings):
            values = experiments.setting_values(setting.name)
            codes = setting.codes(values)
            is_given = np.array([value is not None for value in values], bool)
            distance = _UNKNOWN_CATEGORY_DISTANCE * (np.isnan(codes) & is_given)
            if not setting.categories:
                low, high = setting.values[0], setting.values[-1]
                distance += np.fmax(np.fmax(low - codes, codes - high), 0) / (high - low or abs(high) or 1)
            (rows,) = np.nonzero(distance)
            yield rows, [setting.name] * len(rows), distance[rows]

    def extrapolation(self, experiments: Experiments) -> Extrapolation:
        unfamiliar: list[tuple[int, str]] = []
        squares = np.zeros(len(experiments))
        for rows, names, distances in self._departures(experiments):
            unfamiliar += zip(rows.tolist(), names)
            squares += np.bincount(rows, distances.clip(max=1e3) ** 2, len(experiments))
        return Extrapolation(unfamiliar, np.sqrt(squares))
