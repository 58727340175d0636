"""What `rank --by` means: a record's property, prediction or setting, a table's total, or an amount."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from burgerctl.analysis.properties import Totals, load_properties, with_properties
from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, positions, suggest
from burgerctl.data.predictions import predicted_names, predicted_values, split_end, titles
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.design.ranking import Scored
from burgerctl.food.matching import Matching
from burgerctl.food.nutrition import unit_of, usual_unit
from burgerctl.food.published import SOURCES
from burgerctl.formats.tables.property_table import Property

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Criterion:
    name: str
    lowest: bool

    @classmethod
    def parse(cls, text: str, lowest: bool) -> "Criterion":
        name, colon, way = text.rpartition(":")
        if colon and fold(way) in ("low", "high"):
            return cls(name, fold(way) == "low")
        return cls(text, lowest)


class Scorer:
    def __init__(self, criteria: Sequence[Criterion], files: Sequence[str], matching: Matching) -> None:
        self.criteria, self.files, self.matching = criteria, files, matching
        self.unit = ""
        self._tables: list[Property] = []
        self._totals = Totals([], "")
        self._names: dict[str, None] = {}
        self._unranked = 0
        self._guessed: Counter[str] = Counter()

    def _or_predicted(self, batch: Recipes, title: str, values: Floats) -> Floats:
        """A measurement is its own low and high."""
        if not np.isnan(values).any():
            return values
        if (name := split_end(title)[0]) != title:
            values = np.where(np.isnan(values), batch.property_values(name), values)
        predicted = predicted_values(batch, title)
        self._guessed[title] += int(np.count_nonzero(np.isnan(values) & ~np.isnan(predicted)))
        return np.where(np.isnan(values), predicted, values)

    def _values(self, batch: Recipes, name: str, totals: dict[str, Floats]) -> Floats:
        """A table that was named outranks the records, and they outrank the built-in nutrition."""
        values = batch.property_values(name)
        for column in self._totals.columns:
            if fold(column.name) == fold(name):
                computed = significant(totals[column.name])
                if not column.built_in:
                    return computed
                values = self._or_predicted(batch, name, values)
                return np.where(np.isnan(values), computed, values)
        values = self._or_predicted(batch, name, values)
        if (
            np.isnan(values).all()
            and fold(name) in map(fold, batch.setting_names())
            and name not in batch.names
        ):
            return np.array([x if isinstance(x, float) else np.nan for x in batch.setting_values(name)])
        if np.isnan(values).all() and (at := positions([name], batch.names)[0]) >= 0:
            return batch.amounts_of(at)
        return values

    def stream(self, batches: Iterable[Recipes]) -> Iterator[Scored]:
        """Only recipes that have every criterion."""
        ranked = 0
        for batch in batches:
            if not self._names:
                self.unit = unit_of(batch)
                self._tables = self._tables or load_properties(self.files, batch.names, self.matching)
                carried = {fold(name) for name in batch.property_names()}
                wanted = {fold(criterion.name) for criterion in self.criteria}
                columns = [c for c in self._tables if not (c.built_in and fold(c.name) in carried)]
                self._totals = Totals(
                    [column for column in columns if fold(column.name) in wanted], usual_unit(batch.names)
                )
            if not ranked:
                self._names |= dict.fromkeys(
                    [
                        *batch.property_names(),
                        *(title for name in predicted_names(batch) for title in titles(name)),
                        *batch.setting_names(),
                        *(c.name for c in self._tables),
                        *batch.names,
                    ]
                )
            totals = self._totals.of(batch)
            scores = np.column_stack(
                [self._values(batch, c.name, totals) * (1 - 2 * c.lowest) for c in self.criteria]
            )
            (rows,) = np.nonzero(~np.isnan(scores).any(1))
            ranked, self._unranked = ranked + len(rows), self._unranked + len(batch) - len(rows)
            yield (batch, scores) if len(rows) == len(batch) else (batch.take(rows), scores[rows])
        self._conclude(ranked)

    def _conclude(self, ranked: int) -> None:
        self._totals.warn()
        wanted = " and ".join(quote(criterion.name) for criterion in self.criteria)
        for title, count in (+self._guessed).items():
            name, end = split_end(title)
            log.info(
                "%s was not measured for %s recipes, so they are ranked by its predicted %s",
                *(name, f"{count:,}", "mean" if end == "mean" else f"{end} end"),
            )
        if ranked:
            if self._unranked:
                log.warning("left out %s recipes without %s", f"{self._unranked:,}", wanted)
            return
        for name in (c.name for c in self.criteria if positions([c.name], list(self._names)) == [-1]):
            if fold(name) in ("likelihood", "distance", "differences"):
                raise UsageError(
                    f"the recipes have no {fold(name)}; pipe them through `burgerctl annotate` first"
                )
            if source := SOURCES.get(fold(name)):
                raise UsageError(f"unknown property {quote(name)}; for foods, {source}")
            hint = suggest(name, list(self._names))
            hint += "" if hint.startswith("did") else ", or add predictions with `burgerctl predict`"
            raise UsageError(f"unknown property {quote(name)}; {hint}")
        raise BurgerctlError(f"no recipe has {wanted}")

    def afresh(self) -> "Scorer":
        """For other recipes, with the tables that are read already."""
        other = Scorer(self.criteria, self.files, self.matching)
        other._tables = self._tables
        return other

    def shown(self, recipes: Recipes) -> Recipes:
        """The recipes with the totals that they were ranked by."""
        totals = Totals(self._totals.columns, self._totals.unit).of(recipes)
        return with_properties(recipes, totals) if totals else recipes
