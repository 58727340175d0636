"""A record's `predictions`, and the names for them: `strength`, `strength.low`, `strength.high`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes, Record

ENDS = ("mean", "low", "high")
BETWEEN_NAMES = " | "
"""Separates the unfamiliar names within one cell of a table."""


def split_end(text: str) -> tuple[str, str]:
    """Split `strength.low` into ("strength", "low"). A name without such a suffix refers to the mean."""
    name, _, end = text.rpartition(".")
    return (name, fold(end)) if name and fold(end) in ENDS else (text, "mean")


def titles(name: str) -> list[str]:
    """Return the column titles of a property's predicted mean, low end and high end."""
    return [f"{name}.{end}" if end != "mean" or split_end(name)[0] != name else name for end in ENDS]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


def predictions_in(record: Record) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield each predicted property of a record, with its mean, low and high as far as they are given.

    Records of the first release may hold anything under `predictions`, so values of any other shape are
    ignored.
    """
    table = record.get("predictions")
    for name, ends in table.items() if type(table) is dict else ():
        if type(ends) is dict and (numbers := {end: ends[end] for end in ENDS if _is_number(ends.get(end))}):
            yield name, numbers


def predicted_names(recipes: Recipes) -> list[str]:
    """Return the properties that any of the recipes has a prediction of, each under one spelling."""
    records = (record for record in recipes.records or () if "predictions" in record)
    spellings = {name: None for record in records for name, _ in predictions_in(record)}
    return list({fold(name): name for name in spellings}.values())


def predicted_values(recipes: Recipes, title: str) -> Floats:
    """Return each recipe's prediction for a title such as `strength.low`, or NaN where it has none."""
    name, end = split_end(title)
    values = np.full(len(recipes), np.nan)
    tables = [
        (row, table)
        for row, record in enumerate(recipes.records or ())
        if type(table := record.get("predictions")) is dict
    ]
    keys = {key for _, table in tables for key in table}
    for spelling in (key for key in keys if fold(key) == fold(name)):
        for row, table in tables:
            if type(ends := table.get(spelling)) is dict and _is_number(value := ends.get(end)):
                values[row] = value
    return values


def rounded(ends: Floats) -> Floats:
    """Round (rows, 3) means, lows and highs to four digits.

    A narrow interval, as for a density of 0.9982, gets eight.
    """
    narrow = np.abs(ends[:, 0]) > 30 * (ends[:, 2] - ends[:, 1])
    places = np.where(np.abs(ends[:, 0]) < 1e20, np.where(narrow, 8, 4), 0)[:, None]
    clipped = ends.clip(-1e20, 1e20)
    return np.select([places == 4, places == 8], [significant(clipped), significant(clipped, 8)], ends)


def with_predictions(
    recipes: Recipes, predictions: Mapping[str, Floats], unfamiliar: Iterable[tuple[int, str]]
) -> Recipes:
    """Add these (rows, 3) predictions to the records, in place of any with the same names.

    `unfamiliar` holds (row, name) pairs, each of which adds a name to that record's `unfamiliar` list.
    """
    records = [dict(record) for record in recipes]
    replaced = set(map(fold, predictions))
    columns = (
        [{"mean": mean, "low": low, "high": high} for mean, low, high in ends.tolist()]
        for ends in predictions.values()
    )
    for record, *ends in zip(records, *columns):
        table = dict(zip(predictions, ends))
        if "predictions" in record:
            others = {name: old for name, old in predictions_in(record) if fold(name) not in replaced}
            if not others:
                record.pop("unfamiliar", None)
            table = others | table
        record["predictions"] = table
    for row, name in unfamiliar:
        earlier = records[row].get("unfamiliar")
        names = earlier if isinstance(earlier, list) else []
        if name not in names:
            records[row]["unfamiliar"] = [*names, name]
    return replace(recipes, records=records)
