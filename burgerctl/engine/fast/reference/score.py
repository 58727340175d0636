"""The fast amount model in torch, for training and for sampling on a GPU."""

from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from burgerctl.data.arrays import is_on_host, to_host
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.tensors import TorchNamespace
from burgerctl.engine.devices import Noise, dropout, send
from burgerctl.engine.fast.score import MAX_CORRELATION_RECIPES, FastScore
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.normal_scores import by_ingredient
from burgerctl.engine.ornstein_uhlenbeck import Flow, probability_flow
from burgerctl.engine.stage import GuidanceTarget, TrainingSet
from burgerctl.laws.steps import find_steps
from burgerctl.machine.workers import stream

_FREE, _FREE_SCORE, _KNOWN, _KNOWN_SCORE = range(4)


class FlowNetwork(nn.Module):
    """Predicts the flow of entry i as shift_i + μ z_i gain_i, where an MLP over the whole recipe gives both.

    Each ingredient's own weights are added to weights that all share, after scaling by `trust`, a shrinkage
    factor that grows with its number of recipes. Without that the rare ingredients are memorised before the
    common ones are learned.
    """

    trust: Tensor

    def __init__(self, ingredients: int, features: int, config: Hyperparameters) -> None:
        super().__init__()
        width = config.width
        self.dropout_rate = config.dropout
        self.inputs = nn.Parameter(0.05 * torch.randn(4, ingredients, width))
        self.shared_inputs = nn.Parameter(0.05 * torch.randn(4, 1, width))
        self.register_buffer("trust", torch.ones(ingredients, 1))
        self.time = nn.Linear(3, width)
        self.condition = nn.Linear(features, width, bias=False)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(config.layers - 1))
        self.outputs = nn.Parameter(torch.zeros(ingredients, 2, width))
        self.shared_outputs = nn.Parameter(torch.zeros(1, 2, width))

    def tables(self) -> tuple[Tensor, Tensor]:
        """The weights in effect: inputs by (kind, ingredient), outputs by (ingredient, shift or gain)."""
        inputs = self.inputs * self.trust + self.shared_inputs
        # A known amount is present like any other, so its weights are an offset from a free one's.
        inputs = torch.cat([inputs[:_KNOWN], inputs[:_KNOWN] + inputs[_KNOWN:]])
        outputs = self.outputs * self.trust[:, None] + self.shared_outputs
        return inputs.flatten(0, 1), outputs.flatten(0, 1)

    def embed_time(self, mu: Tensor) -> Tensor:
        return self.time(torch.stack([mu, mu**4, (1 - mu**2).clamp_min(0).sqrt()], 1))

    def forward(
        self,
        rows: Tensor,
        indices: Tensor,
        known: Tensor,
        z: Tensor,
        mu: Tensor,
        features: Tensor,
        noise: Noise | None = None,
    ) -> Tensor:
        """The flow dz/dμ of each entry, which is zero for a known one.

        `rows`, `indices`, `known` and `z` have one value an entry, and `mu` has one a recipe.
        """
        inputs, outputs = self.tables()
        scaled_score = torch.where(known, z, z * mu[rows])
        dense = z.new_zeros(len(mu), 4, len(self.trust))
        dense[rows, _FREE + 2 * known, indices] = torch.ones_like(z)
        dense[rows, _FREE_SCORE + 2 * known, indices] = scaled_score
        h = self._hidden(dense.flatten(1) @ inputs + self.embed_time(mu) + self.condition(features), noise)
        shift, gain = self._read_out(dropout(h, self.dropout_rate, noise), outputs, rows, indices)
        return (shift + gain * scaled_score) * ~known

    def _hidden(self, first_sums: Tensor, noise: Noise | None = None) -> Tensor:
        h = functional.silu(first_sums)
        for layer in self.hidden:
            h = h + functional.silu(layer(dropout(h, self.dropout_rate, noise)))
        return h

    def _read_out(self, h: Tensor, outputs: Tensor, rows: Tensor, indices: Tensor) -> tuple[Tensor, ...]:
        pairs = (h @ outputs.T).view(-1, 2)
        return pairs.index_select(0, rows * len(self.trust) + indices).unbind(1)

    def guided_flow(
        self,
        offsets: Tensor,
        rows: Tensor,
        indices: Tensor,
        known: Tensor,
        guidance_terms: Sequence[tuple[float, Tensor]],
    ) -> Flow:
        """The weighted sum of `forward` over the terms of guidance, for recipes that are all at one μ.

        The first layer is sparse, the lists' part of it is computed once, and the last serves all terms.
        """
        inputs, outputs = self.tables()
        cells = indices + len(self.trust) * _KNOWN * known
        first_layer = partial(functional.embedding_bag, offsets=offsets[:-1], mode="sum")
        context = first_layer(cells, inputs)

        def flow(z: Tensor, mu: float) -> Tensor:
            scaled_score = torch.where(known, z, z * mu)
            score_inputs = inputs[_FREE_SCORE * len(self.trust) :]
            sums = first_layer(cells, score_inputs, per_sample_weights=scaled_score).add_(context)
            time = self.embed_time(z.new_full((1,), mu))
            terms = [
                self._hidden(sums + (time + self.condition(features))).mul_(weight)
                for weight, features in guidance_terms
            ]
            shift, gain = self._read_out(sum(terms[1:], terms[0]), outputs, rows, indices)
            return (shift + gain * scaled_score) * ~known

        return flow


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
            Noise(rng, len(batch), device) if self.training else None,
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
        states = probability_flow(flow, xp.asarray(noisy, xp.float32), signals)
        path: Any = torch.stack(list(deque(states, maxlen=None if every else 1)))
        return to_host(path) if is_on_host(noisy) else path
