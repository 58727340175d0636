"""The fast mask model in torch, for training and for sampling on a GPU."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.engine import counters
from burgerctl.engine.devices import send
from burgerctl.engine.fast.mask import IMPOSSIBLE_LOGIT, FastMask, Walk
from burgerctl.engine.fast.plain.additions import (
    AdditionNetwork,
    GuidanceTerms,
    next_ingredient_chances,
    walk,
)
from burgerctl.engine.fast.plain.padded import PaddedRecipes
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.noise import Noise, draw_categorical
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

    def _guidance_terms(self, target: GuidanceTarget | None) -> GuidanceTerms:
        return [
            (weight, send(features, self.device))
            for weight, features in self.conditions.guidance_terms(target)
        ]

    def build_walker(self, target: GuidanceTarget | None) -> Walk:
        return partial(walk, self.network, self._guidance_terms(target), send(~self.staples, self.device))

    def sample_padded(
        self, streams: Sequence[Generator], rows: int, target: GuidanceTarget | None
    ) -> PaddedRecipes:
        """Sample lists that stay on the device. The host learns only how many rows each step has."""
        device = self.device
        n = len(self.names)
        size_chances = self.size_chances(target)
        largest = int(np.flatnonzero(size_chances)[-1])
        staples = send(np.flatnonzero(self.staples), device)
        uniform = counters.uniform(streams, rows, 1 + largest, device)  # for the size, and then for each step
        size_cdf = send(size_chances.cumsum()[:largest], device, torch.float64)
        takes_step = uniform[:, :1] > size_cdf
        sizes = takes_step.sum(1)
        rows_per_step = [count for count in takes_step.sum(0).cpu().tolist() if count]
        # Rows are sorted longest first, so that the unfinished ones are always a prefix.
        sorted_sizes, order = sizes.sort(descending=True, stable=True)
        picks = torch.full((len(sizes), max(1, len(rows_per_step))), n, device=device)
        present = torch.zeros(len(sizes), n, device=device)
        uniform = uniform[order].float().clamp_max(1 - 2**-24)
        guidance_terms = self._guidance_terms(target)
        addable = send(~self.staples, device)
        for step, count in enumerate(rows_per_step):
            chances = next_ingredient_chances(
                self.network, guidance_terms, addable, present[:count], step, sorted_sizes[:count]
            )
            picks[:count, step] = draw_categorical(chances, uniform[:count, 1 + step])
            present[:count].scatter_(1, picks[:count, step, None], 1.0)
        lists = torch.cat([picks[order.argsort()], staples.expand(len(sizes), -1)], 1).sort(1).values
        entries = sum(rows_per_step) + len(sizes) * len(staples)
        return PaddedRecipes.from_table(lists, sizes + len(staples), entries)
