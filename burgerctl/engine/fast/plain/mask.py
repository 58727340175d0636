"""The fast mask model, with what it needs to learn and to walk on a GPU."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.engine import counters
from burgerctl.engine.devices import send
from burgerctl.engine.fast.mask import NEVER, FastMask, Walk
from burgerctl.engine.fast.plain.additions import AdditionNetwork, Blend, chances, walk
from burgerctl.engine.fast.plain.padded import PaddedRecipes
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.noise import Noise, choose
from burgerctl.engine.stage import GuidanceTarget, TrainingSet


class PlainMask(FastMask, TrainableStage):
    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.network = AdditionNetwork(len(names), self.conditions.width, config)
        self.size_shift = nn.Parameter(torch.zeros(self.conditions.width, len(names) + 1))

    def prepare(self, corpus: TrainingSet) -> None:
        recipes, n = corpus.recipes, len(self.names)
        self.conditions.fit(corpus.measured)
        self.shares["prevalence"][:] = np.bincount(recipes.indices, minlength=n) / len(recipes)
        self.shares["sizes"][:] = np.bincount(recipes.sizes - self.staples.sum(), minlength=n + 1) / len(
            recipes
        )
        commonest = np.argsort(-self.shares["prevalence"] * ~self.staples, kind="stable")
        self.network.common.copy_(send(commonest[: len(self.network.common)], self.device))
        self.network.last.bias.data.copy_(send(np.log(self.shares["prevalence"]), self.device))

    def _size_logits(self, features: Tensor) -> Tensor:
        shares = send(self.shares["sizes"], self.device)
        return torch.where(shares > 0, shares.log(), NEVER) + features @ self.size_shift

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        """Cross-entropy of the next addition, from a random subset, against all those still missing."""
        device, staples = self.device, self.staples
        recipes = batch.recipes.keep(~staples[batch.recipes.indices])
        placed = (rng.random(len(recipes)) * recipes.sizes).astype(np.int64)
        shuffled = np.argsort(recipes.rows + rng.random(len(recipes.rows)))
        kept = shuffled - recipes.offsets[recipes.rows] < placed[recipes.rows]
        present = send(recipes.dense(kept), device).float()
        # A recipe counts once for each of its additions, spread evenly over the ingredients it lacks.
        share = (recipes.sizes / np.maximum(recipes.sizes - placed, 1))[recipes.rows]
        target = send(recipes.dense((~kept * share).astype(np.float32)), device)
        features, sizes = (
            send(self.conditions.thinned(batch.measured, rng), device),
            send(recipes.sizes, device),
        )
        noise = Noise([rng], [len(batch)], device) if self.training else None
        logits = self.network(present, send(placed, device), sizes, features, noise)
        loss = -(target * (logits + NEVER * (present + send(staples, device))).log_softmax(1)).sum()
        if self.conditions.count:
            seen = send(self.shares["sizes"][recipes.sizes] > 0, device)
            loss = (
                loss
                - (self._size_logits(features).log_softmax(1).gather(1, sizes[:, None])[:, 0] * seen).sum()
            )
        return loss / max(1, len(recipes.indices))

    def _blend(self, aim: GuidanceTarget | None) -> Blend:
        return [(gain, send(features, self.device)) for gain, features in self.conditions.blend(aim)]

    def walker(self, aim: GuidanceTarget | None) -> Walk:
        return partial(walk, self.network, self._blend(aim), send(~self.staples, self.device))

    def slots(self, streams: Sequence[Generator], rows: int, aim: GuidanceTarget | None) -> PaddedRecipes:
        """Lists that are drawn and stay on the device. The host learns only how many rows each step has."""
        device, n, by_size = self.device, len(self.names), self.size_chances(aim)
        largest, staples = int(np.flatnonzero(by_size)[-1]), send(np.flatnonzero(self.staples), device)
        draws = counters.uniform(streams, rows, 1 + largest, device)
        bounds = send(by_size.cumsum()[:largest], device, torch.float64)
        beyond = draws[:, :1] > bounds
        sizes, unfinished = beyond.sum(1), [count for count in beyond.sum(0).cpu().tolist() if count]
        longest_first, order = sizes.sort(descending=True, stable=True)
        picks = torch.full((len(sizes), max(1, len(unfinished))), n, device=device)
        present, draws = torch.zeros(len(sizes), n, device=device), draws[order].float().clamp_max(1 - 2**-24)
        blend, addable = self._blend(aim), send(~self.staples, device)
        for step, count in enumerate(unfinished):
            options = chances(self.network, blend, addable, present[:count], step, longest_first[:count])
            picks[:count, step] = choose(options, draws[:count, 1 + step])
            present[:count].scatter_(1, picks[:count, step, None], 1.0)
        lists = torch.cat([picks[order.argsort()], staples.expand(len(sizes), -1)], 1).sort(1).values
        return PaddedRecipes.of(lists, sizes + len(staples), sum(unfinished) + len(sizes) * len(staples))
