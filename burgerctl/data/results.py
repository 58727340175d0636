"""What a record says of a result besides its number: that it failed, or lay past a limit.

`failed` lists the properties that could not be measured, or is true for all that the record lacks.
`censored` maps a property to {"below": limit} or {"above": limit}. Older records may hold anything under
these keys, so values of any other shape are ignored.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats, Recipes, Record

FAILED = "failed"
LOCATION = "location in its file"
"""The key under which a record that is learned from says where it was read. It is never printed."""
SIDES = {"below": -1, "above": 1}


def stand_in(limit: float, side: int) -> float:
    """The number that `properties` holds for a censored result: half of an upper limit, or else the limit."""
    return limit / 2 if side < 0 < limit else limit


def limit_of(value: float, side: int) -> float:
    """The inverse of `stand_in`."""
    return value * 2 if side < 0 < value else value


def mark_censored(record: Record, name: str, value: float, side: int) -> None:
    """Note in the record that this value of a property stands in for one beyond a limit."""
    record.setdefault("censored", {})[name] = {"below" if side < 0 else "above": limit_of(value, side)}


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
    return [*measured, *(name for name in failed_names(recipes) if fold(name) not in map(fold, measured))]


def failures(recipes: Recipes, name: str | None = None) -> Bools:
    """Whether this property, or else any, failed in each recipe. A value outranks the mark."""
    has_failed = np.zeros(len(recipes), bool)
    for row, record in enumerate(recipes.records or ()):
        if FAILED in record:
            names = map(fold, failed_in(record))
            has_failed[row] = record[FAILED] is True or (any(names) if name is None else fold(name) in names)
    return has_failed & np.isnan(recipes.property_values(name)) if name and has_failed.any() else has_failed


def censored_in(record: Record) -> Iterator[tuple[str, float, int]]:
    """Yield the name, limit and side of each censored property. A value that was since changed is exact."""
    marks = record.get("censored")
    values = {fold(name): value for name, value in (record.get("properties") or {}).items()}
    for name, mark in marks.items() if type(marks) is dict else ():
        for word, side in SIDES.items() if type(mark) is dict else ():
            limit = mark.get(word)
            is_number = type(limit) in (int, float) and abs(limit) < 1e308
            if is_number and values.get(fold(name)) == stand_in(limit, side):
                yield name, float(limit), side


def censoring(recipes: Recipes, name: str) -> tuple[Floats, Floats]:
    """Each recipe's value of a property, or its limit; and -1 if it lies below that, 1 if above, else 0."""
    values, sides = recipes.property_values(name), np.zeros(len(recipes))
    for row, record in enumerate(recipes.records or ()):
        for marked, limit, side in censored_in(record) if "censored" in record else ():
            if fold(marked) == fold(name):
                values[row], sides[row] = limit, side
    return values, sides


def without_results(record: Record, names: set[str]) -> Record:
    """A copy of the record without the values and the marks of the properties with these folded names."""
    kept = dict(record)
    for key in ("properties", "censored"):
        if type(table := record.get(key)) is dict:
            kept[key] = {name: value for name, value in table.items() if fold(name) not in names}
    if failed_in(record):
        kept[FAILED] = [name for name in failed_in(record) if fold(name) not in names]
    return {key: value for key, value in kept.items() if value or value == record[key]}


def location_of(record: Record, row: int) -> str:
    """Where a record was read, as in `lab.csv, row 7`. `row` counts from 0, and serves if that is unknown."""
    return str(record.get(LOCATION, f"recipe {row + 1}"))
