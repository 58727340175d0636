"""Exact relations among columns of numbers, which the amounts of ingredients seldom have by chance.

A table here is (rows, columns), with zero for a blank cell and no row twice.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats

_MOST_COLUMNS = 24
"""Only the fullest columns are searched for sums and ratios."""
_FEWEST_ROWS = 4
_LARGEST_RATIO = 20


def _mostly(holds: Bools) -> bool:
    """A few slips, or a last row of totals, do not undo a relation."""
    return bool(np.count_nonzero(~holds) <= (len(holds) + 4) // 10)


def _subsets(table: Floats, whole: float) -> Iterator[Bools]:
    """The sets of columns that might sum to `whole`: a least-squares guess, and each run of neighbours."""
    places, typical = np.arange(table.shape[1]), table[:16]
    yield np.abs(np.linalg.lstsq(table, np.full(len(table), whole), rcond=None)[0] - 1) < 0.5
    running = np.pad(typical.cumsum(1), ((0, 0), (1, 0)))
    for first in places[:64].tolist():
        near = np.abs(running[:, first + 1 :] - running[:, first, None] - whole) < 0.02 * whole
        for last in np.flatnonzero(2 * near.sum(0) > len(typical))[-16:].tolist():
            yield (places >= first) & (places <= first + last)
    if len(places) <= 12:
        every = (np.arange(2 ** len(places))[:, None] >> places & 1).astype(bool)
        yield from every[np.argsort(np.median(np.abs(typical @ every.T - whole), 0))[:4]]


def outside_the_whole(table: Floats) -> tuple[float, Bools] | None:
    """If some columns sum to 1 or 100: that number, and the columns that would spoil the sum."""
    slack = 0.02 if len(table) >= 8 else 0.002
    best: tuple[float, float, Bools] | None = None
    for whole in (1.0, 100.0):
        for subset in _subsets(table, whole):
            gaps = np.abs(table[:, subset].sum(1) / whole - 1)
            spreads = table[:, subset].std(0) / whole
            # It must be the parts' doing, and not that of one column which is always near 100.
            steady = np.median(gaps) < 0.2 * np.sqrt((spreads**2).sum()) and np.count_nonzero(spreads) > 1
            error = float(gaps.clip(max=slack).mean())
            if steady and _mostly(gaps <= slack) and (best is None or error < best[0]):
                best = error, whole, subset
    if best is None:
        return None
    _, whole, subset = best
    gaps, outside = table[:, subset].sum(1) - whole, np.zeros(len(subset), bool)
    for column in np.flatnonzero(~subset & table.any(0)).tolist():
        rows = table[:, column] != 0
        worse = np.abs(gaps[rows] + table[rows, column]) > 2 * np.abs(gaps[rows]) + 1e-9 * whole
        outside[column] = worse.mean() >= 0.8
    return whole, outside


class Relation(NamedTuple):
    """`column` is a constant times the sum of `above`, over the sum of `below` if there is any."""

    column: int
    above: tuple[int, ...]
    below: tuple[int, ...] = ()


def _rounding(values: Floats) -> float:
    """Half of the last digit that the column shows."""
    shown = (d for d in range(7) if np.allclose(values, values.round(d), rtol=0, atol=1e-9))
    return 0.5 * 10.0 ** -next(shown, 7)


@cache
def _small_sets(n: int) -> Floats:
    """Every two or three of n columns, and every longer run of neighbours, as rows of 0 and 1."""
    sets = [*combinations(range(n), 2), *combinations(range(n), 3)]
    sets += [tuple(range(first, stop)) for first in range(n) for stop in range(first + 4, n + 1)]
    return np.array([[place in members for place in range(n)] for members in sets], float)


class Relations:
    def __init__(self, table: Floats) -> None:
        varied = [c for c in range(table.shape[1]) if len(np.unique(table[:, c])) > 1]
        self.table = table
        self.columns = sorted(sorted(varied, key=lambda c: -np.count_nonzero(table[:, c]))[:_MOST_COLUMNS])
        self._rounding = {column: _rounding(table[:, column]) for column in self.columns}

    def _fits(self, column: int, values: Floats, terms: int) -> bool:
        """To within its rounding, and far better than its own mean would."""
        own = self.table[:, column]
        rows = (own != 0) | (values != 0)
        gaps = np.abs(values - own)[rows]
        if len(np.unique(own[rows])) < _FEWEST_ROWS - 1 or rows.sum() < max(_FEWEST_ROWS, terms + 2):
            return False
        close = gaps <= terms * self._rounding[column] + 0.01 * np.abs(own[rows])
        return _mostly(close) and np.median(gaps) < 0.1 * own[rows].std()

    def _scaled_fits(self, column: int, values: Floats) -> bool:
        own = self.table[:, column]
        rows = (own != 0) & (values != 0) & np.isfinite(values)
        if 2 * rows.sum() <= np.count_nonzero(own):
            return False
        ratios = np.sort(own[rows] / values[rows])
        if abs(ratios[len(ratios) * 2 // 3] - ratios[len(ratios) // 3]) > 0.1 * abs(ratios[len(ratios) // 2]):
            return False
        return self._fits(column, np.nan_to_num(values, posinf=0, neginf=0) * ratios[len(ratios) // 2], 1)

    def _terms(self, wanted: Floats, others: list[int]) -> tuple[int, ...]:
        """The columns that seem to add up to `wanted`."""
        others = [c for c in others if _mostly(self.table[:, c] <= 1.05 * wanted)]
        if len(others) < 2:
            return ()
        table, stride = self.table[:, others], max(1, len(wanted) // 24)
        guess = np.abs(np.linalg.lstsq(table, wanted, rcond=None)[0] - 1) < 0.5
        subsets = np.vstack([_small_sets(len(others)), guess])
        gaps = np.abs(subsets @ table[::stride].T - wanted[::stride]) / (np.abs(wanted[::stride]) + 1e-15)
        best = subsets[gaps.clip(max=0.1).mean(1).argmin()]
        return tuple(c for c, taken in zip(others, best) if taken)

    def _sum(self, terms: tuple[int, ...]) -> Floats:
        return self.table[:, list(terms)].sum(1)

    def of(self, column: int, excluded: set[int]) -> Relation | None:
        """How the column follows from others than the `excluded`, if it does."""
        if column not in self.columns or len(self.table) < _FEWEST_ROWS:
            return None
        table, own = self.table, self.table[:, column]
        others = [c for c in self.columns if c != column and c not in excluded]
        if len(terms := self._terms(own, others)) > 1 and self._fits(column, self._sum(terms), len(terms)):
            return Relation(column, terms)
        for other in others:
            if other < column and self._scaled_fits(column, table[:, other]):
                return Relation(column, (other,))
        with np.errstate(all="ignore"):
            for above, below in permutations(others, 2):
                if table[:, below].all() and self._scaled_fits(column, table[:, above] / table[:, below]):
                    return Relation(column, (above,), (below,))
            for above in others if own.all() and np.median(own) < _LARGEST_RATIO else ():
                terms = self._terms(table[:, above] / own, [c for c in others if c != above])
                if len(terms) > 1 and self._fits(column, table[:, above] / self._sum(terms), 1):
                    return Relation(column, (above,), terms)
        return None
