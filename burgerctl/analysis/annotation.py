"""Adding to each record what can be computed about it."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from burgerctl.analysis.novelty import NeighbourIndex
from burgerctl.analysis.properties import Totals, with_properties
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.workers import in_order
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.conversion import UnitConverter

if TYPE_CHECKING:
    from burgerctl.models.model import Model

log = logging.getLogger(__name__)

Found = tuple[Recipes, dict[str, Floats]]
"""A batch, and the properties found for it so far."""


class Likelihoods:
    """The model's log-probability of each list, and NaN for one that it cannot make."""

    def __init__(self, model: "Model", threads: int) -> None:
        self.stage, self.threads = model.fast_mask("likelihood (see --no-likelihood)"), threads
        self.model, self._impossible = model, 0

    def _of(self, batch: Recipes) -> tuple[Recipes, Floats]:
        from burgerctl.engine.fast.likelihood import log_likelihood

        known = batch.over(self.stage.names, drop_unknown=True)
        values = log_likelihood(self.stage, known)
        return batch, np.where((known.sizes == batch.sizes) & np.isfinite(values), values, np.nan)

    def stream(self, batches: Iterable[Recipes]) -> Iterator[Found]:
        for batch, values in self.model.run(self._of, batches, self.threads):
            self._impossible += int(np.isnan(values).sum())
            yield batch, {"likelihood": values}
        if self._impossible:
            log.warning(
                "no likelihood for %s recipes that the model cannot make: they hold an ingredient or have "
                "a size that no training recipe had, or lack an ingredient that all had",
                f"{self._impossible:,}",
            )


def compared(stream: Iterable[Found], reference: Recipes, threads: int) -> Iterator[Found]:
    neighbours, as_reference = NeighbourIndex(reference), UnitConverter(unit_of(reference))
    labels = [record.get("name", record.get("id", row)) for row, record in enumerate(reference)]

    def work(job: tuple[Found, Recipes]) -> Found:
        (batch, found), near = job[0], neighbours.nearness(job[1])
        records = [record | {"nearest": labels[row]} for record, row in zip(batch, near.rows.tolist())]
        return replace(batch, records=records), found | {
            "distance": near.distances,
            "differences": near.differences,
        }

    return in_order(work, ((found, as_reference(found[0])) for found in stream), threads)


def annotated(stream: Iterable[Found], totals: Totals) -> Iterator[Recipes]:
    for batch, found in stream:
        yield with_properties(batch, totals.of(batch) | found)
    totals.warn()
