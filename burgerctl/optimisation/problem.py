"""An optimisation problem: a search space, objectives, and constraints on the outcomes."""

import logging
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from burgerctl.brief.constraints import Constraints, LinearClause
from burgerctl.brief.contradiction import ranges_of, refuse_contradiction
from burgerctl.brief.expressions import unquoted
from burgerctl.brief.goals import SPECIFICATION, Goal, Objective
from burgerctl.brief.patterns import with_neutrality, with_patterns
from burgerctl.brief.request import Brief
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.experiments import Experiments, ExperimentTable
from burgerctl.data.names import fold, printable, split_qualifier, suggest
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.records.results import split_end
from burgerctl.data.schema import Role
from burgerctl.food.nutrition import unit_of
from burgerctl.food.published import is_summed
from burgerctl.formats.stored.elements import are_elements
from burgerctl.laws.charge_fit import find_charge_law
from burgerctl.laws.patterns import find_patterns
from burgerctl.laws.total import find_total
from burgerctl.optimisation.space.dependencies import find_dependencies
from burgerctl.optimisation.space.search_space import SearchSpace, settings_of, split_declared
from burgerctl.prediction.descriptors import descriptor_sets
from burgerctl.prediction.features import Domain
from burgerctl.prediction.measurements import ResultOptions
from burgerctl.prediction.training import check_amounts

log = logging.getLogger(__name__)


def _unknown_names(clauses: Sequence[str], symbols: SymbolTable) -> Iterator[str]:
    """The names in a first batch's clauses that stand for nothing yet, and so for results to be measured."""
    if isinstance(clauses, str):  # Resolving the brief refuses this.
        return
    for clause in clauses:
        for side in re.split(r"[<>≤≥]=?|=", clause):
            name = unquoted(split_end(side.strip())[0])
            is_a_name = name != side.strip() or re.fullmatch(r"[^\W\d][\w :]*", name)
            if is_a_name and name and symbols.spelling(name) is None:
                if near := get_close_matches(fold(name), map(fold, symbols.names), 1, 0.85):
                    raise UsageError(f"unknown ingredient {quote(name)}; did you mean {quote(near[0])}?")
                log.info("%s is taken for a result, which the first batch is to measure", name)
                yield name


def _future_results(wanted: Sequence[str], symbols: SymbolTable, has_table: bool) -> Iterator[str]:
    """Those that name nothing known. One that is nearly a column's name is a typo, and is refused."""
    for text in wanted:
        kind, name = split_qualifier(text)
        if symbols.spelling(text) or kind not in (None, "property"):
            continue
        known = {fold(other): other for other in (*symbols.names, *symbols.predicted)}
        if has_table and not kind and (near := get_close_matches(fold(name), known, 1, 0.85)):
            raise UsageError(
                f"unknown property {quote(name)}; did you mean {quote(known[near[0]])}? "
                f"If it is a new result, write property:{name}"
            )
        yield name


def _refuse_goals_without_a_column(
    goals: Sequence[Goal], symbols: SymbolTable, data: ExperimentTable
) -> None:
    """A sheet may hold a goal's result under another name, and would then have it weighed out."""
    inferred = [column for column in data.schema.columns if column.evidence]
    if not (len(data) and inferred):
        return
    for goal in goals:
        if split_qualifier(goal.name)[0] or symbols.spelling(goal.name) is not None:
            continue
        numeric = [column.title for column in inferred if column.role in (Role.ingredient, Role.result)]
        titles = {fold(column.title): column.title for column in inferred}
        near = [key for key in titles if fold(goal.name) in key] or get_close_matches(fold(goal.name), titles)
        title = titles[near[0]] if near else (numeric or list(titles.values()))[-1]
        flag = {1: "--maximize", -1: "--minimize", 0: "--match"}[goal.sign]
        target = "" if goal.sign else f"={goal.target:g}"
        as_column = shlex.join(["--property", f"{title}={goal.name}"])
        as_future = shlex.join([flag, f"property:{goal.name}{target}"])
        otherwise = (
            "if it is a sum over the ingredients, such as a cost, add --properties FILE"
            if data.principal
            else f"if it is yet to be measured, write the goal as {printable(as_future)}"
        )
        raise UsageError(
            f"the goal {quote(goal.name)} finds no measured column; {symbols.advice(goal.name)}\n"
            f"  if {quote(title)} holds it, add {printable(as_column)}\n  {otherwise}"
        )


def _refuse_unusable_results(names: Sequence[str], data: ExperimentTable) -> None:
    """A result may have no value only in a campaign that has not begun, whose columns are blank."""
    has_begun = any(
        data.result(name).are_measured.any() and not is_summed(data.recipes, name) for name in data.principal
    )
    for name in names:
        column = data.schema.column(name)
        if not data.result(name).states.any() and (
            has_begun or (column is not None and column.kind != "blank")
        ):
            raise BurgerctlError(
                f"{quote(name)} has no usable result in any row; fill it in, with `failed` where an "
                "experiment failed, or leave out its goal or bound"
            )


def _refuse_equations_on_numbers(
    bounds: Sequence[LinearClause], space: SearchSpace, data: ExperimentTable
) -> None:
    """Only a pass or a grade can be met exactly."""
    for bound in (bound for bound in bounds if bound.low == bound.high):
        for name, weights in zip(space.constraints.predictable, space.constraints.factors(bound)):
            values = data.result(name).values
            if weights.any() and (np.nan_to_num(values) % 1 != 0).any():
                raise UsageError(f"no measurement would meet {bound.text} exactly; use --match, or a range")


def _shared_setting(name: str, symbols: SymbolTable) -> int:
    if (index := symbols.setting_index(name)) is None:
        known = [setting.name for setting in symbols.setting_ranges]
        hint = suggest(name, known) if known else "name its column with --setting"
        raise UsageError(f"--same takes a setting, and {quote(name)} is none; {hint}")
    return index


def _search_space(
    known: Experiments,
    unit: str,
    constraints: Constraints,
    brief: Brief,
    recipes: Recipes,
    symbols: SymbolTable,
) -> SearchSpace:
    """The space with the total of the known recipes, and with the patterns and charges of these."""
    names = known.recipes.names
    facts = ranges_of(known.settings, constraints, "data")
    patterns = find_patterns(recipes.over(names)) if brief.patterns and len(recipes.amounts) else ()
    total = find_total(known.without_records().recipes.distinct()) if len(known.recipes.amounts) else None
    sums = [pattern for pattern in patterns if pattern.kind == "sum"]
    is_new = ~np.isnan(constraints.declared_amounts[1]) & (known.recipes.counts() == 0)
    are_all_summed = {name for each in sums for name in each.names} >= set(known.recipes.used_names())
    if is_new.any() and sums and are_all_summed:
        if all(pattern.value in (1, 100) for pattern in sums):
            total = None  # Each group is a whole of its own, so a new ingredient comes on top.
        else:
            bulk = max(sums, key=lambda pattern: pattern.value)  # The sums leave no room within the total.
            patterns = tuple(pattern for pattern in patterns if pattern is not bulk)
            log.info("the data's pattern %s gives way to the new ingredients", bulk.clause)
    if total is not None and constraints.total is None:
        text = f"the data's total of {total:g} (--total sets another)"
        facts.append(LinearClause(text, np.ones(len(names)), total, total))
    refuse_contradiction(constraints, facts, "data")
    constraints = with_patterns(constraints, patterns, names, facts)
    constraints = with_neutrality(constraints, symbols.charges if brief.patterns else None, symbols)
    if constraints.neutrality:
        consequence = f"suggested compounds of {', '.join(constraints.neutrality.anions)} are neutral"
        log.info("%s", constraints.neutrality.description(consequence))
    dependencies = (
        list(find_dependencies(Experiments.of(recipes.over(names), known.settings))) if brief.patterns else []
    )
    for dependency in dependencies:
        log.info("suggestions keep %s; --no-patterns drops it", dependency.text)
    return SearchSpace(known, unit, constraints, total, dependencies)


@dataclass(frozen=True)
class OptimisationProblem:
    """`shared` are the positions of the settings of which a batch has one value."""

    space: SearchSpace
    objectives: tuple[Objective, ...]
    symbols: SymbolTable
    options: ResultOptions
    shared: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        known: Recipes,
        data: ExperimentTable,
        goals: Sequence[Goal],
        brief: Brief,
        options: ResultOptions = ResultOptions(),
        *,
        same: Sequence[str] = (),
        examples: Recipes | None = None,
        spanning_points: Callable[[SearchSpace], Experiments] | None = None,
    ) -> "OptimisationProblem":
        """Resolve the goals and the brief against the recipes. A result's column may still be empty.

        If new recipes are to be generated, `examples` are those whose patterns they keep. Goals that are all
        computed need no first design, but only recipes to start from, which `spanning_points` gives.
        """
        check_amounts(known, "suggest")
        known, declared_settings = split_declared(known, brief, data.filled)
        if len(known) * len(known.names) > limits.MEASURED_CELLS:
            raise BurgerctlError(f"there are over {limits.MEASURED_CELLS:,} recipes × ingredients, the limit")
        settings = settings_of(known, brief, declared_settings, has_results=bool(data.principal))
        if not known.names and not settings:
            raise BurgerctlError("the recipes have neither ingredients nor settings")
        unit = unit_of(known)
        measured = [
            name
            for name in data.schema.names(Role.result)
            if name not in data.filled or not is_summed(data.recipes, name)
        ]
        charges = None
        if examples is not None and len(examples.amounts) and are_elements(known.names):
            charges = find_charge_law(examples.over(known.names))
        symbols = SymbolTable(
            brief, known.names, unit, settings, predicted=measured, can_grow=True, charges=charges
        )
        _refuse_goals_without_a_column(goals, symbols, data)
        if not data.principal:  # A first batch's goals name results that no table holds yet.
            wanted = [goal.name for goal in goals]
            if not len(data):
                wanted += _unknown_names(brief.where, symbols)
            future = _future_results(wanted, symbols, has_table=bool(len(known)))
            symbols = symbols.predicting(dict.fromkeys(future))
        constraints = resolve(brief, symbols)
        experiments = Experiments.of(known, settings)
        if examples is None:
            refuse_contradiction(constraints, ranges_of(settings, constraints, "data"), "data")
            space = SearchSpace(experiments, unit, constraints)
        else:
            space = _search_space(experiments, unit, constraints, brief, examples, symbols)
        objectives = tuple(Objective.resolve(goal, symbols, constraints.banned) for goal in goals)
        if not objectives and constraints.predicted and data.principal:
            objectives = (SPECIFICATION,)
        is_computed = (
            objectives and not constraints.predicted and not any(each.measured for each in objectives)
        )
        if spanning_points is not None and is_computed:
            space = SearchSpace(spanning_points(space), unit, constraints)
        shared = tuple(dict.fromkeys(_shared_setting(name, symbols) for name in same))
        problem = cls(space, objectives, symbols, options, shared)
        _refuse_unusable_results(problem.modelled, data)
        _refuse_equations_on_numbers(problem.outcome_constraints, space, data)
        return problem

    @cached_property
    def domain(self) -> Domain:
        """The search space as the surrogates see it."""
        space = self.space
        descriptors = (
            descriptor_sets(self.options.descriptors, space.names, space.settings) if len(space.known) else ()
        )
        return Domain(space.known, *space.amount_ranges, descriptors)

    @cached_property
    def weights(self) -> Floats | None:
        """The objectives' weights, if they are to become one desirability."""
        weights = [objective.goal.weight for objective in self.objectives]
        return np.array(weights, float) if len(weights) > 1 and None not in weights else None

    @property
    def is_specification(self) -> bool:
        """Whether there is no goal but to meet the bounds on results."""
        return any(objective is SPECIFICATION for objective in self.objectives)

    @property
    def criteria(self) -> int:
        """The number of objectives that are traded off on a Pareto front."""
        return len(self.objectives) if self.weights is None else 1

    def as_asked(self, experiments: Experiments) -> tuple[Experiments, Bools]:
        """The experiments at the settings that the brief fixes, and whether each had those already."""
        changed = self.space.with_fixed_settings(experiments, override=True)
        return changed, np.sum(np.abs(changed.codes - experiments.codes) > 0, 1) == 0

    def with_shared(self, experiments: Experiments, values: Floats) -> Experiments:
        """Those of the experiments that lie in the search space with these codes for the shared settings."""
        codes = experiments.codes.copy()
        codes[:, self.shared] = values
        changed = experiments.with_codes(codes)
        return changed.where(self.space.contains(changed))

    def least_tried_shared(self, candidates: Experiments, made: Experiments) -> Floats:
        """Of the candidates' common codes for the shared settings, those that the fewest experiments had."""
        values, counts = np.unique(candidates.codes[:, self.shared], axis=0, return_counts=True)
        common = values[counts >= counts.max() / 4]
        uses = (made.codes[:, None, self.shared] == common).all(2).sum(0)
        middle_first = np.argsort(np.abs(np.arange(len(common)) - len(common) // 2), kind="stable")
        return np.asarray(common[middle_first[uses[middle_first].argmin()]])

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
