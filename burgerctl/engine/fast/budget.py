"""A weighted sum that real recipes hold nearly constant, found from the amounts alone.

Percentages sum to 100, a concrete mix fills one cubic metre, and the burgers were scaled to one energy. A
small network learns such a law only loosely, so it is fitted here by regression and imposed on each sample.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from burgerctl.data.digits import significant
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.stage import FittedStatistics
from burgerctl.engine.streams import stream

_KNOTS = 129
_FOLDS = 5
_ROUNDS = 30
_MOST_RECIPES = 20_000
_MOST_DENSE = 400
_TOTAL_TOLERANCE = 0.002
_ROUNDING = 0.0201
LARGEST_MOVE = 1.5
"""In log amount. Beyond it a recipe is left short of its budget, not bent out of shape."""


class Budget(FittedStatistics):
    """`weights[0]` price each ingredient, and `weights[1]` its tied amounts. `spending` holds quantiles of
    what recipes spend, and is zero without a law. `sum` is set when the law is one exact sum."""

    def __init__(self, ingredients: int) -> None:
        super().__init__(weights=(2, ingredients), variance=(ingredients,), spending=(_KNOTS,), sum=(1,))

    @property
    def exists(self) -> bool:
        return bool(self["spending"][-1] > 0)

    @property
    def total(self) -> float | None:
        return float(self["sum"][0]) or None

    def spent(self, recipes: Recipes, tied: Bools) -> Floats:
        """What each entry costs."""
        return self["weights"].ravel().take(recipes.indices + len(recipes.names) * tied) * recipes.amounts

    def fit(self, recipes: Recipes, tied: Bools, rng: Generator) -> None:
        n, logs = len(recipes.names), np.log(recipes.amounts)
        counts = np.bincount(recipes.indices, minlength=n).clip(1)
        mean = np.bincount(recipes.indices, logs, n) / counts
        variance = np.bincount(recipes.indices, (logs - mean[recipes.indices]) ** 2, n) / counts
        self["variance"][:] = np.clip(variance, 1e-4, 1)
        if total := _total(recipes):
            self["weights"][:], self["spending"][:], self["sum"][:] = 1 / total, 1, total
            return
        rows = rng.permutation(np.unique(recipes.hashes(), return_index=True)[1])[:_MOST_RECIPES]
        if len(rows) < max(10 * _FOLDS, 2 * n):  # too few to tell a law from a fit
            return
        sample, tied = recipes.take(rows), tied[recipes.entries(rows)]
        # An ingredient whose amount never changes would be a perfect law of its own.
        amounts = np.where(variance[sample.indices] > 1e-12, sample.amounts, 0)
        # Tied amounts get a price of their own only where both kinds are common enough to tell two apart.
        apart = np.bincount(sample.indices + n * tied, minlength=2 * n).reshape(2, n).min(0) >= _FOLDS
        columns = sample.indices + n * (tied & apart[sample.indices])
        fold = np.arange(len(sample)) % _FOLDS
        prices = np.stack([_regress(sample, columns, amounts, fold != k) for k in range(_FOLDS)])
        unseen = sample.sum_rows(prices[fold[sample.rows], columns] * amounts)
        # It is a law only if it fails once each ingredient's amounts are dealt out anew.
        dealt = _dealt(sample, rng)
        by_chance = sample.sum_rows(prices[fold[sample.rows], columns[dealt]] * amounts[dealt])
        if _spread(unseen) < 0.5 * _spread(by_chance):
            loose, own = _regress(sample, columns, amounts, fold >= 0).reshape(2, n)
            self["weights"][:] = loose, np.where(apart, own, loose)
            spending = sample.sum_rows(self.spent(sample, tied))
            self["spending"][:] = np.quantile(spending, np.linspace(0.01, 0.99, _KNOTS))

    def impose(self, recipes: Recipes, tied: Bools, free: Bools, draw: Floats) -> Floats:
        """Amounts that spend the budget at quantile `draw`. Only `free` entries change, and ties last.

        Each log amount moves in proportion to its variance and its share of the budget: to first order, the
        likeliest way for independent log-normal amounts to meet the law.
        """
        if not self.exists:
            return recipes.amounts
        rows, cost = recipes.rows, self.spent(recipes, tied)
        wanted = np.interp(draw, np.linspace(0, 1, _KNOTS), self["spending"])
        movable = cost * (free & ~tied)
        room = wanted - recipes.sum_rows(cost - movable)
        lean = np.minimum(movable, 1) * self["variance"].take(recipes.indices)
        pull, move = np.zeros(len(recipes)), np.ones(len(cost))
        goal = np.maximum(room, 0.02)
        for _ in range(3):  # Newton's method on the log of the sum
            now = movable * move
            have = recipes.sum_rows(now) + 1e-30
            pull += np.log(goal / have) * have / (recipes.sum_rows(now * lean) + 1e-30)
            move = np.exp(np.clip(pull.take(rows) * lean, -LARGEST_MOVE, LARGEST_MOVE))
        amounts = recipes.amounts * move
        if self.total is None:
            return amounts
        sums = recipes.sum_rows(amounts)
        # Ties stay where the others can close the gap without doubling or halving.
        loose = recipes.sum_rows(amounts * (free & ~tied))
        scaled = free & ~(tied & (np.abs(self.total - sums) < loose / 2)[rows])
        factor = 1 + (self.total - sums) / np.maximum(recipes.sum_rows(amounts * scaled), 1e-300)
        return np.where(scaled & (factor[rows] > 0), amounts * factor[rows], amounts)


def _dealt(recipes: Recipes, rng: Generator) -> Ints:
    """For each entry, one of the same ingredient at random."""
    dealt = np.empty(len(recipes.indices), np.int64)
    dealt[np.argsort(recipes.indices, kind="stable")] = np.lexsort((rng.random(len(dealt)), recipes.indices))
    return dealt


def _total(recipes: Recipes) -> float | None:
    """The sum that every recipe has; or that all but a few have to within rounding, and not by chance."""
    sums = recipes.sum_rows(recipes.amounts)
    middle = float(np.median(sums))
    totals = float(f"{middle:.2g}"), float(significant(np.array([middle]))[0])
    for total in totals:
        if np.abs(sums / total - 1).max() <= _TOTAL_TOLERANCE:
            return total
    by_chance = recipes.sum_rows(recipes.amounts[_dealt(recipes, stream(0))])
    if np.mean(np.abs(sums / middle - 1) <= _ROUNDING) < 0.9 or _spread(sums) >= 0.25 * _spread(by_chance):
        return None
    return (
        totals[0] if abs(totals[0] - middle) <= max(_TOTAL_TOLERANCE * middle, _spread(sums)) else totals[1]
    )


def _spread(values: Floats) -> float:
    low, high = np.quantile(values, [0.2, 0.8])
    return float(high - low)


def _solved(gram: Any, pull: Floats, guess: Floats) -> Floats:
    """Elimination takes the cube of the width, so a wide system is kept sparse, and iterated."""
    import torch  # its solver, unlike numpy's, is held to one thread in training
    from scipy.sparse import diags_array, linalg

    if isinstance(gram, np.ndarray):
        return torch.linalg.solve(torch.from_numpy(gram), torch.from_numpy(pull)).numpy()
    return linalg.cg(gram, pull, guess, rtol=1e-8, maxiter=300, M=diags_array(1 / gram.diagonal()))[0]


def _regress(recipes: Recipes, columns: Floats, amounts: Floats, fitted: Bools) -> Floats:
    """Non-negative prices that bring the `fitted` recipes' sums nearest to one, by reweighted least squares.

    The reweighting makes it a median fit, so that recipes which break the law do not bend it.
    """
    from scipy import sparse

    shape = len(recipes), 2 * len(recipes.names)
    table = sparse.csr_array((amounts, columns, recipes.offsets), shape)[np.flatnonzero(fitted)]
    norms = np.sqrt(table.power(2).sum(0))
    (used,) = np.nonzero(norms)
    table, width = table[:, used] @ sparse.diags_array(1 / norms[used]), len(used)
    weights, prices = np.ones(table.shape[0]), np.zeros(width)
    for round_ in range(_ROUNDS):
        gram = table.T @ sparse.diags_array(weights) @ table + 1e-3 * sparse.eye_array(width)
        gram = gram.toarray() if width <= _MOST_DENSE else gram.tocsr()
        pull = table.T @ weights
        active = (prices > 0) | (pull > gram @ prices)
        while True:
            prices[active] = _solved(gram[np.ix_(active, active)], pull[active], prices[active])
            prices[~active] = 0
            if prices.min() >= 0:
                break
            active &= prices > 0
        weights = 1 / np.maximum(np.abs(table @ prices - 1), max(1e-4, 0.1 * 0.7**round_))
    every = np.zeros(2 * len(recipes.names))
    every[used] = prices / norms[used]
    return every
