"""The stages of `annotate`, which add likelihoods, nearest neighbours and property totals to records."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from burgerctl.analysis.novelty import NeighbourIndex
from burgerctl.brief.properties import Totals, UnknownTotals, load_properties, with_properties
from burgerctl.data.names import fold, mostly_among
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.food.matching import Matching
from burgerctl.food.nutrition import unit_of, usual_unit
from burgerctl.food.published import is_summed
from burgerctl.formats.conversion import FirstUnit, comparable
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.records.pieces import Input, Runner, batches_in, map_input, positioned
from burgerctl.formats.sources import TableSource
from burgerctl.formats.stored.checkpoint import model_folder, read_checkpoint
from burgerctl.formats.stored.elements import CHARGE, are_elements
from burgerctl.machine.parallel import in_parallel
from burgerctl.machine.workers import Result

if TYPE_CHECKING:
    from burgerctl.models.model import Model

log = logging.getLogger(__name__)

_LIKELIHOOD = "likelihood (see --no-likelihood)"


def _log_likelihoods(model: "Model", batch: Recipes) -> Floats:
    """The model's log-probability of each ingredient list, or NaN for one that it cannot make."""
    from burgerctl.engine.fast.likelihood import log_likelihood

    stage = model.fast_mask(_LIKELIHOOD)
    known = batch.over(stage.names, drop_unknown=True)
    values = log_likelihood(stage, known)
    return np.where((known.sizes == batch.sizes) & np.isfinite(values), values, np.nan)


class NearestReference:
    """Finds each recipe's `nearest` reference recipe, the `distance` to it, and the fewest `differences`."""

    def __init__(self, reference: Recipes) -> None:
        reference = FirstUnit()(reference)
        self._index = NeighbourIndex(comparable(reference))
        self._input = ModelInput.like(reference, unit_of(reference))
        self._labels = [record.get("name", record.get("id", row)) for row, record in enumerate(reference)]

    def __call__(self, batch: Recipes) -> tuple[Recipes, dict[str, Floats]]:
        nearest = self._index.query(comparable(self._input.convert(batch)))
        labels = (self._labels[row] for row in nearest.rows.tolist())
        records = [record | {"nearest": label} for record, label in zip(batch, labels)]
        properties = {"distance": nearest.distances, "differences": nearest.differences}
        return replace(batch, records=records), properties


@dataclass(frozen=True)
class AnnotationJob:
    """One run of `annotate` on these `items`, whose amounts are in `unit`. `model` gives the likelihood."""

    items: Iterator[Input]
    unit: str
    totals: Totals
    model: "Model | None" = None
    nearest: NearestReference | None = None

    def results(self, threads: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        """Yield the annotated batches, each passed through `finish` on a worker. Warn at the end of gaps."""
        totals, model, nearest = self.totals, self.model, self.nearest

        def work(batches: list[Recipes], _: int) -> tuple[list[Result], UnknownTotals, int]:
            results, unknown, impossible = [], UnknownTotals(), 0
            for batch in batches:
                properties = totals.of(batch, unknown)
                if model is not None:
                    properties["likelihood"] = _log_likelihoods(model, batch)
                    impossible += int(np.isnan(properties["likelihood"]).sum())
                batch, distances = (batch, {}) if nearest is None else nearest(batch)
                results.append(finish(with_properties(batch, properties | distances)))
            return results, unknown, impossible

        run: Runner = in_parallel if model is None else partial(model.run, may_use_processes=True)
        all_impossible = 0
        for _, (results, unknown, impossible) in map_input(work, positioned(self.items), threads, run):
            totals.unknown.merge(unknown)
            all_impossible += impossible
            yield from results
        if all_impossible:
            log.warning(
                "no likelihood for %s recipes that the model cannot make: they hold an ingredient or have "
                "a size that no training recipe had, or lack an ingredient that all had",
                f"{all_impossible:,}",
            )
        totals.warn()


@dataclass(frozen=True)
class Annotator:
    """What is to be added. Without a `model`, the likelihood is the burgers' if these are burgers."""

    tables: Sequence[TableSource]
    matching: Matching
    model: str | Path | None
    likelihood: bool
    reference: Recipes | None

    def job(self, items: Iterator[Input], device: str) -> AnnotationJob:
        """Decide by the first batch what can be added."""
        header = read_checkpoint(model_folder(self.model or "burger"), "mask").header
        if (first_item := next(items, None)) is None:
            return AnnotationJob(items, "", Totals([], ""))
        first = batches_in(first_item)[0]
        likelihood = self.likelihood
        if likelihood and self.model is None and not mostly_among(first.names, first.counts(), header.names):
            say = log.info if are_elements(first.names) else log.warning
            say("these are no burgers, so they get no likelihood; name their model with --model")
            likelihood = False
        unit = usual_unit(first.names) if self.model is None else header.unit
        columns = load_properties(self.tables, first.names, self.matching, header.charges, unit)
        if CHARGE in map(fold, first.property_names()) and not is_summed(first, CHARGE):  # It was measured.
            columns = [column for column in columns if not (column.built_in and column.name == CHARGE)]
        totals = Totals(columns, unit)
        if not (totals.columns or likelihood or self.reference is not None):
            log.warning("nothing to add to these recipes; see --properties, --model and --reference")
        model = None
        if likelihood:
            from burgerctl.models.model import Model

            model = Model(self.model or "burger", device, recipes=0)
            model.fast_mask(_LIKELIHOOD)
        return AnnotationJob(
            items=chain([first_item], items),
            unit=unit_of(first) if self.model is None else unit,
            totals=totals,
            model=model,
            nearest=None if self.reference is None else NearestReference(self.reference),
        )
