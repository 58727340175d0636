"""One linear condition on a recipe, and its test on recipes as they will be printed."""

import math
from dataclasses import dataclass

import numpy as np

from burgerctl.analysis.properties import totals_of
from burgerctl.data.digits import significant
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.formats.tables.property_table import DerivedIndex

_NOISE = 1e-12
"""Of the terms' size: 0.1 + 0.2 is no more than 0.3."""


@dataclass(frozen=True)
class LinearClause:
    """low <= weights · amounts + counts · presences + dials · readings <= high.

    The readings are a recipe's settings, predictions and indices, as `Lexicon` numbers them.
    `text` is the clause that it comes from. A `strict` bound, as on a denominator, must exceed `low`.
    `shown` are the properties among its terms, each with its factor: `annotate` prints them to four digits.
    """

    text: str
    weights: Floats
    low: float = -math.inf
    high: float = math.inf
    counts: Floats | None = None
    covariate_weights: Floats | None = None
    strict: bool = False
    shown: tuple[tuple[float, Floats], ...] = ()

    @property
    def on_lists_alone(self) -> bool:
        return self.covariate_weights is None and not self.weights.any()

    def offsets(self, recipes: Recipes, covariates: Floats | None) -> Floats:
        """The terms that do not depend on the amounts."""
        values = (
            np.zeros(len(recipes)) if self.counts is None else recipes.sum_rows(self.counts[recipes.indices])
        )
        return (
            values
            if self.covariate_weights is None or covariates is None
            else values + covariates @ self.covariate_weights
        )

    def holds(self, recipes: Recipes, covariates: Floats | None = None) -> Bools:
        amounts, offsets = np.nan_to_num(recipes.amounts), self.offsets(recipes, covariates)
        terms = self.weights[recipes.indices] * amounts
        values, slack = (
            recipes.sum_rows(terms) + offsets,
            _NOISE * (recipes.sum_rows(np.abs(terms)) + np.abs(offsets)),
        )
        printed = values.copy()
        for factor, weights in self.shown:
            total = recipes.sum_rows(weights[recipes.indices] * amounts)
            printed += factor * (significant(total) - total)
        least, most = np.minimum(values, printed), np.maximum(values, printed)
        above = least > self.low + slack if self.strict else least >= self.low - slack
        return above & (most <= self.high + slack)

    def sides(self) -> list[tuple[float, float]]:
        """(sign, limit) for each end that it has: sign × its terms must be at least sign × limit."""
        return [(sign, limit) for sign, limit in ((1.0, self.low), (-1.0, self.high)) if math.isfinite(limit)]

    def meaning(self) -> bytes:
        more = [array.tobytes() for array in (self.counts, self.covariate_weights) if array is not None]
        return b"".join([np.append(self.weights, [self.low, self.high]).tobytes(), *more, b">" * self.strict])


@dataclass(frozen=True)
class IndexFormula:
    """A property that is no sum. `values` has each ingredient's part in the sums that its index takes."""

    values: Floats
    index: DerivedIndex

    def __call__(self, recipes: Recipes) -> Floats:
        """As `annotate` prints it. A recipe that has none counts as the worst."""
        return significant(np.nan_to_num(totals_of(recipes, self.values, self.index), nan=self.index.least))
