"""Giving the results and settings the short names by which a command asks for them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from burgerctl.data.names import fold
from burgerctl.data.recipes import Recipes
from burgerctl.data.results import FAILED, result_names
from burgerctl.formats.tables.cells.auxiliary import auxiliaries_of
from burgerctl.formats.tables.cells.titles import find_title, is_mentioned, parse_title, unit_label
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.layout import ExpectedColumns


def _renamings(titles: list[str], wanted: Sequence[str], taken: set[str], clauses: str) -> dict[str, str]:
    """The new name of each title that is wanted by another. No name that is `taken` is given again."""
    auxiliaries = auxiliaries_of(titles, wanted)
    principal = {position: title for position, title in enumerate(titles) if title not in auxiliaries}
    in_clauses = (
        parse_title(title).short for title in principal.values() if not is_mentioned(title, clauses)
    )
    names: dict[str, str] = {}
    for name in (*wanted, *(short for short in in_clauses if is_mentioned(short, clauses))):
        position = None if fold(name) in taken else find_title(name, principal)
        if position is not None and fold(titles[position]) not in map(fold, wanted):
            names.setdefault(fold(titles[position]), name)
    return names


def _renamed(value: Any, names: dict[str, str]) -> Any:
    if type(value) is dict:
        return {names.get(fold(name), name): entry for name, entry in value.items()}
    if type(value) is list:
        return [names.get(fold(name), name) if isinstance(name, str) else name for name in value]
    return value


def _short_names(
    settings: list[str], results: list[str], ingredients: Iterable[str], expected: ExpectedColumns
) -> tuple[dict[str, str], dict[str, str]]:
    """The new names of settings and of results. Results keep theirs in records that are only passed on."""
    taken, clauses = set(map(fold, (*settings, *results, *ingredients))), " ; ".join(expected.clauses)
    of_settings = _renamings(settings, (*expected.settings, *expected.inputs), taken, clauses)
    of_results = _renamings(results, expected.properties, taken, clauses) if expected.locate else {}
    for title in (*settings, *results):
        if (name := (of_settings | of_results).get(fold(title))) and (unit := unit_label(title)):
            expected.note_unit(name, unit)
    return of_settings, of_results


def shorten_columns(columns: ColumnRoles, expected: ExpectedColumns) -> None:
    """Rename the columns that a prefix or a file of columns has made settings or results."""
    roles = columns.settings, columns.properties
    settings, results = (list(role.values()) for role in roles)
    for role, names in zip(roles, _short_names(settings, results, columns.ingredients.values(), expected)):
        role |= {column: names.get(fold(name), name) for column, name in role.items()}


def with_short_names(recipes: Recipes, expected: ExpectedColumns) -> Recipes:
    """The same for records, so that `strength` finds `strength (MPa)` as it does in a table."""
    of_settings, of_results = _short_names(
        recipes.setting_names(), result_names(recipes), recipes.names, expected
    )
    if not (of_settings or of_results):
        return recipes
    by_key = {"settings": of_settings} | dict.fromkeys(("properties", "censored", FAILED), of_results)
    records = [
        record | {key: _renamed(record[key], by_key[key]) for key in by_key.keys() & record.keys()}
        for record in recipes
    ]
    return replace(recipes, records=records)
