"""The paper's value model: a network stands in for the score of the amounts, given the mask (section 4.2)."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine import ornstein_uhlenbeck
from burgerctl.engine.devices import send
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.noise import Noise
from burgerctl.engine.stage import FittedStatistics, GuidanceTarget, ScoreStage, TrainingSet


class PaperScore(ScoreStage, TrainableStage):
    """An MLP that predicts the noise in standardised Box-Cox amounts, from them, the mask and the time."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        n = len(names)
        self.process = ornstein_uhlenbeck.OrnsteinUhlenbeck(
            config.beta_min, config.beta_max, config.diffusion_steps
        )
        widths = [2 * n + 1] + [config.width] * config.layers
        self.hidden = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(widths))
        self.last = nn.Linear(config.width, n)
        # `typical` is the geometric mean of the amounts, and `spread` the std of the transformed ones.
        self.box_cox = FittedStatistics(typical=(n,), power=(n,), mean=(n,), spread=(n,), low=(n,), high=(n,))

    def prepare(self, corpus: TrainingSet) -> None:
        """Fit a Box-Cox transform and a standardisation to each ingredient's non-zero amounts."""
        from scipy import special, stats

        fit = self.box_cox
        for i in range(len(self.names)):
            amounts = corpus.recipes.amounts[corpus.recipes.indices == i]
            fit["typical"][i] = np.exp(np.log(amounts).mean())
            amounts = amounts / fit["typical"][i]
            varies = amounts.max() > amounts.min() * 1.001
            # A few values can be fitted best by an absurd power.
            power = np.clip(stats.boxcox_normmax(amounts, method="mle"), -2, 2) if varies else 1.0
            values = special.boxcox(amounts, power)
            fit["power"][i], fit["mean"][i] = power, values.mean()
            fit["spread"][i] = values.std() if varies else 1e-6
            # The inverse has a pole, so results are held within a factor of two of the data's range.
            fit["low"][i], fit["high"][i] = special.boxcox([amounts.min() / 2, amounts.max() * 2], power)

    def encode(self, recipes: Recipes, rng: Generator | None = None) -> Floats:
        from scipy import special

        fit, i = self.box_cox, recipes.indices
        values = special.boxcox(recipes.amounts / fit["typical"][i], fit["power"][i])
        return np.clip((values - fit["mean"][i]) / fit["spread"][i], -50, 50)

    def decode(self, recipes: Recipes, scores: Floats) -> Floats:
        from scipy import special

        fit, i = self.box_cox, recipes.indices
        values = np.clip(scores * fit["spread"][i] + fit["mean"][i], fit["low"][i], fit["high"][i])
        return special.inv_boxcox(values, fit["power"][i]) * fit["typical"][i]

    def forward(self, mask: Tensor, w: Tensor, t: Tensor) -> Tensor:
        """Predict the noise in w, which is -√σ times the score. Absent ingredients are held at zero."""
        h = torch.cat([mask, w * mask, t], 1)
        for layer in self.hidden:
            h = layer(h).relu()
        return self.last(h).float() * mask

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        """Denoising score matching, weighted by σ, which has the same minimum as the paper's loss."""
        recipes = batch.recipes
        mask = send(recipes.masks(), self.device).float()
        clean = send(recipes.dense(self.encode(recipes)), self.device)
        noise = send(recipes.dense(rng.standard_normal(len(recipes.indices))), self.device)
        t = send(rng.uniform(self.process.time(1), 1, (len(batch), 1)), self.device)
        mu = torch.exp(-self.process.alpha(t) / 2)
        noisy = mu * clean + (1 - mu**2).sqrt() * noise
        return (self(mask, noisy, t) - noise).square().sum() / len(recipes.indices)

    def reverse(self, mask: Tensor, noisy: Tensor, start: int, noise: Noise) -> Iterator[Tensor]:
        """Yield the states w_start, ..., w_0 of the learned reversal, given the mask."""

        def score(w: Tensor, t: float) -> Tensor:
            with torch.autocast("cpu", torch.bfloat16, enabled=self.precision == torch.bfloat16):
                _, sigma = self.process.moments(t)
                return self(mask, w, w.new_full((len(w), 1), t)) / -math.sqrt(sigma)

        return ornstein_uhlenbeck.reverse(self.process, score, noisy, start, noise)

    def sample(
        self, streams: Sequence[Generator], masks: Recipes, target: GuidanceTarget | None = None
    ) -> Recipes:
        noise = Noise(streams, [len(masks) // len(streams)] * len(streams), self.device)
        mask = send(masks.masks(), self.device).float()
        noisy = noise.normal(len(self.names))
        (w,) = deque(self.reverse(mask, noisy, self.process.steps, noise), maxlen=1)
        scores = w[send(masks.rows, self.device), send(masks.indices, self.device)]
        return masks.with_amounts(self.decode(masks, scores.cpu().numpy()))
