"""What a record says of a result besides its number: that it failed, or lay past a limit.

`failed` lists the properties that could not be measured, or is true for all that the record lacks.
`censored` maps a property to {"below": limit} or {"above": limit}. Older records may hold anything under
these keys, so values of any other shape are ignored.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Recipes, Record
from burgerctl.data.records.columns import is_number
from burgerctl.data.table import Results

FAILED = "failed"
SIDES = {"below": -1, "above": 1}


def _stand_in(limit: float, side: int) -> float:
    return limit / 2 if side < 0 < limit else limit


def mark_censored(record: Record, name: str, limit: float, side: int) -> float:
    """Note in the record that a property lies beyond a limit, and return the number that stands in for it.

    That is half of an upper limit, or else the limit. It serves programs that know nothing of `censored`.
    """
    record.setdefault("censored", {})[name] = {"below" if side < 0 else "above": limit}
    return _stand_in(limit, side)


def failed_in(record: Record) -> list[str]:
    names = record.get(FAILED)
    return [name for name in names if isinstance(name, str)] if type(names) is list else []


def failed_names(recipes: Recipes) -> list[str]:
    """The properties that failed in any recipe, each under one spelling."""
    names = chain.from_iterable(failed_in({FAILED: mark}) for mark in recipes.by_column.under(FAILED))
    return list({fold(name): name for name in dict.fromkeys(names)}.values())


def result_names(recipes: Recipes) -> list[str]:
    """The properties that have a value or a failure in any recipe."""
    measured = recipes.property_names()
    keys = set(map(fold, measured))
    return [*measured, *(name for name in failed_names(recipes) if fold(name) not in keys)]


def censored_in(record: Record) -> Iterator[tuple[str, float, int]]:
    """Yield the name, limit and side of each censored property. A value that was since changed is exact."""
    marks = record.get("censored")
    values = {fold(name): value for name, value in (record.get("properties") or {}).items()}
    for name, mark in marks.items() if type(marks) is dict else ():
        for word, side in SIDES.items() if type(mark) is dict else ():
            limit, value = mark.get(word), values.get(fold(name), math.nan)
            if (
                is_number(limit)
                and is_number(value)
                and math.isclose(value, _stand_in(limit, side), rel_tol=1e-6)
            ):
                yield name, float(limit), side


def failures(recipes: Recipes) -> Bools:
    """Whether each record is marked with any failure."""
    marks = (record.get(FAILED) is True or bool(failed_in(record)) for record in recipes.records or ())
    return np.fromiter(marks, bool) if recipes.by_column.under(FAILED) else np.zeros(len(recipes), bool)


def results_of(recipes: Recipes, name: str) -> Results:
    """One result of the records, with its limits and its failures."""
    values, sides, has_failed = (
        recipes.property_values(name),
        np.zeros(len(recipes)),
        np.zeros(len(recipes), bool),
    )
    is_marked = recipes.by_column.under(FAILED) or recipes.by_column.under("censored")
    for row, record in enumerate(recipes if is_marked else ()):
        if FAILED in record:
            has_failed[row] = record[FAILED] is True or fold(name) in map(fold, failed_in(record))
        for marked, limit, side in censored_in(record) if "censored" in record else ():
            if fold(marked) == fold(name):
                values[row], sides[row] = limit, side
    return Results.of(values, sides, has_failed)


def without_results(record: Record, names: set[str]) -> Record:
    """A copy of the record without the values and the marks of the properties with these folded names."""
    kept = dict(record)
    for key in ("properties", "censored"):
        if type(table := record.get(key)) is dict:
            kept[key] = {name: value for name, value in table.items() if fold(name) not in names}
    if failed_in(record):
        kept[FAILED] = [name for name in failed_in(record) if fold(name) not in names]
    return {key: value for key, value in kept.items() if value or value == record[key]}
