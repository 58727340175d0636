"""The settings of a recipe, given its ingredients and amounts: a small network, one setting after another.

A category is a softmax. A number is a mixture of normals over its normal score, of which a value that many
recipes share takes a whole stretch. These chances also weigh a recipe for a setting that is fixed.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional
from torch.special import ndtr, ndtri

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.settings import Dial
from burgerctl.engine.guidance import Conditions
from burgerctl.engine.stage import Aim, Corpus, Stage, Statistics

_NORMALS = 3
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


def _scores(shares: Floats) -> Tensor:
    return ndtri(torch.from_numpy(shares).clamp(1e-12, 1 - 1e-12))


def _between(low: Tensor, high: Tensor) -> Tensor:
    """The standard normal's mass, taken in the tail where that is exact."""
    return torch.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


class SettingsStage(Stage):
    def __init__(
        self, names: Sequence[str], conditions: int, config: Hyperparameters, dials: Sequence[Dial]
    ) -> None:
        super().__init__(names, conditions, config)
        self.dials, width = dials, config.width
        self.conditions = Conditions(conditions)
        self.scales = Statistics(middles=(2, len(names)), spreads=(2, len(names)))
        # Rows by (presence, log amount or amount; ingredient). The last columns go straight to the means.
        self.inputs = nn.Parameter(functional.pad(0.1 * torch.randn(3 * len(names), width), (0, len(dials))))
        self.condition = nn.Linear(self.conditions.width, width)
        self.earlier = nn.ModuleList(nn.Linear(len(d.categories) or 2, width, bias=False) for d in dials)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in dials)
        self.last = nn.ModuleList(nn.Linear(width, len(d.categories) or 3 * _NORMALS) for d in dials)

    def prepare(self, corpus: Corpus) -> None:
        """Start from each setting's own distribution, which is the answer if the recipe says nothing."""
        recipes, n = corpus.recipes, len(self.names)
        self.conditions.fit(corpus.measured)
        for values, middle, spread in zip(_views(recipes), self.scales["middles"], self.scales["spreads"]):
            middle[:] = np.bincount(recipes.indices, values, n) / recipes.counts()
            squares = np.bincount(recipes.indices, (values - middle[recipes.indices]) ** 2, n)
            spread[:] = np.sqrt(squares / recipes.counts()) + 1e-3 * np.abs(middle) + 1e-30
        for dial, codes, last in zip(self.dials, corpus.chosen.T, self.last):
            assert isinstance(last, nn.Linear)
            counts = (
                np.bincount(codes[codes == codes].astype(int), minlength=len(dial.categories))
                if dial.categories
                else None
            )
            start = np.r_[0, 0, 0, -0.3, 0, 0.3, 0, 0, 0] if counts is None else np.log(counts + 0.1)
            last.weight.data.zero_()
            last.bias.data.copy_(torch.from_numpy(start))

    def _trunk(self, recipes: Recipes, features: Floats) -> tuple[Tensor, Tensor]:
        at, n = recipes.indices, len(self.names)
        standard = ((_views(recipes) - self.scales["middles"][:, at]) / self.scales["spreads"][:, at]).clip(
            -6, 6
        )
        sums = functional.embedding_bag(
            torch.from_numpy((at[:, None] + n * np.arange(3)).ravel()),
            self.inputs,
            torch.from_numpy(3 * recipes.offsets[:-1]),
            mode="sum",
            per_sample_weights=torch.from_numpy(np.c_[np.ones(len(at)), standard.T].ravel()).float(),
        )
        width = self.config.width
        return sums[:, :width] + self.condition(torch.from_numpy(features).float()), sums[:, width:]

    def _head(self, at: int, trunk: Tensor) -> Tensor:
        h = functional.silu(trunk)
        return self.last[at](h + functional.silu(self.hidden[at](h))).double()

    def _told(self, at: int, trunk: Tensor, codes: Floats) -> Tensor:
        """The trunk once it knows this setting, where the recipe has it."""
        dial, known, given = self.dials[at], torch.from_numpy(codes == codes)[:, None], np.nan_to_num(codes)
        if dial.categories:
            seen = functional.one_hot(torch.from_numpy(given).long(), len(dial.categories))
        else:
            middle = _scores(np.mean(dial.stretch(given, given, _NARROWEST), 0))
            seen = torch.stack([torch.ones_like(middle), middle], 1)
        return trunk + self.earlier[at]((seen * known).float())

    def _normals(
        self, at: int, head: Tensor, straight: Tensor, low: Floats, high: Floats
    ) -> tuple[Tensor, ...]:
        """Of each normal: its mass between these values, its mean and spread, and the ends in its units."""
        logits, means, logs = head.view(len(head), 3, _NORMALS).unbind(1)
        means, spreads = means + straight[:, at, None], logs.clamp(-5, 2).exp()
        first, last = (
            (_scores(end)[:, None] - means) / spreads for end in self.dials[at].stretch(low, high, _NARROWEST)
        )
        return logits.softmax(1) * _between(first, last), means, spreads, first, last

    def loss(self, batch: Corpus, rng: Generator) -> Tensor:
        trunk, straight = self._trunk(batch.recipes, self.conditions.thinned(batch.measured, rng))
        loss = torch.zeros((), dtype=torch.float64)
        for at, codes in enumerate(batch.chosen.T):
            head, given = self._head(at, trunk), np.nan_to_num(codes)
            if self.dials[at].categories:
                logs = head.log_softmax(1).gather(1, torch.from_numpy(given).long()[:, None])[:, 0]
            else:
                logs = (self._normals(at, head, straight, given, given)[0].sum(1) + 1e-7).log()
            loss = loss - (logs * torch.from_numpy(codes == codes)).mean()
            trunk = self._told(at, trunk, codes)
        return loss

    def sample(
        self, recipes: Recipes, spans: Floats, aim: Aim | None, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """Codes (recipes, settings) within `spans` (2, recipes, settings), and the log chance of that.

        `uniform` is (recipes, settings, 2).
        """
        aimed = np.full((1, self.conditions.count), np.nan) if aim is None else aim.values[None]
        trunk, straight = self._trunk(recipes, self.conditions.features(aimed))
        codes, logs = np.zeros((len(recipes), len(self.dials))), np.zeros(len(recipes))
        for at, dial in enumerate(self.dials):
            head, (low, high), draws = (
                self._head(at, trunk),
                spans[:, :, at],
                torch.from_numpy(uniform[:, at]),
            )
            if dial.categories:
                places = np.arange(len(dial.categories))
                masses = head.softmax(1) * torch.from_numpy(
                    (low[:, None] <= places) & (places <= high[:, None])
                )
            else:
                masses, *normals = self._normals(at, head, straight, low, high)
            sums = masses.cumsum(1)
            picks = (sums < (1 - draws[:, :1]) * sums[:, -1:]).sum(1)
            if dial.categories:
                codes[:, at] = picks.numpy()
            else:
                mean, spread, first, last = (part.gather(1, picks[:, None])[:, 0] for part in normals)
                z = ndtri(ndtr(first) + draws[:, 1] * (ndtr(last) - ndtr(first))).clamp(first, last)
                codes[:, at] = dial.numbers(ndtr(mean + spread * z).numpy())
            codes[:, at] = np.minimum(np.maximum(codes[:, at], low), high)
            logs += np.where(np.isfinite(low) | np.isfinite(high), np.log(sums[:, -1].numpy() + 1e-300), 0)
            trunk = self._told(at, trunk, codes[:, at])
        return codes, logs


def _views(recipes: Recipes) -> Floats:
    return np.stack([np.log(recipes.amounts), recipes.amounts])
