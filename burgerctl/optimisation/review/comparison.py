"""The readings of each recipe, and how its true values differ from those of a reference recipe."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from burgerctl.data.experiments import Block, Results
from burgerctl.data.recipes import Floats, Ints
from burgerctl.optimisation.campaign import group_means
from burgerctl.optimisation.standings import Standings
from burgerctl.prediction.estimates import Estimates
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.notes import report_measurements
from burgerctl.prediction.screening import screened

CONFIDENCE = 0.95
"""That of a difference's interval, which then excludes 0 just where p is under 0.05."""
_FULL_PANEL = 20
_PAIRED_SHARE = 0.9
"""In a full panel so many levels have both recipes, and they are this share of those that have either."""
_MIN_FREEDOM = 2
_TICKS_A_UNIT = 10**6


class Contrast(NamedTuple):
    """An estimate of a difference, its standard error, and the degrees of freedom of that error."""

    difference: float
    error: float
    freedom: float
    test: str


class Difference(NamedTuple):
    """A recipe's true value less the reference's, with its interval, and this test's two-sided p-value."""

    difference: float
    low: float
    high: float
    p: float
    test: str

    @classmethod
    def of(cls, contrast: Contrast) -> "Difference":
        from scipy.special import stdtr, stdtrit

        difference, error, freedom, test = contrast
        half_width = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * error)
        p = float(2 * stdtr(freedom, -abs(difference) / error))
        return cls(difference, difference - half_width, difference + half_width, p, test)


def _level_means(values: Floats, block: Block, rows: Ints) -> Floats:
    rows = rows[block.codes[rows] >= 0]
    return group_means(values[rows], block.codes[rows], len(block.levels))


def _within_full_panel(values: Floats, block: Block, rows: Ints, reference: Ints) -> Contrast | None:
    """The mixed model's contrast where its only block is crossed with both recipes, in many levels.

    The levels' effects then cancel, and the pair's own scatter is known better than by pooling all recipes'.
    """
    one, other = _level_means(values, block, rows), _level_means(values, block, reference)
    gaps = (one - other)[~np.isnan(one - other)]
    if len(gaps) < max(_FULL_PANEL, _PAIRED_SHARE * np.sum(~np.isnan(np.fmax(one, other)))):
        return None
    error = float(gaps.std(ddof=1) / np.sqrt(len(gaps)))
    return Contrast(float(gaps.mean()), error, len(gaps) - 1, f"paired t-test by {block.name}")


def _rounding_variance(results: Results) -> float:
    """That of rounding to the readings' common step, which is at most 1."""
    ticks = (results.values[results.are_measured] % 1 * _TICKS_A_UNIT).round().astype(np.int64)
    return float((np.gcd.reduce(np.append(ticks, _TICKS_A_UNIT)) / _TICKS_A_UNIT) ** 2 / 12)


def exact_rows(results: Results, standings: Standings, experiment: int) -> Ints:
    """The rows in which this experiment has a number that is no limit."""
    is_exact = results.are_measured & (results.sides == 0)
    return np.flatnonzero(is_exact & (standings.campaign.experiment_of_row == experiment))


def _measurements(standings: Standings, name: str) -> Measurements:
    campaign, problem = standings.campaign, standings.problem
    if name in campaign.results:
        return campaign.results[name]
    measurements = screened(campaign.table, name, problem.options, problem.domain)
    report_measurements(measurements)
    return measurements


def _by_model(standings: Standings, measurements: Measurements, reference: int) -> list[Contrast]:
    """Each experiment's contrast in the mixed model, where one that was repeated is a cohort by itself.

    Its readings then speak alone. Otherwise the prior that near recipes are alike would hide the effect of a
    small change, which is what a comparison is asked to find.
    """
    campaign = standings.campaign
    numbers = campaign.experiment_of_row[measurements.rows]
    is_repeated = np.bincount(numbers, measurements.sides == 0) > 1
    repeated = Block("recipe", (), np.where(is_repeated[numbers], numbers, -1))
    estimates = Estimates.of(
        replace(measurements, progress=(*measurements.progress, repeated)),
        standings.experiments,
        campaign.experiment_of_row,
        campaign.prior,
    )
    means = estimates.posterior().mean
    draws = measurements.scale.inverse(estimates.draw(standings.draws.shape[1], np.random.default_rng(0)))
    errors = (draws - draws[:, [reference]]).std(0)
    levels = sum(len(np.unique(effect.block.codes)) - 1 for effect in measurements.effects)
    freedom = max(_MIN_FREEDOM, len(numbers) - int(is_repeated.sum()) - levels)
    return [
        Contrast(difference, error, freedom, "mixed model")
        for difference, error in zip((means - means[reference]).tolist(), errors.tolist())
    ]


def differences(standings: Standings, name: str, reference: int) -> dict[int, Difference]:
    """Each other experiment's difference in one result, if both have a reading of it.

    Readings that tie show no scatter, so no error is taken to be less than their rounding leaves.
    """
    campaign, measurements = standings.campaign, _measurements(standings, name)
    numbers = campaign.experiment_of_row[measurements.rows]
    counts = np.bincount(numbers, minlength=len(standings.experiments))
    if not counts[reference]:
        return {}
    contrasts = _by_model(standings, measurements, reference)
    results = campaign.table.result(name)
    rounding = _rounding_variance(results)
    has_one_block = len(measurements.effects) == 1 and not measurements.sides.any()
    by_experiment = {}
    for experiment in np.setdiff1d(np.flatnonzero(counts), reference).tolist():
        contrast = contrasts[experiment]
        if has_one_block:
            rows, of_reference = np.flatnonzero(numbers == experiment), np.flatnonzero(numbers == reference)
            values, block = results.values[measurements.rows], measurements.effects[0].block
            contrast = _within_full_panel(values, block, rows, of_reference) or contrast
        least = float(np.sqrt(rounding * (1 / counts[experiment] + 1 / counts[reference])))
        by_experiment[experiment] = Difference.of(contrast._replace(error=max(contrast.error, least)))
    return by_experiment
