"""The true values that a review reports: the mixed model's, but where a lone reading may be right."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Bools, Floats
from burgerctl.optimisation.campaign import Campaign
from burgerctl.prediction.estimates import Estimates
from burgerctl.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior

_USUAL_NOISE = 0.1
"""The share of the readings' variance that is usually noise."""


@dataclass(frozen=True)
class TrueValues:
    """The arrays have an entry for each different experiment, and `readings` are on the scale of learning.

    The mixed model takes for noise whatever it cannot follow, and only replicates or stated errors can show
    that it is wrong. Without them, noise beyond the usual share of the variance is as likely to be real
    differences between the recipes. An outlier that was kept as a discovery counts as it was read.
    """

    estimates: Estimates
    readings: Floats
    chances_right: Floats
    """The chance that the true value is the reading, but for `noise`."""
    noise: float
    is_outlier: Bools

    @classmethod
    def of(cls, campaign: Campaign, name: str) -> "TrueValues":
        estimates, measurements = campaign.estimates[name], campaign.results[name]
        # The table has an outlier's own value, which the measurements have capped.
        results = campaign.table.result(name).take(measurements.rows)
        experiments = campaign.experiment_of_row[measurements.rows]
        is_repeated = np.bincount(experiments)[experiments] > 1
        is_lone = ~is_repeated & (results.sides == 0)
        chance, spread = 0.0, measurements.standardisation[1]
        if not (is_repeated.any() or measurements.variances.any() or measurements.is_pass_or_fail):
            chance = max(0.0, 1 - _USUAL_NOISE * (spread / estimates.noise) ** 2) / 2
        readings, chances = estimates.means, np.zeros(len(campaign.distinct))
        shifts = sum(effect.by_row for effect in measurements.effects)
        readings[experiments[is_lone]] = (measurements.scale.forward(results.values) - shifts)[is_lone]
        chances[experiments[is_lone]] = chance
        is_kept = np.isin(measurements.origins, [suspect.location for suspect in measurements.suspects])
        is_outlier = np.isin(np.arange(len(chances)), experiments[is_lone & is_kept])
        noise = min(estimates.noise, _USUAL_NOISE**0.5 * spread)
        return cls(estimates, readings, np.where(is_outlier, 1, chances), noise, is_outlier)

    @property
    def means(self) -> Floats:
        return self.estimates.means + self.chances_right * (self.readings - self.estimates.means)

    def posterior(self) -> Posterior:
        """The mixed model's intervals, widened until the readings' own case fits in their tails."""
        from scipy.special import ndtri

        fitted, chances, tail = self.estimates.posterior(), self.chances_right, (1 - DEFAULT_CONFIDENCE) / 2
        reach = self.noise * ndtri(1 - tail / np.maximum(chances, 1.001 * tail))
        mean, low, high = (
            fitted.scale.inverse(values).clip(*self.estimates.measurements.bounds)
            for values in (self.means, self.readings - reach, self.readings + reach)
        )
        low = np.minimum(fitted.low, np.where(chances > tail, low, mean))
        high = np.maximum(fitted.high, np.where(chances > tail, high, mean))
        between = chances * (1 - chances) * (self.readings - self.estimates.means) ** 2
        std = np.sqrt(fitted.model_std**2 + between)
        return fitted._replace(mean=mean, low=low, high=high, model_std=std, predictive_std=std)

    def draw(self, count: int, rng: Generator) -> Floats:
        """Joint draws, of shape (draws, experiments). The readings are right in the same draws."""
        draws = self.estimates.draw(count, rng)
        rows, columns = np.nonzero(np.arange(count)[:, None] < count * self.chances_right)
        draws[rows, columns] = self.readings[columns] + self.noise * rng.standard_normal(len(rows))
        return draws
