"""How near recipes are to known ones."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from burgerctl.data.names import positions
from burgerctl.data.recipes import Floats, Ints, Recipes

NEAR = 1.05
_CELLS = 200_000
_TWOFOLD = 2 - 1e-6
_Measure = Callable[[Recipes, Floats, Ints], Floats]


def _by_list(recipes: Recipes) -> Iterator[tuple[int, Floats]]:
    """Each list's hash, and the log amounts of its recipes."""
    recipes = recipes.over(recipes.used_names())
    hashes = recipes.list_hashes()
    order = np.argsort(hashes, kind="stable")
    keys, starts = np.unique(hashes[order], return_index=True)
    logs = np.log(recipes.amounts)
    for key, rows in zip(keys.tolist(), np.split(order, starts[1:])):
        if size := recipes.sizes[rows[0]]:
            yield key, logs[recipes.offsets[rows, None] + np.arange(size)]


def near_copy_rate(recipes: Recipes, known: Recipes, *, among_known: bool = False) -> float | None:
    """The share with a known recipe's list, and every amount within 5% of its."""
    if not ((recipes.amounts > 0).all() and (known.amounts > 0).all()):
        return None
    from scipy.spatial import KDTree

    recipes, known = recipes.cased_like(known), known.cased_like(recipes)
    ours, near = dict(_by_list(recipes)), 0
    for key, logs in _by_list(
        known.take(np.flatnonzero(np.isin(known.list_hashes(), recipes.list_hashes())))
    ):
        gaps, _ = KDTree(logs).query(
            ours[key], [1 + among_known], p=np.inf, distance_upper_bound=np.log(NEAR)
        )
        near += int(np.isfinite(gaps).sum())
    return near / len(recipes)


def real_rates(known: Recipes, holdout: Recipes | None) -> tuple[float, float | None]:
    """The copy and near-copy rates of held-out recipes, or else of each known one against the others."""
    if holdout is not None:
        holdout, known = holdout.cased_like(known), known.cased_like(holdout)
        return float(np.isin(holdout.list_hashes(), known.list_hashes()).mean()), near_copy_rate(
            holdout, known
        )
    known = known.distinct() if known.has_amounts else known
    _, group, counts = np.unique(known.list_hashes(), return_inverse=True, return_counts=True)
    return float((counts[group] > 1).mean()), near_copy_rate(known, known, among_known=True)


def _distances(recipes: Recipes, theirs: Floats, sizes: Ints) -> Floats:
    """`theirs` is (entries, others): what the others have of each entry's ingredient."""
    ours = np.abs(recipes.amounts).astype(np.float32)[:, None]
    likeness = 2 * np.minimum(ours, theirs) / (ours + theirs)
    present = theirs != 0
    np.copyto(likeness, present, where=np.isnan(likeness))
    union = recipes.sizes[:, None] + sizes - recipes.sum_rows(present.astype(np.float32))
    return np.where(union > 0, 1 - recipes.sum_rows(likeness) / np.maximum(union, 1), 0).clip(0)


def distances(recipes: Recipes, table: Floats, sizes: Ints) -> Floats:
    """(recipes, others) means of |a - b| / (a + b) over the ingredients of either; 1 where only one has it.

    `table` is (ingredients, others). It has no unit, and counts a spice as much as the patty. Where an
    amount is NaN, presence alone counts.
    """
    return _distances(recipes, table[recipes.indices], sizes)


def _differences(shares: Recipes, theirs: Floats, sizes: Ints) -> Floats:
    """An ingredient that both hold is one difference if its shares are twofold apart, and else none."""
    ours = shares.amounts.astype(np.float32)[:, None]
    alike = ~(np.maximum(ours, theirs) >= _TWOFOLD * np.minimum(ours, theirs))
    return shares.sizes[:, None] + sizes - shares.sum_rows((theirs != 0) * (np.float32(1) + alike))


def _shares(recipes: Recipes) -> Recipes:
    amounts = np.abs(recipes.amounts)
    return recipes.with_amounts(amounts / recipes.sum_rows(amounts)[recipes.rows])


class Nearness(NamedTuple):
    """For each recipe, the row of the nearest known one, the distance to it, and the fewest differences."""

    rows: Ints
    distances: Floats
    differences: Floats


class Neighbours:
    """The lists alone bound both measures from below, which rules out most known recipes by one product."""

    def __init__(self, known: Recipes) -> None:
        self.known, self._sizes = known, known.sizes.astype(np.float32)
        # The last row stands for every ingredient that no known recipe has.
        self._amounts, self._shares = np.zeros((2, len(known.names) + 1, len(known)), np.float32)
        self._amounts[known.indices, known.rows] = np.abs(known.amounts)
        self._shares[known.indices, known.rows] = _shares(known).amounts
        self._lists = (self._amounts != 0).astype(np.float32)

    def _least(
        self, measure: _Measure, recipes: Recipes, table: Floats, floors: Floats
    ) -> tuple[Ints, Floats]:
        """The first known recipe at which the measure is least, and its value there."""
        sizes = self.known.sizes

        def between(some: Recipes, others: Ints) -> Floats:
            return measure(some, table[some.indices, others.repeat(some.sizes), None], sizes[others, None])[
                :, 0
            ]

        ceilings = (between(recipes, floors.argmin(1)) + 1e-5).astype(np.float32)
        rows, others = np.divmod(np.flatnonzero(floors <= ceilings[:, None]), len(sizes))
        if len(rows) > floors.size / 8:
            parts = recipes.parts(max(1, int(_CELLS / len(sizes) / max(1, recipes.sizes.mean()))))
            every = np.concatenate([measure(part, table[part.indices], sizes) for part in parts])
            return every.argmin(1), every.min(1)
        values = between(recipes.take(rows), others)
        least = np.minimum.reduceat(values, np.searchsorted(rows, np.arange(len(recipes))))
        (ties,) = np.nonzero(values == least[rows])
        return others[ties[np.searchsorted(rows[ties], np.arange(len(recipes)))]], least

    def _nearness(self, recipes: Recipes) -> Nearness:
        lists = np.zeros((len(recipes), len(self._lists)), np.float32)
        lists[recipes.rows, recipes.indices] = 1
        shared = lists @ self._lists
        union = recipes.sizes.astype(np.float32)[:, None] + self._sizes - shared
        apart = union - shared
        rows, gaps = self._least(_distances, recipes, self._amounts, apart / np.maximum(union, 1, out=union))
        return Nearness(rows, gaps, self._least(_differences, _shares(recipes), self._shares, apart)[1])

    def nearness(self, recipes: Recipes) -> Nearness:
        indices = np.array(positions(recipes.names, self.known.names), np.int64)[recipes.indices]
        parts = Recipes(self.known.names, recipes.offsets, indices, recipes.amounts).parts(
            max(1, min(2 * _CELLS // len(self.known), 8 * _CELLS // len(self._lists)))
        )
        rows, gaps, differences = map(np.concatenate, zip(*map(self._nearness, parts)))
        return Nearness(rows, gaps.astype(float).round(6), differences.astype(float))
