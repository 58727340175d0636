"""An optimisation problem: a search space, objectives, and constraints on the outcomes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold
from burgerctl.data.recipes import Recipes
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import resolve
from burgerctl.design.brief.contradiction import ranges_of, refuse_contradiction
from burgerctl.design.brief.request import Brief
from burgerctl.design.brief.symbols import SymbolTable
from burgerctl.design.optimisation.objectives import Goal, Objective
from burgerctl.design.optimisation.search_space import SearchSpace, infer_settings
from burgerctl.food.annotated import is_summed
from burgerctl.food.nutrition import unit_of
from burgerctl.models.prediction.training import check_amounts


@dataclass(frozen=True)
class OptimisationProblem:
    space: SearchSpace
    objectives: tuple[Objective, ...]
    symbols: SymbolTable

    @classmethod
    def of(
        cls, known: Recipes, goals: Sequence[Goal], brief: Brief, result_columns: Iterable[str] = ()
    ) -> "OptimisationProblem":
        """Resolve the goals and the brief against the recipes. A result's column may still be empty."""
        check_amounts(known, "suggest")
        if len(known) * len(known.names) > limits.MEASURED_CELLS:
            raise BurgerctlError(f"there are over {limits.MEASURED_CELLS:,} recipes × ingredients, the limit")
        settings = infer_settings(known, brief)
        unit = unit_of(known)
        properties = [*result_columns, *known.property_names()]
        measured = list({fold(name): name for name in properties if not is_summed(known, name)}.values())
        symbols = SymbolTable(brief, known.names, unit, settings, predicted=measured)
        if not known.property_names():  # A first batch's goals name results that no table holds yet.
            symbols = symbols.predicting(goal.name for goal in goals if not symbols.spelling(goal.name))
        constraints = resolve(brief, symbols)
        refuse_contradiction(constraints, ranges_of(settings, constraints, "data"), "data")
        space = SearchSpace(Experiments.of(known.over(known.names), settings), unit, constraints)
        return cls(
            space, tuple(Objective.resolve(goal, symbols, constraints.banned) for goal in goals), symbols
        )

    @cached_property
    def outcome_constraints(self) -> Sequence[LinearClause]:
        """The clauses on measured properties, which a candidate meets only with some chance."""
        constraints = self.space.constraints
        return [bound for bound in constraints.bounds if constraints.factors(bound).any()]

    @cached_property
    def modelled(self) -> Sequence[str]:
        """The measured properties that an objective or a constraint needs a surrogate model of."""
        of_objectives = (objective.measured for objective in self.objectives if objective.measured)
        return list(dict.fromkeys([*of_objectives, *self.space.constraints.predicted]))
