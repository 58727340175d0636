"""The settings network without torch, for sampling."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.special import ndtr, ndtri, softmax

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.engine.guidance import Conditions
from burgerctl.engine.layers import linear
from burgerctl.engine.settings.links import Links, find_links
from burgerctl.engine.stage import FittedStatistics, GuidanceTarget, Shapes, Stage, TrainingSet, layer_shapes

COMPONENTS = 3
"""The number of normals in a numeric setting's mixture."""
_MIN_INTERVAL = 0.01
"""The least width of a value's interval, in quantiles: how near a recipe's value must be to a given one."""
_LINKS = "links."
_LEAST_MASS = 1e-300
"""Every open level has at least this chance, so that one of them is drawn whatever the network says."""


def hyperparameters(steps: int) -> Hyperparameters:
    """The settings network's fixed config, with at most this many steps."""
    return Hyperparameters(
        width=64,
        layers=2,
        steps=min(steps, 1000),
        batch=256,
        learning_rate=0.006,
        weight_decay=(0.1, 3.0),
        averaging=0.98,
        early_stopping=True,
    )


def _silu(x: Floats) -> Floats:
    return x / (1 + np.exp(np.minimum(-x, 60)))


def _normal_scores(quantiles: Floats) -> Floats:
    return ndtri(quantiles.clip(1e-12, 1 - 1e-12))


def score_intervals(setting_range: SettingRange, low: Floats, high: Floats) -> Floats:
    """The normal scores (2, recipes) between which the values from `low` to `high` lie."""
    return _normal_scores(np.array(setting_range.stretch(low, high, _MIN_INTERVAL)))


def setting_features(setting_range: SettingRange, codes: Floats) -> Floats:
    """Encode a setting as input for the later ones.

    A category is one-hot, and a number is (1, its normal score). A missing value is all zeros.
    """
    filled_codes = np.nan_to_num(codes)
    if setting_range.categories:
        features = filled_codes[:, None] == np.arange(len(setting_range.categories))
    else:
        score = _normal_scores(np.mean(setting_range.stretch(filled_codes, filled_codes, _MIN_INTERVAL), 0))
        features = np.column_stack([np.ones_like(score), score])
    return features * 1.0 * ~np.isnan(codes)[:, None]


def amount_features(recipes: Recipes) -> Floats:
    """Each entry's log amount and amount, of shape (2, entries)."""
    return np.stack([np.log(recipes.amounts), recipes.amounts])


class SettingsStage(Stage):
    """Samples a recipe's settings, one after another.

    A shared trunk sums the recipe, the conditions and the earlier settings, and each setting has its own
    head. `scales` holds the means (`middles`) and stds (`spreads`) that standardise `amount_features`.
    """

    def __init__(
        self,
        names: Sequence[str],
        conditions: int,
        config: Hyperparameters,
        setting_ranges: Sequence[SettingRange],
    ) -> None:
        super().__init__(names, conditions, config)
        self.setting_ranges = setting_ranges
        self.conditions = Conditions(conditions)
        self.links = Links()
        self.scales = FittedStatistics(middles=(2, len(names)), spreads=(2, len(names)))

    def shapes(self) -> Shapes:
        width = self.config.width
        shapes = layer_shapes("condition", self.conditions.width, width)
        for k, setting_range in enumerate(self.setting_ranges):
            shapes |= layer_shapes(f"hidden.{k}", width, width)
            shapes |= layer_shapes(f"last.{k}", width, len(setting_range.categories) or 3 * COMPONENTS)
            shapes[f"earlier.{k}.weight"] = width, len(setting_range.categories) or 2
        # Rows by (presence, log amount or amount; ingredient). The last columns go straight to the means.
        return shapes | {"inputs": (3 * len(self.names), width + len(self.setting_ranges))}

    def arrays(self) -> Arrays:
        return super().arrays() | {_LINKS + name: array for name, array in self.links.arrays().items()}

    def load(self, arrays: Arrays) -> None:
        links = {
            name.removeprefix(_LINKS): array for name, array in arrays.items() if name.startswith(_LINKS)
        }
        self.links = Links.load(links, self.setting_ranges)
        super().load({name: array for name, array in arrays.items() if not name.startswith(_LINKS)})

    def calibrate(self, corpus: TrainingSet, rng: Generator) -> None:
        self.links = find_links(self.setting_ranges, corpus.setting_codes)

    def sparse_inputs(self, recipes: Recipes) -> tuple[Floats, Ints, Ints]:
        """The recipes as a CSR matrix that multiplies `inputs`: its values, columns and offsets."""
        indices = recipes.indices
        means, stds = self.scales["middles"][:, indices], self.scales["spreads"][:, indices]
        standardised = (amount_features(recipes) - means) / stds
        values = np.c_[np.ones(len(indices)), standardised.clip(-6, 6).T].ravel()
        columns = (indices[:, None] + len(self.names) * np.arange(3)).ravel()
        return values, columns, 3 * recipes.offsets

    def _layer(self, name: str, x: Floats) -> Floats:
        return linear(x, self.weights[f"{name}.weight"]) + self.weights.get(f"{name}.bias", 0)

    def _head(self, k: int, trunk: Floats) -> Floats:
        """Setting k's distribution: its categories' logits, or its mixture's logits, means and log stds."""
        h = _silu(trunk)
        return self._layer(f"last.{k}", h + _silu(self._layer(f"hidden.{k}", h))).astype(float)

    def sample(
        self, recipes: Recipes, spans: Floats, target: GuidanceTarget | None, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """Draw settings within their spans, and return their codes and each recipe's log chance of the spans.

        The codes are (recipes, settings). `spans` (2, recipes, settings) holds the least and the greatest
        code allowed, and `uniform` is (recipes, settings, 2). The links hold unless the spans rule them out,
        and a setting that does not apply is NaN.
        """
        target_values = np.full((1, self.conditions.count), np.nan) if target is None else target.values[None]
        inputs, width = self.weights["inputs"], self.config.width
        sums = sparse.csr_array(self.sparse_inputs(recipes), (len(recipes), len(inputs)), np.float32) @ inputs
        trunk = sums[:, :width] + self._layer("condition", self.conditions.features(target_values))
        codes = np.zeros((len(recipes), len(self.setting_ranges)))
        log_chances = np.zeros(len(recipes))
        is_asked = np.isfinite(spans).any(0)
        is_link_asked = is_asked[:, list(self.links.levels)].any(1)
        open_levels = self.links.within(spans)
        for k, setting_range in enumerate(self.setting_ranges):
            head, span = self._head(k, trunk), spans[:, :, k, None]
            if is_linked := k in open_levels:
                self.links.narrow(open_levels)
            is_open = open_levels.get(k, np.ones((1, 1), bool))
            if setting_range.categories:
                categories = np.arange(len(setting_range.categories))
                masses = (softmax(head, 1) + _LEAST_MASS) * (
                    (span[0] <= categories) & (categories <= span[1])
                )
                masses *= is_open
                level = _draw_categorical(masses, uniform[:, k, 0])
                drawn: Floats = level * 1.0
            else:
                if (span == span[:, :1]).all():
                    span = span[:, :1]
                intervals = self.links.levels[k][:, None].clip(*span) if is_linked else span
                masses, level, drawn = _draw_number(
                    setting_range, head, sums[:, width + k], intervals, is_open, uniform[:, k]
                )
            codes[:, k] = drawn.clip(*spans[:, :, k])
            log_chances += np.where(
                is_link_asked if is_linked else is_asked[:, k], np.log(masses.sum(1) + _LEAST_MASS), 0
            )
            if is_linked:
                open_levels[k] = level[:, None] == np.arange(is_open.shape[1])
            if k + 1 < len(self.setting_ranges):
                trunk = trunk + self._layer(f"earlier.{k}", setting_features(setting_range, codes[:, k]))
        is_absent = self.links.are_absent(codes)
        # Recipes to which a setting does not apply are ruled out by a brief that asks for it.
        log_chances += np.log(_LEAST_MASS) * (is_absent & is_asked).any(1)
        return np.where(is_absent & ~is_asked, np.nan, codes), log_chances


def _draw_categorical(masses: Floats, uniform: Floats) -> Ints:
    cumulative = masses.cumsum(1)
    return (cumulative < (1 - uniform[:, None]) * cumulative[:, -1:]).sum(1)


def _draw_number(
    setting_range: SettingRange,
    head: Floats,
    linear_term: Floats,
    intervals: Floats,
    is_open: Bools,
    uniform: Floats,
) -> tuple[Floats, Ints, Floats]:
    """Draw from the mixture, truncated to the open ones of the (2, recipes or 1, levels) intervals.

    Return the mass of each component in each interval, the interval that was drawn, and the value.
    """
    logits, means, log_stds = head.reshape(len(head), 3, 1, COMPONENTS).swapaxes(0, 1)
    means = means + linear_term[:, None, None]
    stds = np.exp(log_stds.clip(-5, 2))
    ends = score_intervals(setting_range, *intervals.reshape(2, -1)).reshape(intervals.shape)
    lower, upper = (ends[..., None] - means) / stds
    # The mass is taken in the nearer tail, where it keeps its digits.
    side = np.where(lower > 0, -1, 1)
    masses = softmax(logits, 2) * np.abs(ndtr(side * upper) - ndtr(side * lower))
    masses = ((masses + _LEAST_MASS) * is_open[..., None]).reshape(len(head), -1)
    rows = np.arange(len(head))
    level, component = np.divmod(_draw_categorical(masses, uniform[:, 0]), COMPONENTS)
    lower, upper = lower[rows, level, component], upper[rows, level, component]
    z = ndtri(ndtr(lower) + uniform[:, 1] * (ndtr(upper) - ndtr(lower))).clip(lower, upper)
    values = setting_range.numbers(ndtr(means[rows, 0, component] + stds[rows, 0, component] * z))
    return masses, level, values.clip(*intervals[:, rows % intervals.shape[1], level])
