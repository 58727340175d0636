"""The paper's mask model: a network stands in for the clean mask in the bit-flip posterior (section 4.1)."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Ints, Recipes
from burgerctl.engine import flips
from burgerctl.engine.devices import Noise, send
from burgerctl.engine.learner import RowLoss, TrainableStage
from burgerctl.engine.paper.networks import DeviceCorpus, FrozenMlp
from burgerctl.engine.stage import GuidanceTarget, MaskStage, TrainingSet

_LEAST_PREVALENCE = 1e-6
_GPU_CELLS = 1 << 24
"""The most cells in a layer's activations on a GPU. With the paper's sizes a block has 32,768 rows."""
_GPU_ROWS = 1 << 15


class PaperMask(MaskStage, TrainableStage):
    """An MLP that predicts the clean mask x_0 from a noisy mask and its step.

    docs/paper.md explains the options `exact_step` and `own_bit`.
    """

    prevalence: Tensor
    evidence: Tensor

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        width = config.width
        self.process = flips.BitFlipProcess.resampling(
            config.beta_min, config.beta_max, config.diffusion_steps
        )
        self.time = nn.Embedding(config.diffusion_steps, width)
        nn.init.normal_(self.time.weight, std=0.02)
        self.first = nn.Linear(len(names), width)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(config.layers - 1))
        self.last = nn.Linear(width, 2 * len(names))
        if config.own_bit:
            self.register_buffer("prevalence", torch.full((len(names),), 0.5))
            q = torch.tensor(self.process.cumulative[1:], dtype=torch.float64)
            self.register_buffer("evidence", -q.logit().float(), persistent=False)
            nn.init.zeros_(self.last.weight)  # It then starts as the model of independent ingredients.
            nn.init.zeros_(self.last.bias)

    @property
    def block_rows(self) -> int:
        if self.device.type == "cpu":
            return super().block_rows
        return min(_GPU_ROWS, _GPU_CELLS // max(self.config.width, len(self.names)))

    def prepare(self, corpus: TrainingSet) -> None:
        if self.config.own_bit:
            self.prevalence.copy_(send(corpus.recipes.counts() / len(corpus), self.device))

    def forward(self, noisy: Tensor, step: Tensor) -> Tensor:
        """The log-odds of each ingredient in x_0.

        The softmax over an ingredient's two logits is the sigmoid of their difference.
        """
        h = self.first(2 * noisy - 1)
        h = (h + self.time(step - 1).to(h.dtype)).relu()
        for layer in self.hidden:
            h = layer(h).relu()
        absent, present = self.last(h).float().chunk(2, dim=1)
        if not self.config.own_bit:
            return present - absent
        own_bit = (2 * noisy - 1) * self.evidence[step - 1, None]
        return present - absent + own_bit + self.prevalence.logit(_LEAST_PREVALENCE)

    def loss_on_rows(self, corpus: TrainingSet) -> RowLoss:
        """The cross-entropy of the clean mask, predicted from the mask at a random step."""
        recipes = corpus.recipes
        masks = DeviceCorpus(recipes, np.ones((len(recipes.indices), 1), np.float32), self.device)
        flip_chances = send(np.array(self.process.cumulative)[:, None], self.device)

        def loss(rows: Ints, rng: Generator) -> Tensor:
            (clean,) = masks.dense(rows)
            step = send(rng.integers(1, self.process.steps + 1, len(rows)), self.device)
            noise = Noise(rng, len(rows), self.device)
            noisy = flips.bernoulli(flips.presence_after_flip(clean, flip_chances[step]), noise)
            return functional.binary_cross_entropy_with_logits(self(noisy, step), clean)

        return loss

    def denoiser(self) -> flips.Denoiser:
        """The network's estimate of E[x_0 | x_t], with the linear parts of `forward` folded together."""
        n, first = len(self.names), self.first
        weight, bias = (present - absent for absent, present in (p.chunk(2) for p in self.last.parameters()))
        network = FrozenMlp(
            first=2 * first.weight,
            step_biases=first.bias - first.weight.sum(1) + self.time.weight,
            hidden=self.hidden,
            last=(weight, bias),
            precision=self.precision,
        )
        if self.config.own_bit:
            log_odds_if_absent = self.prevalence.logit(_LEAST_PREVALENCE) - self.evidence[:, None]
            twice_evidence = 2 * self.evidence

        def denoise(noisy: Tensor, step: int) -> Tensor:
            inputs = functional.pad(noisy.to(self.precision), (0, network.inputs - n))
            log_odds = network(inputs, step)[:, :n].float()
            if self.config.own_bit:
                log_odds = (log_odds + log_odds_if_absent[step - 1]).addcmul_(noisy, twice_evidence[step - 1])
            return log_odds.sigmoid()

        return denoise

    def reverse(self, noisy: Tensor, start: int, noise: Noise) -> Iterator[Tensor]:
        """Yield the masks x_start, ..., x_0 of the learned reversal."""
        return flips.reverse(self.process, self.denoiser(), noisy, start, noise, self.config.exact_step)

    def sample(self, rng: Generator, rows: int, target: GuidanceTarget | None = None) -> Recipes:
        noise = Noise(rng, rows, self.device)
        noisy = (noise.uniform(len(self.names)) < 0.5).float()
        (masks,) = deque(self.reverse(noisy, self.process.steps, noise), maxlen=1)
        return Recipes.from_masks(self.names, masks.bool().cpu().numpy())
