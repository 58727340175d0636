"""What the user asks of `suggest` or `backtest`, and their recipes in one unit and on one scale."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from burgerctl.brief.goals import Goal
from burgerctl.brief.ranges import declared_ranges
from burgerctl.brief.request import Brief
from burgerctl.data import limits
from burgerctl.data.digits import common_total, is_at, to_total, with_unit
from burgerctl.data.errors import UsageError
from burgerctl.data.experiments import ExperimentTable
from burgerctl.data.names import Vocabulary, fold, like, split_qualifier
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Recipes
from burgerctl.food.nutrition import nutrition
from burgerctl.formats.conversion import formulas_at, with_formulas_at
from burgerctl.formats.lab_data import in_one_unit
from burgerctl.formats.tables.layout import ImpliedRoles
from burgerctl.formats.units import ATOMS, resized
from burgerctl.machine.hardware import available_cpus
from burgerctl.optimisation.generators.diffusion import DiffusionGenerator
from burgerctl.prediction.measurements import ResultOptions

log = logging.getLogger(__name__)

NO_RECIPES = Recipes.join([])


@dataclass(frozen=True)
class Request:
    goals: Sequence[Goal]
    brief: Brief
    n: int
    seed: int
    threads: int
    options: ResultOptions
    same: Sequence[str]
    """The settings of which the whole batch shares one value."""
    controls: Sequence[str] = ()
    """The names or ids of made recipes that the batch repeats."""
    bounded: Sequence[Goal] = ()
    """The ranges of --match, whose clauses the brief has."""

    @classmethod
    def of(
        cls,
        goals: Sequence[Goal],
        brief: Brief,
        n: int | str,
        seed: int,
        threads: int | None,
        options: ResultOptions = ResultOptions(),
        same: Sequence[str] = (),
        controls: Sequence[str] = (),
    ) -> "Request":
        count = checked_count(n, "--n", least=1, most=limits.SUGGESTIONS)
        if len(controls) >= count:
            raise UsageError(f"--n {count} counts the controls too, and leaves no room for a suggestion")
        if brief.asks_for_spacing or brief.replace is not None:
            raise UsageError(
                "a brief's replace, min_distance, novel and new_lists are for `burgerctl sample`"
            )
        if (words := options.layout.words).grades and not isinstance(brief.where, str):
            brief = replace(brief, where=list(map(words.with_ranks, brief.where)))
        bounded = [goal for goal in goals if goal.ends is not None]
        if bounded and not isinstance(brief.where, str):
            brief = replace(brief, where=[*brief.where, *(goal.clause for goal in bounded)])
        goals = [goal for goal in goals if goal.ends is None]
        return cls(goals, brief, count, seed, threads or available_cpus(), options, same, controls, bounded)

    @property
    def implied(self) -> ImpliedRoles:
        """What the goals and the brief say of a plain table's columns."""
        brief, declared = self.brief, declared_ranges(self.brief.vary)
        goals = [split_qualifier(goal.name) for goal in (*self.goals, *self.bounded)]
        plain_goals = tuple(name for kind, name in goals if kind is None)
        nutrients = {column.name for column in nutrition()}
        return ImpliedRoles(
            goals=plain_goals,
            results=tuple(name for kind, name in goals if kind == "property"),
            settings=(
                *brief.settings,
                *(each.name for each in declared if each.kind == "setting"),
                *(name for kind, name in goals if kind == "setting"),
            ),
            inputs=(*(each.name for each in declared if not each.kind), *self.same),
            clauses=tuple(brief.where),
            summed=tuple(name for name in plain_goals if brief.properties or fold(name) in nutrients),
        )


@dataclass(frozen=True)
class InputRecipes:
    """Every part has the ingredients of `known`, which is all of them as one."""

    data: ExperimentTable
    pending: ExperimentTable
    candidates: Recipes
    near: Recipes
    sampled: Recipes
    """A model's free samples, which show what there is to choose from."""
    known: Recipes
    diffusion: DiffusionGenerator | None = None

    @classmethod
    def of(
        cls,
        data: ExperimentTable,
        pending: ExperimentTable = ExperimentTable(),
        candidates: Recipes = NO_RECIPES,
        near: Recipes = NO_RECIPES,
        sampled: Recipes = NO_RECIPES,
        *,
        total: float | None = None,
        diffusion: DiffusionGenerator | None = None,
    ) -> "InputRecipes":
        """Bring the parts to one unit, one scale and one list of ingredients."""
        parts = [data.recipes, *map(_without_results, (pending.recipes, candidates, near, sampled))]
        known = in_one_unit([part for part in parts if len(part)])
        vocabulary = Vocabulary(known.names)
        usable = {*known.used_names(), *(vocabulary.names[i] for i in vocabulary.admit(sampled.names))}
        known = known.over(like((name for name in known.names if name in usable), known.names))
        if known.units() == [ATOMS.symbol]:
            size = _atoms_in_a_formula(data.recipes if len(data) else known, total)
            known, data = formulas_at(known, size), with_formulas_at(data, size)
        elif total is not None and len(known) and not len(candidates) and known.sizes.all():
            known = _as_proportions(known, total)
        ends = np.cumsum([0, *map(len, parts)]).tolist()
        of_data, of_pending, *others = (known.take(np.arange(start, stop)) for start, stop in pairwise(ends))
        candidates, near, sampled = others
        return cls(
            data.with_recipes(of_data),
            pending.with_recipes(of_pending),
            candidates,
            near,
            sampled,
            known,
            diffusion,
        )

    @property
    def examples(self) -> Recipes:
        """The recipes whose patterns new ones keep."""
        parts = [self.data.recipes, self.near]
        return Recipes.join(parts if len(self.data) else [*parts, self.sampled])


def _without_results(recipes: Recipes) -> Recipes:
    kept = ("id", "name", "ingredients", "settings", "unit", "keep_case")
    records = recipes.records and [{key: r[key] for key in kept if key in r} for r in recipes.records]
    return replace(recipes, records=records)


def _as_proportions(known: Recipes, total: float) -> Recipes:
    """Rescale recipes that share another sum: percentages say as much about a batch of 500 g."""
    (others,) = np.nonzero(~is_at(known.sum_rows(known.amounts), total))
    if len(others) < max(2, 0.1 * len(known)) or (usual_sum := common_total(known.take(others))) is None:
        return known
    log.info("the recipes sum to %.4g, so they are taken as proportions of --total %g", usual_sum, total)
    unit = resized(next(iter(known.units()), ""), float(f"{usual_sum:.2g}"), total)
    return with_unit(to_total(known, total), unit or None)


def _atoms_in_a_formula(known: Recipes, total: float | None) -> float:
    """The one sum at which formulas are compared: that of the brief, or that which nearly all have."""
    if (size := total or common_total(known)) is None:
        log.info("the formulas have different numbers of atoms, so all amounts, in flags too, are in at%")
    return size or 100.0
