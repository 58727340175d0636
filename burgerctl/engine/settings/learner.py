"""Learning the settings."""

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
from burgerctl.engine.devices import send
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.settings.stage import NORMALS, SettingsStage, stretch_scores, told, views
from burgerctl.engine.stage import TrainingSet


class SettingsLearner(SettingsStage, TrainableStage):
    def __init__(
        self,
        names: Sequence[str],
        conditions: int,
        config: Hyperparameters,
        setting_ranges: Sequence[SettingRange],
    ) -> None:
        super().__init__(names, conditions, config, setting_ranges)
        width = config.width
        self.inputs = nn.Parameter(
            functional.pad(0.1 * torch.randn(3 * len(names), width), (0, len(setting_ranges)))
        )
        self.condition = nn.Linear(self.conditions.width, width)
        self.earlier = nn.ModuleList(
            nn.Linear(len(d.categories) or 2, width, bias=False) for d in setting_ranges
        )
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in setting_ranges)
        self.last = nn.ModuleList(nn.Linear(width, len(d.categories) or 3 * NORMALS) for d in setting_ranges)

    def prepare(self, corpus: TrainingSet) -> None:
        """Start from each setting's own distribution, which is the answer if the recipe says nothing."""
        recipes, n = corpus.recipes, len(self.names)
        self.conditions.fit(corpus.measured)
        for values, middle, spread in zip(views(recipes), self.scales["middles"], self.scales["spreads"]):
            middle[:] = np.bincount(recipes.indices, values, n) / recipes.counts()
            squares = np.bincount(recipes.indices, (values - middle[recipes.indices]) ** 2, n)
            spread[:] = np.sqrt(squares / recipes.counts()) + 1e-3 * np.abs(middle) + 1e-30
        for setting_range, codes, last in zip(self.setting_ranges, corpus.chosen.T, self.last):
            assert isinstance(last, nn.Linear)
            counts = (
                np.bincount(codes[codes == codes].astype(int), minlength=len(setting_range.categories))
                if setting_range.categories
                else None
            )
            start = np.r_[0, 0, 0, -0.3, 0, 0.3, 0, 0, 0] if counts is None else np.log(counts + 0.1)
            last.weight.data.zero_()
            last.bias.data.copy_(torch.from_numpy(start))

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        device, width = self.device, self.config.width
        values, columns, offsets = (send(array, device) for array in self.bags(batch.recipes))
        sums = functional.embedding_bag(
            columns, self.inputs, offsets[:-1], mode="sum", per_sample_weights=values
        )
        trunk = sums[:, :width] + self.condition(send(self.conditions.thinned(batch.measured, rng), device))
        loss = torch.zeros((), dtype=torch.float64)
        for at, (setting_range, codes) in enumerate(zip(self.setting_ranges, batch.chosen.T)):
            h, given = functional.silu(trunk), np.nan_to_num(codes)
            head = self.last[at](h + functional.silu(self.hidden[at](h))).double()
            if setting_range.categories:
                logs = head.log_softmax(1).gather(1, torch.from_numpy(given).long()[:, None])[:, 0]
            else:
                logs = (_mass(setting_range, head, sums[:, width + at], given) + 1e-7).log()
            loss = loss - (logs * torch.from_numpy(codes == codes)).mean()
            trunk = trunk + self.earlier[at](send(told(setting_range, codes), device))
        return loss


def _mass(setting_range: SettingRange, head: Tensor, straight: Tensor, values: Floats) -> Tensor:
    """The mixture's, on each value's stretch."""
    logits, means, logs = head.view(len(head), 3, NORMALS).unbind(1)
    ends = torch.from_numpy(stretch_scores(setting_range, values, values))[:, :, None]
    first, last = (ends - means - straight[:, None]) / logs.clamp(-5, 2).exp()
    return (
        logits.softmax(1) * torch.where(first > 0, ndtr(-first) - ndtr(-last), ndtr(last) - ndtr(first))
    ).sum(1)
