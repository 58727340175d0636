"""What `rank --by` means: a record's property, prediction or setting, a table's total, or an amount."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from burgerctl.analysis.ranking import ScoredBatch
from burgerctl.brief.goals import Goal
from burgerctl.brief.properties import Totals, load_properties
from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, positions, suggest
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.records.results import (
    FAILED,
    failures,
    predicted_names,
    predicted_values,
    result_names,
    results_of,
    split_end,
    titles,
    with_properties,
)
from burgerctl.food.matching import Matching
from burgerctl.food.nutrition import unit_of, usual_unit
from burgerctl.food.published import SOURCES
from burgerctl.formats.conversion import FirstUnit
from burgerctl.formats.labels import whole_name
from burgerctl.formats.tables.ingredient_tables import Property

log = logging.getLogger(__name__)


def _prediction_title(name: str) -> str | None:
    """The NAME of prediction:NAME."""
    prefix, colon, title = name.partition(":")
    return title.strip() if colon and fold(prefix) == "prediction" else None


def _have_failed(batch: Recipes, title: str) -> Bools:
    """Whether each failed to give this result. A failure under another result counts if this is empty."""
    if not batch.by_column.under(FAILED):
        return np.zeros(len(batch), bool)
    return failures(batch) & ~results_of(batch, split_end(title)[0]).are_measured


class Scorer:
    """Scores batches of recipes on some criteria. `columns` are those of the user's property tables."""

    def __init__(self, criteria: Sequence[Goal], columns: Sequence[Property], matching: Matching) -> None:
        self.criteria, self.columns, self.matching = criteria, columns, matching
        self.unit = ""
        self._to_one_unit = FirstUnit()
        self._tables: list[Property] = []
        self._totals = Totals([], "")
        self._known_names: dict[str, None] = {}
        self._unranked = 0
        self._predicted_counts: Counter[str] = Counter()

    def _fill_with_predictions(self, batch: Recipes, title: str, values: Floats) -> Floats:
        """Fill the NaNs in `values` with predictions. A measurement serves as its own low and high end."""
        if not np.isnan(values).any():
            return values
        if (name := split_end(title)[0]) != title:
            values = np.where(np.isnan(values), batch.property_values(name), values)
        predicted = np.where(_have_failed(batch, title), np.nan, predicted_values(batch, title))
        self._predicted_counts[title] += int(np.count_nonzero(np.isnan(values) & ~np.isnan(predicted)))
        return np.where(np.isnan(values), predicted, values)

    def _values(self, batch: Recipes, name: str, totals: dict[str, Floats]) -> Floats:
        """Return each recipe's value for one criterion, or NaN where it has none.

        A table that the user named outranks the records, and they outrank the built-in nutrition. A name that
        is no property may be a setting or an ingredient.
        """
        if (title := _prediction_title(name)) is not None:
            return predicted_values(batch, title)
        values = batch.property_values(name)
        for column in self._totals.columns:
            if fold(column.name) == fold(name):
                computed = significant(totals[column.name])
                if not column.built_in:
                    return computed
                values = self._fill_with_predictions(batch, name, values)
                return np.where(np.isnan(values), computed, values)
        values = self._fill_with_predictions(batch, name, values)
        if not np.isnan(values).all():
            return values
        if fold(name) in map(fold, batch.setting_names()) and name not in batch.names:
            return np.array([x if isinstance(x, float) else np.nan for x in batch.setting_values(name)])
        (ingredient,) = positions([name], batch.names)
        return batch.amounts_of(ingredient) if ingredient >= 0 else values

    def _scores(self, batch: Recipes, criterion: Goal, totals: dict[str, Floats]) -> Floats:
        """Higher is better, and a failed experiment comes last whichever end is sought."""
        scores = self._values(batch, criterion.name, totals) * criterion.sign
        name = fold(split_end(criterion.name)[0])
        if batch.by_column.under(FAILED) and name in map(
            fold, (*result_names(batch), *predicted_names(batch))
        ):
            return np.where(np.isnan(scores) & _have_failed(batch, criterion.name), -np.inf, scores)
        return scores

    def _prepare(self, batch: Recipes) -> None:
        """Load the property tables, and choose the totals to compute, by the first batch."""
        self.unit = unit_of(batch)
        self._tables = self._tables or load_properties(self.columns, batch.names, self.matching)
        carried = {fold(name) for name in batch.property_names()}
        wanted = {fold(criterion.name) for criterion in self.criteria}
        usable = [column for column in self._tables if not (column.built_in and fold(column.name) in carried)]
        needed = [column for column in usable if fold(column.name) in wanted]
        self._totals = Totals(needed, usual_unit(batch.names))
        self.criteria = [replace(c, name=self._whole_name(c.name, batch)) for c in self.criteria]

    def _whole_name(self, name: str, batch: Recipes) -> str:
        """`strength` finds `strength (MPa)`, if nothing has that very name."""
        if (wanted := _prediction_title(name)) is not None:
            return f"prediction:{whole_name(wanted, predicted_names(batch)) or wanted}"
        titles = list(
            dict.fromkeys([*batch.property_names(), *predicted_names(batch), *batch.setting_names()])
        )
        others = [*batch.names, *(column.name for column in self._tables)]
        title = whole_name(name, titles) if positions([name], others) == [-1] else None
        return name if title is None or fold(title) == fold(name) else title

    def _note_names(self, batch: Recipes) -> None:
        """Remember every name that could be ranked by, for the message about an unknown one."""
        names = [
            *batch.property_names(),
            *(title for name in predicted_names(batch) for title in titles(name)),
            *(f"prediction:{title}" for name in predicted_names(batch) for title in titles(name)),
            *batch.setting_names(),
            *(column.name for column in self._tables),
            *batch.names,
        ]
        self._known_names |= dict.fromkeys(names)

    def stream(self, batches: Iterable[Recipes]) -> Iterator[ScoredBatch]:
        """Yield each batch with its scores, leaving out the recipes that lack a criterion."""
        ranked = 0
        for batch in map(self._to_one_unit, batches):
            if not self._known_names:
                self._prepare(batch)
            if not ranked:
                self._note_names(batch)
            totals = self._totals.of(batch)
            scores = np.column_stack([self._scores(batch, criterion, totals) for criterion in self.criteria])
            (rows,) = np.nonzero(~np.isnan(scores).any(1))
            ranked += len(rows)
            self._unranked += len(batch) - len(rows)
            yield (batch, scores) if len(rows) == len(batch) else (batch.take(rows), scores[rows])
        self._report(ranked)

    def _report(self, ranked: int) -> None:
        """Log what was predicted or left out, and raise an error if no recipe could be ranked."""
        self._totals.warn()
        wanted = " and ".join(quote(criterion.name) for criterion in self.criteria)
        for title, count in (+self._predicted_counts).items():
            name, end = split_end(title)
            log.info(
                "%s was not measured for %s recipes, so they are ranked by its predicted %s",
                name,
                f"{count:,}",
                "mean" if end == "mean" else f"{end} end",
            )
        if ranked:
            if self._unranked:
                log.warning("left out %s recipes without %s", f"{self._unranked:,}", wanted)
            return
        for name in (c.name for c in self.criteria if positions([c.name], list(self._known_names)) == [-1]):
            if fold(name) in ("likelihood", "distance", "differences"):
                raise UsageError(
                    f"the recipes have no {fold(name)}; pipe them through `burgerctl annotate` first"
                )
            if source := SOURCES.get(fold(name)):
                raise UsageError(f"unknown property {quote(name)}; for foods, {source}")
            hint = suggest(name, list(self._known_names))
            hint += "" if hint.startswith("did") else ", or add predictions with `burgerctl predict`"
            raise UsageError(f"unknown property {quote(name)}; {hint}")
        raise BurgerctlError(f"no recipe has {wanted}")

    def fresh_copy(self) -> "Scorer":
        """Return a scorer for other recipes, which reuses the tables that are already read."""
        other = Scorer(self.criteria, self.columns, self.matching)
        other._tables, other._to_one_unit = self._tables, self._to_one_unit
        return other

    def with_totals(self, recipes: Recipes) -> Recipes:
        """Add to the recipes the totals that they were ranked by."""
        totals = Totals(self._totals.columns, self._totals.unit).of(recipes)
        return with_properties(recipes, totals) if totals else recipes
