"""The one repair of amounts to a brief: they are scaled to a total, moved within bounds, and rounded."""

from typing import NamedTuple, Protocol

import numpy as np

from burgerctl.brief.constraints import EQUALITY_TOLERANCE, Constraints, LinearClause, MemberRange
from burgerctl.data import limits
from burgerctl.data.digits import on_grid, significant, significant_to_total, tidied
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.laws.neutrality import BALANCED, balancing_states, neutralise
from burgerctl.laws.projection import MAX_SHORTFALL, Equation, Inequality, project
from burgerctl.laws.steps import last_digit, step_to_total, to_steps
from burgerctl.laws.total import scale_to_total

_MARGIN = 1e-3
"""How far inside a bound recipes are moved, in log ratio. Rounding to four digits moves a ratio by less."""
_ALTERNATIONS = 4
_TIED_VARIANCE = 0.01
"""The factor on the variance of a tied amount, when a composition is balanced."""


class AmountLaws(Protocol):
    """The laws that a score stage or a table gives for amounts. `ScoreStage` explains each."""

    @property
    def has_sites(self) -> bool: ...
    @property
    def total(self) -> float | None: ...
    @property
    def steps(self) -> Floats: ...
    @property
    def variance(self) -> Floats: ...
    def are_tied(self, recipes: Recipes) -> Bools: ...


class Repaired(NamedTuple):
    """Recipes with their printed amounts."""

    recipes: Recipes
    satisfied: dict[str, Bools]
    """Which recipes reach the total and which are neutral, under those laws' texts, if there are such."""
    distance_moved: Floats
    """How far each was outside its bounds before it was moved, in log amount; 0 if it was not moved."""


def inequalities_of(
    bound: LinearClause, recipes: Recipes, covariates: Floats | None = None
) -> list[Inequality]:
    """One inequality on these recipes' amounts for each finite end of the bound."""
    offsets = bound.offsets(recipes, covariates)
    return [Inequality(sign * bound.weights, sign * (offsets - limit)) for sign, limit in bound.sides()]


def _total_error(recipes: Recipes, total: LinearClause) -> Floats:
    """The relative error by which each recipe misses the total."""
    return abs(recipes.sum_rows(recipes.look_up(total.weights) * recipes.amounts) / total.low - 1)


def is_decimal(steps: Floats) -> Bools:
    """Marks the steps that are powers of ten."""
    return np.abs(np.log10(steps + 1e-300) % 1 - 0.5) > 0.5 - 1e-9


class Repair:
    """Imposes a total, charge neutrality and a grid on sampled amounts, and rounds the rest to four digits.

    The total is the brief's, or else that of the `laws`. `is_sum` says that it is a plain sum of amounts. An
    ingredient's step is the brief's (`brief_steps`), or else that of the laws (`law_steps`).
    """

    def __init__(self, constraints: Constraints, laws: AmountLaws) -> None:
        self.constraints = constraints
        self.variance = laws.variance
        self._laws = laws
        self.total = constraints.total
        if constraints.total is None and laws.total is not None:
            self.total = LinearClause(
                f"the model's total of {laws.total:g}",
                np.ones(len(constraints.fixed)),
                laws.total,
                laws.total,
            )
        self.is_sum = self.total is not None and bool((self.total.weights == 1).all())
        self.brief_steps = constraints.step_sizes
        # The table's own grid means nothing at another scale.
        rescaled = constraints.total is not None and not (self.is_sum and constraints.total.low == laws.total)
        self.law_steps = np.where(rescaled or self.brief_steps > 0, 0.0, laws.steps)
        self._balancing = None if laws.has_sites else constraints.neutrality
        self.equations = [] if laws.has_sites else constraints.equations
        for equation in self.equations:  # Only a plain sum can be met on a coarse grid.
            is_plain = np.isin(equation.weights, (0, 1)).all()
            if not is_plain or not on_grid(np.array(equation.low), self.law_steps.max(initial=0) or 1):
                self.law_steps = self.law_steps * (equation.weights == 0)
        has_steps = self.brief_steps.any() or self.law_steps.any()
        self._only_rounds = not (has_steps or self.total or self.equations or self._balancing)

    def finish(self, recipes: Recipes, free: Bools, max_move: float) -> Repaired:
        """Scale and round the `free` amounts. A recipe within `max_move` of the bounds is moved inside."""
        if not self._laws.has_sites:
            return self._adjust(recipes, free, max_move)
        # Counts on sites are tested, and never moved. A total only scales them.
        xp, satisfied = recipes.xp, {}
        if (neutrality := self.constraints.neutrality) is not None:
            satisfied[neutrality.text] = neutrality.admits_counts(recipes)
        if self.total is not None:
            scaled = self._adjust(recipes, free, 0.0)
            return scaled._replace(satisfied=scaled.satisfied | satisfied)
        if self.brief_steps.any():
            steps = recipes.look_up(self.brief_steps)
            is_off = free & (steps > 0) & ~on_grid(recipes.amounts, xp.where(steps > 0, steps, 1))
            satisfied["lying on the --step"] = recipes.sum_rows(is_off) == 0
        return Repaired(recipes, satisfied, xp.zeros(len(recipes)))

    def _adjust(self, recipes: Recipes, free: Bools, max_move: float) -> Repaired:
        xp, original_amounts = recipes.xp, recipes.amounts
        total, neutrality = self.total, self._balancing
        mobility = xp.asarray(free, float)
        if neutrality is not None:
            mobility *= xp.where(self._laws.are_tied(recipes), _TIED_VARIANCE, 1)
        if total is not None and total is self.constraints.total:
            recipes = scale_to_total(recipes, free, total.low, recipes.look_up(total.weights))
        distance_moved: Floats = xp.zeros(len(recipes))
        recipes = self._solve_equations(recipes, mobility)
        if max_move:
            recipes, distance_moved = self._project(recipes, free, max_move)
        if max_move and neutrality is not None:  # Moving within the bounds may leave a charge again.
            for _ in range(_ALTERNATIONS):
                recipes, _ = self._project(self._solve_equations(recipes, mobility), free, max_move)
            recipes = self._solve_equations(recipes, mobility)
        recipes = recipes.with_amounts(recipes.amounts.clip(limits.SMALLEST_AMOUNT, limits.LARGEST_AMOUNT))
        if self._only_rounds and free.all():
            return Repaired(recipes.with_amounts(significant(recipes.amounts)), {}, distance_moved)
        recipes, is_settled = self._round_equations(recipes, free)
        steps = self._steps(recipes) * (free & ~is_settled)
        unstepped = free & ~is_settled & (steps == 0)
        if steps.any():
            recipes = self._round_to_steps(recipes, steps, unstepped)
        satisfied = {}
        if total is not None:
            # Steps can meet a sum exactly, and a property as nearly as four digits would.
            all_stepped = (recipes.sum_rows(steps) > 0) & (recipes.sum_rows(unstepped) == 0)
            tolerance = xp.where(
                all_stepped, 1e-9 if self.is_sum else EQUALITY_TOLERANCE / 2, EQUALITY_TOLERANCE
            )
            satisfied[total.text] = _total_error(recipes, total) <= tolerance
        if total is None or not self.is_sum:
            rounded = significant(recipes.amounts)
        else:
            rounded = significant_to_total(recipes, total.low, unstepped, kept=(steps > 0) | is_settled)
        amounts = xp.where(unstepped, rounded, xp.where(free, recipes.amounts, original_amounts))
        recipes = recipes.with_amounts(amounts)
        if neutrality is not None:
            satisfied[neutrality.text] = neutrality.admits(recipes, BALANCED)
        return Repaired(recipes, satisfied, distance_moved)

    def _equations_of(self, recipes: Recipes) -> list[Equation]:
        clauses = [*self.equations, *filter(None, [self.total])]
        zeros = recipes.xp.zeros(len(recipes))
        return [Equation(recipes.look_up(clause.weights), zeros + clause.low) for clause in clauses]

    def _solve_equations(self, recipes: Recipes, mobility: Floats) -> Recipes:
        """Meet the equations, and then charge neutrality too. `mobility` is a factor on each variance."""
        neutrality = self._balancing
        if not self.equations and neutrality is None:
            return recipes
        equations = self._equations_of(recipes)
        variance = (recipes.look_up(self.variance) + 1e-4) * mobility
        if self.equations:
            recipes = recipes.with_amounts(project(recipes, variance, equations))
        if neutrality is not None:
            recipes = recipes.with_amounts(neutralise(neutrality, recipes, variance, equations))
        return recipes

    def _round_equations(self, recipes: Recipes, free: Bools) -> tuple[Recipes, Bools]:
        """Round the terms of each equation so that it still holds, and mark them as settled."""
        xp = recipes.xp
        is_settled = xp.zeros(len(free), bool)
        for equation in self.equations:
            weights = recipes.look_up(equation.weights)
            is_term = free & ~is_settled & (weights != 0)
            steps = self._steps(recipes)
            steps = xp.where(steps > 0, steps, last_digit(recipes.amounts)) * is_term
            rounded = recipes.with_amounts(to_steps(recipes, steps))
            recipes = recipes.with_amounts(
                step_to_total(rounded, recipes.amounts, steps, weights, equation.low)
            )
            is_settled |= is_term
        return recipes, is_settled

    def _project(self, recipes: Recipes, free: Bools, max_move: float) -> tuple[Recipes, Floats]:
        """Move the recipes that are near enough inside the bounds, and return how far outside each was."""
        xp = recipes.xp
        amount_bounds = [
            bound
            for bound in self.constraints.bounds
            if bound.covariate_weights is None
            and not (bound.on_lists_alone or bound.strict or bound.equates_amounts)
        ]
        inequalities = [
            inequality for bound in amount_bounds for inequality in inequalities_of(bound, recipes)
        ]
        shortfalls = [inequality.shortfall(recipes) for inequality in inequalities]
        clipped = self._clipped(recipes, free)
        clips = xp.abs(xp.log(clipped / recipes.amounts))
        distances = xp.amax(xp.stack([recipes.sum_rows(clips), *shortfalls]), 0)
        distances *= (distances <= max_move) & (distances < MAX_SHORTFALL)
        rows = xp.flatnonzero(distances)
        if not len(rows):
            return recipes, distances
        near, entries = recipes.with_amounts(clipped).take(rows), recipes.entries(rows)
        variance = (recipes.look_up(self.variance) * (free & (clips == 0)))[entries]
        inequalities = [inequality.take(rows) for inequality in inequalities]
        amounts = xp.copy(recipes.amounts)
        amounts[entries] = project(near, variance, self._equations_of(near), inequalities, _MARGIN)
        return recipes.with_amounts(amounts), distances

    def _clipped(self, recipes: Recipes, free: Bools) -> Floats:
        """The amounts, with each free one brought into its group's range."""
        amounts = recipes.amounts
        for bound in self.constraints.bounds:
            if isinstance(bound, MemberRange):
                is_member = free & (recipes.look_up(bound.weights) != 0)
                amounts = recipes.xp.where(is_member, amounts.clip(bound.floor, bound.cap), amounts)
        return amounts

    def _steps(self, recipes: Recipes) -> Floats:
        """Each entry's step, or 0 for none.

        A step of the laws is dropped where it is a power of ten below the fourth digit, since four digits are
        on that grid anyway.
        """
        law_steps = recipes.look_up(self.law_steps)
        if self.law_steps.any():
            is_finer = law_steps < last_digit(recipes.amounts) / 2
            law_steps = recipes.xp.where(recipes.look_up(is_decimal(self.law_steps)) & is_finer, 0, law_steps)
        return recipes.look_up(self.brief_steps) + law_steps

    def _round_to_steps(self, unrounded: Recipes, steps: Floats, unstepped: Bools) -> Recipes:
        """Round the amounts to their steps, and then restore the total if there is one."""
        recipes = unrounded.with_amounts(to_steps(unrounded, steps))
        total, neutrality = self.total, self._balancing
        if total is None and neutrality is not None:
            states, is_charged = balancing_states(neutrality, recipes)
            charged_steps = steps * is_charged[recipes.rows]
            return recipes.with_amounts(step_to_total(recipes, unrounded.amounts, charged_steps, states, 0.0))
        if total is None:
            return recipes
        weights = unrounded.look_up(total.weights)
        # Amounts without a step take up the others' rounding where that hardly changes them.
        unstepped_sum = recipes.sum_rows(weights * recipes.amounts * unstepped)
        can_absorb = _total_error(recipes, total) * total.low < 0.05 * unstepped_sum
        movable_steps = steps * ~can_absorb[unrounded.rows]
        amounts = step_to_total(recipes, unrounded.amounts, movable_steps, weights, total.low)
        recipes = scale_to_total(unrounded.with_amounts(amounts), unstepped, total.low, weights)
        # The table's own grid gives way to the total, as beside a fixed amount that is off it.
        misses_total = _total_error(recipes, total) > 1e-9
        may_leave_grid = (
            (steps > 0) & (unrounded.look_up(self.brief_steps) == 0) & misses_total[unrounded.rows]
        )
        if may_leave_grid.any():
            largest = recipes.least(-recipes.amounts * may_leave_grid)
            recipes = scale_to_total(recipes, largest & may_leave_grid, total.low, weights)
            recipes = recipes.with_amounts(tidied(recipes.amounts))
        return recipes
