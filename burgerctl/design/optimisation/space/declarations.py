"""The ingredients and settings of a search space: those of the data, and those that the brief brings in."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.laws.steps import step_within
from burgerctl.data.names import Vocabulary, fold, keeps_case, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Recipes, Setting
from burgerctl.data.settings import SettingRange
from burgerctl.design.brief.expressions import unquoted
from burgerctl.design.brief.ranges import DeclaredRange, declared_ranges
from burgerctl.design.brief.request import Brief
from burgerctl.formats.labels import LabelledNames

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
    declared = {fold(each.name) for each in ranges}
    vary: dict[str, Sequence[Setting]] = {
        f"ingredient:{name}": (0, total) for name in names if fold(name) not in declared
    }
    vary |= {each.qualified_name: list(each.levels) or (each.low, each.high) for each in ranges}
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


def _say_new(name: str, kind: str, known: Sequence[str], others_of_its_kind: bool = True) -> None:
    spellings = {fold(other): other for other in known}
    if near := get_close_matches(fold(name), spellings, 1, 0.85):
        log.warning(
            "%s is taken for a new %s; did you mean %s?", quote(name), kind, quote(spellings[near[0]])
        )
    elif known and others_of_its_kind:
        log.info("%s is a new %s", quote(name), kind)


def split_declared(
    known: Recipes, brief: Brief, results: Sequence[str]
) -> tuple[Recipes, list[DeclaredRange]]:
    """The recipes over the new ingredients too, and the declarations that are of settings."""
    ingredients, vocabulary = LabelledNames(known.names), Vocabulary(known.names)
    of_settings = []
    for declared in declared_ranges(brief.vary):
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
    except UsageError as error:  # A new category is more likely a slip.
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
