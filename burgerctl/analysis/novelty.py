"""How near recipes are to known ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import Singles
from burgerctl.data.names import positions
from burgerctl.data.recipes import Floats, Ints, Recipes

NEAR = 1.05
_TWOFOLD = 2 - 1e-6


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


@part
def _distances(indices: Ints, amounts: Singles, table: Singles, sizes: Singles, sums: Singles) -> None:
    """Of one recipe: `sums[0]` become its distances, and `sums[1]` the sizes of the unions."""
    gaps, unions, zero, one = sums[0], sums[1], np.float32(0), np.float32(1)
    for k in range(len(sizes)):
        gaps[k], unions[k] = zero, sizes[k] + np.float32(len(indices))
    for e in range(len(indices)):
        ours, theirs = amounts[e], table[indices[e]]
        for k in range(len(sizes)):
            likeness, present = one - abs(ours - theirs[k]) / (ours + theirs[k]), theirs[k] != zero
            gaps[k] += (likeness if likeness >= zero else one) if present else zero
            unions[k] -= one if present else zero
    for k in range(len(sizes)):
        gaps[k] = max(zero, one - gaps[k] / unions[k]) if unions[k] > zero else zero


@kernel
def _each_distance(indices: Ints, amounts: Singles, table: Singles, sizes: Singles, sums: Singles) -> None:
    _distances(indices, amounts, table, sizes, sums)


def distances(recipe: Recipes, table: Singles, sizes: Ints) -> Floats:
    """From one recipe: means of |a - b| / (a + b) over the ingredients of either; 1 where only one has it.

    `table` is (ingredients, others), of which those count that `sizes` has. The measure has no unit, and
    counts a spice as much as the patty. Where an amount is NaN, presence alone counts.
    """
    sums = np.empty((2, len(sizes)), np.float32)
    _each_distance(np.array(recipe.indices), _singles(recipe.amounts), table, _singles(sizes), sums)
    return sums[0]


@part
def _differences(indices: Ints, shares: Singles, table: Singles, counts: Singles) -> None:
    """From the unions' sizes, take each ingredient that both hold in shares less than twofold apart."""
    zero, one, twofold = np.float32(0), np.float32(1), np.float32(_TWOFOLD)
    for e in range(len(indices)):
        ours, theirs = shares[e], table[indices[e]]
        for k in range(len(counts)):
            apart = (ours >= twofold * theirs[k]) | (theirs[k] >= twofold * ours) | (theirs[k] == zero)
            counts[k] -= zero if apart else one


@part
def _first_least(values: Singles) -> int:
    first, least = 0, values[0]
    for k in range(len(values)):
        if values[k] < least:
            first, least = k, values[k]
    return first


@kernel
def _nearest(
    offsets: Ints, indices: Ints, ours: Singles, theirs: Singles, sizes: Singles, sums: Singles, out: Floats
) -> None:
    """`ours` and `theirs` hold amounts, and then shares."""
    for row in range(len(offsets) - 1):
        start, end = offsets[row], offsets[row + 1]
        _distances(indices[start:end], ours[0][start:end], theirs[0], sizes, sums)
        _differences(indices[start:end], ours[1][start:end], theirs[1], sums[1])
        first = _first_least(sums[0])
        out[0, row], out[1, row], out[2, row] = first, sums[0, first], sums[1, _first_least(sums[1])]


def _singles(values: Floats | Ints) -> Singles:
    return np.abs(values).astype(np.float32)


def _amounts_and_shares(recipes: Recipes) -> Singles:
    amounts = np.abs(recipes.amounts)
    return _singles(np.stack([amounts, amounts / recipes.sum_rows(amounts)[recipes.rows]]))


class NearestNeighbours(NamedTuple):
    """For each recipe, the row of the nearest known one, the distance to it, and the fewest differences."""

    rows: Ints
    distances: Floats
    differences: Floats


class NeighbourIndex:
    def __init__(self, known: Recipes) -> None:
        self.known, self._sizes = known, _singles(known.sizes)
        # The last row stands for every ingredient that no known recipe has.
        self._tables = np.zeros((2, len(known.names) + 1, len(known)), np.float32)
        self._tables[:, known.indices, known.rows] = _amounts_and_shares(known)

    def nearness(self, recipes: Recipes) -> NearestNeighbours:
        places = np.array(positions(recipes.names, self.known.names), np.int64) % self._tables.shape[1]
        sums, out = np.empty((2, len(self.known)), np.float32), np.empty((3, len(recipes)))
        entries = np.array(recipes.offsets), places[recipes.indices], _amounts_and_shares(recipes)
        _nearest(*entries, self._tables, self._sizes, sums, out)
        return NearestNeighbours(out[0].astype(np.int64), out[1].round(6), out[2])
