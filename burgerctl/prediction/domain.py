"""The region in which a model will be asked to predict, and the inputs that it gets for that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold, keeps_case
from burgerctl.data.ranges import AmountRanges, are_rare, next_power_of_two
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.formats.sources import TableSource
from burgerctl.formats.stored.predictor_file import DescriptorSet, IngredientRange, InputSchema, SettingInput
from burgerctl.prediction.descriptors import DescriptorEncoder, descriptor_sets

_MAX_RATIO_INGREDIENTS = 7
_SCALE_ROWS = 5000
_MEAN_STEPS = 128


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
