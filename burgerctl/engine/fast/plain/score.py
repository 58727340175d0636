"""The fast amount model, with what it needs to learn and to flow on a GPU."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator
from torch import Tensor

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.steps import find_steps
from burgerctl.engine.devices import kept, send
from burgerctl.engine.fast.normal_scores import by_ingredient
from burgerctl.engine.fast.plain.flow_network import FlowNetwork
from burgerctl.engine.fast.plain.padded import PaddedRecipes
from burgerctl.engine.fast.score import MOST_RECIPES, FastScore, signal
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.noise import Noise
from burgerctl.engine.ornstein_uhlenbeck import probability_flow
from burgerctl.engine.stage import GuidanceTarget, TrainingSet
from burgerctl.engine.streams import stream


class PlainScore(FastScore, TrainableStage):
    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.network = FlowNetwork(len(names), self.conditions.width, config)

    def prepare(self, corpus: TrainingSet) -> None:
        self.conditions.fit(corpus.measured)
        recipes, distinct = self._counted(corpus), corpus.recipes.distinct()
        self.scores.fit(recipes)
        self.grid["steps"][:] = find_steps(by_ingredient(distinct, distinct.amounts))
        some = distinct.part(0, MOST_RECIPES)
        fit = self.whitening.fit if self.config.whiten else self.whitening.fit_shared
        fit(some, self.scores.encode(some, stream(0))[0])
        counts = distinct.counts()[:, None]
        self.network.trust.copy_(send(np.sqrt(counts / (counts + self.config.half_trust)), self.device))
        self.budget.fit(recipes, self.scores.encode(recipes, None)[1], stream(0))

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        recipes, rows = batch.recipes, batch.recipes.rows
        clean, noise = self.scores.encode(recipes, rng)[0], rng.standard_normal(len(rows))
        # Some amounts are shown clean, which teaches the others to adapt to a fixed one.
        shown = rng.random(len(batch)) * (rng.random(len(batch)) < 0.25)
        known = rng.random(len(rows)) < shown[rows]
        clean = self.whitening.whiten(recipes, clean, known)
        angle = rng.random(len(batch)) * np.pi / 2
        mu, deviation = np.cos(angle)[rows], np.sin(angle)[rows]
        noisy = np.where(known, clean, mu * clean + deviation * noise)
        flow = self.network(
            send(rows, self.device),
            send(recipes.indices, self.device),
            send(known, self.device),
            send(noisy, self.device),
            send(np.cos(angle), self.device),
            send(self.conditions.thinned(batch.measured, rng), self.device),
            Noise([rng], [len(batch)], self.device) if self.training else None,
        )
        error = send(deviation, self.device) * flow + send(mu * noise - deviation * clean, self.device)
        return (error.square() * send(~known, self.device)).sum() / max(1, int((~known).sum()))

    def _states(
        self,
        entries: Sequence[Tensor],
        noisy: Tensor,
        count: int,
        signals: list[float],
        aim: GuidanceTarget | None,
    ) -> Iterator[Tensor]:
        """`entries` are the rows, the ingredients and whether each is known, of `count` recipes."""
        blend = [(gain, send(features, self.device)) for gain, features in self.conditions.blend(aim)]

        def flow(z: Tensor, mu: float) -> Tensor:
            terms = [g * self.network(*entries, z, z.new_full((count,), mu), f) for g, f in blend]
            return sum(terms[1:], terms[0])

        return probability_flow(flow, noisy, signals)

    def reverse(
        self,
        masks: Recipes,
        noisy: Floats,
        signals: list[float],
        aim: GuidanceTarget | None,
        every: bool = False,
    ) -> Floats:
        *entries, z = (
            send(x, self.device) for x in (masks.rows, masks.indices, ~np.isnan(masks.amounts), noisy)
        )
        return kept(self._states(entries, z, len(masks), signals, aim), every).cpu().numpy()

    def white_scores(self, slots: PaddedRecipes, noise: Tensor, aim: GuidanceTarget | None) -> Tensor:
        """`reverse` for lists on the device."""
        count, width = slots.indices.shape
        entries = slots.places // width, slots.flat(slots.indices), ~slots.flat(slots.filled)
        signals = signal(1, self.config.diffusion_steps)
        states = self._states(entries, slots.flat(noise).float(), count, signals, aim)
        return slots.padded(kept(states, False)[0].double())
