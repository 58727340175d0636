"""The settings network in torch, for training."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional
from torch.special import ndtr

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats
from burgerctl.data.settings import SettingRange
from burgerctl.data.summary import HIDDEN_LOG_STD, are_hidden, coarsened
from burgerctl.engine.devices import send
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.settings.stage import (
    COMPONENTS,
    SettingsStage,
    amount_features,
    score_intervals,
    setting_features,
)
from burgerctl.engine.stage import TrainingSet

_IGNORED_SPREAD = 1e30
"""Standardised by this, an amount of which nothing was learned has no effect."""


class SettingsLearner(SettingsStage, TrainableStage):
    """`SettingsStage` with torch parameters. It is trained on the CPU."""

    def __init__(
        self,
        names: Sequence[str],
        conditions: int,
        config: Hyperparameters,
        setting_ranges: Sequence[SettingRange],
    ) -> None:
        super().__init__(names, conditions, config, setting_ranges)
        width = config.width
        trunk_weights = 0.1 * torch.randn(3 * len(names), width)
        self.inputs = nn.Parameter(functional.pad(trunk_weights, (0, len(setting_ranges))))
        self.condition = nn.Linear(self.conditions.width, width)
        self.earlier = nn.ModuleList(
            nn.Linear(len(setting.categories) or 2, width, bias=False) for setting in setting_ranges
        )
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in setting_ranges)
        self.last = nn.ModuleList(
            nn.Linear(width, len(setting.categories) or 3 * COMPONENTS) for setting in setting_ranges
        )

    def prepare(self, corpus: TrainingSet) -> None:
        """Fit the inputs' scales, and start each setting at its marginal distribution.

        That is the right answer if the recipe says nothing about the setting.
        """
        recipes = coarsened(corpus.recipes)
        n = len(self.names)
        counts = recipes.counts().clip(1)  # A tuned model has ingredients that its table lacks.
        self.conditions.fit(corpus.measured)
        for values, mean, std in zip(
            amount_features(recipes), self.scales["middles"], self.scales["spreads"]
        ):
            mean[:] = np.bincount(recipes.indices, values, n) / counts
            squares = np.bincount(recipes.indices, (values - mean[recipes.indices]) ** 2, n)
            std[:] = np.sqrt(squares / counts) + 1e-3 * np.abs(mean) + 1e-30
            std[recipes.counts() == 0] = _IGNORED_SPREAD
        least_spreads = HIDDEN_LOG_STD * np.stack([np.ones(n), self.scales["middles"][1]])
        np.maximum(
            self.scales["spreads"], least_spreads * are_hidden(corpus.recipes), out=self.scales["spreads"]
        )
        for setting_range, codes, last in zip(self.setting_ranges, corpus.setting_codes.T, self.last):
            assert isinstance(last, nn.Linear)
            if setting_range.categories:
                known_codes = codes[~np.isnan(codes)].astype(int)
                bias = np.log(np.bincount(known_codes, minlength=len(setting_range.categories)) + 0.1)
            else:
                bias = np.r_[0, 0, 0, -0.3, 0, 0.3, 0, 0, 0]  # the components' logits, means and log stds
            last.weight.data.zero_()
            last.bias.data.copy_(torch.from_numpy(bias))

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        """The negative log-likelihood of each setting, given those before it. Missing values add nothing."""
        device, width = self.device, self.config.width
        values, columns, offsets = (send(array, device) for array in self.sparse_inputs(batch.recipes))
        sums = functional.embedding_bag(
            columns, self.inputs, offsets[:-1], mode="sum", per_sample_weights=values
        )
        trunk = sums[:, :width] + self.condition(
            send(self.conditions.features_with_dropout(batch.measured, rng), device)
        )
        loss = torch.zeros((), dtype=torch.float64)
        for k, (setting_range, codes) in enumerate(zip(self.setting_ranges, batch.setting_codes.T)):
            filled_codes = np.nan_to_num(codes)
            h = functional.silu(trunk)
            head = self.last[k](h + functional.silu(self.hidden[k](h))).double()
            if setting_range.categories:
                log_chances = -functional.cross_entropy(
                    head, torch.from_numpy(filled_codes).long(), reduction="none"
                )
            else:
                masses = _interval_mass(setting_range, head, sums[:, width + k], filled_codes)
                log_chances = (masses + 1e-7).log()
            loss = loss - (log_chances * torch.from_numpy(~np.isnan(codes))).mean()
            features = setting_features(setting_range, _with_gaps_filled(codes, rng))
            trunk = trunk + self.earlier[k](send(features, device))
        return loss


def _with_gaps_filled(codes: Floats, rng: Generator) -> Floats:
    """Give each missing value another row's, since sampling draws every setting before the next.

    A route that has no oven would otherwise be learned only beside a missing heat, and never be drawn.
    """
    is_missing = np.isnan(codes)
    if is_missing.all() or not is_missing.any():
        return codes
    return np.where(is_missing, rng.choice(codes[~is_missing], len(codes)), codes)


def _interval_mass(setting_range: SettingRange, head: Tensor, linear_term: Tensor, values: Floats) -> Tensor:
    """The mixture's probability of each value's interval of normal scores."""
    logits, means, log_stds = head.view(len(head), 3, COMPONENTS).unbind(1)
    ends = torch.from_numpy(score_intervals(setting_range, values, values))[:, :, None]
    lower, upper = (ends - means - linear_term[:, None]) / log_stds.clamp(-5, 2).exp()
    weights = logits.softmax(1)
    masses = torch.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))
    return (weights * masses).sum(1)
