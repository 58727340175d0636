"""The true values of the experiments that were made, and the shifts between blocks of their readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Block, Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.prediction.features import Features, with_intercept
from burgerctl.prediction.mathematics.calibration import normal_quantile
from burgerctl.prediction.mathematics.censoring import GaussianObservations, as_gaussian
from burgerctl.prediction.mathematics.gaussian_process import (
    KernelFit,
    KernelPrior,
    fit_hyperparameters,
    rows_to_fit,
    typical_distance,
)
from burgerctl.prediction.mathematics.mixed_model import Readings, Solution, mixture, solve
from burgerctl.prediction.measurements import BlockEffect, Measurements, recipe_groups
from burgerctl.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior

_KERNEL_ROWS = 300
_KERNEL_EVALUATIONS = 25
_CHUNK_EXPERIMENTS = 600
"""A larger table is split at random, and each part is estimated by itself."""
_MAX_LEVELS = 1000
_EVIDENCE_FOR_A_BLOCK = 2.0
"""A block that nobody declared must raise the log posterior by this much, as progress or as a shift."""


def _inputs(measurements: Measurements, experiments: Experiments) -> Floats:
    return Features(with_intercept(measurements.schema)).design_matrix(experiments).kernel_inputs


def _fit_kernel(measurements: Measurements, x: Floats, readings: Readings, prior: KernelPrior) -> KernelFit:
    """`x` has a row for each reading. Cohorts are fitted as blocks are, and their variances are dropped."""
    if measurements.domain is not None:
        prior = prior._replace(distance=typical_distance(_inputs(measurements, measurements.domain.sample)))
    rows = rows_to_fit(measurements.groups, _KERNEL_ROWS, np.random.default_rng(0))
    y, noise, _, blocks, cohorts = readings.take(rows)
    kernel, loss = fit_hyperparameters(
        x[rows], y, measurements.groups[rows], _KERNEL_EVALUATIONS, noise, prior, [*blocks, *cohorts]
    )
    return KernelFit(kernel._replace(block_variances=kernel.block_variances[: len(blocks)]), loss)


def _cohorts(block: Block, experiments: Ints) -> Ints:
    """For each reading, the level in which its experiment was first read."""
    _, firsts, places = np.unique(experiments, return_index=True, return_inverse=True)
    return block.codes[firsts[places]]


def _readings(
    observed: GaussianObservations, experiments: Ints, blocks: Sequence[Block], progress: Sequence[Block]
) -> Readings:
    """A block that nobody declared has cohorts. One of `progress` has them alone, and shifts no reading."""
    codes = [*(block.codes for block in blocks), *(np.full(len(experiments), -1) for _ in progress)]
    cohorts = [_cohorts(block, experiments) for block in (*blocks, *progress) if not block.is_declared]
    return Readings(observed.y, observed.noise, experiments, codes, cohorts)


def _chunks(count: int) -> list[Ints]:
    order = np.random.default_rng(0).permutation(count)
    return [np.sort(chunk) for chunk in np.array_split(order, -(-count // _CHUNK_EXPERIMENTS))]


def _within(readings: Readings, chunk: Ints) -> Readings:
    """The readings of these experiments, numbered as the chunk has them."""
    kept = readings.take(np.isin(readings.experiments, chunk))
    return kept._replace(experiments=np.searchsorted(chunk, kept.experiments))


def _telling(blocks: Sequence[Block], experiments: Ints) -> Iterator[Block]:
    """The blocks whose effects can be told from the recipes', the noise and each other's."""
    seen = set()
    for block in sorted(blocks, key=lambda block: not block.is_declared):
        _, firsts, places = np.unique(block.codes, return_index=True, return_inverse=True)
        partition = firsts[places].tobytes()
        pairs = len(np.unique(np.c_[experiments, block.codes], axis=0))
        is_a_name = pairs == len(firsts) and (pairs == experiments.max() + 1 or not block.is_declared)
        if len(firsts) > 1 and len(block.levels) <= _MAX_LEVELS and not is_a_name and partition not in seen:
            seen.add(partition)
            yield block


def without_shifts(measurements: Measurements, blocks: Sequence[Block]) -> Measurements:
    """The measurements as they would read in the average level of each block. `blocks` cover all rows."""
    if not blocks:
        return measurements
    rows = Experiments.of(measurements.recipes)
    experiments = rows.groups()
    if not (blocks := list(_telling([block.take(measurements.rows) for block in blocks], experiments))):
        return measurements
    x, observed = _inputs(measurements, rows), GaussianObservations.first_guess(measurements.targets)

    def fit(shifting: Sequence[Block], progress: Sequence[Block]) -> KernelFit:
        return _fit_kernel(
            measurements, x, _readings(observed, experiments, shifting, progress), KernelPrior()
        )

    kept = [block for block in blocks if block.is_declared]
    progress: list[Block] = []
    best = fit(kept, progress)
    for block in blocks[len(kept) :]:
        as_progress = fit(kept, [*progress, block])
        has_repeats = (_cohorts(block, experiments) != block.codes).any()
        as_shift = fit([*kept, block], progress) if has_repeats else as_progress
        if as_shift.loss < min(best.loss, as_progress.loss) - _EVIDENCE_FOR_A_BLOCK:
            best, kept = as_shift, [*kept, block]
        elif as_progress.loss < best.loss - _EVIDENCE_FOR_A_BLOCK:
            best, progress = as_progress, [*progress, block]
    measurements = replace(measurements, progress=tuple(progress))
    if not kept:
        return measurements

    readings = _readings(observed, experiments, kept, progress)
    firsts = np.unique(experiments, return_index=True)[1]
    levels = [len(block.levels) for block in (*kept, *progress)]
    precisions, weighted = np.zeros((2, sum(levels)))
    for chunk in _chunks(len(firsts)):
        inputs, groups = x[firsts[chunk]], measurements.groups[firsts[chunk]]
        solution = solve(best.kernel, inputs, groups, _within(readings, chunk), levels)
        precision = 1 / (solution.variances[len(chunk) :] + 1e-12)
        precisions += precision
        weighted += precision * solution.mean[len(chunk) :]
    deviation, ends = measurements.standardisation[1], np.cumsum(levels)[:-1]
    shifts, stds = (np.split(deviation * each, ends) for each in (weighted / precisions, precisions**-0.5))
    effects = tuple(map(BlockEffect, kept, best.kernel.block_variances * deviation**2, shifts, stds))
    scale = measurements.scale
    adjusted = scale.inverse(scale.forward(measurements.values) - sum(effect.by_row for effect in effects))
    return replace(measurements, values=adjusted, effects=effects)


@dataclass(frozen=True)
class Estimates:
    """The posterior of one result's true value in each of some experiments, on the scale of learning.

    Each part holds some of the experiments, with a mixture of normal solutions and its weights.
    """

    measurements: Measurements
    learned: Measurements
    """The same without any baseline of related campaigns, whose values for the experiments are `offsets`."""
    offsets: Floats
    parts: Sequence[tuple[Ints, list[Solution], Floats]]

    @classmethod
    def of(
        cls, measurements: Measurements, experiments: Experiments, of_row: Ints, prior: KernelPrior
    ) -> "Estimates":
        """`of_row` gives the experiment of each row of the data. An experiment may have no reading."""
        x, groups = _inputs(measurements, experiments), recipe_groups(experiments.recipes)
        learned = measurements.residuals()
        offsets = measurements.baseline(experiments) if measurements.baseline else np.zeros(len(experiments))
        numbers, targets = of_row[measurements.rows], learned.targets
        blocks = [effect.block for effect in measurements.effects]
        shifts = sum(effect.by_row for effect in measurements.effects) / learned.standardisation[1]

        def readings_of(observed: GaussianObservations) -> Readings:
            return _readings(observed._replace(y=observed.y + shifts), numbers, blocks, measurements.progress)

        readings = readings_of(GaussianObservations.first_guess(targets))
        kernel, _ = _fit_kernel(measurements, x[numbers], readings, prior)
        if targets.sides.any():
            readings = readings_of(as_gaussian(kernel, x[numbers], targets, measurements.groups))
        levels = [len(block.levels) for block in (*blocks, *measurements.progress)]
        parts = [
            (chunk, *mixture(kernel, x[chunk], groups[chunk], _within(readings, chunk), levels))
            for chunk in _chunks(len(experiments))
        ]
        return cls(measurements, learned, offsets, parts)

    @cached_property
    def _moments(self) -> Floats:
        moments = np.zeros((2, len(self.offsets)))
        for chunk, solutions, weights in self.parts:
            means = np.array([solution.mean[: len(chunk)] for solution in solutions])
            variances = np.array([solution.variances[: len(chunk)] for solution in solutions])
            moments[:, chunk] = weights @ means, weights @ (variances + (means - weights @ means) ** 2)
        return moments

    def _on_scale(self, standardised: Floats) -> Floats:
        mean, deviation = self.learned.standardisation
        ends = self.measurements.scale.forward(np.array(self.measurements.bounds, float))
        return (self.offsets + mean + deviation * standardised).clip(*ends)

    @property
    def means(self) -> Floats:
        return self._on_scale(self._moments[0])

    @property
    def noise(self) -> float:
        """The standard deviation of one reading within a block, on the scale of learning."""
        _, solutions, weights = self.parts[0]
        fitted = weights @ [solution.noise_variance for solution in solutions]
        variance = fitted + np.median(self.learned.targets.noise)
        return float(self.learned.standardisation[1] * np.sqrt(variance))

    def posterior(self) -> Posterior:
        """The true values with their 90% intervals. For a pass or a fail, these are chances of a pass."""
        measurements, std = self.measurements, np.sqrt(self._moments[1])
        half_width = normal_quantile(DEFAULT_CONFIDENCE) * std
        mean, low, high = (
            measurements.scale.inverse(self._on_scale(self._moments[0] + side * half_width)).clip(
                *measurements.bounds
            )
            for side in (0, -1, 1)
        )
        std = std * self.learned.standardisation[1]
        posterior = Posterior(mean, low, high, std, std, [], measurements.scale)
        return posterior._replace(kind="chance") if measurements.is_pass_or_fail else posterior

    def draw(self, count: int, rng: Generator) -> Floats:
        """Joint draws of the true values, of shape (draws, experiments). They may pass the scale's ends."""
        draws = np.zeros((count, len(self.offsets)))
        for chunk, solutions, weights in self.parts:
            choices = rng.choice(len(weights), count, p=weights)
            for number, solution in enumerate(solutions):
                (rows,) = np.nonzero(choices == number)
                normals = rng.standard_normal((len(rows), len(solution.mean)))
                draws[np.ix_(rows, chunk)] = (
                    solution.mean[: len(chunk)] + normals @ solution.factor[: len(chunk)].T
                )
        mean, deviation = self.learned.standardisation
        return self.offsets + mean + deviation * draws
