"""The true values of repeated experiments, and the effects of blocks, as a linear mixed model.

A reading is y = g(experiment) + Σ b(level of a block) + noise, where g is a Gaussian process and each b is
normal. The posterior is solved for g and b, and not for the rows, so a panel of thousands costs little.

A level's readings may be high because the level shifts them, or because its recipes are better. A cohort is a
set of experiments whose true values may all be better by any amount. If the experiments that were first made
in a level are a cohort, then only those that were repeated in another level say anything of its shift.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.prediction.mathematics.gaussian_process import Kernel

_NOISE_FACTORS = 2.0 ** np.arange(-2, 5)
_NOISE_MEDIAN, _LOG_NOISE_STD = 0.1, 1.5
_SIGNAL_CHANCES = {1.0: 0.6, 0.35: 0.3, 0.1: 0.1}
"""Factors on the variance of the true values, and their prior chances."""
_MOSTLY_NOISE, _ODDS_OF_MOSTLY_NOISE = np.array([0.02, 0.005, 0.85, 0.13]), 0.25
"""The variances of a kernel under which the readings are mostly noise, and its prior odds."""
_MAX_UNKNOWNS_TO_MIX = 150
_NEGLIGIBLE_WEIGHT = 0.005
_COHORT_VARIANCE = 400.0
"""Beside the unit variance of standardised results, this is a flat prior."""


class Readings(NamedTuple):
    """Standardised results, with each one's known variance, its experiment and its level of each block.

    The last blocks have `cohorts`, which give the level in which each reading's experiment was first read.
    """

    y: Floats
    noise: Floats
    experiments: Ints
    blocks: Sequence[Ints] = ()
    cohorts: Sequence[Ints] = ()

    def take(self, rows: Ints | Bools) -> "Readings":
        blocks, cohorts = ([codes[rows] for codes in each] for each in (self.blocks, self.cohorts))
        return Readings(self.y[rows], self.noise[rows], self.experiments[rows], blocks, cohorts)


class Solution(NamedTuple):
    """A normal posterior over the experiments and then all levels, with the covariance `factor` `factor`ᵀ.

    The experiments' values are those in the rows' average level, and the levels' effects differ from that.
    """

    mean: Floats
    factor: Floats
    noise_variance: float
    log_evidence: float

    @property
    def variances(self) -> Floats:
        return np.asarray((self.factor**2).sum(1))


def _linked_levels(codes: Ints, cohorts: Ints, count: int) -> list[Ints]:
    """The sets of a block's levels that repeated experiments connect."""
    from scipy.sparse import coo_array, csgraph

    is_link = (codes >= 0) & (cohorts >= 0)
    links = coo_array((np.ones(is_link.sum()), (codes[is_link], cohorts[is_link])), (count, count))
    sets, labels = csgraph.connected_components(links, directed=False)
    return [np.flatnonzero(labels == label) for label in range(sets)]


def _in_average_level(factor: Floats, readings: Readings, starts: Ints) -> None:
    """Move each block's average effect from its levels to the experiments.

    Where a block has cohorts, each set of linked levels has its own average, so a lone level stays put.
    """
    without_cohorts = len(readings.blocks) - len(readings.cohorts)
    for number, (codes, (start, stop)) in enumerate(zip(readings.blocks, pairwise(starts[1:]))):
        counts = np.bincount(codes[codes >= 0], minlength=stop - start)
        if number < without_cohorts:
            average = counts @ factor[start:stop] / max(1, len(codes))
            factor[: starts[1]] += average
            factor[start:stop] -= average
            continue
        for linked in _linked_levels(codes, readings.cohorts[number - without_cohorts], stop - start):
            if counts[linked].any():
                average = np.average(factor[start + linked], 0, counts[linked])
                factor[np.unique(readings.experiments[np.isin(codes, linked)])] += average
                factor[start + linked] -= average


def solve(kernel: Kernel, x: Floats, groups: Ints, readings: Readings, levels: Sequence[int]) -> Solution:
    """`x` and `groups` have a row for each experiment, and `levels` counts those of each block.

    With the prior covariance R Rᵀ, the design Z and the noise D, that of the posterior is
    R (I + Rᵀ Zᵀ D⁻¹ Z R)⁻¹ Rᵀ.
    """
    from scipy import linalg

    starts = np.cumsum([0, len(x), *levels])
    prior = kernel(x, x) + kernel.variances[3] * (groups[:, None] == groups)
    prior.flat[:: len(x) + 1] += 1e-7 * prior.diagonal().max()
    for cohorts in readings.cohorts:
        of_experiment = np.full(len(x), -1)
        of_experiment[readings.experiments] = cohorts
        prior += _COHORT_VARIANCE * ((of_experiment[:, None] == of_experiment) & (of_experiment >= 0))
    size = starts[-1]
    root = np.diag(np.r_[np.zeros(len(x)), np.sqrt(kernel.block_variances).repeat(levels)])
    root[: len(x), : len(x)] = np.linalg.cholesky(prior)
    codes = np.array([readings.experiments, *readings.blocks])
    places = np.where(
        codes >= 0, codes + starts[:-1, None], size
    )  # A row without a level goes to a spare place.
    precisions = 1 / (kernel.noise_variance + readings.noise)

    def summed(keys: Ints, weights: Floats, count: int) -> Floats:
        return np.bincount(keys.ravel(), np.broadcast_to(weights, keys.shape).ravel(), count).astype(float)

    pairs = places[:, None] * (size + 1) + places
    information = summed(pairs, precisions, (size + 1) ** 2).reshape(size + 1, size + 1)[:size, :size]
    lower = np.linalg.cholesky(np.eye(size) + root.T @ information @ root)
    factor = linalg.solve_triangular(lower, root.T, lower=True, check_finite=False).T
    whitened = factor.T @ summed(places, precisions * readings.y, size + 1)[:size]
    misfit = precisions @ readings.y**2 - whitened @ whitened
    log_evidence = (np.log(precisions).sum() - misfit) / 2 - np.log(lower.diagonal()).sum()

    _in_average_level(factor, readings, starts)
    return Solution(factor @ whitened, factor, kernel.noise_variance, float(log_evidence))


def mixture(
    kernel: Kernel, x: Floats, groups: Ints, readings: Readings, levels: Sequence[int]
) -> tuple[list[Solution], Floats]:
    """Solutions for several sizes of the noise and of the signal, and their posterior weights.

    A few rows cannot tell noise from signal, and the likeliest kernel alone would be too sure of the best.
    The last solution takes most for noise, so no recipe is surely best until the data rules that out.
    """
    if len(x) + sum(levels) > _MAX_UNKNOWNS_TO_MIX:
        return [solve(kernel, x, groups, readings, levels)], np.ones(1)
    solutions, log_weights = [], []
    for signal, chance in _SIGNAL_CHANCES.items():
        for noise in _NOISE_FACTORS:
            scaled = kernel._replace(variances=kernel.variances * [signal, signal, noise, signal])
            solutions.append(solve(scaled, x, groups, readings, levels))
            z = np.log(scaled.noise_variance / _NOISE_MEDIAN) / _LOG_NOISE_STD
            log_weights.append(solutions[-1].log_evidence + np.log(chance) - z**2 / 2)
    log_prior_mass = np.logaddexp.reduce(log_weights - np.array([each.log_evidence for each in solutions]))
    solutions.append(solve(kernel._replace(variances=_MOSTLY_NOISE), x, groups, readings, levels))
    log_weights.append(solutions[-1].log_evidence + log_prior_mass + np.log(_ODDS_OF_MOSTLY_NOISE))
    weights = np.exp(log_weights - np.max(log_weights))
    (kept,) = np.nonzero(weights > _NEGLIGIBLE_WEIGHT)
    return [solutions[number] for number in kept], weights[kept] / weights[kept].sum()
