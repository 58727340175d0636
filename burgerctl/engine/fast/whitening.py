"""Correlations between amounts, taken out before the diffusion and put back after it.

A few hundred recipes fix a correlation long before a network has learned it, and a few steps of the flow
would blur it again. So the scores of each recipe are whitened by the Cholesky factor of their correlations.
"""

import numpy as np

from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.small_matrices import cholesky

_MAX_LINKED = 24
_MAX_COMPARED = 512
_MIN_PAIR_COUNT = 20
_MIN_EIGENVALUE = 0.004
_MIN_SHARED_CORRELATION = 0.2


def pair_correlations(recipes: Recipes, values: Floats) -> tuple[Ints, Floats, Floats]:
    """The correlations between the commonest ingredients' values, each among the recipes that hold both.

    It returns those ingredients, the matrix of correlations r, and a lower confidence bound on each
    magnitude: Fisher's z = arctanh |r|, less three standard errors.
    """
    from scipy import sparse

    n = len(recipes.names)
    common = np.argsort(-recipes.counts(), kind="stable")[:_MAX_COMPARED]
    means = np.bincount(recipes.indices, values, n) / np.maximum(recipes.counts(), 1)
    centred = values - means[recipes.indices]
    present, x, x_squared = (
        sparse.csr_array((centred**k, recipes.indices, recipes.offsets), (len(recipes), n))[:, common]
        for k in range(3)
    )
    count = (present.T @ present).toarray()
    sums = (x.T @ present).toarray()
    squares = (x_squared.T @ present).toarray()
    products = (x.T @ x).toarray()
    # Both of these are scaled by count², which cancels in r.
    variances = (count * squares - sums**2).clip(0) + 1e-6 * count**2 + 1e-30
    covariances = count * products - sums * sums.T
    r = covariances / np.sqrt(variances * variances.T)
    np.fill_diagonal(r, 0)
    z_lower_bounds = np.arctanh(np.abs(r).clip(max=0.999)) - 3 / np.sqrt(np.maximum(count - 3, 1e-9))
    return common, r, z_lower_bounds.clip(0) * (count >= _MIN_PAIR_COUNT)


class Whitening(FittedStatistics):
    """The correlations among the ingredients' normal scores, and the transform that removes them.

    `places` gives each linked ingredient its row in `correlations`, counted from 1, and is 0 for the others.
    A table without linked ones may have one correlation `shared` by all pairs, as when its batches vary in
    size.
    """

    def __init__(self, ingredients: int) -> None:
        linked = min(ingredients, _MAX_LINKED) + 1
        super().__init__(places=(ingredients,), correlations=(linked, linked), shared=(1,))

    def fit_shared(self, recipes: Recipes, scores: Floats) -> None:
        """Estimate the mean correlation of all pairs, and keep it if it is large enough to matter."""
        products = recipes.sum_rows(scores) ** 2 - recipes.sum_rows(scores**2)
        shared = products.sum() / max(1, (recipes.sizes * (recipes.sizes - 1)).sum())
        self["shared"][:] = min(shared, 0.98) if shared > _MIN_SHARED_CORRELATION else 0

    def shared_factor(self, size: int) -> tuple[Floats, Floats]:
        """The Cholesky factor of the size × size matrix in which every correlation is `shared`.

        It returns the diagonal, and the one value that each column has below the diagonal.
        """
        rho, earlier = self["shared"][0], np.arange(size)
        explained = earlier * rho**2 / (1 + (earlier - 1) * rho)
        return np.sqrt(1 - explained), (rho - explained) / np.sqrt(1 - explained)

    def is_sound(self) -> bool:
        linked = np.where(np.eye(len(self["correlations"]), dtype=bool), 1, self["correlations"])
        are_correlations = (np.abs(linked) <= 1).all() and 0 <= self["shared"][0] < 1
        are_places = set(self["places"].tolist()) <= set(range(len(linked)))
        return bool(are_places and are_correlations and np.linalg.eigvalsh(linked)[0] > 0)

    def _apply_shared(self, recipes: Recipes, scores: Floats, first: Bools | None, inverse: bool) -> Floats:
        xp = recipes.xp
        order = xp.argsort(2 * recipes.rows + (0 if first is None else ~first), stable=True)
        result = xp.copy(xp.asarray(scores, float))
        scores = xp.asarray(scores, float)
        explained = xp.zeros(len(recipes))  # what a recipe's earlier entries contribute to its next
        longest = int(recipes.sizes.max()) if len(recipes) else 0
        for slot, (diagonal, below) in enumerate(zip(*self.shared_factor(longest))):
            rows = xp.flatnonzero(recipes.sizes > slot)
            entries = order[recipes.offsets[rows] + slot]
            if inverse:
                result[entries] = (scores[entries] - explained[rows]) / diagonal
            else:
                result[entries] = diagonal * scores[entries] + explained[rows]
            whitened = result if inverse else scores
            explained[rows] += below * whitened[entries]
        return result

    def fit(self, recipes: Recipes, scores: Floats) -> None:
        """Link the ingredients with the surest correlations, and store their correlation matrix."""
        common, r, z_lower_bounds = pair_correlations(recipes, scores)
        strength = z_lower_bounds.max(1)
        linked = np.argsort(-strength, kind="stable")[: min(_MAX_LINKED, np.count_nonzero(strength > 0.15))]
        k = len(linked)
        if not k:
            return
        # Each pair was measured on other recipes, so the matrix may not be positive definite.
        estimate = (r * (z_lower_bounds > 0))[np.ix_(linked, linked)] + np.eye(k)
        eigenvalues, eigenvectors = np.linalg.eigh(estimate)
        covariance = eigenvectors * eigenvalues.clip(_MIN_EIGENVALUE) @ eigenvectors.T
        variances = covariance.diagonal()
        self["correlations"][1 : k + 1, 1 : k + 1] = covariance / np.sqrt(np.outer(variances, variances))
        self["places"][common[linked]] = np.arange(1, k + 1)

    def _apply_factor(self, recipes: Recipes, scores: Floats, first: Bools | None, inverse: bool) -> Floats:
        """Multiply each recipe's scores by the Cholesky factor of their correlations, or by its inverse."""
        if self["shared"][0]:
            return self._apply_shared(recipes, scores, first, inverse)
        if not self["places"].any():
            return scores
        xp = recipes.xp
        places = recipes.look_up(self["places"].astype(np.int64))
        entries = xp.flatnonzero(places)
        if not len(entries):
            return scores
        # Lists recur, so each different one is factorised once. It is told by a bit for each of its entries.
        linked = len(self["correlations"])
        bits = places + (0 if first is None else linked * ~first)
        codes, list_of_row = xp.unique(recipes.sum_rows((places > 0) * 1 << bits), return_inverse=True)
        is_set = codes[:, None] >> xp.arange(2 * linked) & 1
        slot_of_bit = xp.cumsum(is_set, 1) - 1
        rows = recipes.rows[entries]
        slots = slot_of_bit[list_of_row[rows], bits[entries]]
        size = int(slots.max()) + 1
        members = xp.zeros((size, len(codes)), int)
        lists, set_bits = xp.argwhere(is_set).T
        members[slot_of_bit[lists, set_bits], lists] = set_bits % linked
        matrices = xp.asarray(self["correlations"])[members[:, None], members[None]]
        factors = cholesky(xp.where(xp.asarray(np.eye(size, dtype=bool))[:, :, None], 1, matrices))
        values = xp.zeros((size, len(recipes)))
        values[slots, rows] = xp.asarray(scores[entries], float)
        for j in range(size) if inverse else reversed(range(size)):
            column = xp.take(factors[j:, j], list_of_row, 1)
            if inverse:
                values[j] /= column[0]
                values[j + 1 :] -= column[1:] * values[j]
            else:
                values[j + 1 :] += column[1:] * values[j]
                values[j] *= column[0]
        result = xp.copy(xp.asarray(scores, float))
        result[entries] = values[slots, rows]
        return result

    def whiten(self, recipes: Recipes, scores: Floats, first: Bools | None = None) -> Floats:
        """Remove the correlations from one score an entry.

        The entries marked `first` are ordered before the others and do not depend on them, so that known
        amounts can be whitened alone.
        """
        return self._apply_factor(recipes, scores, first, inverse=True)

    def colour(self, recipes: Recipes, whitened: Floats, first: Bools | None = None) -> Floats:
        """Put the correlations back, as the inverse of `whiten`."""
        return self._apply_factor(recipes, whitened, first, inverse=False)
