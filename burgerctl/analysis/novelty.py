"""How near recipes are to known ones."""

from collections.abc import Iterator

import numpy as np

from burgerctl.data.names import positions
from burgerctl.data.recipes import Floats, Ints, Recipes

NEAR = 1.05
_CELLS = 200_000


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


def distances(recipes: Recipes, table: Floats, sizes: Ints) -> Floats:
    """(recipes, others) means of |a - b| / (a + b) over the ingredients of either; 1 where only one has it.

    `table` is (ingredients, others). It has no unit, and counts a spice as much as the patty. Where an
    amount is NaN, presence alone counts.
    """
    ours, theirs = np.abs(recipes.amounts).astype(np.float32)[:, None], table[recipes.indices]
    likeness = 2 * np.minimum(ours, theirs) / (ours + theirs)
    present = theirs != 0
    np.copyto(likeness, present, where=np.isnan(likeness))
    union = recipes.sizes[:, None] + sizes - recipes.sum_rows(present.astype(np.float32))
    return np.where(union > 0, 1 - recipes.sum_rows(likeness) / np.maximum(union, 1), 0).clip(0)


class Neighbours:
    def __init__(self, known: Recipes) -> None:
        self.known = known
        # The last row stands for every ingredient that no known recipe has.
        self._table = np.zeros((len(known.names) + 1, len(known)), np.float32)
        self._table[known.indices, known.rows] = np.abs(known.amounts)

    def nearest(self, recipes: Recipes) -> tuple[Ints, Floats]:
        """For each recipe, the row of the nearest known one and the distance to it."""
        table = self._table
        indices = np.array(positions(recipes.names, self.known.names), np.int64)[recipes.indices]
        recipes = Recipes(self.known.names, recipes.offsets, indices, recipes.amounts)
        rows, gaps = [], []
        for part in recipes.parts(max(1, int(_CELLS / len(self.known) / max(1, recipes.sizes.mean())))):
            every = distances(part, table, self.known.sizes)
            rows.append(every.argmin(1))
            gaps.append(every.min(1))
        return np.concatenate(rows), np.concatenate(gaps).astype(float).round(6)
