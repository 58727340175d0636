"""The chances of rare events under the fast model.

Importance sampling draws from the model with a tilt, which the cross-entropy method fits: a factor on each
ingredient's chance, other chances for the sizes, and a shift of each ingredient's noise. Under all three, the
ratio of the model's density to the proposal's is exact.

Subset simulation (Au and Beck) finds the chance that a list's amounts land in a box. Samples are a function
of standard normal noise. The box is approached through nested ones, each holding about a fifth of the one
before, and the noise is moved within each by a Markov chain that keeps it normal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.arrays import to_host
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.normal_scores import normal_cdf
from burgerctl.engine.stage import GuidanceTarget

_MAX_LOG_FACTOR = 9.0
_MAX_SHIFT = 4.0
_STANDARD_ERRORS = 1.5
PARTICLES = 1024
_LEVEL_QUANTILE = 0.2
_CHAIN_STEPS = 6
_MAX_LEVELS = 60


def effective_sample_size(weights: Floats) -> float:
    """The effective sample size (Σ w)² / Σ w² of importance weights."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def _shrink(estimates: Floats, standard_errors: Floats) -> Floats:
    """Shrink estimates, to zero if chance could explain them: a needless tilt spreads the weights."""
    return estimates * (1 - (_STANDARD_ERRORS * standard_errors) ** 2 / (estimates**2 + 1e-300)).clip(0)


@dataclass(frozen=True)
class LatentNoise:
    """The normal noise behind recipes' amounts: one number an entry, and one for each recipe's budget."""

    entries: Floats
    budgets: Floats

    def to_host(self) -> "LatentNoise":
        return LatentNoise(to_host(self.entries), to_host(self.budgets))

    @classmethod
    def join(cls, parts: list["LatentNoise"]) -> "LatentNoise | None":
        if not parts:
            return None
        return cls(np.concatenate([p.entries for p in parts]), np.concatenate([p.budgets for p in parts]))


@dataclass(frozen=True)
class Tilt:
    """How the proposal differs from the model."""

    log_factors: Floats
    """The log of the factor on each ingredient's chance."""
    sizes: Floats
    """The chance of each size."""
    shifts: Floats
    """The mean of each ingredient's noise, and last that of the budget's."""

    @classmethod
    def identity(cls, ingredients: int, sizes: Floats) -> "Tilt":
        """The tilt that changes nothing but the chances of the sizes."""
        all_sizes = np.pad(sizes, (0, ingredients + 1 - len(sizes)))
        return cls(np.zeros(ingredients), all_sizes, np.zeros(ingredients + 1))

    def sample_amounts(
        self, stage: FastScore, lists: Recipes, target: GuidanceTarget | None, rng: Generator
    ) -> tuple[Recipes, LatentNoise, Floats]:
        """Fill in amounts from shifted noise, and return the recipes, that noise and the log weights."""
        shift = lists.look_up(self.shifts) * lists.xp.isnan(lists.amounts)
        budget_shift = self.shifts[-1]
        entry_noise = shift + rng.standard_normal(len(shift))
        budget_noise = budget_shift + rng.standard_normal(len(lists))
        # log N(x; 0, 1) - log N(x; s, 1) = s (s / 2 - x)
        log_weights = lists.sum_rows(shift * (shift / 2 - entry_noise))
        log_weights += budget_shift * (budget_shift / 2 - budget_noise)
        scores = stage.integrate(lists, entry_noise, target)
        recipes = stage.finish(lists, scores, normal_cdf(budget_noise))
        return recipes, LatentNoise(entry_noise, budget_noise), log_weights

    def updated(self, recipes: Recipes, latent: LatentNoise | None, weights: Floats, staples: int) -> "Tilt":
        """One step of the cross-entropy method: the tilt whose samples match these recipes' weighted means.

        The recipes must have been drawn with this tilt. `staples` is the number of the model's staples.
        """
        n = len(recipes.names)
        weights = weights / weights.sum()
        entry_weights = weights[recipes.rows]
        sample_size = effective_sample_size(weights)

        prevalence = recipes.counts() / len(recipes)
        weighted_prevalence = np.bincount(recipes.indices, entry_weights, n)
        smoothing = 0.5 / sample_size
        shares = (np.stack([weighted_prevalence, prevalence]).clip(0, 1) + smoothing) / (1 + 2 * smoothing)
        # -log(1 - p) is the rate of an event that happens at least once with chance p.
        rates = -np.log1p(-shares)
        mean_share = shares.mean(0)
        standard_errors = np.sqrt(mean_share / (1 - mean_share) / sample_size) / -np.log1p(-mean_share)
        log_factors = self.log_factors + np.log(rates[0] / rates[1]).clip(-2, 2)
        log_factors = _shrink(log_factors, standard_errors.clip(max=1)).clip(
            -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR
        )

        histogram = np.bincount(recipes.sizes - staples, weights, len(self.sizes))
        neighbours = np.roll(histogram, 1) + np.roll(histogram, -1)
        sizes = (0.6 * histogram + 0.1 * neighbours + 0.2 * self.sizes) * (self.sizes > 0)

        shifts = self.shifts
        if latent is not None:
            # The budget's noise counts as that of one more ingredient, which every recipe holds.
            columns = np.append(recipes.indices, np.full(len(recipes), n))
            noise = np.append(latent.entries, latent.budgets)
            noise_weights = np.append(entry_weights, weights)
            mass = np.bincount(columns, noise_weights, n + 1) + 1e-300
            standard_errors = np.sqrt(np.bincount(columns, noise_weights**2, n + 1)) / mass
            shifts = _shrink(np.bincount(columns, noise_weights * noise, n + 1) / mass, standard_errors)
        return Tilt(log_factors, sizes / sizes.sum(), shifts.clip(-_MAX_SHIFT, _MAX_SHIFT))

    def softened(self, power: float) -> "Tilt":
        """This tilt with its log factors and its shifts multiplied by `power`."""
        return Tilt(power * self.log_factors, self.sizes, power * self.shifts)


def chance_within(
    distance: Callable[[Floats], Floats], dimensions: int, rng: Generator
) -> tuple[float, float]:
    """Estimate P(distance(noise) <= 1) for standard normal noise.

    It also returns the chance of the smallest box that was reached, which is of use if the estimate is zero.
    """
    noise = rng.standard_normal((PARTICLES, dimensions))
    distances = distance(noise)
    chance = 1.0
    step_size = 0.6
    level = np.inf
    for _ in range(_MAX_LEVELS):
        next_level = float(np.quantile(distances, _LEVEL_QUANTILE, method="lower"))
        if next_level <= 1:
            break
        if next_level >= level:  # many samples share one amount; go on with those that lie nearer
            if not (distances < level).any():
                break
            next_level = max(1.0, float(distances[distances < level].max()))
        level = next_level
        (inside,) = np.nonzero(distances <= level)
        chance *= len(inside) / PARTICLES
        ancestors = np.resize(rng.permutation(inside), PARTICLES)
        noise, distances = noise[ancestors], distances[ancestors]
        for _ in range(_CHAIN_STEPS):
            # Only some coordinates move at once, so that one tight amount does not hold back the others.
            step = step_size * (rng.random(noise.shape) < max(0.3, 1 / dimensions))
            proposal = np.sqrt(1 - step**2) * noise + step * rng.standard_normal(noise.shape)
            proposal_distances = distance(proposal)
            accepted = proposal_distances <= level
            noise[accepted], distances[accepted] = proposal[accepted], proposal_distances[accepted]
            # The step adapts towards an acceptance rate of 0.4.
            step_size = min(1.0, step_size * np.exp(accepted.mean() - 0.4))
    return chance * float(np.mean(distances <= 1)), chance
