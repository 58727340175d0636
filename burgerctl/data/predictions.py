"""A record's `predictions`, and the names for them: `strength`, `strength.low`, `strength.high`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes, Record

ENDS = ("mean", "low", "high")
BETWEEN_NAMES = " | "
"""In a table's cell of unfamiliar names."""


def split_end(text: str) -> tuple[str, str]:
    name, _, end = text.rpartition(".")
    return (name, fold(end)) if name and fold(end) in ENDS else (text, "mean")


def titles(name: str) -> list[str]:
    """Of a property's three columns."""
    return [f"{name}.{end}" if end != "mean" or split_end(name)[0] != name else name for end in ENDS]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


def predictions_in(record: Record) -> Iterator[tuple[str, dict[str, float]]]:
    """Records of the first release may hold anything under this key, so only what has our shape counts."""
    table = record.get("predictions")
    for name, ends in table.items() if type(table) is dict else ():
        if type(ends) is dict and (found := {end: ends[end] for end in ENDS if _is_number(ends.get(end))}):
            yield name, found


def predicted_names(recipes: Recipes) -> list[str]:
    spellings = {
        name: None for r in recipes.records or () if "predictions" in r for name, _ in predictions_in(r)
    }
    return list({fold(name): name for name in spellings}.values())


def predicted_values(recipes: Recipes, title: str) -> Floats:
    """One value a recipe, NaN where it has none."""
    (name, end), values = split_end(title), np.full(len(recipes), np.nan)
    tables = [
        (row, t) for row, r in enumerate(recipes.records or ()) if type(t := r.get("predictions")) is dict
    ]
    for spelling in (s for s in {key for _, table in tables for key in table} if fold(s) == fold(name)):
        for row, table in tables:
            if type(ends := table.get(spelling)) is dict and _is_number(value := ends.get(end)):
                values[row] = value
    return values


def rounded(ends: Floats) -> Floats:
    """(rows, 3) to four digits; more where the interval is narrow, as for a density of 0.9982."""
    narrow = np.abs(ends[:, 0]) > 30 * (ends[:, 2] - ends[:, 1])
    places = np.where(np.abs(ends[:, 0]) < 1e20, np.where(narrow, 8, 4), 0)[:, None]
    usual = ends.clip(-1e20, 1e20)
    return np.select([places == 4, places == 8], [significant(usual), significant(usual, 8)], ends)


def with_predictions(
    recipes: Recipes, predictions: Mapping[str, Floats], unfamiliar: Iterable[tuple[int, str]]
) -> Recipes:
    """The records with these (rows, 3) values, in place of any of the same names."""
    records, replaced = [dict(record) for record in recipes], set(map(fold, predictions))
    columns = (
        [{"mean": m, "low": a, "high": b} for m, a, b in ends.tolist()] for ends in predictions.values()
    )
    for record, *ends in zip(records, *columns):
        table = dict(zip(predictions, ends))
        if "predictions" in record:
            if not (others := {k: v for k, v in predictions_in(record) if fold(k) not in replaced}):
                record.pop("unfamiliar", None)
            table = others | table
        record["predictions"] = table
    for row, name in unfamiliar:
        earlier = records[row].get("unfamiliar")
        if name not in (earlier := earlier if isinstance(earlier, list) else []):
            records[row]["unfamiliar"] = [*earlier, name]
    return replace(recipes, records=records)
