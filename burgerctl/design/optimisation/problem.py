"""An optimisation problem: a search space, objectives, and constraints on the outcomes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold, split_qualifier
from burgerctl.data.recipes import Recipes
from burgerctl.data.results import result_names
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import resolve
from burgerctl.design.brief.contradiction import ranges_of, refuse_contradiction
from burgerctl.design.brief.request import Brief
from burgerctl.design.brief.symbols import SymbolTable
from burgerctl.design.optimisation.objectives import Goal, Objective
from burgerctl.design.optimisation.search_space import SearchSpace, infer_settings
from burgerctl.food.annotated import is_summed
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.replicates import principal_results
from burgerctl.formats.tables.layout import ResultColumn
from burgerctl.models.prediction.measurements import ResultOptions
from burgerctl.models.prediction.training import check_amounts

ResultColumns = Mapping[str, Sequence[ResultColumn]]


def _future_results(goals: Sequence[Goal], symbols: SymbolTable) -> Iterator[str]:
    """The goals that name nothing known. One that is nearly a column's name is a slip, and is refused."""
    for goal in goals:
        kind, name = split_qualifier(goal.name)
        if symbols.spelling(goal.name) or kind not in (None, "property"):
            continue
        known = {fold(other): other for other in (*symbols.names, *symbols.predicted)}
        if not kind and (near := get_close_matches(fold(name), known, 1, 0.85)):
            raise UsageError(
                f"unknown property {quote(name)}; did you mean {quote(known[near[0]])}? "
                f"If it is a new result, write property:{name}"
            )
        yield name


def _refuse_unusable_results(names: Sequence[str], known: Recipes, columns: ResultColumns) -> None:
    """A result may have no value only in a campaign that has not begun, whose columns are blank."""
    present = set(map(fold, result_names(known)))
    principal = principal_results(known)
    has_begun = any(name in principal and not is_summed(known, name) for name in known.property_names())
    for name in names:
        is_filled = any(not column.is_blank for column in columns.get(name, ()))
        if fold(name) not in present and (has_begun or is_filled):
            raise BurgerctlError(
                f"{quote(name)} has no usable result in any row; fill it in, with `failed` where an "
                "experiment failed, or leave out its goal or bound"
            )


@dataclass(frozen=True)
class OptimisationProblem:
    space: SearchSpace
    objectives: tuple[Objective, ...]
    symbols: SymbolTable
    options: ResultOptions

    @classmethod
    def of(
        cls,
        known: Recipes,
        goals: Sequence[Goal],
        brief: Brief,
        result_columns: ResultColumns | None = None,
        options: ResultOptions = ResultOptions(),
    ) -> "OptimisationProblem":
        """Resolve the goals and the brief against the recipes. A result's column may still be empty."""
        check_amounts(known, "suggest")
        if len(known) * len(known.names) > limits.MEASURED_CELLS:
            raise BurgerctlError(f"there are over {limits.MEASURED_CELLS:,} recipes × ingredients, the limit")
        settings = infer_settings(known, brief)
        unit = unit_of(known)
        result_columns = result_columns or {}
        properties = [*result_columns, *result_names(known)]
        measured = list({fold(name): name for name in properties if not is_summed(known, name)}.values())
        symbols = SymbolTable(brief, known.names, unit, settings, predicted=measured)
        if not principal_results(known):  # A first batch's goals name results that no table holds yet.
            symbols = symbols.predicting(_future_results(goals, symbols))
        constraints = resolve(brief, symbols)
        refuse_contradiction(constraints, ranges_of(settings, constraints, "data"), "data")
        space = SearchSpace(Experiments.of(known.over(known.names), settings), unit, constraints)
        objectives = tuple(Objective.resolve(goal, symbols, constraints.banned) for goal in goals)
        problem = cls(space, objectives, symbols, options)
        _refuse_unusable_results(problem.modelled, known, result_columns)
        return problem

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
