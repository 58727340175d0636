"""Sampling that leans towards a rare event, with the weights that undo the lean (the cross-entropy method).

The lean is a factor on each ingredient's chance, other chances for the sizes, and a shift of each
ingredient's noise. All three keep the ratio of the model's density to the leaning one exact.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.fast.normal_scores import normal_cdf
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.stage import GuidanceTarget

_LARGEST_LOG_FACTOR = 9.0
_LARGEST_SHIFT = 4.0
_SIGNIFICANT = 1.5


def effective_number(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def _believed(estimates: Floats, errors: Floats) -> Floats:
    """Zero for an estimate that chance could explain: each needless lean spreads the weights further."""
    return estimates * (1 - (_SIGNIFICANT * errors) ** 2 / (estimates**2 + 1e-300)).clip(0)


@dataclass(frozen=True)
class LatentNoise:
    """The standard normal numbers behind some recipes' amounts: one an entry, and one a recipe's budget."""

    entries: Floats
    budgets: Floats

    @classmethod
    def join(cls, parts: list["LatentNoise"]) -> "LatentNoise | None":
        if not parts:
            return None
        return cls(np.concatenate([p.entries for p in parts]), np.concatenate([p.budgets for p in parts]))


@dataclass(frozen=True)
class Tilt:
    log_factors: Floats
    sizes: Floats
    shifts: Floats
    """One for each ingredient, and last the budget's."""

    @classmethod
    def none(cls, ingredients: int, sizes: Floats) -> "Tilt":
        return cls(
            np.zeros(ingredients), np.pad(sizes, (0, ingredients + 1 - len(sizes))), np.zeros(ingredients + 1)
        )

    def weigh(
        self, stage: FastScore, lists: Recipes, aim: GuidanceTarget | None, rng: Generator
    ) -> tuple[Recipes, LatentNoise, Floats]:
        """The lists with amounts, the noise that gave them, and their log weights."""
        shift = self.shifts[lists.indices] * np.isnan(lists.amounts)
        noises = LatentNoise(
            shift + rng.standard_normal(len(shift)), self.shifts[-1] + rng.standard_normal(len(lists))
        )
        logs = lists.sum_rows(shift * (shift / 2 - noises.entries))
        logs += self.shifts[-1] * (self.shifts[-1] / 2 - noises.budgets)
        scores = stage.integrate(lists, noises.entries, aim)
        return stage.finish(lists, scores, normal_cdf(noises.budgets)), noises, logs

    def towards(self, recipes: Recipes, noises: LatentNoise | None, weights: Floats, staples: int) -> "Tilt":
        """The tilt whose recipes are on average like these ones, weighted, which this tilt gave."""
        n, weights = len(recipes.names), weights / weights.sum()
        evidence, each = effective_number(weights), weights[recipes.rows]
        now, wanted = recipes.counts() / len(recipes), np.bincount(recipes.indices, each, n)
        doubt = 0.5 / evidence
        # -log(1 - p) is the rate of an event that happens at least once with chance p.
        shares = (np.stack([wanted, now]).clip(0, 1) + doubt) / (1 + 2 * doubt)
        rates, middle = -np.log1p(-shares), shares.mean(0)
        errors = np.sqrt(middle / (1 - middle) / evidence) / -np.log1p(-middle)
        factors = _believed(self.log_factors + np.log(rates[0] / rates[1]).clip(-2, 2), errors.clip(max=1))
        sizes = np.bincount(recipes.sizes - staples, weights, len(self.sizes))
        sizes = (0.6 * sizes + 0.1 * (np.roll(sizes, 1) + np.roll(sizes, -1)) + 0.2 * self.sizes) * (
            self.sizes > 0
        )
        shifts = self.shifts
        if noises is not None:
            places = np.append(recipes.indices, np.full(len(recipes), n))
            each, noise = np.append(each, weights), np.append(noises.entries, noises.budgets)
            mass = np.bincount(places, each, n + 1) + 1e-300
            errors = np.sqrt(np.bincount(places, each**2, n + 1)) / mass
            shifts = _believed(np.bincount(places, each * noise, n + 1) / mass, errors)
        factors = factors.clip(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)
        return Tilt(factors, sizes / sizes.sum(), shifts.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT))

    def softened(self, power: float) -> "Tilt":
        return Tilt(power * self.log_factors, self.sizes, power * self.shifts)
