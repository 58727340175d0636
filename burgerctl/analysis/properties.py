"""A recipe's totals from tables of properties per unit of each ingredient."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold, positions
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.food.matching import Matching
from burgerctl.food.nutrition import are_foods, grams_in
from burgerctl.food.published import matched_nutrition, published_properties
from burgerctl.formats.tables.cells.titles import unlabelled
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.property_table import DerivedIndex, Property, properties_in
from burgerctl.formats.tables.sheets.opening import open_sheet

log = logging.getLogger(__name__)


def load_properties(
    files: Sequence[str | Path], names: Sequence[str], matching: Matching | None = None
) -> list[Property]:
    """The users' tables, after the built-in nutrition if that is about these ingredients.

    Of two properties with one name the later stands.
    """
    matching = matching or Matching()
    is_food = are_foods(names) or any(food.nutrients for food in matching.own.values())
    tables = {column.name: column for column in matched_nutrition(matching)} if is_food else {}
    for file in files:
        with open_sheet(file, Layout()) as sheet:
            columns = published_properties(sheet, matching) or properties_in(sheet)
        for column in columns:
            if earlier := tables.get(fold(column.name)):
                log.info("%s comes from %s, not from %s", column.name, column.source, earlier.source)
            tables[fold(column.name)] = column
    return list(tables.values())


def per_model_unit(columns: Sequence[Property], unit: str) -> list[Property]:
    """With what is per gram scaled to this unit. If that is no mass, the built-in nutrition is left out."""
    grams = grams_in(unit or "g") if any(column.per_gram for column in columns) else 1.0
    for column in (c for c in columns if c.per_gram and not c.built_in and grams != grams):
        raise BurgerctlError(f"{column.source} goes by mass, and the recipes are in {quote(unit)}")
    scaled = [replace(c, values=c.values * grams, per_gram=False) if c.per_gram else c for c in columns]
    return [column for column in scaled if not column.built_in or grams == grams]


def per_unit(column: Property, names: Sequence[str]) -> Floats:
    """The property of each of `names`; NaN for those that its table lacks."""
    places = np.array(positions(names, column.ingredients), np.int64)
    if (places < 0).any() and not column.built_in:
        places = np.where(places < 0, positions(unlabelled(names), column.ingredients), places)
    return np.concatenate([column.values, np.full((1, *column.values.shape[1:]), np.nan)])[places]


def _gaps(values: Floats) -> Bools:
    return np.isnan(values if values.ndim == 1 else values.sum(1))


def complete_per_unit(column: Property, names: Sequence[str], excused: Sequence[int] = ()) -> Floats:
    values = per_unit(column, names)
    values[list(excused)] = 0
    if missing := [names[i] for i in np.flatnonzero(_gaps(values)).tolist()]:
        advice = column.advice(missing[0]) + "; " if column.advice else "add them to the table, "
        raise BurgerctlError(
            f"{column.source} has no {column.name} for {listing(list(map(quote, missing)))}; {advice}"
            "or rule them out with --without"
        )
    return values


def totals_of(recipes: Recipes, values: Floats, index: DerivedIndex | None = None) -> Floats:
    """From `per_unit`'s values."""
    if index is None:
        return recipes.sum_rows(values[recipes.indices] * recipes.amounts)
    return index.formula(recipes.sum_rows(values[recipes.indices] * recipes.amounts[:, None]))


def with_properties(recipes: Recipes, values: dict[str, Floats]) -> Recipes:
    """The records with these values, to four digits, in place of any of the same names. NaN is left out."""
    if not values:
        return recipes
    names, table = list(values), significant(np.column_stack(list(values.values())))
    added = [dict(zip(names, row)) for row in table.tolist()]
    for row, column in np.argwhere(np.isnan(table)).tolist():
        del added[row][names[column]]
    records, replaced = list(recipes), {fold(name) for name in names}
    for record, properties in zip(records, added):
        if earlier := record.get("properties"):
            kept = {k: v for k, v in earlier.items() if k not in values and fold(k) not in replaced}
            properties = kept | properties
        record["properties"] = properties
    return replace(recipes, records=records)


class Totals:
    """Totals of batch after batch. A total that needs a missing value is NaN, and `warn` says why."""

    def __init__(self, columns: Sequence[Property], unit: str) -> None:
        """`unit` is that of a record which names none."""
        self.columns, self.unit = columns, unit or "g"
        self._not_masses: dict[str, None] = {}
        self._names: tuple[str, ...] | None = None
        self._values: list[Floats] = []
        self._gaps: dict[str, dict[str, None]] = {}
        self._unknown = dict.fromkeys((column.name for column in columns), 0)

    def _grams(self, batch: Recipes) -> Floats | float:
        """In one unit of each recipe."""
        named = batch.units()
        units = [r["unit"] if r.get("unit") in named else self.unit for r in batch] if named else [self.unit]
        grams = {unit: grams_in(unit) for unit in dict.fromkeys(units)}
        self._not_masses |= {quote(unit): None for unit, weight in grams.items() if weight != weight}
        return np.array([grams[unit] for unit in units]) if named else grams[self.unit]

    def of(self, batch: Recipes) -> dict[str, Floats]:
        if batch.names != self._names:
            self._names, self._values = batch.names, [per_unit(c, batch.names) for c in self.columns]
        totals, grams = {}, self._grams(batch) if any(c.per_gram for c in self.columns) else 1.0
        for column, values in zip(self.columns, self._values):
            total = totals_of(batch, values, column.index)
            if column.per_gram:
                total = np.where(np.isnan(grams), np.nan, total) if column.index else total * grams
            totals[column.name] = total
            if unknown := np.count_nonzero(np.isnan(total)):
                self._unknown[column.name] += int(unknown)
                lacking = (batch.names[i] for i in np.unique(batch.indices[_gaps(values)[batch.indices]]))
                self._gaps.setdefault(column.name, {}).update(dict.fromkeys(lacking))
        return totals

    def warn(self) -> None:
        grouped: dict[tuple[int, str], list[str]] = {}
        for column in self.columns:
            if count := self._unknown[column.name]:
                cause = "they have no amounts" + " or no energy" * bool(column.index)
                if gaps := list(self._gaps[column.name]):
                    cause = f"{column.source} has no value for {listing(list(map(quote, gaps)))}"
                    cause += f"; {column.advice(gaps[0])}" if column.advice else ""
                if column.per_gram and self._not_masses:
                    cause = f"it is per gram, and {listing(list(self._not_masses))} is no mass"
                grouped.setdefault((count, cause), []).append(column.name)
        for (count, cause), names in grouped.items():
            log.warning("%s unknown for %s recipes: %s", ", ".join(names), f"{count:,}", cause)
