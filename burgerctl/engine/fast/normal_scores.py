"""Each ingredient's amounts, mapped to a standard normal and back by a table of smoothed quantiles."""

import numpy as np
from numpy.random import Generator

from burgerctl.compiled.kernel import kernel, part
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.stage import FittedStatistics

KNOTS = 513
REACH = 4.0
GRID = np.linspace(-REACH, REACH, KNOTS)
SPACING = 2 * REACH / (KNOTS - 1)


def normal_cdf(z: Floats) -> Floats:
    from scipy.special import ndtr

    return ndtr(np.asarray(z, float))


def normal_quantile(p: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(np.asarray(p, float))


def by_ingredient(recipes: Recipes, values: Floats) -> list[Floats]:
    order = np.argsort(recipes.indices.astype(np.int16), kind="stable")  # short integers sort by radix
    return np.split(values[order], np.cumsum(np.bincount(recipes.indices, minlength=len(recipes.names)))[:-1])


class NormalScores(FittedStatistics):
    """`table[i, k]` is the log amount of ingredient i at the score GRID[k].

    A value that many different recipes share is a *tie*: a flat stretch of the table, which samples repeat
    exactly. All other values are smoothed, and the fewer there are, the nearer to a log-normal.
    `calibrated` is the same for the scores that the few-step sampler gives.
    """

    def __init__(self, ingredients: int) -> None:
        super().__init__(table=(ingredients, KNOTS), calibrated=(ingredients, KNOTS))

    def fit(self, recipes: Recipes) -> None:
        distinct = recipes.distinct()
        columns = by_ingredient(recipes, np.log(recipes.amounts))
        spreads = [column.std() for column in columns if len(column) >= 5]
        typical = float(np.median(spreads)) if spreads else 0.3
        for row, column, once in zip(
            self["table"], columns, by_ingredient(distinct, np.log(distinct.amounts))
        ):
            values, counts = np.unique(once, return_counts=True)
            ties = values[counts >= max(5, 0.02 * len(once))]
            if len(values) == 1 and len(column) >= 5:
                ties = values
            row[:] = _quantiles(column, ties, len(once), typical)
        self["calibrated"][:] = self["table"]

    def encode(self, recipes: Recipes, rng: Generator | None) -> tuple[Floats, Bools]:
        """Scores, and which are ties. A tie is spread over its stretch at random, or put in its middle."""
        scores, knots = np.empty(len(recipes.indices)), np.empty((2, len(recipes.indices)), np.int64)
        _locate(
            self["table"],
            np.ascontiguousarray(recipes.indices),
            np.log(recipes.amounts, dtype=float),
            scores,
            knots,
        )
        tied = knots[1] > knots[0]
        low, high = normal_cdf(GRID)[knots[:, tied]]
        scores[tied] = normal_quantile(low + (high - low) * (rng.random(len(low)) if rng else 0.5))
        return scores, tied

    def decode(self, indices: Ints, scores: Floats, calibrated: bool = False) -> tuple[Floats, Bools]:
        """Amounts, and which are ties."""
        logs, tied = _look_up(self["calibrated" if calibrated else "table"], indices, scores)
        return np.exp(logs), tied

    def warp(self, knots: Floats, offsets: Floats) -> None:
        """Make `calibrated` the table at scores moved by `offsets` (ingredients, knots)."""
        for i, row in enumerate(offsets):
            moved = np.maximum.accumulate(GRID + np.interp(GRID, knots, row))
            self["calibrated"][i] = _look_up(self["table"], np.full(KNOTS, i), moved)[0]

    def stretch(self, logs: Floats) -> None:
        """Add to each ingredient's calibrated log amounts, but for its ties."""
        table = self["calibrated"]
        flat = np.diff(table) == 0
        table += logs[:, None] * ~(np.pad(flat, ((0, 0), (1, 0))) | np.pad(flat, ((0, 0), (0, 1))))


@part
def rank(table: Floats, row: int, value: float) -> int:
    """How many of the row's entries lie below the value."""
    first, count = 0, KNOTS
    while count > 1:
        half = count // 2
        first, count = first + half * (table[row, first + half - 1] < value), count - half
    return first + (table[row, first] < value)


@kernel
def _locate(table: Floats, indices: Ints, logs: Floats, scores: Floats, knots: Ints) -> None:
    """Each value's score, and the first and the last knot that equal it."""
    for e in range(len(indices)):
        row = indices[e]
        wanted = min(max(logs[e], table[row, 0]), table[row, KNOTS - 1])
        first = min(rank(table, row, wanted - 1e-9), KNOTS - 1)
        last = first - 1
        if table[row, first] < wanted + 1e-9:
            last = rank(table, row, wanted + 1e-9) - 1
        below = min(max(last, 0), KNOTS - 2)
        rise = max(table[row, below + 1] - table[row, below], 1e-9)
        scores[e] = SPACING * (below + (wanted - table[row, below]) / rise) - REACH
        knots[0, e], knots[1, e] = first, last


def _look_up(table: Floats, indices: Ints, scores: Floats) -> tuple[Floats, Bools]:
    position = (np.clip(scores, -REACH, REACH - 1e-4) + REACH) / SPACING
    knot = np.floor(position)
    at = indices * KNOTS + knot.astype(np.int64)
    low = table.ravel().take(at)
    rise = table.ravel()[1:].take(at) - low
    return low + rise * (position - knot), rise == 0


def _quantiles(logs: Floats, ties: Floats, evidence: int, typical_spread: float) -> Floats:
    is_tie = np.isin(logs, ties)
    tie_shares = np.array([np.mean(logs == tie) for tie in ties])
    loose = logs[~is_tie]
    points, below = ties, np.zeros(len(ties))
    if len(loose):
        # Shrinking towards the mean and adding noise keeps the variance; `blur` = 1 is a log-normal.
        spread = np.sqrt((evidence * loose.var() + typical_spread**2) / (evidence + 1))
        blur = np.sqrt(3 / (3 + evidence))
        centres = np.quantile(loose, (np.arange(1024) + 0.5) / 1024) if len(loose) > 1024 else loose
        centres = loose.mean() + (centres - loose.mean()) * np.sqrt(1 - blur**2)
        width = max(blur * spread, 1e-4)
        # The arithmetic mean is what totals and costs are made of, so it is kept too.
        centres = centres + np.log(np.exp(loose).mean() / np.exp(centres).mean()) - width**2 / 2
        points = np.union1d(np.linspace(centres.min() - 2.5 * width, centres.max() + 2.5 * width, 1024), ties)
        below = normal_cdf((points[:, None] - centres) / width).mean(1) * (1 - is_tie.mean())
    before = below + (points[:, None] > ties) @ tie_shares
    after = below + (points[:, None] >= ties) @ tie_shares
    shares = np.maximum.accumulate(np.stack([before, after], 1).ravel())
    return np.interp(normal_cdf(GRID), shares, points.repeat(2))
