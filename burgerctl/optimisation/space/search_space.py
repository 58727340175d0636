"""The search space: the ingredients and settings of a laboratory's data, and those that it declares."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.brief.constraints import Constraints, LinearClause, Rule, check
from burgerctl.brief.expressions import unquoted
from burgerctl.brief.ranges import DeclaredRange, declared_ranges
from burgerctl.brief.request import Brief
from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import Vocabulary, fold, keeps_case, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Bools, Floats, Recipes, Setting
from burgerctl.data.settings import SettingRange
from burgerctl.data.summary import AmountRanges
from burgerctl.formats.labels import LabelledNames
from burgerctl.laws.steps import step_within
from burgerctl.optimisation.space.dependencies import Dependency
from burgerctl.optimisation.space.distance import Metric

log = logging.getLogger(__name__)

_END_SHARE = 0.1
"""Each end of a declared range is drawn this often, since the best value often lies there."""


def first_brief(brief: Brief) -> Brief:
    """The brief of a campaign without recipes, in which each name of --only may be up to the whole total."""
    if not brief.only and not brief.vary:
        raise UsageError(
            "no input; name a file of recipes, or --candidates or --model, or for a first batch what may "
            "vary, as in --vary flour=50..70 --vary water=30..50 --total 100"
        )
    if not brief.only:
        return brief
    pieces = (piece for text in brief.only for piece in re.findall(r"(?:`[^`]*`|[^,])+", text))
    names = Vocabulary(unquoted(piece) for piece in pieces if piece.strip()).frozen()
    total = brief.total if isinstance(brief.total, int | float) else math.nan
    if (
        isinstance(brief.only, str)
        or not names
        or any(name[0] == "@" for name in names)
        or not 0 < total < math.inf
    ):
        raise UsageError("with no recipes to go by, --only lists ingredients, and --total is positive")
    ranges = declared_ranges(brief.vary)
    if any(each.is_of_group for each in ranges):
        raise UsageError("with no recipes to go by, --vary names each ingredient, and no group")
    declared = {fold(each.name) for each in ranges}
    vary: dict[str, str | Sequence[Setting]] = {
        f"ingredient:{name}": (0, total) for name in names if fold(name) not in declared
    }
    for each in ranges:
        ends = f"0,{each.floor!r}..{each.high!r}" if each.floor else (each.low, each.high)
        vary[each.qualified_name] = list(each.levels) or ends
    return replace(brief, vary=vary)


def _is_setting(
    declared: DeclaredRange, known: Recipes, ingredients: LabelledNames, results: Sequence[str]
) -> bool:
    if declared.kind or ingredients.position(declared.name) is not None:
        return declared.kind == "setting"
    if fold(declared.name) in map(fold, known.setting_names()):
        return True
    if fold(declared.name) in map(fold, results):
        raise UsageError(
            f"{quote(declared.name)} is a result, which --where bounds; "
            f"if you choose its value, write --vary setting:{declared.name}=…"
        )
    return not declared.is_numeric


def _say_new(name: str, kind: str, known: Sequence[str]) -> None:
    spellings = {fold(other): other for other in known}
    if near := get_close_matches(fold(name), spellings, 1, 0.85):
        log.warning(
            "%s is taken for a new %s; did you mean %s?", quote(name), kind, quote(spellings[near[0]])
        )
    elif known:
        log.info("%s is a new %s", quote(name), kind)


def split_declared(
    known: Recipes, brief: Brief, results: Sequence[str]
) -> tuple[Recipes, list[DeclaredRange]]:
    """The recipes over the new ingredients too, and the declarations that are of settings."""
    ingredients, vocabulary = LabelledNames(known.names), Vocabulary(known.names)
    of_settings = []
    for declared in (each for each in declared_ranges(brief.vary) if not each.is_of_group):
        if _is_setting(declared, known, ingredients, results):
            of_settings.append(declared)
        elif ingredients.position(declared.name) is None:
            if len(known) and not known.names and not declared.kind:
                raise UsageError(
                    f"unknown setting {quote(declared.name)}; "
                    f"{suggest(declared.name, known.setting_names())}; "
                    "the prefix setting: or ingredient: brings in a new one"
                )
            _say_new(declared.name, "ingredient", [*known.names, *known.setting_names()])
            vocabulary.add(declared.name)
    return known.over(vocabulary.frozen()), of_settings


def _declared_setting(
    name: str, tried: list[Setting], declared: DeclaredRange, keep_case: bool
) -> SettingRange:
    """Categories are added to those tried. Numbers replace the range that was tried."""
    seen = SettingRange.of(name, tried, keep_case)[0] if tried else None
    if seen and not seen.categories and not declared.is_numeric:
        raise UsageError(f"{declared.text}: the setting {quote(name)} is a number in the data")
    if seen and seen.categories:
        if not declared.levels:
            raise UsageError(
                f"{declared.text}: the setting {quote(name)} has categories; list them with commas"
            )
        for level, code in zip(declared.levels, seen.codes(declared.levels)):
            if math.isnan(code):
                _say_new(str(level), f"category of {name}", seen.categories)
        return SettingRange.of(name, [*tried, *declared.levels], keep_case)[0]
    if declared.levels:
        return SettingRange.of(name, [*declared.levels] * 5, keep_case)[0]
    low, high = declared.low, declared.high
    step = step_within(low, high, seen.step if seen else 0)
    if seen and all(float(value).is_integer() for value in (*tried, low, high)) and high - low >= 2:
        step = max(step, 1)
    return SettingRange(name, (), (low, low, high, high), (0, _END_SHARE, 1 - _END_SHARE, 1), step)


def _with_set_value(name: str, values: list[Setting], value: Setting, keep_case: bool) -> list[Setting]:
    if not values:
        with suppress(UsageError):
            value = parse_number(str(value), "--set")
        return [value]
    if all(isinstance(tried, float) for tried in values):
        return [*values, parse_number(str(value), f"--set {name}=")]
    try:
        SettingRange.of(name, values, keep_case)[0].code(value)
    except UsageError as error:  # A new category is more likely a typo.
        raise UsageError(f"{error}; --vary brings in a new category") from None
    return values


def settings_of(
    known: Recipes, brief: Brief, declared: Sequence[DeclaredRange], has_results: bool
) -> tuple[SettingRange, ...]:
    """A --set may lie outside what the table has tried, or begin a setting in a table without results."""
    keep_case = keeps_case(known.names)
    columns = {
        fold(name): (name, [value for value in known.setting_values(name) if value is not None])
        for name in known.setting_names()
    }
    by_name = {fold(each.name): each for each in declared}
    for key, each in by_name.items():
        if key not in columns:
            _say_new(each.name, "setting", [*known.setting_names(), *known.used_names()])
            columns[key] = each.name, []
    for name, value in brief.settings.items():
        if fold(name) not in columns and has_results:
            names = known.setting_names()
            hint = suggest(name, names) if names else "the data has none; name its column with --setting"
            raise UsageError(
                f"unknown setting {quote(name)}; {hint}; --vary setting:NAME=… brings in a new one"
            )
        if fold(name) not in by_name:
            spelling, values = columns.get(fold(name), (name, []))
            columns[fold(name)] = spelling, _with_set_value(name, values, value, keep_case)
    if len(columns) > limits.SETTINGS:
        raise BurgerctlError(f"the recipes have over {limits.SETTINGS} settings, the limit")
    return tuple(
        _declared_setting(name, values, by_name[key], keep_case)
        if key in by_name
        else SettingRange.of(name, values, keep_case)[0]
        for key, (name, values) in columns.items()
        if values or key in by_name
    )


@dataclass(frozen=True)
class SearchSpace:
    """`known` holds every recipe in sight, over all the ingredients that a suggestion may have."""

    known: Experiments
    unit: str
    constraints: Constraints
    total: float | None = None
    """The sum of every known recipe, if they have one that is to be kept."""
    dependencies: Sequence[Dependency] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.known.recipes.names

    @property
    def settings(self) -> tuple[SettingRange, ...]:
        return self.known.settings

    @cached_property
    def amount_ranges(self) -> tuple[Floats, Floats]:
        """The least and the most of each ingredient: as declared, or else among the known recipes."""
        ranges, (low, high) = AmountRanges.of(self.known.recipes), self.constraints.declared_amounts
        return np.where(np.isnan(low), ranges.least, low), np.where(np.isnan(high), ranges.most, high)

    @cached_property
    def metric(self) -> Metric:
        return Metric(*self.amount_ranges, self.settings)

    @cached_property
    def distinct_recipes(self) -> Recipes:
        return self.known.recipes.with_amounts(self.known.recipes.amounts).distinct()

    @cached_property
    def setting_levels(self) -> dict[int, Floats]:
        """The codes that a setting may take, if --vary lists them."""
        declared = self.constraints.declared
        return {each.index: each.levels for each in declared if each.is_setting and len(each.levels)}

    @cached_property
    def input_constraints(self) -> Sequence[LinearClause]:
        """The clauses of --where that need no prediction."""
        return [bound for bound in self.constraints.bounds if not self.constraints.factors(bound).any()]

    def experiments(self, recipes: Recipes) -> Experiments:
        """The recipes in this space's coordinates."""
        return Experiments.of(recipes.over(self.names), self.settings)

    def with_fixed_settings(self, experiments: Experiments, *, override: bool) -> Experiments:
        """Put the values of --set in place of the open settings, or of all."""
        low, high = self.constraints.spans
        is_replaced = (low == high) & (override | np.isnan(experiments.codes))
        return experiments.with_codes(np.where(is_replaced, low, experiments.codes))

    def fill_settings(self, codes: Floats, rng: Generator) -> Floats:
        """Draw each setting that is open or outside the brief from what the brief and the data allow."""
        codes = codes.copy()
        for index, (setting, (low, high)) in enumerate(zip(self.settings, self.constraints.spans.T)):
            column = codes[:, index]
            (rows,) = np.nonzero(~((low <= column) & (column <= high)))
            if low == high:
                column[rows] = low
            elif (levels := self.setting_levels.get(index)) is not None:
                within = levels[(low <= levels) & (levels <= high)]
                (rows,) = np.nonzero(~np.isin(column, within))
                column[rows] = rng.choice(within if len(within) else levels, len(rows))
            elif setting.categories:
                column[rows] = rng.integers(len(setting.categories), size=len(rows))
            else:
                first, last = setting.stretch(np.array([low]), np.array([high]), 0)
                quantiles = rng.uniform(first, np.maximum(first, last), len(rows))
                column[rows] = setting.numbers(quantiles).clip(low, high)
        return codes

    def satisfied_bounds(self, experiments: Experiments, *others: Rule) -> dict[str, Bools]:
        """As `satisfied`, but with the `others` in place of the laws, the total and the steps."""
        constraints, recipes = self.constraints, experiments.recipes
        rules: list[Rule] = [*constraints.stated, *self.input_constraints, *constraints.declared, *others]
        satisfied = check(rules, recipes, constraints.covariates(recipes, experiments.codes, {}))
        for declared in (each for each in constraints.declared if each.is_setting):
            # A setting that does not apply has no value to bound.
            satisfied[declared.text] |= np.isnan(experiments.codes[:, declared.index])
        return satisfied

    def satisfied(self, experiments: Experiments) -> dict[str, Bools]:
        """For each clause that needs no prediction, which of the experiments obey it as they stand."""
        laws: list[Rule | None] = [self.constraints.total, self.constraints.neutrality, *self.dependencies]
        return self.satisfied_bounds(experiments, *filter(None, laws), *self.constraints.steps)

    def contains(self, experiments: Experiments) -> Bools:
        return np.all(list(self.satisfied(experiments).values()), 0)
