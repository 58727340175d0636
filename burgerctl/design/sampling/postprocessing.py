"""From the model's amounts to those that are printed: scaled to a total, moved within bounds, and rounded."""

from typing import NamedTuple, Protocol

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant, significant_to_total, tidied
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.steps import cheapest, last_digit, step_to_total, to_steps
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import Constraints
from burgerctl.design.brief.contradiction import TOTAL_TOLERANCE
from burgerctl.engine.projection import HOPELESS, Inequality, project

_MARGIN = 1e-3
"""Beyond what four digits can move a ratio."""


class AmountLaws(Protocol):
    """What a score stage or a table says about amounts. `ScoreStage` explains each."""

    @property
    def total(self) -> float | None: ...
    @property
    def steps(self) -> Floats: ...
    @property
    def variance(self) -> Floats: ...


class Postprocessed(NamedTuple):
    recipes: Recipes
    satisfied: dict[str, Bools]
    """Which recipes reach the total."""
    moved: Floats
    """How far each was outside its bounds before it was moved, in log amount; 0 if it was not moved."""


def rules_of(bound: LinearClause, recipes: Recipes, covariates: Floats | None = None) -> list[Inequality]:
    offsets = bound.offsets(recipes, covariates)
    return [Inequality(sign * bound.weights, sign * (offsets - limit)) for sign, limit in bound.sides()]


def _scaled(recipes: Recipes, movable: Bools, total: LinearClause) -> Recipes:
    """The movable amounts times one factor a recipe, if a positive one reaches the total."""
    parts = total.weights[recipes.indices] * recipes.amounts
    some, rest = recipes.sum_rows(parts * movable), recipes.sum_rows(parts * ~movable)
    factor = np.divide(total.low - rest, some, out=np.zeros(len(recipes)), where=some != 0)[recipes.rows]
    return recipes.with_amounts(np.where(movable & (factor > 0), recipes.amounts * factor, recipes.amounts))


def _off(recipes: Recipes, total: LinearClause) -> Floats:
    return np.abs(recipes.sum_rows(total.weights[recipes.indices] * recipes.amounts) / total.low - 1)


def is_decimal(steps: Floats) -> Bools:
    return np.abs(np.log10(steps + 1e-300) % 1 - 0.5) > 0.5 - 1e-9


class Postprocessor:
    def __init__(self, constraints: Constraints, laws: AmountLaws) -> None:
        self.constraints, self.variance, self.total = constraints, laws.variance, constraints.total
        if constraints.total is None and laws.total is not None:
            self.total = LinearClause(
                f"the model's total of {laws.total:g}",
                np.ones(len(constraints.fixed)),
                laws.total,
                laws.total,
            )
        self.is_sum = self.total is not None and bool((self.total.weights == 1).all())
        self.asked_steps = constraints.step_sizes
        # The table's own grid means nothing at another scale.
        rescaled = constraints.total is not None and not (self.is_sum and constraints.total.low == laws.total)
        self.own_steps = laws.steps * (self.asked_steps == 0) * (not rescaled)

    def finish(self, recipes: Recipes, free: Bools, reach: float) -> Postprocessed:
        """Only `free` amounts change. A recipe within `reach` of the bounds is moved inside them."""
        given, total = recipes.amounts, self.total
        if self.constraints.total is not None:
            recipes = _scaled(recipes, free, self.constraints.total)
        moved: Floats = np.zeros(len(recipes))
        if reach:
            recipes, moved = self._projected(recipes, free, reach)
        recipes = recipes.with_amounts(recipes.amounts.clip(limits.SMALLEST_AMOUNT, limits.LARGEST_AMOUNT))
        steps = self._steps(recipes) * free
        loose = free & (steps == 0)
        if steps.any():
            recipes = self._stepped(recipes, steps, loose)
        satisfied = {}
        if total is not None:
            # Steps can meet a sum exactly, and a property as nearly as four digits would.
            stepped = (recipes.sum_rows(steps) > 0) & (recipes.sum_rows(loose) == 0)
            tolerance = np.where(stepped, 1e-9 if self.is_sum else TOTAL_TOLERANCE / 2, TOTAL_TOLERANCE)
            satisfied[total.text] = _off(recipes, total) <= tolerance
        if total is None or not self.is_sum:
            rounded = significant(recipes.amounts)
        else:
            rounded = significant_to_total(recipes, total.low, loose.astype(float), kept=steps > 0)
        amounts = np.where(loose, rounded, np.where(free, recipes.amounts, given))
        return Postprocessed(recipes.with_amounts(amounts), satisfied, moved)

    def _projected(self, recipes: Recipes, free: Bools, reach: float) -> tuple[Recipes, Floats]:
        weighed = [
            b
            for b in self.constraints.bounds
            if b.covariate_weights is None and not b.on_lists_alone and not b.strict
        ]
        rules = [rule for bound in weighed for rule in rules_of(bound, recipes)]
        gaps = np.max([np.zeros(len(recipes)), *(rule.shortfall(recipes) for rule in rules)], 0)
        gaps *= (gaps <= reach) & (gaps < HOPELESS)
        if not len(rows := np.flatnonzero(gaps)):
            return recipes, gaps
        at, amounts = recipes.entries(rows), recipes.amounts.copy()
        freedom, total = (
            (self.variance[recipes.indices] * free)[at],
            self.total.weights if self.total else None,
        )
        amounts[at] = project(
            recipes.take(rows), [rule.take(rows) for rule in rules], freedom, total, _MARGIN
        )
        return recipes.with_amounts(amounts), gaps

    def _steps(self, recipes: Recipes) -> Floats:
        """Four digits are on the table's own grid anyway where that is a finer power of ten."""
        own = self.own_steps[recipes.indices]
        if own.any():
            own = np.where(is_decimal(own) & (own < last_digit(recipes.amounts) / 2), 0, own)
        return self.asked_steps[recipes.indices] + own

    def _stepped(self, wanted: Recipes, steps: Floats, loose: Bools) -> Recipes:
        recipes, total = wanted.with_amounts(to_steps(wanted, steps)), self.total
        if total is None:
            return recipes
        weights = total.weights[wanted.indices]
        # Amounts without a step take up the others' rounding where that hardly changes them.
        roomy = _off(recipes, total) * total.low < 0.05 * recipes.sum_rows(weights * recipes.amounts * loose)
        moving = steps * ~roomy[wanted.rows]
        recipes = wanted.with_amounts(step_to_total(recipes, wanted.amounts, moving, weights, total.low))
        recipes = _scaled(recipes, loose, total)
        # The table's own grid gives way to the total, as beside a fixed amount that is off it.
        yielding = (
            (steps > 0) & (self.asked_steps[wanted.indices] == 0) & (_off(recipes, total) > 1e-9)[wanted.rows]
        )
        if yielding.any():
            largest = np.zeros(len(steps), bool)
            largest[cheapest(recipes, -recipes.amounts * yielding)] = True
            recipes = _scaled(recipes, largest & yielding, total)
            recipes = recipes.with_amounts(tidied(recipes.amounts))
        return recipes
