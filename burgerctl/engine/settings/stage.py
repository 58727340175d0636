"""Drawing settings, without torch."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr, ndtri, softmax

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.engine.guidance import Conditions
from burgerctl.engine.layers import linear
from burgerctl.engine.stage import FittedStatistics, GuidanceTarget, Shapes, Stage, layer_shapes

NORMALS = 3
_NARROWEST = 0.01
"""Of the quantiles: how near a recipe's own value must be to a given one."""


def hyperparameters(steps: int) -> Hyperparameters:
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


def _scores(shares: Floats) -> Floats:
    return ndtri(shares.clip(1e-12, 1 - 1e-12))


def stretch_scores(setting_range: SettingRange, low: Floats, high: Floats) -> Floats:
    """(2, recipes): the normal scores between which these values lie."""
    return _scores(np.array(setting_range.stretch(low, high, _NARROWEST)))


def told(setting_range: SettingRange, codes: Floats) -> Floats:
    """How later settings see this one: as zeros where a recipe lacks it."""
    given = np.nan_to_num(codes)
    if setting_range.categories:
        seen = given[:, None] == np.arange(len(setting_range.categories))
    else:
        middle = _scores(np.mean(setting_range.stretch(given, given, _NARROWEST), 0))
        seen = np.column_stack([np.ones_like(middle), middle])
    return seen * 1.0 * (codes == codes)[:, None]


def views(recipes: Recipes) -> Floats:
    return np.stack([np.log(recipes.amounts), recipes.amounts])


class SettingsStage(Stage):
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
        for at, setting_range in enumerate(self.setting_ranges):
            shapes |= layer_shapes(f"hidden.{at}", width, width)
            shapes |= layer_shapes(f"last.{at}", width, len(setting_range.categories) or 3 * NORMALS)
            shapes[f"earlier.{at}.weight"] = width, len(setting_range.categories) or 2
        # Rows by (presence, log amount or amount; ingredient). The last columns go straight to the means.
        return shapes | {"inputs": (3 * len(self.names), width + len(self.setting_ranges))}

    def bags(self, recipes: Recipes) -> tuple[Floats, Ints, Ints]:
        """The recipes as sparse rows over those of `inputs`: values, columns and offsets."""
        at = recipes.indices
        standard = (views(recipes) - self.scales["middles"][:, at]) / self.scales["spreads"][:, at]
        values = np.c_[np.ones(len(at)), standard.clip(-6, 6).T].ravel()
        return values, (at[:, None] + len(self.names) * np.arange(3)).ravel(), 3 * recipes.offsets

    def _layer(self, name: str, x: Floats) -> Floats:
        return linear(x, self.weights[f"{name}.weight"]) + self.weights.get(f"{name}.bias", 0)

    def _head(self, at: int, trunk: Floats) -> Floats:
        h = trunk * expit(trunk)
        inner = self._layer(f"hidden.{at}", h)
        return self._layer(f"last.{at}", h + inner * expit(inner)).astype(float)

    def sample(
        self, recipes: Recipes, spans: Floats, aim: GuidanceTarget | None, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """Codes (recipes, settings) within `spans` (2, recipes, settings), and the log chance of that.

        `uniform` is (recipes, settings, 2).
        """
        aimed = np.full((1, self.conditions.count), np.nan) if aim is None else aim.values[None]
        inputs, width = self.weights["inputs"], self.config.width
        sums = sparse.csr_array(self.bags(recipes), (len(recipes), len(inputs)), np.float32) @ inputs
        trunk = sums[:, :width] + self._layer("condition", self.conditions.features(aimed))
        codes, logs = np.zeros((len(recipes), len(self.setting_ranges))), np.zeros(len(recipes))
        for at, setting_range in enumerate(self.setting_ranges):
            head, (low, high) = self._head(at, trunk), spans[:, :, at]
            if setting_range.categories:
                places = np.arange(len(setting_range.categories))
                masses = softmax(head, 1) * ((low[:, None] <= places) & (places <= high[:, None]))
                drawn: Floats = _choose(masses, uniform[:, at, 0]) * 1.0
            else:
                masses, drawn = _draw_number(
                    setting_range, head, sums[:, width + at], spans[:, :, at], uniform[:, at]
                )
            codes[:, at] = np.minimum(np.maximum(drawn, low), high)
            logs += np.where(np.isfinite(low) | np.isfinite(high), np.log(masses.sum(1) + 1e-300), 0)
            trunk = trunk + self._layer(f"earlier.{at}", told(setting_range, codes[:, at]))
        return codes, logs


def _choose(masses: Floats, uniform: Floats) -> Ints:
    sums = masses.cumsum(1)
    return (sums < (1 - uniform[:, None]) * sums[:, -1:]).sum(1)


def _draw_number(
    setting_range: SettingRange, head: Floats, straight: Floats, span: Floats, uniform: Floats
) -> tuple[Floats, Floats]:
    """Each normal's mass within the span, and a value there."""
    logits, means, logs = head.reshape(len(head), 3, NORMALS).swapaxes(0, 1)
    means, spreads = means + straight[:, None], np.exp(logs.clip(-5, 2))
    first, last = (stretch_scores(setting_range, *span)[:, :, None] - means) / spreads
    # The mass is taken in the tail where that is exact.
    masses = softmax(logits, 1) * np.where(first > 0, ndtr(-first) - ndtr(-last), ndtr(last) - ndtr(first))
    chosen = np.arange(len(head)), _choose(masses, uniform[:, 0])
    first, last = first[chosen], last[chosen]
    z = ndtri(ndtr(first) + uniform[:, 1] * (ndtr(last) - ndtr(first))).clip(first, last)
    return masses, setting_range.numbers(ndtr(means[chosen] + spreads[chosen] * z))
