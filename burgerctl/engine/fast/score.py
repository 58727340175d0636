"""The fast amount model: the variance-preserving process on normal scores, reversed in a few steps.

The process runs to pure noise and is indexed by its signal μ alone. The network predicts the flow dz/dμ,
which is zero for independent ingredients, so weight decay shrinks towards the right marginals. It is
trained on the velocity, -√σ times the flow.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Bools, Floats, Recipes
from burgerctl.data.summary import coarsened
from burgerctl.engine.fast.kernels.flow import FlowKernel
from burgerctl.engine.fast.ties import TiedAmounts
from burgerctl.engine.fast.whitening import Whitening, pair_correlations
from burgerctl.engine.guidance import GuidanceTerms, GuidedStage
from burgerctl.engine.normal_scores import NormalScores, by_ingredient, normal_cdf
from burgerctl.engine.stage import GuidanceTarget, ScoreStage, Shapes, TrainingSet, layer_shapes
from burgerctl.laws.budget import Budget
from burgerctl.laws.ratios import RatioLaws

_CALIBRATION_KNOTS = np.linspace(-3, 3, 13)
_FEW_INGREDIENTS = 48
MAX_CORRELATION_RECIPES = 20_000
_CALIBRATION_ROUNDS = 8
_CALIBRATION_ENTRIES = 1_000_000
DIVERGED_SCORE = 16.0
"""A flow that takes a standard normal score beyond this has diverged."""


def signal(start: float, steps: int) -> list[float]:
    """The steps + 1 values of μ = cos(π t / 2), at equal steps from t = `start` down to 0.

    t = 1 is pure noise, and t = 0 is the data.
    """
    return np.cos(np.linspace(start, 0, steps + 1) * np.pi / 2).tolist()


class FastScore(ScoreStage, GuidedStage[FlowKernel]):
    """The fast amount model without torch, which samples by the CPU's kernel. `PlainScore` trains it.

    Noise flows to whitened normal scores. These are coloured, regrouped into ties, decoded to amounts, and
    brought within the budget and the ratios' ranges.
    """

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        n = len(names)
        self.scores = NormalScores(n)
        self.budget = Budget(n)
        self.whitening = Whitening(n)
        self.ratios = RatioLaws(n)
        self.ties = TiedAmounts(n)
        self.grid = FittedStatistics(steps=(n,))

    def shapes(self) -> Shapes:
        n, width = len(self.names), self.config.width
        network = layer_shapes("time", 3, width)
        network |= {"inputs": (4, n, width), "shared_inputs": (4, 1, width), "trust": (n, 1)}
        network |= {"outputs": (n, 2, width), "shared_outputs": (1, 2, width)}
        return self.network_shapes(**network)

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

    def are_tied(self, recipes: Recipes) -> Bools:
        return self.scores.are_tied(recipes)

    def _marginal_recipes(self, corpus: TrainingSet) -> Recipes:
        """The recipes that the amounts' distributions are fitted to."""
        return corpus.tempered() if self.config.temper_repeats else corpus.recipes

    def encode(self, recipes: Recipes, rng: Generator | None = None) -> Floats:
        return self.whitening.whiten(recipes, self.scores.encode(recipes, rng)[0])

    def decode(self, recipes: Recipes, scores: Floats) -> Floats:
        return self.scores.decode(recipes.indices, self.whitening.colour(recipes, scores))[0]

    def integrate(self, masks: Recipes, noise: Floats, target: GuidanceTarget | None) -> Floats:
        """Flow one noise value an entry to unwhitened scores. The amounts that `masks` gives stay fixed."""
        xp = masks.xp
        known = ~xp.isnan(masks.amounts)
        if known.any():
            noise = xp.copy(noise)
            noise[known] = xp.asarray(self.encode(masks.keep(known)), noise.dtype)
        (whitened,) = self.reverse(masks, noise, signal(1, self.config.diffusion_steps), target)
        return self.whitening.colour(masks, whitened, known)

    def build_solver(self, network: Arrays, guidance_terms: GuidanceTerms) -> FlowKernel:
        return FlowKernel(network, guidance_terms)

    def reverse(
        self,
        masks: Recipes,
        noisy: Floats,
        signals: list[float],
        target: GuidanceTarget | None,
        every: bool = False,
    ) -> Floats:
        """Integrate the flow along `signals`, from one whitened score an entry.

        It returns scores of shape (steps, entries), at `every` signal or else at the last alone.

        The flow is quadratic in the scores, so it can diverge for a list far longer than any in training.
        Such a recipe keeps its noise, which is the exact result for independent amounts.
        """
        xp = masks.xp
        path = self._solve(masks, noisy, signals, target, every)
        is_bounded = xp.abs(path) < DIVERGED_SCORE
        if is_bounded.all():
            return path
        has_diverged = masks.sum_rows(~is_bounded.all(0) & xp.isnan(masks.amounts)) > 0
        return xp.where(has_diverged[masks.rows], noisy, path)

    def _solve(
        self, masks: Recipes, noisy: Floats, signals: list[float], target: GuidanceTarget | None, every: bool
    ) -> Floats:
        """The solver's own result, which may not be finite."""
        return self.solver(target)(masks, ~np.isnan(masks.amounts), noisy, signals, every)

    def finish(self, masks: Recipes, scores: Floats, budget_quantile: Floats) -> Recipes:
        """Decode unwhitened scores, and impose the laws. `budget_quantile` is uniform, one a recipe."""
        xp = masks.xp
        free: Bools = xp.isnan(masks.amounts)
        amounts, tied = self.scores.decode(masks.indices, self.ties.regroup(masks, scores), calibrated=True)
        recipes = masks.with_amounts(xp.where(free, amounts, masks.amounts))
        recipes = masks.with_amounts(self.budget.impose(recipes, tied & free, free, budget_quantile))
        if not self.ratios.exist:
            return recipes
        variance = masks.look_up(self.variance) * free * xp.where(tied, 0.1, 1)
        return masks.with_amounts(self.ratios.impose(recipes, variance, self.total is not None))

    def vary(
        self,
        masks: Recipes,
        original_amounts: Floats,
        level: float,
        target: GuidanceTarget | None,
        rng: Generator,
        keep_size: bool,
    ) -> Recipes:
        """Noise the original amounts by the share `level` of the process, and reverse them.

        An entry whose original amount is zero is new, and starts from pure noise. With `keep_size`, the
        budget is not imposed.
        """
        known = ~np.isnan(masks.amounts)
        in_original = original_amounts > 0
        signals = signal(level, max(2, round(2 * level * self.config.diffusion_steps)))
        # The new ingredients are drawn given the old, and all are whitened as they were in training.
        clean: Floats = rng.standard_normal(len(original_amounts))
        clean[in_original] = self.encode(masks.with_amounts(original_amounts).keep(in_original), rng)
        clean = self.whitening.whiten(masks, self.whitening.colour(masks, clean, in_original), known)
        noisy = signals[0] * clean + np.sqrt(1 - signals[0] ** 2) * rng.standard_normal(len(clean))
        noisy[known] = self.encode(masks.keep(known))
        (whitened,) = self.reverse(masks, noisy, signals, target)
        scores = self.whitening.colour(masks, whitened, known)
        if not keep_size:
            return self.finish(masks, scores, rng.random(len(masks)))
        amounts, _ = self.scores.decode(masks.indices, scores)
        varied = masks.with_amounts(np.where(known, masks.amounts, amounts))
        variance = self.variance[masks.indices] * ~known
        return masks.with_amounts(self.ratios.impose(varied, variance, keeps_sum=False))

    def sample(self, rng: Generator, masks: Recipes, target: GuidanceTarget | None = None) -> Recipes:
        scores = self.integrate(masks, rng.standard_normal(len(masks.indices), np.float32), target)
        return self.finish(masks, scores, rng.random(len(masks)))

    def calibrate(self, corpus: TrainingSet, rng: Generator) -> None:
        """Warp each ingredient's map until finished samples have the data's quantiles and mean.

        It also fits the ties that come together, and the ratios that samples still take out of range.
        """
        recipes = self._marginal_recipes(corpus)
        n = len(self.names)
        rows = rng.integers(len(recipes), size=max(1, int(_CALIBRATION_ENTRIES / recipes.sizes.mean())))
        masks = recipes.take(rows)
        masks = masks.with_amounts(np.full(len(masks.indices), np.nan))
        batches = masks.parts(min(2048, 2**20 // n))
        scores = np.concatenate(
            [self.integrate(b, rng.standard_normal(len(b.indices)), None) for b in batches]
        )
        budget_quantile = rng.random(len(masks))

        def samples() -> Recipes:
            return self.finish(masks, scores, budget_quantile)

        knots = _CALIBRATION_KNOTS
        offsets = np.zeros((n, len(knots)))
        counts = np.bincount(masks.indices, minlength=n)[:, None]
        # A quantile with few samples beyond it is hardly moved.
        tail_counts = counts * normal_cdf(-np.abs(knots))
        for _ in range(_CALIBRATION_ROUNDS):
            columns = by_ingredient(masks, self.scores.encode(samples(), rng)[0])
            quantiles = np.array([np.quantile(c, normal_cdf(knots)) if len(c) else knots for c in columns])
            offsets += 0.7 * tail_counts / (tail_counts + 50) * (knots - quantiles)
            self.scores.warp(knots, offsets.clip(-1, 1))
        if not self.config.whiten:  # moving one score by itself would break a tight correlation
            self.ties.fit(recipes, masks, scores, self.scores)
        if not self.is_tuned:
            self._match_means(recipes, samples)
        self.ratios.fit(recipes, samples())

    def _match_means(self, recipes: Recipes, samples: Callable[[], Recipes]) -> None:
        """A budget cuts off the long tails that hold up the means, and totals and costs are made of means."""
        n = len(self.names)
        real_means = np.bincount(recipes.indices, coarsened(recipes).amounts, n) / recipes.counts()
        for _ in range(_CALIBRATION_ROUNDS):
            drawn = samples()
            sums = np.bincount(drawn.indices, drawn.amounts, n)
            log_ratios = np.log((drawn.counts() + 1) * real_means / (sums + real_means))
            self.scores.shift_log_amounts(log_ratios.clip(-0.05, 0.05))


def may_be_tight(recipes: Recipes) -> bool:
    """Whether a deeper network is likely to pay: few ingredients, or two amounts that surely correlate."""
    if len(recipes.names) <= _FEW_INGREDIENTS:
        return True
    sample = recipes.distinct().part(0, MAX_CORRELATION_RECIPES)
    _, _, z_lower_bounds = pair_correlations(sample, np.log(sample.amounts))
    return bool(z_lower_bounds.max() > np.arctanh(0.7))
