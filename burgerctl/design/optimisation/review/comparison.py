"""The readings of each recipe, and how they differ from those of a reference recipe."""

from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.table import Block, Results
from burgerctl.design.optimisation.standings import Standings

CONFIDENCE = 0.95
"""That of a difference's interval, which then excludes 0 just where p is under 0.05."""
_MIN_PAIRS = 3


class Difference(NamedTuple):
    """A recipe's mean less the reference's, with its interval, and the two-sided p-value of this test."""

    difference: float
    low: float
    high: float
    p: float
    test: str


def _by_t(difference: float, error: float, freedom: float, test: str) -> Difference:
    from scipy.special import stdtr, stdtrit

    half_width = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * error)
    p = float(2 * stdtr(freedom, -abs(difference) / error)) if error else float(not difference)
    return Difference(difference, difference - half_width, difference + half_width, p, test)


def _level_means(values: Floats, block: Block, rows: Ints) -> Floats:
    rows = rows[block.codes[rows] >= 0]
    counts = np.bincount(block.codes[rows], minlength=len(block.levels))
    return np.bincount(block.codes[rows], values[rows], len(counts)) / np.where(counts, counts, np.nan)


def _paired(values: Floats, block: Block, rows: Ints, reference: Ints) -> Difference | None:
    """Student's test of the differences within the levels that have both recipes."""
    gaps = _level_means(values, block, rows) - _level_means(values, block, reference)
    gaps = gaps[~np.isnan(gaps)]
    if len(gaps) < _MIN_PAIRS:
        return None
    error = float(gaps.std(ddof=1) / np.sqrt(len(gaps)))
    return _by_t(float(gaps.mean()), error, len(gaps) - 1, f"paired t-test by {block.name}")


def _welch(one: Floats, other: Floats) -> Difference | None:
    if min(len(one), len(other)) < _MIN_PAIRS or not (np.ptp(one) or np.ptp(other)):
        return None
    counts = np.array([len(one), len(other)])
    variances = np.array([one.var(ddof=1), other.var(ddof=1)]) / counts
    freedom = variances.sum() ** 2 / np.sum(variances**2 / (counts - 1))
    return _by_t(float(one.mean() - other.mean()), float(np.sqrt(variances.sum())), freedom, "Welch's t-test")


def _by_model(draws: Floats) -> Difference:
    low, high = np.quantile(draws, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist()
    tail = (min(np.sum(draws <= 0), np.sum(draws >= 0)) + 1) / (len(draws) + 1)
    return Difference(float(draws.mean()), low, high, float(min(1, 2 * tail)), "the model's posterior")


def exact_rows(results: Results, standings: Standings, experiment: int) -> Ints:
    """The rows in which this experiment has a number that is no limit."""
    is_exact = results.are_measured & (results.sides == 0)
    return np.flatnonzero(is_exact & (standings.campaign.experiment_of_row == experiment))


def differences(standings: Standings, name: str, reference: int) -> dict[int, Difference]:
    """Each other experiment's difference in one result.

    The test is paired where levels of a block have both recipes, and Welch's where both were repeated. Else,
    for a result that is modelled, the difference is that of the estimates.
    """
    campaign = standings.campaign
    results, estimates = campaign.table.result(name), campaign.estimates.get(name)
    blocks = sorted(campaign.table.blocks, key=lambda block: (not block.is_declared, -len(block.levels)))
    draws = None
    if estimates is not None:
        drawn = estimates.draw(standings.draws.shape[1], np.random.default_rng(0))
        draws = estimates.measurements.scale.inverse(drawn).clip(*estimates.measurements.bounds)
    # Where results shift, a test that ignores the blocks would take the shift for a difference.
    may_ignore_blocks = estimates is None or not estimates.measurements.effects
    of_reference = exact_rows(results, standings, reference)
    found = {}
    for experiment in np.flatnonzero(np.arange(len(standings.experiments)) != reference).tolist():
        rows = exact_rows(results, standings, experiment)
        tests = [_paired(results.values, block, rows, of_reference) for block in blocks if len(rows) > 1]
        if may_ignore_blocks:
            tests.append(_welch(results.values[rows], results.values[of_reference]))
        if not any(tests) and draws is not None and standings.is_measured[experiment]:
            tests.append(_by_model(draws[:, experiment] - draws[:, reference]))
        if test := next(filter(None, tests), None):
            found[experiment] = test
    return found
