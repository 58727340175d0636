"""A weighted sum that real recipes hold nearly constant, found from the amounts alone.

Percentages sum to 100, a concrete mix fills one cubic metre, and the burgers were scaled to one energy. A
small network learns such a law only loosely, so it is fitted here by regression and imposed on each sample.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from burgerctl.compiled.kernel import suits_kernels
from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.laws.budget_kernel import (
    LEAST_REMAINING,
    MAX_LOG_CHANGE,
    NEWTON_STEPS,
    TINY,
    spend_by_kernel,
)
from burgerctl.laws.total import find_total, quantile_range, scale_to_total, shuffle_within_ingredients

_KNOTS = 129
_FOLDS = 5
_REWEIGHTING_ROUNDS = 30
_MAX_RECIPES = 20_000
_MAX_DENSE_WIDTH = 400


class Budget(FittedStatistics):
    """The law that a recipe's cost, the sum of price × amount, is nearly constant.

    `weights[0]` holds each ingredient's price, and `weights[1]` the price of its tied amounts (see
    `NormalScores`). `spending` holds quantiles of the recipes' costs, and is zero if there is no law. `sum`
    is set when the law is one exact total. `variance` is that of each ingredient's log amounts.
    """

    def __init__(self, ingredients: int) -> None:
        super().__init__(weights=(2, ingredients), variance=(ingredients,), spending=(_KNOTS,), sum=(1,))

    @property
    def exists(self) -> bool:
        """Whether `fit` found a law."""
        return bool(self["spending"][-1] > 0)

    @property
    def total(self) -> float | None:
        """The sum of every recipe's amounts, if that is the law."""
        return float(self["sum"][0]) or None

    def costs(self, recipes: Recipes, tied: Bools) -> Floats:
        """The price times the amount of each entry."""
        return self["weights"].ravel().take(recipes.indices + len(recipes.names) * tied) * recipes.amounts

    def is_sound(self) -> bool:
        is_moderate = all(((array >= 0) & (array < 1e20)).all() for array in self.arrays.values())
        return is_moderate and bool((self["variance"] <= 1).all() and (np.diff(self["spending"]) >= 0).all())

    def fit(self, recipes: Recipes, tied: Bools, rng: Generator) -> None:
        """Look for a total, or else for prices that pass cross-validation and a permutation test."""
        from threadpoolctl import threadpool_limits

        n = len(recipes.names)
        log_amounts = np.log(recipes.amounts)
        counts = np.bincount(recipes.indices, minlength=n).clip(1)
        mean = np.bincount(recipes.indices, log_amounts, n) / counts
        variance = np.bincount(recipes.indices, (log_amounts - mean[recipes.indices]) ** 2, n) / counts
        self["variance"][:] = np.clip(variance, 1e-4, 1)
        if total := find_total(recipes):
            self["weights"][:] = 1 / total
            self["spending"][:] = 1
            self["sum"][:] = total
            return
        _, distinct_rows = np.unique(recipes.hashes(), return_index=True)
        rows = rng.permutation(distinct_rows)[:_MAX_RECIPES]
        if len(rows) < max(10 * _FOLDS, 2 * n):  # too few to tell a law from overfitting
            return
        sample = recipes.take(rows)
        tied = tied[recipes.entries(rows)]
        # An ingredient whose amount never changes would be a perfect law of its own.
        amounts = np.where(variance[sample.indices] > 1e-12, sample.amounts, 0)
        # Tied amounts get a price of their own only where both kinds are common enough to tell two apart.
        counts_by_kind = np.bincount(sample.indices + n * tied, minlength=2 * n).reshape(2, n)
        priced_apart = counts_by_kind.min(0) >= _FOLDS
        columns = sample.indices + n * (tied & priced_apart[sample.indices])
        fold = np.arange(len(sample)) % _FOLDS

        def fit_prices(in_fit: Bools) -> Floats:
            with threadpool_limits(1, "blas"):  # so that the prices are the same on any number of cores
                return _fit_prices(sample, columns, amounts, in_fit)

        prices = np.stack([fit_prices(fold != k) for k in range(_FOLDS)])
        held_out_costs = sample.sum_rows(prices[fold[sample.rows], columns] * amounts)
        # It is a law only if it fails once each ingredient's amounts are shuffled among the recipes.
        shuffled = shuffle_within_ingredients(sample, rng)
        shuffled_costs = sample.sum_rows(prices[fold[sample.rows], columns[shuffled]] * amounts[shuffled])
        if quantile_range(held_out_costs) < 0.5 * quantile_range(shuffled_costs):
            untied_prices, tied_prices = fit_prices(fold >= 0).reshape(2, n)
            self["weights"][:] = untied_prices, np.where(priced_apart, tied_prices, untied_prices)
            spending = sample.sum_rows(self.costs(sample, tied))
            self["spending"][:] = np.quantile(spending, np.linspace(0.01, 0.99, _KNOTS))

    def impose(self, recipes: Recipes, tied: Bools, free: Bools, quantile: Floats) -> Floats:
        """Return amounts at which each recipe's cost is at its `quantile` of the real costs.

        Only `free` entries change, and tied ones only if an exact total needs them. Each log amount moves in
        proportion to its variance and its share of the budget: to first order, the likeliest way for
        independent log-normal amounts to meet the law.
        """
        if not self.exists:
            return recipes.amounts
        xp = recipes.xp
        position, spending = quantile * (_KNOTS - 1.0), xp.asarray(self["spending"])
        knot = xp.asarray(position, int).clip(max=_KNOTS - 2)
        budgets = spending[knot] + xp.diff(spending)[knot] * (position - knot)
        solver = spend_by_kernel if suits_kernels(quantile) else spend
        amounts = solver(recipes, self["weights"], self["variance"], tied, free, budgets)
        if self.total is None:
            return amounts
        deficit = self.total - recipes.sum_rows(amounts)
        # Ties stay where the others can close the gap without doubling or halving.
        untied_sum = recipes.sum_rows(amounts * (free & ~tied))
        scaled = free & ~(tied & (xp.abs(deficit) < untied_sum / 2)[recipes.rows])
        return scale_to_total(recipes.with_amounts(amounts), scaled, self.total).amounts


def spend(
    recipes: Recipes, prices: Floats, variance: Floats, tied: Bools, free: Bools, budgets: Floats
) -> Floats:
    """The amounts at which each recipe costs its budget, by Newton's method on the log of the cost.

    Those that are tied, or not free, stay.
    """
    xp = recipes.xp
    costs = xp.asarray(prices).take(recipes.indices + len(recipes.names) * tied) * recipes.amounts
    movable = costs * (free & ~tied)
    remaining = xp.maximum(budgets - recipes.sum_rows(costs - movable), LEAST_REMAINING)
    directions = xp.minimum(movable, 1) * recipes.look_up(variance)
    multipliers, growth = 0.0, 1.0
    for _ in range(NEWTON_STEPS):
        grown = movable * growth
        spent, slope = recipes.sum_rows(grown) + TINY, recipes.sum_rows(grown * directions) + TINY
        multipliers = (multipliers + xp.log(remaining / spent) * spent / slope).clip(-1 / TINY, 1 / TINY)
        growth = xp.exp(
            (xp.take(multipliers, recipes.rows) * directions).clip(-MAX_LOG_CHANGE, MAX_LOG_CHANGE)
        )
    return recipes.amounts * growth


def _solve(gram: Any, rhs: Floats, guess: Floats) -> Floats:
    """Solve gram x = rhs: directly if the matrix is dense, and by conjugate gradients if it is sparse.

    Elimination costs the cube of the width, which is why a wide system is kept sparse.
    """
    from scipy.sparse import diags_array, linalg

    if isinstance(gram, np.ndarray):
        return np.linalg.solve(gram, rhs)
    return linalg.cg(gram, rhs, guess, rtol=1e-8, maxiter=300, M=diags_array(1 / gram.diagonal()))[0]


def _fit_prices(recipes: Recipes, columns: Floats, amounts: Floats, in_fit: Bools) -> Floats:
    """Non-negative prices that bring the costs of the recipes `in_fit` nearest to one.

    Iteratively reweighted least squares makes it a median fit, so that recipes which break the law do not
    bias it. `columns` says which of the 2 × ingredients prices applies to each entry.
    """
    from scipy import sparse

    shape = len(recipes), 2 * len(recipes.names)
    design = sparse.csr_array((amounts, columns, recipes.offsets), shape)[np.flatnonzero(in_fit)]
    norms = np.sqrt(design.power(2).sum(0))
    (used,) = np.nonzero(norms)
    design = design[:, used] @ sparse.diags_array(1 / norms[used])
    width = len(used)
    weights = np.ones(design.shape[0])
    prices = np.zeros(width)
    for round_ in range(_REWEIGHTING_ROUNDS):
        gram = design.T @ sparse.diags_array(weights) @ design + 1e-3 * sparse.eye_array(width)
        gram = gram.toarray() if width <= _MAX_DENSE_WIDTH else gram.tocsr()
        rhs = design.T @ weights
        active = (prices > 0) | (rhs > gram @ prices)
        while True:  # an active-set method: drop the negative prices, and solve again
            prices[active] = _solve(gram[np.ix_(active, active)], rhs[active], prices[active])
            prices[~active] = 0
            if prices.min() >= 0:
                break
            active &= prices > 0
        weights = 1 / np.maximum(np.abs(design @ prices - 1), max(1e-4, 0.1 * 0.7**round_))
    all_prices = np.zeros(2 * len(recipes.names))
    all_prices[used] = prices / norms[used]
    return all_prices
