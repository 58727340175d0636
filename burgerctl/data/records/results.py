"""What a record says of a result besides its number: a failure, a limit, or a prediction.

`failed` lists the properties that could not be measured, or is true for all that the record lacks.
`censored` maps a property to {"below": limit} or {"above": limit}. Older records may hold anything under
these keys, so values of any other shape are ignored.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.experiments import Results
from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats, Recipes, Record
from burgerctl.data.records.columns import Records, is_number, objects

FAILED = "failed"
SIDES = {"below": -1, "above": 1}
ENDS = ("mean", "low", "high")
UNFAMILIAR, CUT_OFF = "unfamiliar", "cut_off"
CAVEATS = UNFAMILIAR, CUT_OFF
"""The keys that qualify predictions. Each holds a list: of inputs, or of ends such as `haze.high`."""
BETWEEN_NAMES = " | "
"""Separates the names of such a list within one cell of a table."""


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
    if type(marks := record.get("censored")) is not dict:
        return
    values = {fold(name): value for name, value in (record.get("properties") or {}).items()}
    for name, mark in marks.items():
        for word, side in SIDES.items():
            limit: Any = mark.get(word) if type(mark) is dict else None
            value = values.get(fold(name), math.nan)
            if (
                is_number(limit)
                and is_number(value)
                and math.isclose(value, _stand_in(limit, side), rel_tol=1e-6)
            ):
                yield name, float(limit), side


def failures(recipes: Recipes) -> Bools:
    """Whether each record is marked with any failure."""
    if FAILED not in recipes.by_column.columns:
        return np.zeros(len(recipes), bool)
    marks = recipes.by_column.each(FAILED)
    return np.array([mark is True or bool(failed_in({FAILED: mark})) for mark in marks], bool)


def results_of(recipes: Recipes, name: str) -> Results:
    """One result of the records, with its limits and its failures."""
    values = recipes.property_values(name)
    sides, has_failed = np.zeros(len(recipes)), np.zeros(len(recipes), bool)
    if not recipes.by_column.columns.keys() & {FAILED, "censored"}:
        return Results.of(values)
    for row, record in enumerate(recipes):
        if FAILED in record:
            has_failed[row] = record[FAILED] is True or fold(name) in map(fold, failed_in(record))
        for marked, limit, side in censored_in(record):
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


def split_end(text: str) -> tuple[str, str]:
    """Split `strength.low` into ("strength", "low"). A name without such a suffix refers to the mean."""
    name, _, end = text.rpartition(".")
    return (name, fold(end)) if name and fold(end) in ENDS else (text, "mean")


def titles(name: str) -> list[str]:
    """Return the column titles of a property's predicted mean, low end and high end."""
    return [f"{name}.{end}" if end != "mean" or split_end(name)[0] != name else name for end in ENDS]


def predictions_in(record: Record) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield each predicted property of a record, with its mean, low and high as far as they are given.

    Records of the first release may hold anything under `predictions`, so values of any other shape are
    ignored.
    """
    if type(table := record.get("predictions")) is not dict:
        return
    for name, ends in table.items():
        if type(ends) is dict and (numbers := {end: ends[end] for end in ENDS if is_number(ends.get(end))}):
            yield name, numbers


def predicted_names(recipes: Recipes) -> list[str]:
    """Return the properties that any of the recipes has a prediction of, each under one spelling."""
    columns = recipes.by_column
    return [
        name
        for name in columns.names("predictions")
        if not all(np.isnan(columns.numbers("predictions", name, end)).all() for end in ENDS)
    ]


def predicted_values(recipes: Recipes, title: str) -> Floats:
    """Return each recipe's prediction for a title such as `strength.low`, or NaN where it has none."""
    return recipes.by_column.numbers("predictions", *split_end(title))


def rounded(ends: Floats) -> Floats:
    """Round (rows, 3) means, lows and highs to four digits.

    A narrow interval, as for a density of 0.9982, gets eight.
    """
    narrow = np.abs(ends[:, 0]) > 30 * (ends[:, 2] - ends[:, 1])
    places = np.where(np.abs(ends[:, 0]) < 1e20, np.where(narrow, 8, 4), 0)[:, None]
    clipped = ends.clip(-1e20, 1e20)
    return np.select([places == 4, places == 8], [significant(clipped), significant(clipped, 8)], ends)


def with_predictions(
    recipes: Recipes,
    predictions: Mapping[str, Floats],
    unfamiliar: Iterable[tuple[int, str]],
    cut_off: Iterable[tuple[int, str]] = (),
) -> Recipes:
    """Add these (rows, 3) predictions to the records, in place of any with the same names.

    `unfamiliar` and `cut_off` hold (row, name) pairs, each of which adds a name to that list of the record.
    """
    count, records = len(recipes), recipes.by_column
    table = Records(count, {name: Records(count, dict(zip(ENDS, x.T))) for name, x in predictions.items()})
    caveats: dict[str, dict[int, list[str]]] = {key: {} for key in CAVEATS}
    for key, pairs in zip(CAVEATS, (unfamiliar, cut_off)):
        for row, name in dict.fromkeys(pairs):
            caveats[key].setdefault(row, []).append(name)
    if not records.columns.keys() & {"predictions", *CAVEATS}:
        records = with_unfamiliar(records.with_column("predictions", table), caveats[UNFAMILIAR])
        return replace(recipes, records=_with_lists(records, CUT_OFF, caveats[CUT_OFF]))
    merged, replaced = records.tolist(), set(map(fold, predictions))
    for record, added in zip(merged, table):
        others = {name: old for name, old in predictions_in(record) if fold(name) not in replaced}
        if "predictions" in record and not others:
            record.pop(UNFAMILIAR, None)
        if still_cut := [f"{name}.high" for name in others if is_cut_off(record, name)]:
            record[CUT_OFF] = still_cut
        elif "predictions" in record:
            record.pop(CUT_OFF, None)
        record["predictions"] = others | added
    for key, names_by_row in caveats.items():
        for row, names in names_by_row.items():
            earlier = merged[row].get(key)
            earlier = earlier if isinstance(earlier, list) else []
            merged[row][key] = [*earlier, *(name for name in names if name not in earlier)]
    return replace(recipes, records=merged)


def is_cut_off(record: Record, name: str) -> bool:
    """Whether the interval that the record predicts of this property reaches further up than it says."""
    return type(record.get(CUT_OFF)) is list and f"{name}.high" in record[CUT_OFF]


def _with_lists(records: Records, key: str, names_by_row: Mapping[int, list[str]]) -> Records:
    column, present = np.full(len(records), None), np.zeros(len(records), bool)
    column[list(names_by_row)], present[list(names_by_row)] = objects(names_by_row.values()), True
    return records.with_column(key, column, present)


def with_unfamiliar(records: Records, names_by_row: Mapping[int, list[str]]) -> Records:
    """End some of the records, which have no `unfamiliar` yet, with these lists of names."""
    return _with_lists(records, UNFAMILIAR, names_by_row)


def with_properties(recipes: Recipes, values: Mapping[str, Floats]) -> Recipes:
    """Add these properties to the records, to four digits, in place of any of the same names.

    A value that is NaN is left out.
    """
    if not values:
        return recipes
    table = Records.of_numbers(len(recipes), {name: significant(x) for name, x in values.items()})
    if "properties" not in recipes.by_column.columns:
        return recipes.with_column("properties", table)
    replaced = set(map(fold, values))
    kept = {name for name in recipes.by_column.spellings("properties") if fold(name) not in replaced}
    merged = (
        {name: x for name, x in (earlier or {}).items() if name in kept} | added
        for earlier, added in zip(recipes.by_column.each("properties"), table)
    )
    return recipes.with_column("properties", objects(merged))
