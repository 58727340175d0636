"""Finding exact relations among columns of numbers, which ingredients' amounts seldom have by chance.

A table here has the shape (rows, columns), with zero for a blank cell and no row twice.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats

_MAX_COLUMNS = 24
"""Only the fullest columns are searched for sums and ratios."""
_MIN_ROWS = 4
_MAX_RATIO = 20


def _mostly(holds: Bools) -> bool:
    """Whether a relation holds in about nine rows of ten, which allows for typos or a row of totals."""
    return bool(np.count_nonzero(~holds) <= (len(holds) + 4) // 10)


def _candidate_subsets(table: Floats, total: float) -> Iterator[Bools]:
    """Yield sets of columns that might sum to `total`.

    They are a least-squares guess, runs of adjacent columns, and for a narrow table the best of all subsets.
    """
    columns = np.arange(table.shape[1])
    first_rows = table[:16]
    weights = np.linalg.lstsq(table, np.full(len(table), total), rcond=None)[0]
    yield np.abs(weights - 1) < 0.5
    cumulative = np.pad(first_rows.cumsum(1), ((0, 0), (1, 0)))
    for first in columns[:64].tolist():
        near = np.abs(cumulative[:, first + 1 :] - cumulative[:, first, None] - total) < 0.02 * total
        for last in np.flatnonzero(2 * near.sum(0) > len(first_rows))[-16:].tolist():
            yield (columns >= first) & (columns <= first + last)
    if len(columns) <= 12:
        all_subsets = (np.arange(2 ** len(columns))[:, None] >> columns & 1).astype(bool)
        median_errors = np.median(np.abs(first_rows @ all_subsets.T - total), 0)
        yield from all_subsets[np.argsort(median_errors)[:4]]


def _steady_totals(table: Floats) -> list[float]:
    """The sum of the longest run of adjacent columns that has one sum, whatever that is."""
    cumulative = np.pad(table[:, :_MAX_COLUMNS].cumsum(1), ((0, 0), (1, 0)))
    runs = sorted(combinations(range(cumulative.shape[1]), 2), key=lambda run: run[0] - run[1])
    for first, stop in runs if len(table) >= 6 else ():
        sums = cumulative[:, stop] - cumulative[:, first]
        if (
            stop - first > 1
            and (total := float(np.median(sums))) > 0
            and _mostly(np.abs(sums / total - 1) < 0.005)
        ):
            return [total]
    return []


def outside_the_whole(table: Floats, any_total: bool = False) -> tuple[float, Bools] | None:
    """If some columns sum to 1 or 100, return that total and a mask of the columns that would spoil it.

    Columns of 0 and 1 alone do not count. With `any_total`, adjacent columns may have any sum.
    """
    tolerance = 0.02 if len(table) >= 8 else 0.002
    best: tuple[float, float, Bools] | None = None
    for total in _steady_totals(table) if any_total else (1.0, 100.0):
        for subset in _candidate_subsets(table, total):
            errors = np.abs(table[:, subset].sum(1) / total - 1)
            spreads = table[:, subset].std(0) / total
            # The sum must be steady because its parts offset each other, not because one is always near 100.
            steady = np.median(errors) < 0.2 * np.sqrt((spreads**2).sum()) and np.count_nonzero(spreads) > 1
            mean_error = float(errors.clip(max=tolerance).mean())
            steady = steady and not np.isin(table[:, subset], (0, 1)).all()
            if steady and _mostly(errors <= tolerance) and (best is None or mean_error < best[0]):
                best = mean_error, total, subset
    if best is None:
        return None
    _, total, subset = best
    errors = table[:, subset].sum(1) - total
    outside = np.zeros(len(subset), bool)
    for column in np.flatnonzero(~subset & table.any(0)).tolist():
        rows = table[:, column] != 0
        worse = np.abs(errors[rows] + table[rows, column]) > 2 * np.abs(errors[rows]) + 1e-9 * total
        outside[column] = worse.mean() >= 0.8
    return total, outside


class Relation(NamedTuple):
    """`column` is a constant times the sum of `numerator`, over the sum of `denominator` if there is any."""

    column: int
    numerator: tuple[int, ...]
    denominator: tuple[int, ...] = ()


def rounding_error(values: Floats) -> float:
    """Half of the last decimal place that the column shows."""
    decimals = (d for d in range(7) if np.allclose(values, values.round(d), rtol=0, atol=1e-9))
    return 0.5 * 10.0 ** -next(decimals, 7)


@cache
def _small_sets(n: int) -> Floats:
    """Every set of two or three of n columns, and every longer run of adjacent ones, as rows of 0 and 1."""
    sets = [*combinations(range(n), 2), *combinations(range(n), 3)]
    sets += [tuple(range(first, stop)) for first in range(n) for stop in range(first + 4, n + 1)]
    return np.array([[place in members for place in range(n)] for members in sets], float)


class Relations:
    """Finds the columns of a table that are sums, multiples or ratios of others."""

    def __init__(self, table: Floats) -> None:
        varied = [c for c in range(table.shape[1]) if len(np.unique(table[:, c])) > 1]
        self.table = table
        fullest_first = sorted(varied, key=lambda c: -np.count_nonzero(table[:, c]))
        self.columns = sorted(fullest_first[:_MAX_COLUMNS])
        self._rounding_error = {column: rounding_error(table[:, column]) for column in self.columns}

    def _fits(self, column: int, predicted: Floats, term_count: int) -> bool:
        """Whether `predicted` matches the column within its rounding, and far better than its mean would."""
        actual = self.table[:, column]
        rows = (actual != 0) | (predicted != 0)
        errors = np.abs(predicted - actual)[rows]
        if len(np.unique(actual[rows])) < _MIN_ROWS - 1 or rows.sum() < max(_MIN_ROWS, term_count + 2):
            return False
        close = errors <= term_count * self._rounding_error[column] + 0.01 * np.abs(actual[rows])
        return _mostly(close) and np.median(errors) < 0.1 * actual[rows].std()

    def _scaled_fits(self, column: int, values: Floats) -> bool:
        """Whether the column is a constant multiple of `values`."""
        actual = self.table[:, column]
        rows = (actual != 0) & (values != 0) & np.isfinite(values)
        if 2 * rows.sum() <= np.count_nonzero(actual):
            return False
        ratios = np.sort(actual[rows] / values[rows])
        median = ratios[len(ratios) // 2]
        spread = abs(ratios[len(ratios) * 2 // 3] - ratios[len(ratios) // 3])
        if spread > 0.1 * abs(median):
            return False
        return self._fits(column, np.nan_to_num(values, posinf=0, neginf=0) * median, 1)

    def _find_terms(self, target: Floats, others: list[int]) -> tuple[int, ...]:
        """The columns among `others` that seem to add up to `target`."""
        others = [c for c in others if _mostly(self.table[:, c] <= 1.05 * target)]
        if len(others) < 2:
            return ()
        table = self.table[:, others]
        stride = max(1, len(target) // 24)
        guess = np.abs(np.linalg.lstsq(table, target, rcond=None)[0] - 1) < 0.5
        subsets = np.vstack([_small_sets(len(others)), guess])
        errors = np.abs(subsets @ table[::stride].T - target[::stride]) / (np.abs(target[::stride]) + 1e-15)
        best = subsets[errors.clip(max=0.1).mean(1).argmin()]
        return tuple(c for c, taken in zip(others, best) if taken)

    def _sum(self, terms: tuple[int, ...]) -> Floats:
        return self.table[:, list(terms)].sum(1)

    def of(self, column: int, excluded: set[int]) -> Relation | None:
        """The relation by which a column follows from others that are not `excluded`, if there is one."""
        if column not in self.columns or len(self.table) < _MIN_ROWS:
            return None
        table = self.table
        actual = table[:, column]
        others = [c for c in self.columns if c != column and c not in excluded]
        if len(terms := self._find_terms(actual, others)) > 1 and self._fits(
            column, self._sum(terms), len(terms)
        ):
            return Relation(column, terms)
        for other in others:
            if other < column and self._scaled_fits(column, table[:, other]):
                return Relation(column, (other,))
        with np.errstate(all="ignore"):
            for numerator, denominator in permutations(others, 2):
                if table[:, denominator].all() and self._scaled_fits(
                    column, table[:, numerator] / table[:, denominator]
                ):
                    return Relation(column, (numerator,), (denominator,))
            for numerator in others if actual.all() and np.median(actual) < _MAX_RATIO else ():
                terms = self._find_terms(table[:, numerator] / actual, [c for c in others if c != numerator])
                if len(terms) > 1 and self._fits(column, table[:, numerator] / self._sum(terms), 1):
                    return Relation(column, (numerator,), terms)
        return None


def dependence(inputs: Floats, values: Floats) -> float | None:
    """The p-value of an F-test that the values follow the inputs linearly, or None if that says nothing.

    It says nothing with too few rows, with a weak fit, or if every input lowers the values, as the
    ingredients of a fixed volume do each other.
    """
    from scipy.special import fdtrc

    rows = ~np.isnan(values)
    x, y = np.nan_to_num(inputs[rows]), values[rows]
    if len(y) < 8 or not x.size or not y.std() > 1e-9 * np.abs(y).max():
        return None
    x, y = (x - x.mean(0)) / (x.std(0) + 1e-300), (y - y.mean()) / y.std()
    weights, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-2)
    if not rank or (freedom := len(y) - rank - 1) < 4:
        return None
    unexplained = max(float(np.mean((y - x @ weights) ** 2)), 1e-12)
    p_value = float(fdtrc(rank, freedom, (1 - unexplained) / rank / (unexplained / freedom)))
    is_budget = len(weights) > 2 and (weights < 0).all() and unexplained < 0.25
    return None if p_value < 0.05 and (unexplained > 0.5 or is_budget) else p_value
