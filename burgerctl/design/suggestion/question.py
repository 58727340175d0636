"""Goals and a brief, resolved against the ingredients, settings and properties of one laboratory."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from burgerctl.analysis.properties import Totals, with_properties
from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, keeps_case, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.settings import SettingRange, codes_of
from burgerctl.data.steps import on_grid
from burgerctl.design.brief.bounds import IndexFormula, LinearClause
from burgerctl.design.brief.constraints import resolve
from burgerctl.design.brief.contradiction import TOTAL_TOLERANCE, ranges_of, refuse_contradiction
from burgerctl.design.brief.request import Brief
from burgerctl.design.brief.symbols import SymbolTable
from burgerctl.design.suggestion.experiments import Experiments, Ruler
from burgerctl.design.suggestion.request import Goal
from burgerctl.food.nutrition import is_summed, unit_of
from burgerctl.models.prediction.training import check_amounts


def _dials(known: Recipes, brief: Brief) -> list[SettingRange]:
    """A --set may lie outside what the table has tried, and begin a setting in a table without results."""
    columns = {fold(name): (name, known.setting_values(name)) for name in known.setting_names()}
    if len(columns) > limits.SETTINGS:
        raise BurgerctlError(f"the recipes have over {limits.SETTINGS} settings, the limit")
    for name, given in brief.settings.items():
        if fold(name) not in columns and known.property_names():
            names = known.setting_names()
            hint = suggest(name, names) if names else "the data has none; see `burgerctl convert --setting`"
            raise UsageError(f"unknown setting {quote(name)}; {hint}")
        values, value = columns.setdefault(fold(name), (name, []))[1], given
        kinds = {type(v) for v in values if v is not None}
        if kinds == {float}:
            value = parse_number(str(given), f"--set {name}=")
        elif not kinds:
            with suppress(UsageError):
                value = parse_number(str(given), "--set")
        else:  # a new category is more likely a slip, and nothing could be said of it
            SettingRange.of(name, values, keeps_case(known.names))[0].code(given)
            continue
        values.append(value)
    exact = keeps_case(known.names)
    return [
        SettingRange.of(name, values, exact)[0] for name, values in columns.values() if set(values) - {None}
    ]


class Question:
    """`known` holds every recipe in sight, over all the ingredients that a suggestion may have."""

    def __init__(self, known: Recipes, goals: Sequence[Goal], brief: Brief, columns: Iterable[str]) -> None:
        """`columns` are properties that a table has a column for, even an empty one."""
        check_amounts(known, "suggest")
        if len(known) * len(known.names) > limits.MEASURED_CELLS:
            raise BurgerctlError(f"there are over {limits.MEASURED_CELLS:,} recipes × ingredients, the limit")
        self.goals, self.names, self.unit = goals, known.names, unit_of(known)
        self.marks = {"unit": self.unit} if known.units() else {}
        self.setting_ranges = _dials(known, brief)
        self.ruler = Ruler(known, self.setting_ranges)
        self.specimens = self.experiments(known.take(np.arange(0, len(known), 1 + len(known) // 2000)))
        carried = [*columns, *known.property_names()]
        measured = list({fold(n): n for n in carried if not is_summed(known, n)}.values())
        self.symbols = symbols = SymbolTable(
            brief, self.names, self.unit, self.setting_ranges, predicted=measured
        )
        for goal in goals if not known.property_names() else ():
            symbols.predicted += (goal.name,) * (not symbols.spelling(goal.name))
        self.constraints = resolve(brief, self.symbols)
        refuse_contradiction(
            self.constraints, ranges_of(self.setting_ranges, self.constraints, "data"), "data"
        )
        self.sources = [self._source(goal) for goal in goals]
        """For each goal a measured property, a setting's place, the weights of a sum, or a formula."""
        self.learned = list(
            dict.fromkeys([*(s for s in self.sources if isinstance(s, str)), *self.constraints.predicted])
        )
        self.chancy = [bound for bound in self.constraints.bounds if self.constraints.factors(bound).any()]
        self.certain = [
            bound for bound in self.constraints.bounds if not self.constraints.factors(bound).any()
        ]

    def _source(self, goal: Goal) -> str | int | Floats | IndexFormula:
        if self.symbols.spelling(goal.name) is None:
            raise UsageError(
                self.symbols.advice(goal.name) + "; a sum such as a cost needs --properties FILE"
            )
        if (at := self.symbols.covariate(goal.name)) is None:
            return self.symbols.weights(goal.name, self.constraints.banned)
        if at < len(self.setting_ranges) and not self.setting_ranges[at].categories:
            return at
        for column in (column for column in self.symbols.indices if fold(column.name) == fold(goal.name)):
            return self.symbols.formula(column, self.constraints.banned)
        for name in (name for name in self.symbols.predicted if fold(name) == fold(goal.name)):
            return name
        raise UsageError(
            f"a goal is a property, an amount or a number among the settings, not {quote(goal.name)}"
        )

    def experiments(self, recipes: Recipes) -> Experiments:
        return Experiments(recipes.over(self.names), codes_of(self.setting_ranges, recipes))

    def is_measured(self, recipes: Recipes) -> Bools:
        """Where no goal or bound needs a measurement, any counts."""
        names = self.learned or self.symbols.predicted
        return np.any(
            [np.zeros(len(recipes), bool), *(~np.isnan(recipes.property_values(n)) for n in names)], 0
        )

    def settled(self, some: Experiments, *, overriding: bool) -> Experiments:
        """With the values of --set in place of open settings, or of all."""
        low, high = self.constraints.spans
        return Experiments(
            some.recipes, np.where((low == high) & (overriding | np.isnan(some.codes)), low, some.codes)
        )

    def satisfied(self, some: Experiments, bounds: Iterable[LinearClause]) -> dict[str, Bools]:
        covariates, satisfied = self.constraints.covariates(some.recipes, some.codes, {}), dict[str, Bools]()
        for bound in bounds:
            own = (
                covariates
                if bound.covariate_weights is None
                else np.where(bound.covariate_weights == 0, 0, covariates)
            )
            satisfied[bound.text] = satisfied.get(bound.text, True) & bound.holds(some.recipes, own)
        return satisfied

    def obeyed(self, some: Experiments) -> dict[str, Bools]:
        """For each clause that needs no prediction, which of these obey it as they stand."""
        constraints, recipes = self.constraints, some.recipes
        satisfied = {"having an ingredient": recipes.sizes > 0} | self.satisfied(
            some, (*constraints.stated, *self.certain)
        )
        if (total := constraints.total) is not None:
            sums = recipes.sum_rows(total.weights[recipes.indices] * recipes.amounts)
            satisfied[total.text] = np.abs(sums / total.low - 1) <= TOTAL_TOLERANCE
        for step in constraints.steps:
            off = step.ingredients[recipes.indices] & ~on_grid(recipes.amounts, step.size)
            satisfied[step.text] = recipes.sum_rows(off) == 0
        return satisfied

    def with_totals(self, recipes: Recipes) -> Recipes:
        """Of the user's tables, and of such built-in ones as are a goal."""
        wanted = {
            fold(g.name) for g, source in zip(self.goals, self.sources) if isinstance(source, np.ndarray)
        }
        tables = self.symbols.properties
        columns = [replace(c, built_in=False) for key, c in tables.items() if key in wanted or not c.built_in]
        return with_properties(recipes, Totals(columns, self.unit).of(recipes))
