"""A record's `nearest_known`: which known recipe is nearest, what was measured of it, and what differs."""

import statistics
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from burgerctl.analysis.changes import describe_changes
from burgerctl.data.digits import significant
from burgerctl.data.recipes import Floats, Ints, Recipes, Record
from burgerctl.data.records import nearest
from burgerctl.data.records.columns import Column, Records, objects
from burgerctl.data.records.nearest import NEAREST_KNOWN
from burgerctl.data.records.results import BETWEEN_NAMES, FAILED, UNFAMILIAR, censored_in, failed_in
from burgerctl.formats.conversion import comparable
from burgerctl.formats.records.formulas import counts_atoms, formula_of
from burgerctl.formats.stored.elements import are_elements

_MOST_CHANGES = 4
_MOST_TEXTS = 3
"""Of the different texts that replicates have under one key, such as their DOIs, so many are given."""
_FIRST_KEYS = ("name", "distance", "change")
_NOT_PASSED_ON = {
    "ingredients",
    "unit",
    "keep_case",
    "predictions",
    UNFAMILIAR,
    "reason",
    "nearest",
    NEAREST_KNOWN,
}
_NOT_PASSED_ON |= {*_FIRST_KEYS, "properties", "censored", FAILED, "ranges", "replicates"}


def _results(replicates: Sequence[Record]) -> Record:
    """The median and the range of each property. A median that rests on a limit is that limit."""
    readings: dict[str, list[tuple[float, Any]]] = {}
    for record in replicates:
        marks = {name: record["censored"][name] for name, _, _ in censored_in(record)}
        computed = ("distance", "differences") if "nearest" in record else ()
        for name, value in (record.get("properties") or {}).items():
            if name not in computed:
                readings.setdefault(name, []).append((value, marks.get(name)))
    results: Record = {"properties": {}, "ranges": {}, "censored": {}}
    for name, pairs in readings.items():
        pairs.sort(key=lambda pair: pair[0])
        middle = pairs[(len(pairs) - 1) // 2 : len(pairs) // 2 + 1]
        if limits := [pair for pair in middle if pair[1]]:
            results["properties"][name], results["censored"][name] = limits[0]
        else:
            results["properties"][name] = float(f"{statistics.mean(value for value, _ in middle):.15g}")
        if pairs[0][0] != pairs[-1][0]:
            results["ranges"][name] = [pairs[0][0], pairs[-1][0]]
    results[FAILED] = list(dict.fromkeys(name for record in replicates for name in failed_in(record)))
    results[FAILED] = results[FAILED] or any(record.get(FAILED) is True for record in replicates)
    return {key: value for key, value in results.items() if value}


def _other_keys(replicates: Sequence[Record]) -> Iterator[tuple[str, Any]]:
    """Yield the first value of each other key, or the first few different ones if they are texts."""
    for key in dict.fromkeys(key for record in replicates for key in record if key not in _NOT_PASSED_ON):
        values = [record[key] for record in replicates if key in record]
        are_texts = all(isinstance(value, str) for value in values)
        yield key, BETWEEN_NAMES.join(list(dict.fromkeys(values))[:_MOST_TEXTS]) if are_texts else values[0]


class KnownRecipes:
    """Known recipes, which explain the results that a search has matched with them.

    Those that name no unit are in `unit`. Rows of the same amounts and settings are replicates.
    """

    def __init__(self, recipes: Recipes, unit: str) -> None:
        self.recipes, self._unit = recipes, next(iter(recipes.units()), unit)
        shares = comparable(recipes)
        hashes = shares.with_amounts(significant(shares.amounts, 6)).hashes()
        self._compositions = np.unique(hashes, return_inverse=True)[1]
        self._settings = {name: recipes.setting_values(name) for name in recipes.setting_names()}
        replicates: dict[tuple[Any, ...], list[int]] = {}
        for row, key in enumerate(zip(self._compositions.tolist(), *self._settings.values())):
            replicates.setdefault(key, []).append(row)
        self._replicates = {rows[0]: rows for rows in replicates.values()}
        self._variants: dict[int, list[int]] = {}
        """For each composition, the first row of each of its different settings."""
        for (composition, *_), rows in replicates.items():
            self._variants.setdefault(composition, []).append(rows[0])
        self._summaries: dict[int, Record] = {}

    def _name(self, record: Record, row: int) -> str:
        if name := record.get("name") or record.get("formula"):
            return str(name)
        if are_elements(list(record["ingredients"])) and counts_atoms(self._unit):
            return formula_of(record["ingredients"])
        return str(record.get("row") or f"recipe {record.get('id', row)}")

    def _summarise(self, rows: Sequence[int]) -> None:
        """Make the part of `nearest_known` that does not depend on the result, for these first replicates."""
        rows = [row for row in rows if row not in self._summaries]
        members = [member for row in rows for member in self._replicates[row]]
        records = iter(self.recipes.by_column.take(np.array(members, np.int64)))
        for row in rows:
            replicates = [next(records) for _ in self._replicates[row]]
            summary = {"name": self._name(replicates[0], row), "distance": 0.0, "change": ""}
            summary |= _results(replicates)
            if len(replicates) > 1:
                summary["replicates"] = len(replicates)
            for key, value in _other_keys(replicates):
                if replicates[0].get(key) != summary["name"]:
                    summary[key] = value
            self._summaries[row] = summary

    def _nearest_in_settings(self, batch: Recipes, rows: Ints) -> Ints:
        """For each result, the first replicate that has the composition of its row and the nearest settings.

        Two numbers are |a - b| / (|a| + |b|) apart, and anything else that differs is 1 apart.
        """
        compositions, places = np.unique(self._compositions[rows], return_inverse=True)
        variants = [self._variants[composition] for composition in compositions.tolist()]
        chosen = np.array([each[0] for each in variants], np.int64)[places]
        settings = {name: objects(batch.setting_values(name)) for name in self._settings}
        numbers = {name: batch.by_column.numbers("settings", name) for name in settings}
        for place, options in enumerate(variants):
            if len(options) == 1:
                continue
            (results,) = np.nonzero(places == place)
            gaps = np.zeros((len(results), len(options)))
            for name, values in self._settings.items():
                known = [values[row] for row in options]
                a = numbers[name][results, None]
                b = np.array([value if isinstance(value, float) else np.nan for value in known])
                relative = np.abs(a - b) / (np.abs(a) + np.abs(b) + 1e-300)
                gaps += np.where(
                    np.isnan(relative), settings[name][results, None] != objects(known), relative
                )
            chosen[results] = np.array(options)[gaps.argmin(1)]
        return chosen

    def explain(self, batch: Recipes, rows: Ints, distances: Floats) -> Column:
        """The column `nearest_known` of results in the same unit, which are so far from these rows."""
        rows = self._nearest_in_settings(batch, rows)
        self._summarise(np.unique(rows).tolist())
        unit = next(iter(batch.units()), self._unit)
        changes = describe_changes(batch, self.recipes.take(rows), unit, _MOST_CHANGES)
        return objects(
            self._summaries[row] | {"distance": distance, "change": change}
            for row, distance, change in zip(rows.tolist(), significant(distances).tolist(), changes)
        )

    def column_titles(self) -> list[str]:
        """The columns of a table that has room for any of these recipes."""
        records = self.recipes.by_column
        results = dict.fromkeys(records.spellings("properties"))
        example: Record = dict.fromkeys(_FIRST_KEYS) | {"properties": results}
        if len(self._replicates) < len(records):
            example |= {"ranges": results, "replicates": None}
        fallback = "formula" if are_elements(self.recipes.names) else "row"
        for key in records.all_keys():
            is_name = key == fallback and "name" not in records.columns
            if key in ("censored", FAILED) or not (key in _NOT_PASSED_ON or is_name):
                example[key] = dict.fromkeys(records.spellings(key))
        return nearest.column_titles(Records.of([example]))
