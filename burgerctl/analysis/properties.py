"""A recipe's totals from tables of properties per unit of each ingredient."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from burgerctl.errors import BurgerctlError, listing, quote
from burgerctl.formats import shipped
from burgerctl.formats.property_table import Property, read_properties
from burgerctl.names import fold, positions
from burgerctl.recipes import Floats, Recipes

log = logging.getLogger(__name__)

NUTRITION = "the built-in nutrition table"


def load_properties(files: Sequence[str | Path], names: Sequence[str], unit: str = "g") -> list[Property]:
    """The users' tables, after the built-in nutrition if that is about these ingredients.

    Of two properties with one name the later stands.
    """
    nutrition = read_properties(shipped.RECIPES / "nutrition.csv", quietly=True)
    covered = sum(at >= 0 for at in positions(names, nutrition[0].ingredients))
    tables: dict[str, Property] = {}
    if unit == "g" and 2 * covered > len(names):
        tables = {p.name: Property(p.name, NUTRITION, p.ingredients, p.values) for p in nutrition}
    for file in files:
        for column in read_properties(file):
            if earlier := tables.get(fold(column.name)):
                log.warning("%s comes from %s, not from %s", column.name, column.source, earlier.source)
            tables[fold(column.name)] = column
    return list(tables.values())


def per_unit(column: Property, names: Sequence[str]) -> Floats:
    """The property of each of `names`; NaN for those that its table lacks."""
    return np.append(column.values, np.nan)[positions(names, column.ingredients)]


def complete_per_unit(column: Property, names: Sequence[str], excused: Sequence[int] = ()) -> Floats:
    values = per_unit(column, names)
    values[list(excused)] = 0
    if missing := [quote(names[i]) for i in np.flatnonzero(np.isnan(values))]:
        raise BurgerctlError(
            f"{column.source} has no {column.name} for {listing(missing)}; add them to the table, "
            "or rule them out with --without"
        )
    return values


class Totals:
    """Totals of batch after batch. A total that needs a missing value is NaN, and `warn` says why."""

    def __init__(self, columns: Sequence[Property]) -> None:
        self.columns = columns
        self._names: tuple[str, ...] | None = None
        self._values: list[Floats] = []
        self._gaps: dict[str, dict[str, None]] = {}
        self._unknown = dict.fromkeys((column.name for column in columns), 0)

    def of(self, batch: Recipes) -> dict[str, Floats]:
        if batch.names != self._names:
            self._names, self._values = batch.names, [per_unit(c, batch.names) for c in self.columns]
        totals = {}
        for column, values in zip(self.columns, self._values):
            each = values[batch.indices]
            totals[column.name] = total = batch.sum_rows(each * batch.amounts)
            if unknown := np.count_nonzero(np.isnan(total)):
                self._unknown[column.name] += int(unknown)
                lacking = (quote(batch.names[i]) for i in np.unique(batch.indices[np.isnan(each)]))
                self._gaps.setdefault(column.name, {}).update(dict.fromkeys(lacking))
        return totals

    def warn(self) -> None:
        grouped: dict[tuple[int, str], list[str]] = {}
        for column in self.columns:
            if count := self._unknown[column.name]:
                gaps = listing(list(self._gaps[column.name]))
                cause = f"{column.source} has no value for {gaps}" if gaps else "they have no amounts"
                grouped.setdefault((count, cause), []).append(column.name)
        for (count, cause), names in grouped.items():
            log.warning("%s unknown for %s recipes: %s", ", ".join(names), f"{count:,}", cause)
