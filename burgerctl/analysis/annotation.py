"""The stages of `annotate`, which add likelihoods, nearest neighbours and property totals to records."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from burgerctl.analysis.nearest_known import KnownRecipes
from burgerctl.analysis.novelty import NeighbourIndex
from burgerctl.brief.properties import Totals, UnknownTotals
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.records.columns import objects
from burgerctl.data.records.nearest import NEAREST_KNOWN
from burgerctl.data.records.results import with_properties
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.conversion import FirstUnit, comparable
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.records.pieces import Input, Runner, map_input, positioned
from burgerctl.machine.parallel import in_parallel
from burgerctl.machine.workers import Result

if TYPE_CHECKING:
    from burgerctl.models.model import Model

log = logging.getLogger(__name__)

LIKELIHOOD = "likelihood (see --no-likelihood)"


def _log_likelihoods(model: "Model", batch: Recipes) -> Floats:
    """The model's log-probability of each ingredient list, or NaN for one that it cannot make."""
    from burgerctl.engine.fast.likelihood import log_likelihood

    stage = model.fast_mask(LIKELIHOOD)
    known = batch.over(stage.names, drop_unknown=True)
    values = log_likelihood(stage, known)
    return np.where((known.sizes == batch.sizes) & np.isfinite(values), values, np.nan)


class NearestReference:
    """Finds each recipe's `nearest` reference recipe, the `distance` to it, and the fewest `differences`.

    Its `nearest_known` describes the same reference recipe.
    """

    def __init__(self, reference: Recipes) -> None:
        reference = FirstUnit()(reference)
        self._index = NeighbourIndex(comparable(reference))
        self._input = ModelInput.like(reference, unit_of(reference))
        self._known = KnownRecipes(reference, self._input.unit)
        self._labels = objects(
            record.get("name", record.get("id", row)) for row, record in enumerate(reference)
        )

    def __call__(self, batch: Recipes) -> tuple[Recipes, dict[str, Floats]]:
        converted = self._input.convert(batch)
        nearest = self._index.query(comparable(converted))
        explained = self._known.explain(converted, nearest.rows, nearest.distances)
        batch = batch.with_column("nearest", self._labels[nearest.rows]).with_column(NEAREST_KNOWN, explained)
        return batch, {"distance": nearest.distances, "differences": nearest.differences}


@dataclass(frozen=True)
class AnnotationJob:
    """One run of `annotate` on these `items`. `model` gives the likelihood."""

    items: Iterator[Input]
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
