"""Everything that a brief demands, as arrays over one model's ingredients and settings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from burgerctl.data.laws.charges import ChargeLaw
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.records.predictions import ENDS
from burgerctl.design.brief.bounds import IndexFormula, LinearClause


@dataclass(frozen=True)
class StepConstraint:
    """The constraint that the amounts of these ingredients are multiples of `size`."""

    text: str
    ingredients: Bools
    size: float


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
