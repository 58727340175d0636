"""Joining results that are kept apart, a row for each tasting or test, to the recipes that they name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, counted, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold, suggest
from burgerctl.data.recipes import Recipes, Record
from burgerctl.data.records.results import FAILED
from burgerctl.formats.tables.columns.kinds import NAME_HEADERS
from burgerctl.formats.tables.sheets.sheet import Sheet

_RESULT_KEYS = "properties", "censored", FAILED


class Rows(NamedTuple):
    """Recipes, with where each was read, and the file or sheet that this is in."""

    recipes: Recipes
    origins: list[str]
    sources: list[str]


def key_column(results: Sheet, data: Sequence[Sheet], label: str) -> str:
    """The header that names the recipes: `name`, `id`, or else the first that the data has too."""
    shared = [fold(title) for sheet in data for title in sheet.header if title]
    for wanted in (*NAME_HEADERS, "id", *shared):
        for title in results.header:
            if fold(title) == wanted:
                return title
    raise BurgerctlError(
        f"{label} has no column that names the recipes; head it `name`, `id`, or as the data's column "
        "of names is"
    )


def _key(value: object) -> str:
    return fold(str(value)).removesuffix(".0")


def _rows_by_name(recipes: Recipes) -> dict[str, list[int]]:
    """The rows that have each name, or else each id."""
    by_key: dict[str, dict[str, list[int]]] = {"id": {}, "name": {}}
    for row, record in enumerate(recipes):
        for key in by_key.keys() & record.keys():
            by_key[key].setdefault(_key(record[key]), []).append(row)
    return by_key["id"] | by_key["name"]


class RecipeIndex:
    """Finds a recipe by its name or its id, in any letter case."""

    def __init__(self, recipes: Recipes) -> None:
        self._rows = _rows_by_name(recipes)
        self._groups = Experiments.of(recipes).groups()
        self._names = [str(record.get("name", record.get("id", ""))) for record in recipes]

    def __contains__(self, name: object) -> bool:
        return _key(name) in self._rows

    def rows(self, name: object, where: str) -> list[int]:
        """The rows of the one recipe with this name. `where` says who asks for it."""
        if (rows := self._rows.get(_key(name))) is None:
            names = list(filter(None, dict.fromkeys(self._names)))
            hint = suggest(str(name), names) if names else "the data has no column `name` or `id`"
            raise BurgerctlError(f"{where}: no recipe has the name or id {quote(name)}; {hint}")
        if (count := len(set(self._groups[rows].tolist()))) > 1:
            raise BurgerctlError(f"{where}: {count} different recipes have the name or id {quote(name)}")
        return rows


def _joined_record(recipe: Record, result: Record) -> Record:
    record = {key: value for key, value in recipe.items() if key not in _RESULT_KEYS}
    for key in ("settings", "blocks"):
        if type(table := result.get(key)) is dict:
            record[key] = (recipe[key] if type(recipe.get(key)) is dict else {}) | table
    return record | {key: result[key] for key in _RESULT_KEYS if key in result}


def join_results(data: Rows, results: Rows) -> Rows:
    """Each row of results becomes one of its recipe. A recipe's own row stays unless it is then redundant."""
    index = RecipeIndex(data.recipes)
    names = [record.get("name", record.get("id", "")) for record in results.recipes]
    rows_of: dict[object, list[int]] = {}
    unknown = sum(name not in index for name in names)
    for name, origin in zip(names, results.origins):
        if name not in rows_of:
            others = f" and {counted(unknown - 1, 'more row')}" if unknown > 1 and name not in index else ""
            rows_of[name] = index.rows(name, origin + others)
    matched = {row for rows in rows_of.values() for row in rows}
    records = list(data.recipes)
    kept = [
        row for row, record in enumerate(records) if row not in matched or any(map(record.get, _RESULT_KEYS))
    ]
    firsts = [rows_of[name][0] for name in names]
    joined = map(_joined_record, (records[row] for row in firsts), results.recipes)
    return Rows(
        data.recipes.take(np.array([*kept, *firsts], np.int64)).with_keys(
            [*(records[row] for row in kept), *joined]
        ),
        [*(data.origins[row] for row in kept), *results.origins],
        [*(data.sources[row] for row in kept), *results.sources],
    )
