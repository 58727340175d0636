"""The normal-score transform: a table of smoothed quantiles maps each ingredient's amounts to N(0, 1)."""

import numpy as np
from numpy.random import Generator

from burgerctl.compiled.kernel import kernel, part, suits_kernels
from burgerctl.data.arrays import namespace, special_functions
from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.summary import HIDDEN_LOG_STD, are_hidden, coarsened

KNOTS = 513
MAX_SCORE = 4.0
GRID = np.linspace(-MAX_SCORE, MAX_SCORE, KNOTS)
SPACING = 2 * MAX_SCORE / (KNOTS - 1)
_MAX_LOG_AMOUNT = 100
_MIN_SLOPE = 0.3
"""The least slope of a warp. A flat stretch would pass for a tie, and samples would repeat its amount."""


def normal_cdf(z: Floats) -> Floats:
    return special_functions(z).ndtr(namespace(z).asarray(z, float))


def normal_quantile(p: Floats) -> Floats:
    return special_functions(p).ndtri(namespace(p).asarray(p, float))


def by_ingredient(recipes: Recipes, values: Floats) -> list[Floats]:
    """Split one value an entry into one array for each ingredient."""
    order = np.argsort(recipes.indices.astype(np.int16), kind="stable")  # short integers sort by radix
    return np.split(values[order], np.cumsum(np.bincount(recipes.indices, minlength=len(recipes.names)))[:-1])


class NormalScores(FittedStatistics):
    """The map between amounts and normal scores: `table[i, k]` is ingredient i's log amount at GRID[k].

    A value that many different recipes share is a *tie*: a flat interval of the table, which samples repeat
    exactly. All other values are smoothed, and the fewer there are, the nearer to a log-normal. `calibrated`
    is the same table, corrected for the scores that the few-step sampler really gives.
    """

    def __init__(self, ingredients: int) -> None:
        super().__init__(table=(ingredients, KNOTS), calibrated=(ingredients, KNOTS))

    def is_sound(self) -> bool:
        is_moderate = all((np.abs(table) < _MAX_LOG_AMOUNT).all() for table in self.arrays.values())
        return is_moderate and bool((np.diff(self["table"]) > -1e-9).all())

    def fit(self, recipes: Recipes) -> None:
        """Find each ingredient's ties, and tabulate the quantiles of its log amounts."""
        distinct = recipes.distinct()
        columns = by_ingredient(recipes, np.log(recipes.amounts))
        distinct_columns = by_ingredient(distinct, np.log(distinct.amounts))
        stds = [column.std() for column in columns if len(column) >= 5]
        prior_std = float(np.median(stds)) if stds else 0.3
        for row, column, distinct_column in zip(self["table"], columns, distinct_columns):
            values, counts = np.unique(distinct_column, return_counts=True)
            ties = values[counts >= max(5, 0.02 * len(distinct_column))]
            if len(values) == 1 and len(column) >= 5:
                ties = values
            row[:] = _smoothed_quantiles(column, ties, len(distinct_column), prior_std)
        coarse_columns = by_ingredient(distinct, np.log(coarsened(distinct).amounts))
        for i in np.flatnonzero(are_hidden(distinct)):
            column, std = coarse_columns[i], max(prior_std, 2 * HIDDEN_LOG_STD)
            self["table"][i] = _smoothed_quantiles(column, np.zeros(0), len(column), std)
        self["calibrated"][:] = self["table"]

    def are_tied(self, recipes: Recipes) -> Bools:
        _, first, last = _invert(self["table"], recipes)
        return last > first

    def intervals(self, recipes: Recipes) -> tuple[Floats, Bools, Floats, Floats]:
        """Each entry's score, whether it is a tie, and the quantile levels around each tie."""
        scores, first, last = _invert(self["table"], recipes)
        tied, levels = last > first, recipes.xp.asarray(normal_cdf(GRID))
        return scores, tied, levels[first[tied]], levels[last[tied]]

    def encode(self, recipes: Recipes, rng: Generator | None) -> tuple[Floats, Bools]:
        """Return each entry's normal score, and whether it is a tie.

        A tie gets a random score within its interval; without `rng` it gets the interval's median.
        """
        scores, tied, low, high = self.intervals(recipes)
        scores[tied] = normal_quantile(low + (high - low) * (rng.random(len(low)) if rng else 0.5))
        return scores, tied

    def decode(self, indices: Ints, scores: Floats, calibrated: bool = False) -> tuple[Floats, Bools]:
        """Return the amounts at these scores of the ingredients `indices`, and whether each is a tie."""
        log_amounts, tied = _interpolate(self["calibrated" if calibrated else "table"], indices, scores)
        return namespace(scores).exp(log_amounts, out=log_amounts), tied

    def warp(self, knots: Floats, offsets: Floats) -> None:
        """Set `calibrated` to the table read at scores shifted by `offsets` (ingredients, knots)."""
        for i, row in enumerate(offsets):
            least = _MIN_SLOPE * GRID
            moved = least + np.maximum.accumulate(GRID + np.interp(GRID, knots, row) - least)
            self["calibrated"][i] = self._knots_at(i, moved)

    def _knots_at(self, ingredient: int, scores: Floats) -> Floats:
        """The ingredient's table at these scores, with its ties as wide as they should be."""
        indices = np.full(KNOTS, ingredient)
        knots, is_tie = _interpolate(self["table"], indices, scores)
        for halfway in _halfway_points(scores):
            values, is_near_tie = _interpolate(self["table"], indices, halfway)
            knots = np.where(is_near_tie & ~is_tie, values, knots)
        return knots

    def shift_log_amounts(self, shifts: Floats) -> None:
        """Add each ingredient's shift to its calibrated log amounts, except to its ties."""
        table = self["calibrated"]
        flat = np.diff(table) == 0
        tied = np.pad(flat, ((0, 0), (1, 0))) | np.pad(flat, ((0, 0), (0, 1)))
        table += shifts[:, None] * ~tied


@part
def count_below(table: Floats, row: int, value: float) -> int:
    """The number of entries of the sorted row that lie below the value, by branchless binary search."""
    first, count = 0, KNOTS
    while count > 1:
        half = count // 2
        first += half * (table[row, first + half - 1] < value)
        count -= half
    return first + (table[row, first] < value)


def _invert(table: Floats, recipes: Recipes) -> tuple[Floats, Ints, Ints]:
    """Each entry's score, and the first and the last knot of its ingredient's row that equal its amount."""
    xp, indices = recipes.xp, recipes.indices
    log_amounts = xp.log(xp.asarray(recipes.amounts, float))
    if suits_kernels(indices):
        scores, knots = np.empty(len(indices)), np.empty((2, len(indices)), np.int64)
        _invert_table(table, np.ascontiguousarray(indices), log_amounts, scores, knots)
        return scores, knots[0], knots[1]
    # Each row is lifted above the one before, so that one search serves them all.
    lifts = 2.0 * _MAX_LOG_AMOUNT * np.arange(len(table))
    cells, lifted = xp.asarray(table.ravel()), xp.asarray((table + lifts[:, None]).ravel())
    starts = indices * KNOTS
    values = log_amounts.clip(cells[starts], cells[starts + KNOTS - 1])
    keys = values + recipes.look_up(lifts)
    first, last = (
        xp.searchsorted(lifted, keys - 1e-9) - starts,
        xp.searchsorted(lifted, keys + 1e-9) - starts - 1,
    )
    below = last.clip(0, KNOTS - 2)
    low = cells[starts + below]
    rise = xp.maximum(cells[starts + below + 1] - low, 1e-9)
    return SPACING * (below + (values - low) / rise) - MAX_SCORE, first, last


@kernel
def _invert_table(table: Floats, indices: Ints, log_amounts: Floats, scores: Floats, knots: Ints) -> None:
    """Write each log amount's score to `scores`, and the first and last knots that equal it to `knots`."""
    for e in range(len(indices)):
        row = indices[e]
        value = min(max(log_amounts[e], table[row, 0]), table[row, KNOTS - 1])
        first = min(count_below(table, row, value - 1e-9), KNOTS - 1)
        last = first - 1
        if table[row, first] < value + 1e-9:
            last = count_below(table, row, value + 1e-9) - 1
        below = min(max(last, 0), KNOTS - 2)
        rise = max(table[row, below + 1] - table[row, below], 1e-9)
        scores[e] = SPACING * (below + (value - table[row, below]) / rise) - MAX_SCORE
        knots[0, e], knots[1, e] = first, last


def _interpolate(table: Floats, indices: Ints, scores: Floats) -> tuple[Floats, Bools]:
    """The log amounts at these scores, and whether the table is flat there. NaN counts as the least score."""
    xp = namespace(indices)
    # The arrays are long, so each is reused rather than made anew.
    position = xp.asarray(scores, float).clip(-MAX_SCORE, MAX_SCORE - 1e-4)
    position[xp.isnan(position)] = -MAX_SCORE
    position += MAX_SCORE
    position *= 1 / SPACING
    places = xp.asarray(position, int)
    position -= places
    places += indices * KNOTS
    cells = xp.asarray(table.ravel())
    low, rise = xp.take(cells, places), xp.take(cells[1:], places)
    rise -= low
    position *= rise
    low += position
    return low, rise == 0


def _halfway_points(scores: Floats) -> tuple[Floats, Floats]:
    """The scores halfway to the knot before, and to the one after.

    Only the stretch between two knots of a tie gives its value. So a knot takes the value of any tie that
    reaches halfway to it, or every tie would lose a stretch, which is a third of a rare one.
    """
    middles = (scores[1:] + scores[:-1]) / 2
    return np.append(scores[0], middles), np.append(middles, scores[-1])


def _smoothed_quantiles(log_amounts: Floats, ties: Floats, sample_size: int, prior_std: float) -> Floats:
    """One ingredient's log amounts at the scores GRID.

    Their distribution has a point mass at each tie, and a Gaussian kernel density estimate for the rest.
    `sample_size` counts the distinct recipes, and `prior_std` weighs as much as one more.
    """
    is_tie = np.isin(log_amounts, ties)
    tie_shares = np.array([np.mean(log_amounts == tie) for tie in ties])
    untied = log_amounts[~is_tie]
    points = ties
    smooth_cdf = np.zeros(len(ties))
    if len(untied):
        # Shrinking towards the mean and adding noise keeps the variance; `smoothing` = 1 is a log-normal.
        std = np.sqrt((sample_size * untied.var() + prior_std**2) / (sample_size + 1))
        smoothing = np.sqrt(3 / (3 + sample_size))
        centres = np.quantile(untied, (np.arange(1024) + 0.5) / 1024) if len(untied) > 1024 else untied
        centres = untied.mean() + (centres - untied.mean()) * np.sqrt(1 - smoothing**2)
        bandwidth = max(smoothing * std, 1e-4)
        # The arithmetic mean is what totals and costs are made of, so it is kept too.
        centres = centres + np.log(np.exp(untied).mean() / np.exp(centres).mean()) - bandwidth**2 / 2
        support = np.linspace(centres.min() - 2.5 * bandwidth, centres.max() + 2.5 * bandwidth, 1024)
        points = np.union1d(support, ties)
        smooth_cdf = normal_cdf((points[:, None] - centres) / bandwidth).mean(1) * (1 - is_tie.mean())
    cdf_before = smooth_cdf + (points[:, None] > ties) @ tie_shares
    cdf_after = smooth_cdf + (points[:, None] >= ties) @ tie_shares
    cdf = np.maximum.accumulate(np.stack([cdf_before, cdf_after], 1).ravel())
    knots, *halfway = (
        np.interp(normal_cdf(z), cdf, points.repeat(2)) for z in (GRID, *_halfway_points(GRID))
    )
    for values in halfway:
        knots = np.where(np.isin(values, ties) & ~np.isin(knots, ties), values, knots)
    return knots
