"""The stages of `annotate`, which add likelihoods, nearest neighbours and property totals to records."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from burgerctl.analysis.novelty import NeighbourIndex
from burgerctl.analysis.properties import Totals, load_properties, with_properties
from burgerctl.data.names import fold, mostly_among
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.workers import in_order
from burgerctl.food.annotated import is_summed
from burgerctl.food.matching import Matching
from burgerctl.food.nutrition import unit_of, usual_unit
from burgerctl.formats.conversion import FirstUnit, comparable
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.sources import TableSource
from burgerctl.formats.stored.checkpoint import model_folder, read_checkpoint
from burgerctl.formats.stored.elements import CHARGE, are_elements

if TYPE_CHECKING:
    from burgerctl.models.model import Model

log = logging.getLogger(__name__)

AnnotatedBatch = tuple[Recipes, dict[str, Floats]]
"""A batch, and the properties that have been computed for it so far."""


class Likelihoods:
    """Computes the model's log-probability of each ingredient list, or NaN for one that it cannot make."""

    def __init__(self, model: "Model", threads: int) -> None:
        self.model = model
        self.stage = model.fast_mask("likelihood (see --no-likelihood)")
        self.threads = threads
        self._impossible_count = 0

    def _log_likelihoods(self, batch: Recipes) -> tuple[Recipes, Floats]:
        from burgerctl.engine.fast.likelihood import log_likelihood

        known = batch.over(self.stage.names, drop_unknown=True)
        values = log_likelihood(self.stage, known)
        return batch, np.where((known.sizes == batch.sizes) & np.isfinite(values), values, np.nan)

    def stream(self, batches: Iterable[Recipes]) -> Iterator[AnnotatedBatch]:
        """Yield each batch with its `likelihood`, and warn at the end of the recipes that have none."""
        for batch, values in self.model.run(self._log_likelihoods, batches, self.threads):
            self._impossible_count += int(np.isnan(values).sum())
            yield batch, {"likelihood": values}
        if self._impossible_count:
            log.warning(
                "no likelihood for %s recipes that the model cannot make: they hold an ingredient or have "
                "a size that no training recipe had, or lack an ingredient that all had",
                f"{self._impossible_count:,}",
            )


def with_nearest(
    stream: Iterable[AnnotatedBatch], reference: Recipes, threads: int
) -> Iterator[AnnotatedBatch]:
    """Add each recipe's `nearest` reference recipe, the `distance` to it, and the fewest `differences`."""
    reference = FirstUnit()(reference)
    index = NeighbourIndex(comparable(reference))
    to_reference_unit = ModelInput.like(reference, unit_of(reference)).convert
    labels = [record.get("name", record.get("id", row)) for row, record in enumerate(reference)]

    def work(job: tuple[AnnotatedBatch, Recipes]) -> AnnotatedBatch:
        (batch, properties), converted = job
        nearest = index.query(comparable(converted))
        records = [record | {"nearest": labels[row]} for record, row in zip(batch, nearest.rows.tolist())]
        added = {"distance": nearest.distances, "differences": nearest.differences}
        return replace(batch, records=records), properties | added

    jobs = (((batch, properties), to_reference_unit(batch)) for batch, properties in stream)
    return in_order(work, jobs, threads)


def with_totals(stream: Iterable[AnnotatedBatch], totals: Totals) -> Iterator[Recipes]:
    """Write the totals, and the properties computed so far, into each batch's records."""
    for batch, properties in stream:
        yield with_properties(batch, totals.of(batch) | properties)
    totals.warn()


@dataclass(frozen=True)
class Annotator:
    """What is to be added. Without a `model`, the likelihood is the burgers' if these are burgers."""

    tables: Sequence[TableSource]
    matching: Matching
    model: str | Path | None
    likelihood: bool
    reference: Recipes | None

    def run(self, batches: Iterator[Recipes], device: str, threads: int) -> tuple[Iterator[Recipes], str]:
        """The annotated batches, and the unit of their amounts."""
        header = read_checkpoint(model_folder(self.model or "burger"), "mask").header
        if (first := next(batches, None)) is None:
            return iter(()), ""
        likelihood = self.likelihood
        if likelihood and self.model is None and not mostly_among(first.names, first.counts(), header.names):
            say = log.info if are_elements(first.names) else log.warning
            say("these are no burgers, so they get no likelihood; name their model with --model")
            likelihood = False
        batches = chain([first], batches)
        unit = usual_unit(first.names) if self.model is None else header.unit
        columns = load_properties(self.tables, first.names, self.matching, header.charges, unit)
        if CHARGE in map(fold, first.property_names()) and not is_summed(first, CHARGE):  # It was measured.
            columns = [column for column in columns if not (column.built_in and column.name == CHARGE)]
        totals = Totals(columns, unit)
        if not (totals.columns or likelihood or self.reference is not None):
            log.warning("nothing to add to these recipes; see --properties, --model and --reference")
        stream: Iterator[AnnotatedBatch] = ((batch, {}) for batch in batches)
        if likelihood:
            from burgerctl.models.model import Model

            stream = Likelihoods(Model(self.model or "burger", device, recipes=0), threads).stream(batches)
        if self.reference is not None:
            stream = with_nearest(stream, self.reference, threads)
        return with_totals(stream, totals), unit_of(first) if self.model is None else unit
