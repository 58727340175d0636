"""What one run of `sample` is to write: a range of a sampler's stream, or of its completions."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from burgerctl.data.names import fold
from burgerctl.data.predictions import UNFAMILIAR
from burgerctl.data.recipes import Recipes
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.design.sampling.variations import VariationSampler
from burgerctl.formats.conversion import UnitConverter
from burgerctl.formats.reading import or_nothing, read_batches
from burgerctl.formats.records.csv_out import WideTable
from burgerctl.formats.records.jsonl_out import plain_lines
from burgerctl.formats.tables.layout import Layout
from burgerctl.version import __version__

Result = TypeVar("Result")


def read_partial(source: str, unit: str) -> Recipes:
    """Read the partial recipes of --complete, in this unit.

    Records that hold nothing but an id and ingredients are kept as arrays, at a fifth of the memory.
    """
    batches = []
    for batch in map(UnitConverter(unit), or_nothing(read_batches(source, Layout(open_amounts=True)))):
        ids = batch.numbering()
        bare = ids is not None and all(len(record) == 2 for record in batch.records or ())
        batches.append(replace(batch, records=None, ids=ids) if bare else batch)
    return Recipes.join(batches)


@dataclass(frozen=True)
class SamplingJob:
    """The recipes `start` to `stop` of a run of n. With `partial`, they are completions of those recipes."""

    sampler: Sampler
    n: int
    start: int
    stop: int
    partial: Recipes | None = None
    grow: bool = False

    def batches(self, start: int, stop: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        """Yield the recipes `start` to `stop` in batches, each passed through `finish` on a worker."""
        if self.partial is None:
            return self.sampler.stretch(start, stop, finish)
        return self.sampler.completions(self.partial, self.grow, self.n, start, stop, finish)

    @property
    def table(self) -> WideTable:
        """The columns of the output as a CSV."""
        model = self.sampler.model
        partials = [] if self.partial is None else [self.partial]
        has_names = any("name" in record for partial in partials for record in partial.records or ())
        carried = [name for partial in partials for name in partial.setting_names()]
        masks_only = self.sampler.candidate_sampler.masks_only
        drawn = () if masks_only else model.settings
        settings = list({fold(name): name for name in (*carried, *drawn)}.values())
        has_origins = isinstance(self.sampler.candidate_sampler, VariationSampler)
        keys = ["id", *["name"] * has_names, *["origin"] * has_origins]
        predicted = self.sampler.constraints.predicted
        return WideTable(
            keys,
            model.ingredients,
            settings,
            has_unit=bool(model.record_keys),
            predictions=predicted,
            remarks=[UNFAMILIAR] if predicted else [],
            whole=frozenset(("ingredient", name) for name in model.ingredients if masks_only),
        )

    @property
    def fingerprint(self) -> dict[str, Any]:
        """Everything that decides the output's bytes. A brief counts by its meaning, not by its spelling."""
        candidate_sampler = self.sampler.candidate_sampler
        constraints = self.sampler.constraints
        arrays = [
            constraints.required,
            constraints.banned,
            constraints.fixed,
            np.array([candidate_sampler.masks_only, self.grow]),
        ]
        for target in (candidate_sampler.mask_target, candidate_sampler.score_target):
            if target:
                arrays.append(np.append(target.values, target.guidance))
        if constraints.total:
            arrays.append(np.append(constraints.total.weights, constraints.total.low))
        if constraints.steps:
            arrays.append(constraints.step_sizes)
        if constraints.spans.size:
            arrays.append(constraints.spans)
        if candidate_sampler.sample_predictor:
            arrays.append(np.array(candidate_sampler.sample_predictor.predictor.digest))
        arrays += [formula.values for formula in constraints.formulas if formula]
        if isinstance(candidate_sampler, VariationSampler):
            arrays += [
                np.array(candidate_sampler.level),
                candidate_sampler.originals.hashes(),
                candidate_sampler.carried_settings,
                np.array(repr(candidate_sampler.labels)),
            ]
        bounds = sorted(bound.meaning() for bound in constraints.bounds)
        digest = hashlib.sha256(b"".join([*(array.tobytes() for array in arrays), *bounds]))
        for part in self.partial.parts(8192) if self.partial is not None else ():
            digest.update(plain_lines(part))
        return self.sampler.model.fingerprint | {
            "version": __version__,
            "seed": self.sampler.seed,
            "brief": digest.hexdigest()[:16],
            "--n or shard": [self.n, self.start, self.stop],
        }
