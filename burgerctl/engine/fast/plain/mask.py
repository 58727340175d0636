"""The fast mask model in torch, for training and for sampling on a GPU."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.engine.devices import send
from burgerctl.engine.fast.mask import FastMask, Walk
from burgerctl.engine.fast.paths import IMPOSSIBLE_LOGIT
from burgerctl.engine.fast.plain.additions import AdditionNetwork, walk
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.noise import Noise
from burgerctl.engine.stage import GuidanceTarget, TrainingSet


class PlainMask(FastMask, TrainableStage):
    """`FastMask` with a torch network. `size_shift` learns how the conditions change the sizes' logits."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.network = AdditionNetwork(len(names), self.conditions.width, config)
        self.size_shift = nn.Parameter(torch.zeros(self.conditions.width, len(names) + 1))

    def prepare(self, corpus: TrainingSet) -> None:
        recipes = corpus.recipes
        n = len(self.names)
        self.conditions.fit(corpus.measured)
        self.shares["prevalence"][:] = np.bincount(recipes.indices, minlength=n) / len(recipes)
        size_counts = np.bincount(recipes.sizes - self.staples.sum(), minlength=n + 1)
        self.shares["sizes"][:] = size_counts / len(recipes)
        commonest = np.argsort(-self.shares["prevalence"] * ~self.staples, kind="stable")
        self.network.common.copy_(send(commonest[: len(self.network.common)], self.device))
        self.network.last.bias.data.copy_(send(np.log(self.shares["prevalence"]), self.device))

    def _size_logits(self, features: Tensor) -> Tensor:
        shares = send(self.shares["sizes"], self.device)
        return torch.where(shares > 0, shares.log(), IMPOSSIBLE_LOGIT) + features @ self.size_shift

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        """The cross-entropy of the next addition to a random subset of each recipe.

        Every ingredient that the subset lacks is a right answer. With conditions, the sizes' cross-entropy is
        added. Training adds `sparsity` times the sum of the activations, since the kernel passes over zeros.
        """
        device = self.device
        staples = self.staples
        recipes = batch.recipes.keep(~staples[batch.recipes.indices])
        placed = (rng.random(len(recipes)) * recipes.sizes).astype(np.int64)
        shuffled = np.argsort(recipes.rows + rng.random(len(recipes.rows)), kind="stable")
        in_subset = shuffled - recipes.offsets[recipes.rows] < placed[recipes.rows]
        present = send(recipes.dense(in_subset.astype(np.float32)), device)
        # A recipe counts once for each of its additions, spread evenly over the ingredients it lacks.
        entry_weights = (recipes.sizes / np.maximum(recipes.sizes - placed, 1))[recipes.rows]
        labels = send(recipes.dense((~in_subset * entry_weights).astype(np.float32)), device)
        features = send(self.conditions.features_with_dropout(batch.measured, rng), device)
        sizes = send(recipes.sizes, device)
        noise = Noise([rng], [len(batch)], device) if self.training else None
        activations = self.network.activations(present, send(placed, device), sizes, features, noise)
        logits = self.network.last(activations[-1])
        if self.is_tuned:
            logits = self.network.corrected(logits, present)
        log_chances = logits.add(present + send(staples * 1.0, device), alpha=IMPOSSIBLE_LOGIT).log_softmax(1)
        loss = -(labels * log_chances).sum()
        if self.conditions.count:
            size_is_known = send(self.shares["sizes"][recipes.sizes] > 0, device)
            log_size_chances = self._size_logits(features).log_softmax(1).gather(1, sizes[:, None])[:, 0]
            loss = loss - (log_size_chances * size_is_known).sum()
        loss = loss / max(1, len(recipes.indices))
        if self.training and self.config.sparsity:
            loss = loss + self.config.sparsity * torch.cat(activations, 1).sum(1).mean()
        return loss

    def build_walker(self, target: GuidanceTarget | None) -> Walk:
        return partial(walk, self.network, self.conditions.guidance_terms(target), self.staples)
