"""The paper's value model: a network stands in for the score of the amounts, given the mask (section 4.2)."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.summary import HIDDEN_LOG_STD, are_hidden, coarsened
from burgerctl.engine import ornstein_uhlenbeck
from burgerctl.engine.devices import Noise, send
from burgerctl.engine.learner import RowLoss, TrainableStage
from burgerctl.engine.normal_scores import NormalScores
from burgerctl.engine.paper.networks import DeviceCorpus, FrozenMlp
from burgerctl.engine.stage import GuidanceTarget, ScoreStage, TrainingSet


class BoxCox(FittedStatistics):
    """`typical` is the geometric mean of the amounts, and `spread` the std of the transformed ones."""

    def __init__(self, ingredients: int) -> None:
        super().__init__(
            **dict.fromkeys(("typical", "power", "mean", "spread", "low", "high"), (ingredients,))
        )

    def fit(self, recipes: Recipes) -> None:
        from scipy import special, stats

        is_hidden, recipes = are_hidden(recipes), coarsened(recipes)
        for i in range(len(recipes.names)):
            amounts = recipes.amounts[recipes.indices == i]
            self["typical"][i] = np.exp(np.log(amounts).mean())
            amounts = amounts / self["typical"][i]
            varies = amounts.max() > amounts.min() * 1.001
            # A few values can be fitted best by an absurd power.
            power = np.clip(stats.boxcox_normmax(amounts, method="mle"), -2, 2) if varies else 1.0
            values = special.boxcox(amounts, power)
            self["power"][i], self["mean"][i] = power, values.mean()
            self["spread"][i] = values.std() if varies else HIDDEN_LOG_STD if is_hidden[i] else 1e-6
            # The inverse has a pole, so results are held within a factor of two of the data's range.
            self["low"][i], self["high"][i] = special.boxcox([amounts.min() / 2, amounts.max() * 2], power)

    def encode(self, recipes: Recipes) -> Floats:
        from scipy import special

        i = recipes.indices
        values = special.boxcox(recipes.amounts / self["typical"][i], self["power"][i])
        return np.clip((values - self["mean"][i]) / self["spread"][i], -50, 50)

    def decode(self, i: Ints, scores: Floats) -> Floats:
        """The amounts at these scores of the ingredients i."""
        from scipy import special

        values = np.clip(scores * self["spread"][i] + self["mean"][i], self["low"][i], self["high"][i])
        return special.inv_boxcox(values, self["power"][i]) * self["typical"][i]


class _EntryNoise(Noise):
    """Normal noise for the entries of these lists, picked from dense rows, so each recipe has its own."""

    def __init__(self, rng: Generator, lists: Recipes, device: torch.device) -> None:
        super().__init__(rng, len(lists), device)
        self._ingredients = len(lists.names)
        self._cells = send(lists.rows * self._ingredients + lists.indices, device)

    def normal(self, *shape: int) -> Tensor:
        return super().normal(self._ingredients, *shape).flatten(0, 1).index_select(0, self._cells)


class PaperScore(ScoreStage, TrainableStage):
    """An MLP that predicts the noise in standardised amounts, from them, the mask and the time.

    docs/paper.md explains the options `normal_scores` and `gaussian_skip`.
    """

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        n = len(names)
        self.process = ornstein_uhlenbeck.OrnsteinUhlenbeck(
            config.beta_min, config.beta_max, config.diffusion_steps
        )
        widths = [2 * n + 1] + [config.width] * config.layers
        self.hidden = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(widths))
        self.last = nn.Linear(config.width, n)
        if config.normal_scores:
            self.scores = NormalScores(n)
        else:
            self.box_cox = BoxCox(n)
        if config.gaussian_skip:
            for parameter in self.last.parameters():  # It then starts as the model of independent amounts.
                nn.init.zeros_(parameter)

    def prepare(self, corpus: TrainingSet) -> None:
        (self.scores if self.config.normal_scores else self.box_cox).fit(corpus.recipes)

    def encode(self, recipes: Recipes, rng: Generator | None = None) -> Floats:
        if self.config.normal_scores:
            return self.scores.encode(recipes, rng)[0]
        return self.box_cox.encode(recipes)

    def decode(self, recipes: Recipes, scores: Floats) -> Floats:
        if self.config.normal_scores:
            return self.scores.decode(recipes.indices, scores)[0]
        return self.box_cox.decode(recipes.indices, scores)

    def forward(self, mask: Tensor, w: Tensor, t: Tensor) -> Tensor:
        """Predict the noise in w, which is -√σ times the score. Absent ingredients are held at zero."""
        h = torch.cat([mask, w * mask, t], 1)
        for layer in self.hidden:
            h = layer(h).relu()
        noise = self.last(h).float()
        if self.config.gaussian_skip:
            noise = (-torch.expm1(-self.process.alpha(t))).sqrt() * (w + noise)
        return noise * mask

    def _training_values(self, recipes: Recipes) -> Floats:
        """For each entry a one and its score; with normal scores also a tie's interval of quantile levels."""
        values = np.zeros((len(recipes.indices), 4 if self.config.normal_scores else 2), np.float32)
        values[:, 0] = 1
        if self.config.normal_scores:
            values[:, 1], tied, low, high = self.scores.intervals(recipes)
            values[tied, 2], values[tied, 3] = low, high
        else:
            values[:, 1] = self.box_cox.encode(recipes)
        return values

    def loss_on_rows(self, corpus: TrainingSet) -> RowLoss:
        """Denoising score matching, weighted by σ, which has the same minimum as the paper's loss."""
        amounts = DeviceCorpus(corpus.recipes, self._training_values(corpus.recipes), self.device)
        n = len(self.names)

        def loss(rows: Ints, rng: Generator) -> Tensor:
            mask, clean, *interval = amounts.dense(rows)
            noise = Noise(rng, len(rows), self.device)
            if self.config.normal_scores:  # A tie gets a fresh score within its interval.
                low, high = interval
                level = low.lerp(high, noise.uniform(n))
                clean = torch.where(high > low, torch.special.ndtri(level), clean)
            added = noise.normal(n) * mask
            t = send(rng.uniform(self.process.time(1), 1, (len(rows), 1)), self.device)
            mu = torch.exp(-self.process.alpha(t) / 2)
            noisy = mu * clean + (1 - mu**2).sqrt() * added
            return (self(mask, noisy, t) - added).square().sum() / mask.sum()

        return loss

    def score_function(self, lists: Recipes) -> ornstein_uhlenbeck.Score:
        """The learned score of the amounts of these lists, at the times of the steps.

        Its states are (entries, 1). Most ingredients are absent, so only the network sees dense rows.
        """
        n, process = len(self.names), self.process
        first, *hidden = self.hidden
        weight, bias = first.parameters()
        times = torch.arange(1, process.steps + 1, device=self.device)[:, None] * process.time(1)
        network = FrozenMlp(
            first=weight[:, :-1],
            step_biases=bias + times * weight[:, -1],
            hidden=hidden,
            last=(self.last.weight, self.last.bias),
            precision=self.precision,
        )
        rows, columns = send(lists.rows, self.device), send(lists.indices, self.device)
        mask_cells, output_cells = rows * network.inputs + columns, rows * network.outputs + columns
        amount_cells = mask_cells + n
        inputs = torch.zeros(len(lists), network.inputs, dtype=self.precision, device=self.device)
        inputs.view(-1).index_fill_(0, mask_cells, 1)

        def score(w: Tensor, t: float) -> Tensor:
            inputs.view(-1).index_copy_(0, amount_cells, w[:, 0].to(self.precision))
            outputs = network(inputs, round(t / process.time(1)))
            output = outputs.view(-1).index_select(0, output_cells)[:, None].float()
            if self.config.gaussian_skip:
                return -(w + output)
            _, sigma = process.moments(t)
            return output / -math.sqrt(sigma)

        return score

    def reverse(self, lists: Recipes, noisy: Tensor, start: int, noise: Noise) -> Iterator[Tensor]:
        """Yield the states w_start, ..., w_0 of the learned reversal, each (the lists' entries, 1)."""
        return ornstein_uhlenbeck.reverse(self.process, self.score_function(lists), noisy, start, noise)

    def sample(self, rng: Generator, masks: Recipes, target: GuidanceTarget | None = None) -> Recipes:
        noise = _EntryNoise(rng, masks, self.device)
        (w,) = deque(self.reverse(masks, noise.normal(1), self.process.steps, noise), maxlen=1)
        return masks.with_amounts(self.decode(masks, w[:, 0].cpu().numpy()))
