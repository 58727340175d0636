"""The region in which a model predicts, and experiments as the columns that it sees there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import ExactNames, fold, keeps_case, positions
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.data.summary import AmountRanges, are_rare, next_power_of_two
from burgerctl.formats.labels import respelled
from burgerctl.formats.sources import TableSource
from burgerctl.formats.stored.predictor_file import DescriptorSet, IngredientRange, InputSchema, SettingInput
from burgerctl.prediction.descriptors import DescriptorEncoder, descriptor_sets
from burgerctl.prediction.mathematics.ensemble import DesignMatrix
from burgerctl.prediction.mathematics.gaussian_process import KernelPrior

_REACH = 2.5
_INTERCEPT = 6.0
MAX_DISTANCE = 2.0
"""However strange a recipe is, its result is uncertain by no more than this many standard deviations."""
_ROUNDING = 1e-3
"""An amount that passes the end of its range by this share was only rounded to four digits."""
_UNKNOWN_CATEGORY_DISTANCE = 0.5
_DESCRIPTOR_PRIOR = KernelPrior((0.5, 0.5, 0.1, 0.1), (1, 1, 1, 1), 0.5, 0.5)
"""Properties often follow a rule of mixtures, which is linear in the descriptors' means."""
_MAX_RATIO_INGREDIENTS = 7
_SCALE_ROWS = 5000
_MEAN_STEPS = 128


class Extrapolation(NamedTuple):
    """The (row, name) of each input outside the training data, and each row's distance in ranges."""

    unfamiliar: list[tuple[int, str]]
    distance: Floats


def with_intercept(schema: InputSchema) -> InputSchema:
    """A search crowds its rows near the best, so their mean is not what lies far from them."""
    return msgspec.structs.replace(schema, intercept=_INTERCEPT)


def varies(setting: SettingRange) -> bool:
    return len(set(setting.categories or setting.values)) > 1


def scaled_setting(setting: SettingRange, values: Floats) -> Floats:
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
        self.spans = np.array([i.span for i in schema.ingredients])
        self.encoders = [DescriptorEncoder(descriptors) for descriptors in schema.descriptors]
        self._latest_mapping: tuple[Sequence[str], Ints] = (), np.zeros(0, np.int64)

    def columns(self, recipes: Recipes) -> Ints:
        """The column of each entry, or -1 for an unknown ingredient."""
        names, columns = self._latest_mapping
        if names is not recipes.names:
            columns = np.array(positions(respelled(recipes.names, self.names), self.names), np.int64)
            self._latest_mapping = recipes.names, columns
        return columns[recipes.indices]

    def amounts(self, recipes: Recipes) -> Floats:
        """The amounts of the known ingredients, of shape (recipes, ingredients)."""
        table = np.zeros((len(recipes), len(self.names) + 1))
        table[recipes.rows, self.columns(recipes)] = recipes.amounts
        return table[:, :-1]

    def _setting_columns(
        self, experiments: Experiments, settings: Iterable[SettingInput]
    ) -> Iterator[Floats]:
        for setting_input in settings:
            setting = setting_input.space or setting_input.setting_range
            codes = setting.codes(experiments.setting_values(setting.name))
            if varies(setting) and setting.categories:
                yield 0.5 * (codes[:, None] == np.arange(len(setting.categories)))
            elif varies(setting):
                yield scaled_setting(setting, codes)
            if setting_input.sometimes_missing:
                yield 0.5 * np.isnan(codes)

    def _scaled(self, amounts: Floats) -> Floats:
        """A linear trend says nothing far beyond the search space, so the amounts are held near it."""
        return ((amounts - self.mean) / self.spans).clip(-_REACH, _REACH)

    def _intercept(self, experiments: Experiments) -> Floats:
        return np.full((len(experiments), 1 if self.schema.intercept else 0), self.schema.intercept)

    def design_matrix(self, experiments: Experiments, within_ranges: bool = False) -> DesignMatrix:
        """A split of a tree sees one column, so the trees also get the common ratios and the count."""
        amounts = self.amounts(experiments.recipes)
        settings = list(self._setting_columns(experiments, self.schema.settings))
        if within_ranges:
            amounts = amounts.clip(self.least, self.most)
            settings = [column.clip(-0.5, 0.5) for column in settings]
        scaled_amounts = self._scaled(amounts)
        for_kernel = np.column_stack([scaled_amounts, *settings, self._intercept(experiments)])
        first, second = np.triu_indices(self.schema.ratios, 1)
        ratios = amounts[:, first] / (amounts[:, first] + amounts[:, second] + 1e-300)
        return DesignMatrix(
            np.column_stack([for_kernel, ratios, experiments.recipes.sizes]), for_kernel.shape[1]
        )

    def _described(self, names: Sequence[str], setting: str = "") -> Bools:
        encoders = (encoder for encoder in self.encoders if encoder.descriptors.setting == setting)
        return np.any([np.zeros(len(names), bool), *(encoder.describes(names) for encoder in encoders)], 0)

    def descriptor_matrix(self, experiments: Experiments) -> DesignMatrix:
        """The descriptors' columns, and then the inputs that have no descriptors, as they are."""
        schema = self.schema
        blocks = [encoder.columns(experiments) for encoder in self.encoders]
        scaled = ((np.hstack(blocks) - schema.descriptor_centres) / schema.descriptor_spans).clip(
            -_REACH, _REACH
        )
        weights = np.repeat(
            [encoder.kernel_weight for encoder in self.encoders], [b.shape[1] for b in blocks]
        )
        amounts = self._scaled(self.amounts(experiments.recipes))[:, ~self._described(self.names)]
        settings = [s for s in schema.settings if not self._is_fully_described(s.space or s.setting_range)]
        x = np.column_stack(
            [
                scaled * weights,
                amounts,
                *self._setting_columns(experiments, settings),
                self._intercept(experiments),
            ]
        )
        return DesignMatrix(x, x.shape[1], _DESCRIPTOR_PRIOR)

    def _is_fully_described(self, setting: SettingRange) -> bool:
        return bool(setting.categories) and bool(self._described(setting.categories, setting.name).all())

    def described_parts(self, experiments: Experiments) -> Bools:
        """Which of the ingredients and categories with descriptors each experiment has."""
        parts = [(encoder, encoder.parts(experiments)) for encoder in self.encoders]
        return np.hstack([each.masks()[:, encoder.describes(each.names)] for encoder, each in parts])

    def never_used(self, recipes: Recipes) -> Bools:
        """Whether each entry is of an ingredient that no training row held."""
        return np.asarray(np.append(self.most == 0, True)[self.columns(recipes)])

    def has_unseen(self, experiments: Experiments) -> Bools:
        """Whether each has an ingredient or a category that no training row had, and that has descriptors."""
        recipes = experiments.recipes
        is_unseen = self.never_used(recipes)
        marks = recipes.sum_rows(is_unseen & self._described(recipes.names)[recipes.indices]) > 0
        for setting in (each.setting_range for each in self.schema.settings):
            if any(encoder.descriptors.setting == setting.name for encoder in self.encoders):
                marks |= np.isnan(setting.codes(experiments.setting_values(setting.name)))
        return np.asarray(marks)

    def _departures(self, experiments: Experiments) -> Iterator[tuple[Ints, Sequence[str], Floats]]:
        """Rows, names and distances: of amounts out of range, of new ingredients, and of each setting."""
        recipes = experiments.recipes
        amounts = self.amounts(recipes)
        outside = np.maximum(self.least * (1 - _ROUNDING) - amounts, amounts - self.most * (1 + _ROUNDING))
        rows, columns = np.nonzero(outside > 0)
        # The error for an unseen ingredient that has descriptors is calibrated by itself.
        spans = np.where((self.most == 0) & self._described(self.names), np.inf, self.spans)
        yield rows, [self.names[c] for c in columns.tolist()], outside[rows, columns] / spans[columns]

        (new,) = np.nonzero(self.columns(recipes) < 0)
        shares = recipes.amounts[new] / recipes.sum_rows(recipes.amounts)[recipes.rows[new]]
        shares *= ~self._described(recipes.names)[recipes.indices[new]]
        yield recipes.rows[new], [recipes.names[i] for i in recipes.indices[new].tolist()], np.sqrt(shares)

        for setting_input in self.schema.settings:
            setting = setting_input.setting_range
            values = experiments.setting_values(setting.name)
            codes = setting.codes(values)
            is_given = np.array([value is not None for value in values], bool)
            distance = _UNKNOWN_CATEGORY_DISTANCE * (np.isnan(codes) & is_given)
            if not setting.categories:
                low, high = setting.values[0], setting.values[-1]
                span = np.ptp([low, high, *(setting_input.space or setting).values]) or abs(high) or 1
                distance += np.fmax(np.fmax(low - codes, codes - high), 0) / span
            (rows,) = np.nonzero(distance)
            yield rows, [setting.name] * len(rows), distance[rows]

    def extrapolation(self, experiments: Experiments) -> Extrapolation:
        unfamiliar: list[tuple[int, str]] = []
        squares = np.zeros(len(experiments))
        for rows, names, distances in self._departures(experiments):
            unfamiliar += zip(rows.tolist(), names)
            squares += np.bincount(rows, distances.clip(max=1e3) ** 2, len(experiments))
        return Extrapolation(unfamiliar, np.sqrt(squares).clip(max=MAX_DISTANCE))


def _setting_ranges(recipes: Recipes) -> Iterator[tuple[SettingRange, bool]]:
    """Each setting's range, and whether some rows lack it."""
    if len(names := recipes.setting_names()) > limits.SETTINGS:
        raise BurgerctlError(f"the recipes have over {limits.SETTINGS} settings, the limit")
    for name in names:
        values = recipes.setting_values(name)
        if set(values) != {None}:
            setting, codes = SettingRange.of(name, values, keeps_case(recipes.names))
            yield setting, bool(np.isnan(codes).any())


def _amount_ranges(recipes: Recipes, is_stored: bool) -> AmountRanges:
    """In a stored model, a rare ingredient has no mean, and a range up to the next power of two.

    The means only centre the inputs. They are rounded, or a constant sum would give the missing ones away.
    """
    ranges = AmountRanges.of(recipes)
    if not is_stored:
        return ranges
    is_rare = are_rare(recipes)
    step = next_power_of_two(np.where(ranges.most > 0, ranges.most, 1)) / _MEAN_STEPS
    return replace(
        ranges,
        least_present=np.where(is_rare, next_power_of_two(ranges.least_present) / 2, ranges.least_present),
        most=np.where(is_rare, next_power_of_two(ranges.most), ranges.most),
        mean=np.where(is_rare, 0, np.rint(ranges.mean / step) * step),
    )


@dataclass(frozen=True)
class Domain:
    """`known` are all the experiments in sight, measured or not. `least` and `most` span their ingredients.

    Inputs are scaled by this region, and not by the measured rows. Otherwise an ingredient that was only
    ever a trace would lie thousands of ranges away wherever it is the bulk.
    """

    known: Experiments
    least: Floats
    most: Floats
    descriptors: tuple[DescriptorSet, ...] = ()
    is_stored: bool = False
    """Whether the model will be stored, and so may hold no row, and no amount of a rare ingredient."""

    @classmethod
    def of(
        cls, recipes: Recipes, sources: Sequence[TableSource] = ("none",), is_stored: bool = False
    ) -> "Domain":
        """The region of a table, with the descriptors that --descriptors gives."""
        recipes = recipes.over(recipes.used_names())
        ranges, settings = (
            _amount_ranges(recipes, is_stored),
            [setting for setting, _ in _setting_ranges(recipes)],
        )
        descriptors = descriptor_sets(sources, recipes.names, settings)
        return cls(Experiments.of(recipes, settings), ranges.least, ranges.most, descriptors, is_stored)

    @cached_property
    def sample(self) -> Experiments:
        """Enough of the known experiments to show how they spread."""
        return self.known.take(np.arange(0, len(self.known), 1 + len(self.known) // _SCALE_ROWS))

    @cached_property
    def _descriptor_scales(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """A column that hardly varies, as a sum that is 100 but for rounding, is not magnified."""
        if not self.descriptors:
            return (), ()
        columns = np.hstack([DescriptorEncoder(each).columns(self.sample) for each in self.descriptors])
        spans = np.maximum(np.ptp(columns, axis=0), np.maximum(0.1 * np.abs(columns).max(0), 1e-3))
        return tuple(columns.mean(0).tolist()), tuple(spans.tolist())

    def _settings(self, measured: Recipes) -> Iterator[SettingInput]:
        spaces = {fold(setting.name): setting for setting in self.known.settings}
        for setting, sometimes_missing in _setting_ranges(measured):
            space = spaces[fold(setting.name)]
            if space.values and setting.values:  # A declared range may be narrower than what was tried.
                is_wider = space.values[0] <= setting.values[0] and setting.values[-1] <= space.values[-1]
                ends = min(space.values[0], setting.values[0]), max(space.values[-1], setting.values[-1])
                space = space if is_wider else SettingRange(space.name, (), ends, (0, 1))
            if space.categories and not setting.categories:
                setting = space
            yield SettingInput(setting, sometimes_missing, None if space == setting else space)

    def schema(self, measured: Recipes) -> InputSchema:
        """The inputs of a regressor that learns from these rows."""
        names = self.known.recipes.names
        ranges = _amount_ranges(measured.over(names), self.is_stored)
        least, most = np.minimum(self.least, ranges.least), np.maximum(self.most, ranges.most)
        spans = np.maximum(most - least, 0.1 * most)
        fields = (array.tolist() for array in (ranges.least, ranges.most, ranges.mean, spans))
        ingredients = [IngredientRange(*column) for column in zip(names, *fields)]
        commonest_first = np.argsort(-ranges.counts, kind="stable").tolist()
        return InputSchema(
            tuple(ingredients[i] for i in commonest_first if spans[i]),
            tuple(self._settings(measured)),
            min(_MAX_RATIO_INGREDIENTS, int(np.sum(ranges.counts > 0.3 * len(measured)))),
            keeps_case(names),
            self.descriptors,
            *self._descriptor_scales,
        )
