"""The settings network without torch, for sampling."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from burgerctl.compiled.layers import linear
from burgerctl.data.arrays import draw_categorical, namespace, sparse_product, special_functions
from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.engine.guidance import Conditions
from burgerctl.engine.normal_scores import normal_cdf, normal_quantile
from burgerctl.engine.settings.links import Links, find_links
from burgerctl.engine.stage import GuidanceTarget, Shapes, Stage, TrainingSet, layer_shapes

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
    xp = namespace(x)
    return x / (1 + xp.exp(xp.minimum(-x, 60)))


def _normal_scores(quantiles: Floats) -> Floats:
    return normal_quantile(quantiles.clip(1e-12, 1 - 1e-12))


def score_intervals(setting_range: SettingRange, low: Floats, high: Floats) -> Floats:
    """The normal scores (2, recipes) between which the values from `low` to `high` lie."""
    return _normal_scores(namespace(low).stack(setting_range.stretch(low, high, _MIN_INTERVAL)))


def setting_features(setting_range: SettingRange, codes: Floats) -> Floats:
    """Encode a setting as input for the later ones.

    A category is one-hot, and a number is (1, its normal score). A missing value is all zeros.
    """
    xp = namespace(codes)
    filled_codes = xp.nan_to_num(codes)
    if setting_range.categories:
        features = filled_codes[:, None] == xp.arange(len(setting_range.categories))
    else:
        lower, upper = setting_range.stretch(filled_codes, filled_codes, _MIN_INTERVAL)
        score = _normal_scores((lower + upper) / 2)
        features = xp.column_stack([xp.ones_like(score), score])
    return features * 1.0 * ~xp.isnan(codes)[:, None]


def amount_features(recipes: Recipes) -> Floats:
    """Each entry's log amount and amount, of shape (2, entries)."""
    xp = recipes.xp
    return xp.stack([xp.log(recipes.amounts), recipes.amounts])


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
        xp, indices = recipes.xp, recipes.indices
        means, stds = (xp.asarray(self.scales[name])[:, indices] for name in ("middles", "spreads"))
        standardised = (amount_features(recipes) - means) / stds
        values = xp.column_stack([xp.ones(len(indices)), *standardised.clip(-6, 6)]).ravel()
        columns = (indices[:, None] + len(self.names) * xp.arange(3)).ravel()
        return values, columns, 3 * recipes.offsets

    def _layer(self, name: str, x: Floats) -> Floats:
        bias = namespace(x).asarray(self.weights.get(f"{name}.bias", np.float32(0)))
        return linear(x, self.weights[f"{name}.weight"]) + bias

    def _head(self, k: int, trunk: Floats) -> Floats:
        """Setting k's distribution: its categories' logits, or its mixture's logits, means and log stds."""
        h = _silu(trunk)
        head = self._layer(f"last.{k}", h + _silu(self._layer(f"hidden.{k}", h)))
        return namespace(head).asarray(head, float)

    def sample(
        self, recipes: Recipes, spans: Floats, target: GuidanceTarget | None, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """Draw settings within their spans, and return their codes and each recipe's log chance of the spans.

        The codes are (recipes, settings). `spans` (2, recipes, settings) holds the least and the greatest
        code allowed, and `uniform` is (recipes, settings, 2). The links hold unless the spans rule them out,
        and a setting that does not apply is NaN.
        """
        xp = recipes.xp
        target_values = np.full((1, self.conditions.count), np.nan) if target is None else target.values[None]
        inputs, width = self.weights["inputs"], self.config.width
        sums = sparse_product(*self.sparse_inputs(recipes), inputs)
        trunk = sums[:, :width] + self._layer(
            "condition", xp.asarray(self.conditions.features(target_values))
        )
        codes = xp.zeros((len(recipes), len(self.setting_ranges)))
        log_chances = xp.zeros(len(recipes))
        is_asked = xp.isfinite(spans).any(0)
        is_link_asked = is_asked[:, xp.asarray(np.array(list(self.links.levels), int))].any(1)
        open_levels = self.links.within(spans)
        for k, setting_range in enumerate(self.setting_ranges):
            head, span = self._head(k, trunk), spans[:, :, k, None]
            if is_linked := k in open_levels:
                self.links.narrow(open_levels)
            is_open = open_levels.get(k, xp.ones((1, 1), bool))
            if setting_range.categories:
                categories = xp.arange(len(setting_range.categories))
                masses = (special_functions(head).softmax(head, 1) + _LEAST_MASS) * (
                    (span[0] <= categories) & (categories <= span[1])
                )
                masses *= is_open
                level = draw_categorical(masses, uniform[:, k, 0])
                drawn: Floats = xp.asarray(level, float)
            else:
                if (span == span[:, :1]).all():
                    span = span[:, :1]
                intervals = xp.asarray(self.links.levels[k])[:, None].clip(*span) if is_linked else span
                masses, level, drawn = _draw_number(
                    setting_range, head, sums[:, width + k], intervals, is_open, uniform[:, k]
                )
            codes[:, k] = drawn.clip(*spans[:, :, k])
            log_chances += xp.where(
                is_link_asked if is_linked else is_asked[:, k], xp.log(masses.sum(1) + _LEAST_MASS), 0
            )
            if is_linked:
                open_levels[k] = level[:, None] == xp.arange(is_open.shape[1])
            if k + 1 < len(self.setting_ranges):
                trunk = trunk + self._layer(f"earlier.{k}", setting_features(setting_range, codes[:, k]))
        is_absent = self.links.are_absent(codes)
        # Recipes to which a setting does not apply are ruled out by a brief that asks for it.
        log_chances += xp.where((is_absent & is_asked).any(1), np.log(_LEAST_MASS), 0)
        return xp.where(is_absent & ~is_asked, np.nan, codes), log_chances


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
    xp = namespace(head)
    logits, means, log_stds = head.reshape(len(head), 3, 1, COMPONENTS).swapaxes(0, 1)
    means = means + linear_term[:, None, None]
    stds = xp.exp(log_stds.clip(-5, 2))
    ends = score_intervals(setting_range, *intervals.reshape(2, -1)).reshape(intervals.shape)
    lower, upper = (ends[..., None] - means) / stds
    # The mass is taken in the nearer tail, where it keeps its digits.
    side = xp.where(lower > 0, -1, 1)
    masses = special_functions(head).softmax(logits, 2) * xp.abs(
        normal_cdf(side * upper) - normal_cdf(side * lower)
    )
    masses = ((masses + _LEAST_MASS) * is_open[..., None]).reshape(len(head), -1)
    rows = xp.arange(len(head))
    choice = draw_categorical(masses, uniform[:, 0])
    level, component = choice // COMPONENTS, choice % COMPONENTS
    lower, upper = lower[rows, level, component], upper[rows, level, component]
    z = normal_quantile(normal_cdf(lower) + uniform[:, 1] * (normal_cdf(upper) - normal_cdf(lower))).clip(
        lower, upper
    )
    values = setting_range.numbers(normal_cdf(means[rows, 0, component] + stds[rows, 0, component] * z))
    return masses, level, values.clip(*intervals[:, rows % intervals.shape[1], level])
