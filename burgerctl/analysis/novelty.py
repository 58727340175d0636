"""Copy rates, and distances from recipes to their nearest neighbours among known ones."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel_or, part
from burgerctl.compiled.lanes import Singles
from burgerctl.data.names import positions
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.formats.conversion import comparable

NEAR_COPY_RATIO = 1.05
_TWOFOLD = 2 - 1e-6


def _log_amounts_by_list(recipes: Recipes) -> Iterator[tuple[int, Floats]]:
    """Yield the hash of each ingredient list, and the log amounts of the recipes that have it."""
    recipes = recipes.over(recipes.used_names())
    hashes = recipes.list_hashes()
    order = np.argsort(hashes, kind="stable")
    keys, starts = np.unique(hashes[order], return_index=True)
    logs = np.log(recipes.amounts)
    for key, rows in zip(keys.tolist(), np.split(order, starts[1:])):
        if size := recipes.sizes[rows[0]]:
            yield key, logs[recipes.offsets[rows, None] + np.arange(size)]


def near_copy_rate(recipes: Recipes, known: Recipes, *, among_known: bool = False) -> float | None:
    """Return the share of recipes that have a known recipe's list, with every amount within 5% of its.

    `among_known` says that the recipes are the known ones, so that each one's match with itself is skipped.
    The result is None unless all amounts are positive.
    """
    if not ((recipes.amounts > 0).all() and (known.amounts > 0).all()):
        return None
    from scipy.spatial import KDTree

    recipes, known = comparable(recipes.cased_like(known)), comparable(known.cased_like(recipes))
    queries = dict(_log_amounts_by_list(recipes))
    shares_a_list = np.isin(known.list_hashes(), recipes.list_hashes())
    neighbour_rank = 2 if among_known else 1
    radius = np.log(NEAR_COPY_RATIO)
    near_copies = 0
    for key, logs in _log_amounts_by_list(known.take(np.flatnonzero(shares_a_list))):
        gaps, _ = KDTree(logs).query(queries[key], [neighbour_rank], p=np.inf, distance_upper_bound=radius)
        near_copies += int(np.isfinite(gaps).sum())
    return near_copies / len(recipes)


def real_rates(known: Recipes, holdout: Recipes | None) -> tuple[float, float | None]:
    """Return the copy and near-copy rates of held-out recipes, or else of each known one among the others."""
    if holdout is not None:
        holdout, known = holdout.cased_like(known), known.cased_like(holdout)
        is_copy = np.isin(holdout.list_hashes(), known.list_hashes())
        return float(is_copy.mean()), near_copy_rate(holdout, known)
    known = comparable(known).distinct() if known.has_amounts else known
    _, group, counts = np.unique(known.list_hashes(), return_inverse=True, return_counts=True)
    return float((counts[group] > 1).mean()), near_copy_rate(known, known, among_known=True)


@part
def _distances(indices: Ints, amounts: Singles, table: Singles, sizes: Singles, sums: Singles) -> None:
    """Write one recipe's distance to each known recipe to `sums[0]`, and their union's size to `sums[1]`."""
    totals, unions = sums[0], sums[1]
    zero, one = np.float32(0), np.float32(1)
    for k in range(len(sizes)):
        totals[k], unions[k] = zero, sizes[k] + np.float32(len(indices))
    for e in range(len(indices)):
        amount, known = amounts[e], table[indices[e]]
        for k in range(len(sizes)):
            similarity = one - abs(amount - known[k]) / (amount + known[k])
            present = known[k] != zero
            totals[k] += (similarity if similarity >= zero else one) if present else zero
            unions[k] -= one if present else zero
    for k in range(len(sizes)):
        totals[k] = max(zero, one - totals[k] / unions[k]) if unions[k] > zero else zero


def _distances_plainly(
    indices: Ints, amounts: Singles, table: Singles, sizes: Singles, sums: Singles
) -> None:
    known = table[indices, : len(sizes)]
    similarities = np.nan_to_num(1 - np.abs(amounts[:, None] - known) / (amounts[:, None] + known), nan=1)
    sums[1] = sizes + len(indices) - (known != 0).sum(0)
    sums[0] = np.where(sums[1] > 0, 1 - (similarities * (known != 0)).sum(0) / sums[1], 0).clip(0)


@kernel_or(_distances_plainly)
def _distances_kernel(indices: Ints, amounts: Singles, table: Singles, sizes: Singles, sums: Singles) -> None:
    _distances(indices, amounts, table, sizes, sums)


def distances(recipe: Recipes, table: Singles, sizes: Ints) -> Floats:
    """Return the distance from one recipe to each of some others.

    It is the mean of |a - b| / (a + b) over the ingredients of either, which is 1 where only one has it. It
    has no unit, and counts a spice as much as the patty. Where an amount is NaN, presence alone counts.

    `table` holds the others' amounts as (ingredients, others), and `sizes` their numbers of ingredients. Only
    the first `len(sizes)` columns are used.
    """
    sums = np.empty((2, len(sizes)), np.float32)
    _distances_kernel(np.array(recipe.indices), _singles(recipe.amounts), table, _singles(sizes), sums)
    return sums[0]


@part
def _differences(indices: Ints, shares: Singles, table: Singles, counts: Singles) -> None:
    """Turn the unions' sizes in `counts` into numbers of differences.

    One is subtracted for each ingredient that both recipes hold, in shares that are less than twofold apart.
    """
    zero, one, twofold = np.float32(0), np.float32(1), np.float32(_TWOFOLD)
    for e in range(len(indices)):
        share, known = shares[e], table[indices[e]]
        for k in range(len(counts)):
            apart = (share >= twofold * known[k]) | (known[k] >= twofold * share) | (known[k] == zero)
            counts[k] -= zero if apart else one


@part
def _argmin(values: Singles) -> int:
    first, least = 0, values[0]
    for k in range(len(values)):
        if values[k] < least:
            first, least = k, values[k]
    return first


def _nearest_plainly(
    offsets: Ints, indices: Ints, queries: Singles, known: Singles, sizes: Singles, sums: Singles, out: Floats
) -> None:
    for row, entries in enumerate(map(slice, offsets[:-1], offsets[1:])):
        _distances_plainly(indices[entries], queries[0][entries], known[0], sizes, sums)
        shares, others = queries[1][entries, None], known[1][indices[entries]]
        are_apart = (shares >= _TWOFOLD * others) | (others >= _TWOFOLD * shares) | (others == 0)
        out[:, row] = sums[0].argmin(), sums[0].min(), (sums[1] - (~are_apart).sum(0)).min()


@kernel_or(_nearest_plainly)
def _nearest(
    offsets: Ints, indices: Ints, queries: Singles, known: Singles, sizes: Singles, sums: Singles, out: Floats
) -> None:
    """Write each recipe's nearest known row, distance and fewest differences to the rows of `out`.

    `queries` and `known` each hold amounts at index 0, and shares of the recipe's total at index 1.
    """
    for row in range(len(offsets) - 1):
        start, end = offsets[row], offsets[row + 1]
        _distances(indices[start:end], queries[0][start:end], known[0], sizes, sums)
        _differences(indices[start:end], queries[1][start:end], known[1], sums[1])
        nearest = _argmin(sums[0])
        out[0, row] = nearest
        out[1, row] = sums[0, nearest]
        out[2, row] = sums[1, _argmin(sums[1])]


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
    """Known recipes as dense tables, for an exhaustive nearest-neighbour search."""

    def __init__(self, known: Recipes) -> None:
        self.known = known
        self._sizes = _singles(known.sizes)
        # The last row stands for every ingredient that no known recipe has.
        self._tables = np.zeros((2, len(known.names) + 1, len(known)), np.float32)
        self._tables[:, known.indices, known.rows] = _amounts_and_shares(known)

    def query(self, recipes: Recipes) -> NearestNeighbours:
        """Find the nearest known recipe of each of these."""
        table_rows = np.array(positions(recipes.names, self.known.names), np.int64) % self._tables.shape[1]
        sums = np.empty((2, len(self.known)), np.float32)
        out = np.empty((3, len(recipes)))
        entries = np.array(recipes.offsets), table_rows[recipes.indices], _amounts_and_shares(recipes)
        _nearest(*entries, self._tables, self._sizes, sums, out)
        return NearestNeighbours(out[0].astype(np.int64), out[1].round(6), out[2])


def nearest_by_shares(shares: Recipes, table: Singles) -> tuple[Ints, Floats]:
    """Each recipe's nearest column of a table of shares, and the share of the total that must move to it."""
    rows, overlaps = np.zeros(len(shares), np.int64), np.zeros(len(shares))
    amounts = _singles(shares.amounts)[:, None]
    for row, (start, stop) in enumerate(pairwise(shares.offsets.tolist())):
        sums = np.minimum(table[shares.indices[start:stop]], amounts[start:stop]).sum(0)
        rows[row] = sums.argmax()
        overlaps[row] = sums[rows[row]]
    return rows, (1 - overlaps).clip(0).round(6)
