"""Adding to each record what can be computed about it."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from burgerctl.analysis.novelty import Neighbours
from burgerctl.analysis.properties import Totals, load_properties, with_properties
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.conversion import Converter

if TYPE_CHECKING:
    from burgerctl.models.model import Model

log = logging.getLogger(__name__)


class Likelihoods:
    """The model's log-probability of each list, and NaN for one that it cannot make."""

    def __init__(self, model: "Model", threads: int) -> None:
        self.stage, self.threads = model.fast_mask("likelihood (see --no-likelihood)"), threads
        self._impossible = 0

    def _of(self, batch: Recipes) -> tuple[Recipes, Floats]:
        from burgerctl.engine.fast.conditioning import log_likelihood

        known = batch.over(self.stage.names, drop_unknown=True)
        values = log_likelihood(self.stage, known)
        return batch, np.where((known.sizes == batch.sizes) & np.isfinite(values), values, np.nan)

    def stream(self, batches: Iterable[Recipes]) -> Iterator[tuple[Recipes, dict[str, Floats]]]:
        from burgerctl.engine.devices import on_workers

        for batch, values in on_workers(self._of, batches, self.threads):
            self._impossible += int(np.isnan(values).sum())
            yield batch, {"likelihood": values}
        if self._impossible:
            log.warning(
                "no likelihood for %s recipes that the model cannot make: they hold an ingredient or have "
                "a size that no training recipe had, or lack an ingredient that all had",
                f"{self._impossible:,}",
            )


def annotated(
    batches: Iterable[Recipes],
    files: Sequence[str],
    unit: str,
    likelihoods: Likelihoods | None,
    reference: Recipes | None,
) -> Iterator[Recipes]:
    totals = None
    neighbours = None if reference is None else Neighbours(reference)
    as_reference = Converter("" if reference is None else unit_of(reference))
    labels = [record.get("name", record.get("id", row)) for row, record in enumerate(reference or ())]
    for batch, found in likelihoods.stream(batches) if likelihoods else ((batch, {}) for batch in batches):
        if totals is None:
            totals = Totals(load_properties(files, batch.names), unit)
            if not (totals.columns or likelihoods or neighbours):
                log.warning("nothing to add to these recipes; see --properties, --model and --reference")
        if neighbours is not None:
            rows, found["distance"] = neighbours.nearest(as_reference(batch))
            batch = replace(
                batch, records=[r | {"nearest": labels[row]} for r, row in zip(batch, rows.tolist())]
            )
        yield with_properties(batch, totals.of(batch) | found)
    if totals is not None:
        totals.warn()
