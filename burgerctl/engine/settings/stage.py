"""The settings network without torch, for sampling."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri, softmax

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.engine.guidance import Conditions
from burgerctl.engine.layers import linear
from burgerctl.engine.stage import FittedStatistics, GuidanceTarget, Shapes, Stage, layer_shapes

COMPONENTS = 3
"""The number of normals in a numeric setting's mixture."""
_MIN_INTERVAL = 0.01
"""The least width of a value's interval, in quantiles: how near a recipe's value must be to a given one."""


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
        code allowed, and `uniform` is (recipes, settings, 2).
        """
        target_values = np.full((1, self.conditions.count), np.nan) if target is None else target.values[None]
        inputs, width = self.weights["inputs"], self.config.width
        sums = sparse.csr_array(self.sparse_inputs(recipes), (len(recipes), len(inputs)), np.float32) @ inputs
        trunk = sums[:, :width] + self._layer("condition", self.conditions.features(target_values))
        codes = np.zeros((len(recipes), len(self.setting_ranges)))
        log_chances = np.zeros(len(recipes))
        for k, setting_range in enumerate(self.setting_ranges):
            head = self._head(k, trunk)
            low, high = spans[:, :, k]
            if setting_range.categories:
                categories = np.arange(len(setting_range.categories))
                masses = softmax(head, 1) * ((low[:, None] <= categories) & (categories <= high[:, None]))
                drawn: Floats = _draw_categorical(masses, uniform[:, k, 0]) * 1.0
            else:
                masses, drawn = _draw_number(
                    setting_range, head, sums[:, width + k], spans[:, :, k], uniform[:, k]
                )
            codes[:, k] = np.minimum(np.maximum(drawn, low), high)
            log_chances += np.where(np.isfinite(low) | np.isfinite(high), np.log(masses.sum(1) + 1e-300), 0)
            if k + 1 < len(self.setting_ranges):
                trunk = trunk + self._layer(f"earlier.{k}", setting_features(setting_range, codes[:, k]))
        return codes, log_chances


def _draw_categorical(masses: Floats, uniform: Floats) -> Ints:
    cumulative = masses.cumsum(1)
    return (cumulative < (1 - uniform[:, None]) * cumulative[:, -1:]).sum(1)


def _draw_number(
    setting_range: SettingRange, head: Floats, linear_term: Floats, span: Floats, uniform: Floats
) -> tuple[Floats, Floats]:
    """Return each component's mass within the span, and a value from the mixture truncated to the span."""
    logits, means, log_stds = head.reshape(len(head), 3, COMPONENTS).swapaxes(0, 1)
    means = means + linear_term[:, None]
    stds = np.exp(log_stds.clip(-5, 2))
    if (span == span[:, :1]).all():
        span = span[:, :1]
    lower, upper = (score_intervals(setting_range, *span)[:, :, None] - means) / stds
    # The mass is taken in the nearer tail, where it keeps its digits.
    side = np.where(lower > 0, -1, 1)
    masses = softmax(logits, 1) * np.abs(ndtr(side * upper) - ndtr(side * lower))
    component = np.arange(len(head)), _draw_categorical(masses, uniform[:, 0])
    lower, upper = lower[component], upper[component]
    z = ndtri(ndtr(lower) + uniform[:, 1] * (ndtr(upper) - ndtr(lower))).clip(lower, upper)
    return masses, setting_range.numbers(ndtr(means[component] + stds[component] * z))
