"""One linear constraint on a recipe, and its test on recipes as they will be printed."""

import math
from dataclasses import dataclass

import numpy as np

from burgerctl.analysis.properties import totals_of
from burgerctl.data import limits
from burgerctl.data.digits import significant
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.formats.tables.property_table import DerivedIndex

_RELATIVE_TOLERANCE = 1e-12
"""The slack allowed, relative to the size of a clause's terms, so that 0.1 + 0.2 <= 0.3 holds."""
EQUALITY_TOLERANCE = 5e-4
"""The relative error that rounding to four digits may leave in a total, or in another equation of amounts."""


@dataclass(frozen=True)
class LinearClause:
    """The constraint low <= weights · amounts + counts · presences + covariate_weights · covariates <= high.

    The covariates are a recipe's settings, predictions and indices, as `SymbolTable` numbers them. `text` is
    the clause that the constraint comes from. A `strict` one, as on a denominator, must exceed `low`.

    `rounded_terms` holds the factor and the weights of each summed property among the terms. `annotate`
    prints those to four digits, and the constraint must hold for the printed values too.
    """

    text: str
    weights: Floats
    low: float = -math.inf
    high: float = math.inf
    counts: Floats | None = None
    covariate_weights: Floats | None = None
    strict: bool = False
    rounded_terms: tuple[tuple[float, Floats], ...] = ()

    @property
    def on_lists_alone(self) -> bool:
        """Whether the clause depends only on which ingredients are present."""
        return self.covariate_weights is None and not self.weights.any()

    @property
    def equates_amounts(self) -> bool:
        """Whether this is an equation in the amounts alone, which no recipe would meet by chance."""
        return self.low == self.high and self.covariate_weights is None and self.counts is None

    def offsets(self, recipes: Recipes, covariates: Floats | None) -> Floats:
        """Return, for each recipe, the sum of the terms that do not depend on the amounts."""
        xp = recipes.xp
        values = (
            xp.zeros(len(recipes)) if self.counts is None else recipes.sum_rows(recipes.look_up(self.counts))
        )
        if self.covariate_weights is None or covariates is None:
            return values
        for column in np.flatnonzero(self.covariate_weights):  # A setting that does not apply is NaN.
            values = values + covariates[:, column] * self.covariate_weights[column]
        return values

    def holds(self, recipes: Recipes, covariates: Floats | None = None) -> Bools:
        """Whether each recipe satisfies the clause, both exactly and with its properties as printed."""
        xp = recipes.xp
        amounts = xp.nan_to_num(recipes.amounts)
        offsets = self.offsets(recipes, covariates)
        terms = recipes.look_up(self.weights) * amounts
        printed = values = recipes.sum_rows(terms) + offsets
        tolerance = EQUALITY_TOLERANCE if self.equates_amounts else _RELATIVE_TOLERANCE
        slack = tolerance * (recipes.sum_rows(xp.abs(terms)) + xp.abs(offsets))
        for factor, weights in self.rounded_terms:
            total = recipes.sum_rows(recipes.look_up(weights) * amounts)
            printed = printed + factor * (significant(total) - total)
        least, most = xp.minimum(values, printed), xp.maximum(values, printed)
        above = least > self.low + slack if self.strict else least >= self.low - slack
        return above & (most <= self.high + slack)

    def sides(self) -> list[tuple[float, float]]:
        """Return (sign, limit) for each finite limit, such that sign × value >= sign × limit must hold."""
        return [(sign, limit) for sign, limit in ((1.0, self.low), (-1.0, self.high)) if math.isfinite(limit)]

    def meaning(self) -> bytes:
        """Return bytes that identify the constraint, however its text is worded."""
        required = np.append(self.weights, [self.low, self.high]).tobytes()
        optional = [array.tobytes() for array in (self.counts, self.covariate_weights) if array is not None]
        return b"".join([required, *optional, (b">" if self.strict else b"")])


@dataclass(frozen=True)
class IndexFormula:
    """A property that is a nonlinear function of sums over the ingredients, such as the eating index.

    `values` holds each ingredient's contribution, per unit, to those sums.
    """

    values: Floats
    index: DerivedIndex

    def __call__(self, recipes: Recipes) -> Floats:
        """Return each recipe's index as `annotate` prints it, or the worst value where it is undefined."""
        totals = totals_of(recipes, self.values, self.index)
        return significant(np.nan_to_num(totals, nan=max(self.index.least, -limits.LARGEST_AMOUNT)))
