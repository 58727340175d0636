"""Correlations between amounts, taken out before the diffusion and put back after it.

A few hundred recipes fix a correlation long before a network has learned it, and a few steps of the flow
would blur it again. So the scores of each recipe are whitened by the Cholesky factor of their correlations.
"""

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.stage import OptionalStatistics

_MOST_LINKED = 24
_MOST_COMPARED = 512
_FEWEST_TOGETHER = 20
_LEAST_VARIANCE = 0.004
_LEAST_SHARED = 0.2


def pair_correlations(recipes: Recipes, values: Floats) -> tuple[Ints, Floats, Floats]:
    """The commonest ingredients; the correlations of their values, among the recipes that hold both; and how
    large each surely is, as Fisher's z less three standard errors."""
    from scipy import sparse

    n, common = len(recipes.names), np.argsort(-recipes.counts(), kind="stable")[:_MOST_COMPARED]
    centred = (
        values - (np.bincount(recipes.indices, values, n) / np.maximum(recipes.counts(), 1))[recipes.indices]
    )
    one, x, xx = (
        sparse.csr_array((centred**k, recipes.indices, recipes.offsets), (len(recipes), n))[:, common]
        for k in range(3)
    )
    count, sums, squares, products = (
        (a.T @ b).toarray() for a, b in ((one, one), (x, one), (xx, one), (x, x))
    )
    spreads = (count * squares - sums**2).clip(0) + 1e-6 * count**2 + 1e-30
    r = (count * products - sums * sums.T) / np.sqrt(spreads * spreads.T)
    np.fill_diagonal(r, 0)
    surely = np.arctanh(np.abs(r).clip(max=0.999)) - 3 / np.sqrt(np.maximum(count - 3, 1e-9))
    return common, r, surely.clip(0) * (count >= _FEWEST_TOGETHER)


class Whitening(OptionalStatistics):
    """`places` gives each linked ingredient its row in `correlations`, from 1, and the others 0.

    A table without linked ones may have one correlation `shared` by all pairs, as when its batches vary.
    """

    def __init__(self, ingredients: int) -> None:
        linked = min(ingredients, _MOST_LINKED) + 1
        super().__init__(places=(ingredients,), correlations=(linked, linked), shared=(1,))

    def fit_shared(self, recipes: Recipes, scores: Floats) -> None:
        products = recipes.sum_rows(scores) ** 2 - recipes.sum_rows(scores**2)
        shared = products.sum() / max(1, (recipes.sizes * (recipes.sizes - 1)).sum())
        self["shared"][:] = min(shared, 0.98) * (shared > _LEAST_SHARED)

    def shared_factor(self, size: int) -> tuple[Floats, Floats]:
        """The Cholesky factor of `shared` among so many: its diagonal, and each column's value below that."""
        rho, before = self["shared"][0], np.arange(size)
        explained = before * rho**2 / (1 + (before - 1) * rho)
        return np.sqrt(1 - explained), (rho - explained) / np.sqrt(1 - explained)

    def _apply_shared(self, recipes: Recipes, scores: Floats, first: Bools | None, inverse: bool) -> Floats:
        order = np.argsort(2 * recipes.rows - (0 if first is None else first), kind="stable")
        changed, sums = np.array(scores, float), np.zeros(len(recipes))
        for slot, (own, passed) in enumerate(zip(*self.shared_factor(recipes.sizes.max(initial=0)))):
            (rows,) = np.nonzero(recipes.sizes > slot)
            at = order[recipes.offsets[rows] + slot]
            changed[at] = (scores[at] - sums[rows]) / own if inverse else own * scores[at] + sums[rows]
            sums[rows] += passed * (changed if inverse else scores)[at]
        return changed

    def fit(self, recipes: Recipes, scores: Floats) -> None:
        common, r, surely = pair_correlations(recipes, scores)
        strength = surely.max(1)
        linked = np.argsort(-strength, kind="stable")[: min(_MOST_LINKED, np.count_nonzero(strength > 0.15))]
        if not (k := len(linked)):
            return
        # Each pair was measured on other recipes, so together they may be impossible.
        values, vectors = np.linalg.eigh((r * (surely > 0))[np.ix_(linked, linked)] + np.eye(k))
        mended = vectors * values.clip(_LEAST_VARIANCE) @ vectors.T
        self["correlations"][1 : k + 1, 1 : k + 1] = mended / np.sqrt(
            np.outer(mended.diagonal(), mended.diagonal())
        )
        self["places"][common[linked]] = np.arange(1, k + 1)

    def _apply_factor(self, recipes: Recipes, scores: Floats, first: Bools | None, inverse: bool) -> Floats:
        if self["shared"][0]:
            return self._apply_shared(recipes, scores, first, inverse)
        places = self["places"].astype(np.int64)[recipes.indices] if self["places"].any() else np.zeros(0)
        if not len(at := np.flatnonzero(places)):
            return scores
        later = np.zeros(len(at), bool) if first is None else ~first[at]
        at = at[np.lexsort((places[at], later, recipes.rows[at]))]
        rows = recipes.rows[at]
        slots = np.arange(len(at)) - rows.searchsorted(rows)
        members, values = (np.zeros((len(recipes), slots.max() + 1), kind) for kind in (np.int64, float))
        members[rows, slots], values[rows, slots] = places[at], scores[at]
        # Lists recur, so each different one is factorised once.
        _, one, same = np.unique(
            members.view(f"V{members[0].nbytes}")[:, 0], return_index=True, return_inverse=True
        )
        blocks = self["correlations"][members[one, :, None], members[one, None, :]]
        factors: Floats = np.linalg.cholesky(np.where(np.eye(members.shape[1], dtype=bool), 1, blocks))
        factors = np.linalg.inv(factors) if inverse else factors
        changed = np.array(scores, float)
        changed[at] = np.einsum("rij,rj->ri", factors[same], values)[rows, slots]
        return changed

    def whiten(self, recipes: Recipes, scores: Floats, first: Bools | None = None) -> Floats:
        """The entries that are `first` depend on no others, so that known amounts can be whitened alone."""
        return self._apply_factor(recipes, scores, first, inverse=True)

    def colour(self, recipes: Recipes, white: Floats, first: Bools | None = None) -> Floats:
        return self._apply_factor(recipes, white, first, inverse=False)
