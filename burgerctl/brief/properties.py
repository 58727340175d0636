"""A recipe's totals from tables of properties per unit of each ingredient, and its net charge."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold, positions
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.food.matching import Matching
from burgerctl.food.nutrition import are_foods, grams_in
from burgerctl.food.published import matched_nutrition
from burgerctl.formats.labels import LabelledNames
from burgerctl.formats.records.basis import in_atoms
from burgerctl.formats.stored.elements import CHARGE, are_elements, electronegativities
from burgerctl.formats.tables.ingredient_tables import DerivedIndex, Property
from burgerctl.laws.charge_fit import completed
from burgerctl.laws.neutrality import EXACT, ChargeLaw, textbook_law

log = logging.getLogger(__name__)


@cache
def law_for_any_element(law: ChargeLaw | None) -> ChargeLaw:
    """A table's law, with the textbook's states for the elements that it lacks; or else the textbook's."""
    return textbook_law() if law is None else completed(law, textbook_law())


def charge_property(law: ChargeLaw | None, unit: str = "") -> Property:
    """The net charge nearest to zero that the oxidation states allow, in elementary charges.

    A formula of whole numbers that the textbook's states balance has none, whatever states a table uses.
    """

    def net_charge(recipes: Recipes) -> Floats:
        atoms = in_atoms(recipes, unit)
        charges = law_for_any_element(law).charges(atoms)
        is_neutral = charges.are_neutral(EXACT)
        if law is not None:
            rows = np.flatnonzero(~is_neutral & (atoms.sum_rows(atoms.amounts % 1) == 0))
            is_neutral[rows] = textbook_law().charges(atoms.take(rows)).are_neutral(EXACT)
        net = np.where(is_neutral, 0.0, charges.net)
        return np.where(np.isnan(charges.gross), np.nan, net)

    index = DerivedIndex(net_charge, -math.inf, math.inf, takes_recipes=True)
    symbols = tuple(electronegativities())
    values = np.zeros((len(symbols), 1))
    return Property(CHARGE, "the table of elements", symbols, values, built_in=True, index=index)


def load_properties(
    own: Sequence[Property],
    names: Sequence[str],
    matching: Matching | None = None,
    charges: ChargeLaw | None = None,
    unit: str = "",
) -> list[Property]:
    """The built-in nutrition of foods or the charge of elements, and then the user's `own` columns.

    Of two properties with one name, the later replaces the earlier. `unit` holds where recipes name none.
    """
    matching = matching or Matching()
    is_food = are_foods(names) or any(food.nutrients for food in matching.own.values())
    tables = {column.name: column for column in matched_nutrition(matching)} if is_food else {}
    if are_elements(names):
        tables[CHARGE] = charge_property(charges, unit)
    for column in own:
        if earlier := tables.get(fold(column.name)):
            log.info("%s comes from %s, not from %s", column.name, column.source, earlier.source)
        tables[fold(column.name)] = column
    return list(tables.values())


def per_model_unit(columns: Sequence[Property], unit: str) -> list[Property]:
    """Rescale the properties that are per gram to this unit.

    If the unit is not a mass, the built-in nutrition is left out, and any other such property is an error.
    """
    grams = grams_in(unit or "g") if any(column.per_gram for column in columns) else 1.0
    is_mass = not np.isnan(grams)
    for column in columns:
        if column.per_gram and not column.built_in and not is_mass:
            raise BurgerctlError(f"{column.source} goes by mass, and the recipes are in {quote(unit)}")
    scaled = [replace(c, values=c.values * grams, per_gram=False) if c.per_gram else c for c in columns]
    return [column for column in scaled if not column.built_in or is_mass or column.name == CHARGE]


def per_unit(column: Property, names: Sequence[str]) -> Floats:
    """Return the property's value for each of `names`, or NaN for those that its table lacks."""
    rows = np.array(positions(names, column.ingredients), np.int64)
    if (rows < 0).any() and not column.built_in:
        rows = np.array(LabelledNames(names).positions_in(column.ingredients), np.int64)
    missing_row = np.full((1, *column.values.shape[1:]), np.nan)  # the row that -1 selects
    return np.concatenate([column.values, missing_row])[rows]


def _is_missing(values: Floats) -> Bools:
    return np.isnan(values if values.ndim == 1 else values.sum(1))


def complete_per_unit(column: Property, names: Sequence[str], excused: Sequence[int] = ()) -> Floats:
    """Return `per_unit`, with zero for the `excused` ingredients, and refuse any other missing value."""
    values = per_unit(column, names)
    values[list(excused)] = 0
    if missing := [names[i] for i in np.flatnonzero(_is_missing(values)).tolist()]:
        advice = column.advice(missing[0]) + "; " if column.advice else "add them to the table, "
        raise BurgerctlError(
            f"{column.source} has no {column.name} for {listing(list(map(quote, missing)))}; {advice}"
            "or rule them out with --without"
        )
    return values


def totals_of(recipes: Recipes, values: Floats, index: DerivedIndex | None = None) -> Floats:
    """Return each recipe's sum of amount × `per_unit` value, or the `index` of such sums."""
    if index is None:
        return recipes.sum_rows(values[recipes.indices] * recipes.amounts)
    if index.takes_recipes:
        return index.formula(recipes)
    return index.formula(recipes.sum_rows(values[recipes.indices] * recipes.amounts[:, None]))


@dataclass
class UnknownTotals:
    """By property, how many recipes have no total, and which ingredients lack a value."""

    counts: Counter[str] = field(default_factory=Counter)
    ingredients: dict[str, dict[str, None]] = field(default_factory=dict)
    non_mass_units: dict[str, None] = field(default_factory=dict)

    def merge(self, later: "UnknownTotals") -> None:
        self.counts.update(later.counts)
        for name, lacking in later.ingredients.items():
            self.ingredients.setdefault(name, {}).update(lacking)
        self.non_mass_units |= later.non_mass_units


class Totals:
    """Computes property totals, batch by batch. One that lacks a value is NaN, and `warn` says why."""

    def __init__(self, columns: Sequence[Property], unit: str) -> None:
        """`unit` is assumed for a record that names none."""
        self.columns, self.unit = columns, unit or "g"
        self.unknown = UnknownTotals()
        self._latest: tuple[tuple[str, ...] | None, list[Floats]] = None, []

    def _grams(self, batch: Recipes, unknown: UnknownTotals) -> Floats | float:
        """Return the grams in one unit of each recipe, or NaN where the unit is not a mass."""
        named = batch.units()
        units = [r["unit"] if r.get("unit") in named else self.unit for r in batch] if named else [self.unit]
        grams = {unit: grams_in(unit) for unit in dict.fromkeys(units)}
        unknown.non_mass_units |= {quote(unit): None for unit, weight in grams.items() if np.isnan(weight)}
        return np.array([grams[unit] for unit in units]) if named else grams[self.unit]

    def of(self, batch: Recipes, unknown: UnknownTotals | None = None) -> dict[str, Floats]:
        """Return each property's total for each recipe. A worker passes its own `unknown` to count in."""
        unknown = unknown or self.unknown
        names, tables = self._latest
        if batch.names != names:
            tables = [per_unit(column, batch.names) for column in self.columns]
            self._latest = batch.names, tables
        grams = self._grams(batch, unknown) if any(column.per_gram for column in self.columns) else 1.0
        totals = {}
        for column, values in zip(self.columns, tables):
            total = totals_of(batch, values, column.index)
            if column.per_gram:
                total = np.where(np.isnan(grams), np.nan, total) if column.index else total * grams
            totals[column.name] = total
            if count := np.count_nonzero(np.isnan(total)):
                unknown.counts[column.name] += int(count)
                missing = np.unique(batch.indices[_is_missing(values)[batch.indices]])
                lacking = (batch.names[i] for i in missing)
                unknown.ingredients.setdefault(column.name, {}).update(dict.fromkeys(lacking))
        return totals

    def warn(self) -> None:
        """Log which totals were unknown, for how many recipes, and why."""
        grouped: dict[tuple[int, str], list[str]] = {}
        for column in self.columns:
            if count := self.unknown.counts[column.name]:
                cause = "they have no amounts" + (" or no energy" if column.index and column.per_gram else "")
                if missing := list(self.unknown.ingredients[column.name]):
                    cause = f"{column.source} has no value for {listing(list(map(quote, missing)))}"
                    cause += f"; {column.advice(missing[0])}" if column.advice else ""
                if column.per_gram and self.unknown.non_mass_units:
                    cause = f"it is per gram, and {listing(list(self.unknown.non_mass_units))} is no mass"
                grouped.setdefault((count, cause), []).append(column.name)
        for (count, cause), names in grouped.items():
            log.warning("%s unknown for %s recipes: %s", ", ".join(names), f"{count:,}", cause)
