"""All that a brief demands, as arrays over one model's names, and the one test of recipes against it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from burgerctl.brief.properties import totals_of
from burgerctl.data import limits
from burgerctl.data.digits import on_grid, significant
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.records.results import ENDS
from burgerctl.formats.tables.ingredient_tables import DerivedIndex
from burgerctl.laws.neutrality import ChargeLaw

_RELATIVE_TOLERANCE = 1e-12
"""The slack allowed, relative to the size of a clause's terms, so that 0.1 + 0.2 <= 0.3 holds."""
EQUALITY_TOLERANCE = 5e-4
"""The relative error that rounding to four digits may leave in a total, or in another equation of amounts."""
HAVING_AN_INGREDIENT = "having an ingredient"


class Rule(Protocol):
    """Anything that a recipe must obey: a clause of the brief, or a law of the data."""

    @property
    def text(self) -> str: ...
    def holds(self, recipes: Recipes, covariates: Floats, /) -> Bools: ...


def check(rules: Iterable[Rule], recipes: Recipes, covariates: Floats) -> dict[str, Bools]:
    """For each text among the rules, which recipes obey all that have it. No recipe may be empty."""
    satisfied = {HAVING_AN_INGREDIENT: (recipes.sizes > 0) | (not recipes.names)}
    for rule in rules:
        satisfied[rule.text] = rule.holds(recipes, covariates) & satisfied.get(rule.text, True)
    return satisfied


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


@dataclass(frozen=True, kw_only=True)
class MemberRange(LinearClause):
    """The constraint that each ingredient with a weight is absent, or else from `floor` to `cap`.

    It stands for two linear clauses on each member, and tests them all at once. Their sum is unbounded.
    """

    floor: float
    cap: float

    def holds(self, recipes: Recipes, covariates: Floats | None = None) -> Bools:
        is_low = recipes.amounts < self.floor * (1 - _RELATIVE_TOLERANCE)
        is_high = recipes.amounts > self.cap * (1 + _RELATIVE_TOLERANCE)
        return recipes.sum_rows(recipes.look_up(self.weights) * (is_low | is_high)) == 0

    def clauses(self) -> Iterator[LinearClause]:
        """Yield the linear clauses that it stands for."""
        for member in np.diag(self.weights)[self.weights != 0]:
            yield LinearClause(self.text, member, high=self.cap)
            yield LinearClause(self.text, member, 0, counts=-self.floor * member)

    def meaning(self) -> bytes:
        return super().meaning() + np.array([self.floor, self.cap]).tobytes()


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


@dataclass(frozen=True)
class StepConstraint:
    """The constraint that the amounts of these ingredients are multiples of `size`."""

    text: str
    ingredients: Bools
    size: float

    def holds(self, recipes: Recipes, covariates: Floats) -> Bools:
        return recipes.sum_rows(recipes.look_up(self.ingredients) & ~on_grid(recipes.amounts, self.size)) == 0


@dataclass(frozen=True)
class VaryConstraint:
    """The declared range of the ingredient or the setting at `index`. A category is given by its code.

    The range is among the bounds too. `levels` is empty if any value within it is allowed.
    """

    text: str
    is_setting: bool
    index: int
    low: float
    high: float
    levels: Floats
    floor: float = 0.0
    """The least of an ingredient where it is present, if it may also be absent."""

    def values(self, recipes: Recipes, codes: Floats) -> Floats:
        return codes[:, self.index] if self.is_setting else recipes.amounts_of(self.index)

    def nearest_levels(self, values: Floats) -> Floats:
        return self.levels[np.abs(values[:, None] - self.levels).argmin(1)]

    def holds(self, recipes: Recipes, covariates: Floats) -> Bools:
        """Whether each value is one of the levels, if there are any."""
        if not len(self.levels):
            return np.ones(len(recipes), bool)
        values = self.values(recipes, covariates)
        return np.isclose(values, self.nearest_levels(values), rtol=1e-9, atol=0)


@dataclass(frozen=True)
class Constraints:
    """Everything that a brief demands of a recipe.

    `fixed` is NaN where the model chooses the amount. `bounds` are tested on each candidate. `stated` repeats
    as clauses, flag by flag, what --with, --without, --only and --set put into the other fields.
    """

    required: Bools
    banned: Bools
    fixed: Floats
    total: LinearClause | None
    bounds: tuple[LinearClause, ...]
    stated: tuple[LinearClause, ...]
    steps: tuple[StepConstraint, ...]
    spans: Floats
    """The lower and upper bound of each setting, as (2, settings). A category is given by its code."""
    predictable: tuple[str, ...] = ()
    """The properties whose predictions follow the settings among a recipe's covariates."""
    formulas: tuple[IndexFormula | None, ...] = ()
    """The formulas of the indices, which are the last covariates. One that no bound needs is None."""
    declared: tuple[VaryConstraint, ...] = ()
    neutrality: ChargeLaw | None = None
    """The data's law of charge neutrality, unless the brief lifts it."""

    @property
    def declared_amounts(self) -> Floats:
        """The ends of each ingredient's declared range, as (2, ingredients), with NaN where there is none."""
        ends = np.full((2, len(self.fixed)), np.nan)
        for each in (each for each in self.declared if not each.is_setting):
            ends[:, each.index] = each.low, each.high
        return ends

    @property
    def equations(self) -> list[LinearClause]:
        """The bounds that equate a sum of several amounts with a number."""
        return [b for b in self.bounds if b.equates_amounts and (b.weights * np.isnan(self.fixed)).any()]

    @property
    def width(self) -> int:
        """The number of covariates."""
        return self.spans.shape[1] + len(ENDS) * len(self.predictable) + len(self.formulas)

    def factors(self, bound: LinearClause) -> Floats:
        """Return a bound's weights on the predictions, as (predictable properties, mean/low/high)."""
        weights = np.zeros(self.width) if bound.covariate_weights is None else bound.covariate_weights
        return weights[self.spans.shape[1] : self.width - len(self.formulas)].reshape(-1, len(ENDS))

    @property
    def predicted(self) -> list[str]:
        """The properties that some bound needs a prediction of."""
        return [
            name
            for i, name in enumerate(self.predictable)
            if any(self.factors(bound)[i].any() for bound in self.bounds)
        ]

    def covariates(self, recipes: Recipes, codes: Floats, predictions: Mapping[str, Floats]) -> Floats:
        """Build the (recipes, covariates) array. Absent predictions and unneeded indices are zero."""
        xp = recipes.xp
        zeros = xp.zeros((len(codes), len(ENDS)))
        indices = (formula(recipes) if formula else zeros[:, 0] for formula in self.formulas)
        predicted = (predictions.get(name, zeros) for name in self.predictable)
        return xp.column_stack([codes, *predicted, *indices])

    @property
    def step_sizes(self) -> Floats:
        """The step of each ingredient, or 0 if it has none."""
        sizes = np.zeros(len(self.fixed))
        for step in self.steps:
            sizes[step.ingredients] = step.size
        return sizes

    @property
    def sizes(self) -> Bools:
        """Whether a recipe may have each number of ingredients, from 0."""
        sizes = np.arange(len(self.fixed) + 1)
        allowed = np.ones(len(sizes), bool)
        for bound in self.bounds:
            if bound.on_lists_alone and bound.counts is not None and np.ptp(bound.counts) == 0:
                values = sizes * bound.counts[0]
                allowed &= (bound.low - 1e-9 <= values) & (values <= bound.high + 1e-9)
        return allowed

    @property
    def needs_amounts(self) -> bool:
        """Whether anything is constrained besides the ingredient list."""
        sets_amounts = self.total is not None or bool(self.steps) or not np.isnan(self.fixed).all()
        bounds_settings = bool(np.isfinite(self.spans).any())
        return sets_amounts or bounds_settings or not all(bound.on_lists_alone for bound in self.bounds)
