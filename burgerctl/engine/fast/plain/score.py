"""The fast amount model in torch, for training and for sampling on a GPU."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from torch import Tensor

from burgerctl.data.arrays import is_on_host, to_host
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.laws.steps import find_steps
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.tensors import TorchNamespace
from burgerctl.engine.devices import kept, send
from burgerctl.engine.fast.plain.flow_network import FlowNetwork
from burgerctl.engine.fast.score import MAX_CORRELATION_RECIPES, FastScore
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.noise import Noise
from burgerctl.engine.normal_scores import by_ingredient
from burgerctl.engine.ornstein_uhlenbeck import probability_flow
from burgerctl.engine.stage import GuidanceTarget, TrainingSet
from burgerctl.engine.workers import stream


class PlainScore(FastScore, TrainableStage):
    """`FastScore` with a torch network."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.network = FlowNetwork(len(names), self.conditions.width, config)

    def prepare(self, corpus: TrainingSet) -> None:
        self.conditions.fit(corpus.measured)
        recipes = self._marginal_recipes(corpus)
        distinct = corpus.recipes.distinct()
        self.scores.fit(recipes)
        self.grid["steps"][:] = find_steps(by_ingredient(distinct, distinct.amounts))
        sample = distinct.part(0, MAX_CORRELATION_RECIPES)
        fit = self.whitening.fit if self.config.whiten else self.whitening.fit_shared
        fit(sample, self.scores.encode(sample, stream(0))[0])
        counts = distinct.counts()[:, None]
        self.network.trust.copy_(send(np.sqrt(counts / (counts + self.config.half_trust)), self.device))
        _, tied = self.scores.encode(recipes, None)
        self.budget.fit(recipes, tied, stream(0))

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        """The mean squared error of the velocity μ noise - √σ clean, which the network gives as -√σ flow."""
        recipes, rows, device = batch.recipes, batch.recipes.rows, self.device
        clean, _ = self.scores.encode(recipes, rng)
        noise = rng.standard_normal(len(rows))
        # Some amounts are shown clean, which teaches the others to adapt to a fixed one.
        known_share = rng.random(len(batch)) * (rng.random(len(batch)) < 0.25)
        known = rng.random(len(rows)) < known_share[rows]
        clean = self.whitening.whiten(recipes, clean, known)
        angle = rng.random(len(batch)) * np.pi / 2
        mu, std = np.cos(angle)[rows], np.sin(angle)[rows]
        noisy = np.where(known, clean, mu * clean + std * noise)
        flow = self.network(
            send(rows, device),
            send(recipes.indices, device),
            send(known, device),
            send(noisy, device),
            send(np.cos(angle), device),
            send(self.conditions.features_with_dropout(batch.measured, rng), device),
            Noise([rng], [len(batch)], device) if self.training else None,
        )
        velocity = mu * noise - std * clean
        error = send(std, device) * flow + send(velocity, device)
        return (error.square() * send(~known, device)).sum() / max(1, int((~known).sum()))

    def _solve(
        self, masks: Recipes, noisy: Floats, signals: list[float], target: GuidanceTarget | None, every: bool
    ) -> Floats:
        xp = TorchNamespace(self.device)
        offsets, rows, indices = map(xp.asarray, (masks.offsets, masks.rows, masks.indices))
        known = ~xp.asarray(masks.amounts).isnan()
        guidance_terms = [
            (weight, send(features, self.device))
            for weight, features in self.conditions.guidance_terms(target)
        ]
        flow = self.network.guided_flow(offsets, rows, indices, known, guidance_terms)
        path: Any = kept(probability_flow(flow, xp.asarray(noisy, xp.float32), signals), every)
        return to_host(path) if is_on_host(noisy) else path
