"""The fast amount model: the variance-preserving process on normal scores, reversed in a few steps.

The process runs to pure noise and is indexed by its signal μ alone. The network predicts the flow dz/dμ,
which is zero for independent ingredients, so weight decay shrinks towards the right marginals. It is
trained on the velocity, -√σ times the flow.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Bools, Floats, Recipes
from burgerctl.engine.fast.budget import Budget
from burgerctl.engine.fast.kernels.flow import FlowKernel
from burgerctl.engine.fast.normal_scores import NormalScores, by_ingredient, normal_cdf
from burgerctl.engine.fast.ratios import RatioLaws
from burgerctl.engine.fast.ties import TiedAmounts
from burgerctl.engine.fast.whitening import Whitening, pair_correlations
from burgerctl.engine.guidance import Conditions, GuidanceCache
from burgerctl.engine.stage import (
    GuidanceTarget,
    OptionalStatistics,
    ScoreStage,
    Shapes,
    TrainingSet,
    layer_shapes,
)

_KNOTS = np.linspace(-3, 3, 13)
_FEW_INGREDIENTS = 48
MOST_RECIPES = 20_000
_CALIBRATION_ROUNDS = 8
_CALIBRATION_ENTRIES = 1_000_000


def signal(start: float, steps: int) -> list[float]:
    """μ from the share `start` of the way to noise back to the data, in equal angles: μ = cos(π t / 2)."""
    return np.cos(np.linspace(start, 0, steps + 1) * np.pi / 2).tolist()


class FastScore(ScoreStage):
    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        n = len(names)
        self.conditions = Conditions(conditions)
        self.scores = NormalScores(n)
        self.budget = Budget(n)
        self.whitening = Whitening(n)
        self.ratios = RatioLaws(n)
        self.ties = TiedAmounts(n)
        self.grid = OptionalStatistics(steps=(n,))
        self._flows: GuidanceCache[FlowKernel] = GuidanceCache()

    def shapes(self) -> Shapes:
        n, width = len(self.names), self.config.width
        network = layer_shapes("time", 3, width) | {"condition.weight": (width, self.conditions.width)}
        for layer in range(self.config.layers - 1):
            network |= layer_shapes(f"hidden.{layer}", width, width)
        network |= {"inputs": (4, n, width), "shared_inputs": (4, 1, width), "trust": (n, 1)}
        network |= {"outputs": (n, 2, width), "shared_outputs": (1, 2, width)}
        return {f"network.{name}": shape for name, shape in network.items()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self._flows.clear()

    @property
    def total(self) -> float | None:
        return self.budget.total

    @property
    def steps(self) -> Floats:
        return self.grid["steps"]

    @property
    def variance(self) -> Floats:
        table = self.scores["table"]
        return self.budget["variance"] * (table[:, 0] < table[:, -1])

    def _counted(self, corpus: TrainingSet) -> Recipes:
        return corpus.tempered() if self.config.temper_repeats else corpus.recipes

    def encode(self, recipes: Recipes, rng: Generator | None = None) -> Floats:
        return self.whitening.whiten(recipes, self.scores.encode(recipes, rng)[0])

    def decode(self, recipes: Recipes, scores: Floats) -> Floats:
        return self.scores.decode(recipes.indices, self.whitening.colour(recipes, scores))[0]

    def integrate(self, masks: Recipes, noise: Floats, aim: GuidanceTarget | None) -> Floats:
        """Scores from noise, with the amounts that `masks` gives held where they are."""
        known = ~np.isnan(masks.amounts)
        if known.any():
            noise = noise.copy()
            noise[known] = self.encode(masks.keep(known))
        (white,) = self.reverse(masks, noise, signal(1, self.config.diffusion_steps), aim)
        return self.whitening.colour(masks, white, known)

    def _flow(self, aim: GuidanceTarget | None) -> FlowKernel:
        network = {name.removeprefix("network."): array for name, array in self.weights.items()}
        return FlowKernel(network, self.conditions.blend(aim))

    def reverse(
        self,
        masks: Recipes,
        noisy: Floats,
        signals: list[float],
        aim: GuidanceTarget | None,
        every: bool = False,
    ) -> Floats:
        """(steps, entries) scores: at `every` signal, or at the last alone."""
        return self._flows.get(aim, self._flow)(masks, ~np.isnan(masks.amounts), noisy, signals, every)

    def finish(self, masks: Recipes, scores: Floats, draw: Floats) -> Recipes:
        """Amounts from unwhitened scores. `draw` is uniform, one a recipe, and picks its budget."""
        free: Bools = np.isnan(masks.amounts)
        amounts, tied = self.scores.decode(masks.indices, self.ties.regroup(masks, scores), calibrated=True)
        drafted = masks.with_amounts(np.where(free, amounts, masks.amounts))
        drafted = masks.with_amounts(self.budget.impose(drafted, tied & free, free, draw))
        if not self.ratios.exist:
            return drafted
        freedom = self.variance[masks.indices] * free * np.where(tied, 0.1, 1)
        return masks.with_amounts(self.ratios.impose(drafted, freedom, self.total is not None))

    def vary(
        self, masks: Recipes, before: Floats, level: float, aim: GuidanceTarget | None, rng: Generator
    ) -> Recipes:
        """Amounts noised this share of the way from those `before`, and reversed. New ones start from noise.

        A variation keeps the size of its original, unless the corpus has one exact total.
        """
        known, had = ~np.isnan(masks.amounts), before > 0
        signals = signal(level, max(2, round(2 * level * self.config.diffusion_steps)))
        # The new ingredients are drawn given the old, and all are whitened as they were in training.
        clean: Floats = rng.standard_normal(len(before))
        clean[had] = self.encode(masks.with_amounts(before).keep(had), rng)
        clean = self.whitening.whiten(masks, self.whitening.colour(masks, clean, had), known)
        noisy = signals[0] * clean + np.sqrt(1 - signals[0] ** 2) * rng.standard_normal(len(clean))
        noisy[known] = self.encode(masks.keep(known))
        (white,) = self.reverse(masks, noisy, signals, aim)
        scores = self.whitening.colour(masks, white, known)
        if level == 1 or self.total is not None:
            return self.finish(masks, scores, rng.random(len(masks)))
        varied = masks.with_amounts(
            np.where(known, masks.amounts, self.scores.decode(masks.indices, scores)[0])
        )
        return masks.with_amounts(self.ratios.impose(varied, self.variance[masks.indices] * ~known, False))

    def sample(
        self, streams: Sequence[Generator], masks: Recipes, aim: GuidanceTarget | None = None
    ) -> Recipes:
        rows = len(masks) // len(streams)
        entries = np.diff(masks.offsets[::rows]).tolist()
        noise = np.concatenate([rng.standard_normal(size, np.float32) for rng, size in zip(streams, entries)])
        draw = np.concatenate([rng.random(rows) for rng in streams])
        return self.finish(masks, self.integrate(masks, noise, aim), draw)

    def calibrate(self, corpus: TrainingSet, rng: Generator) -> None:
        """Bend each ingredient's scores until finished samples have normal ones, and the right mean.

        Then find the ratios that they still take out of range.
        """
        recipes, n = self._counted(corpus), len(self.names)
        rows = rng.integers(len(recipes), size=max(1, int(_CALIBRATION_ENTRIES / recipes.sizes.mean())))
        masks = recipes.take(rows)
        masks = masks.with_amounts(np.full(len(masks.indices), np.nan))
        parts = [
            self.integrate(p, rng.standard_normal(len(p.indices)), None)
            for p in masks.parts(min(2048, 2**20 // n))
        ]
        scores, draw = np.concatenate(parts), rng.random(len(masks))
        offsets = np.zeros((n, len(_KNOTS)))
        counts = np.bincount(masks.indices, minlength=n)[:, None]
        # A quantile with few samples beyond it is hardly moved.
        beyond = counts * normal_cdf(-np.abs(_KNOTS))
        for _ in range(_CALIBRATION_ROUNDS):
            found = by_ingredient(masks, self.scores.encode(self.finish(masks, scores, draw), rng)[0])
            quantiles = np.array([np.quantile(f, normal_cdf(_KNOTS)) if len(f) else _KNOTS for f in found])
            offsets += 0.7 * beyond / (beyond + 50) * (_KNOTS - quantiles)
            self.scores.warp(_KNOTS, offsets.clip(-1, 1))
        if not self.config.whiten:  # moving a score alone would break a tight law
            self.ties.fit(recipes, masks, scores, self.scores)
        # A budget cuts off the long tails that hold up the means, and totals and costs are made of means.
        wanted = np.bincount(recipes.indices, recipes.amounts, n) / np.bincount(recipes.indices, minlength=n)
        for _ in range(_CALIBRATION_ROUNDS):
            sums = np.bincount(masks.indices, self.finish(masks, scores, draw).amounts, n)
            self.scores.stretch(np.log((counts[:, 0] + 1) * wanted / (sums + wanted)).clip(-0.05, 0.05))
        self.ratios.fit(recipes, self.finish(masks, scores, draw))


def may_be_tight(recipes: Recipes) -> bool:
    """Whether a deeper network is likely to pay: few ingredients, or two amounts that surely go together."""
    if len(recipes.names) <= _FEW_INGREDIENTS:
        return True
    some = recipes.distinct().part(0, MOST_RECIPES)
    return bool(pair_correlations(some, np.log(some.amounts))[2].max() > np.arctanh(0.7))
