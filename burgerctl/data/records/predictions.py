"""A record's `predictions`, and the names for them: `strength`, `strength.low`, `strength.high`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes, Record
from burgerctl.data.records.columns import is_number
from burgerctl.data.records.uniform import NameLists, NumberTable, can_follow

ENDS = ("mean", "low", "high")
UNFAMILIAR = "unfamiliar"
BETWEEN_NAMES = " | "
"""Separates the unfamiliar names within one cell of a table."""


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
    table = record.get("predictions")
    for name, ends in table.items() if type(table) is dict else ():
        if type(ends) is dict and (numbers := {end: ends[end] for end in ENDS if is_number(ends.get(end))}):
            yield name, numbers


def predicted_names(recipes: Recipes) -> list[str]:
    """Return the properties that any of the recipes has a prediction of, each under one spelling."""
    columns = recipes.by_column
    spellings = (
        name
        for name in columns.spellings("predictions")
        if any(is_number(value) for end in ENDS for value in columns.column("predictions", name, end))
    )
    return list({fold(name): name for name in spellings}.values())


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
    recipes: Recipes, predictions: Mapping[str, Floats], unfamiliar: Iterable[tuple[int, str]]
) -> Recipes:
    """Add these (rows, 3) predictions to the records, in place of any with the same names.

    `unfamiliar` holds (row, name) pairs, each of which adds a name to that record's `unfamiliar` list.
    """
    keys = recipes.uniform_keys
    if keys is not None and can_follow(keys, "predictions") and predictions:
        by_row: dict[int, list[str]] = {}
        for row, name in dict.fromkeys(unfamiliar):
            by_row.setdefault(row, []).append(name)
        numbers = NumberTable(tuple(predictions), np.hstack(list(predictions.values())), ENDS)
        return recipes.with_uniform_keys({**keys, "predictions": numbers, UNFAMILIAR: NameLists(by_row)})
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
                record.pop(UNFAMILIAR, None)
            table = others | table
        record["predictions"] = table
    for row, name in unfamiliar:
        earlier = records[row].get(UNFAMILIAR)
        names = earlier if isinstance(earlier, list) else []
        if name not in names:
            records[row][UNFAMILIAR] = [*names, name]
    return replace(recipes, records=records)
