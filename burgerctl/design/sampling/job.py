"""What one run of `sample` is to write: a stretch of a sampler's stream, or of its completions."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from burgerctl.data.names import fold
from burgerctl.data.recipes import Recipes
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.design.sampling.variations import VariationSampler
from burgerctl.formats.conversion import UnitConverter
from burgerctl.formats.reading import read_batches
from burgerctl.formats.records.csv_out import WideTable
from burgerctl.formats.records.jsonl_out import plain_lines
from burgerctl.version import __version__

Result = TypeVar("Result")


def read_partial(given: str, unit: str) -> Recipes:
    """Records that hold nothing but an id and ingredients are kept as arrays, at a fifth of the memory."""
    batches = []
    for batch in map(UnitConverter(unit), read_batches(given)):
        ids = batch.numbering()
        bare = ids is not None and all(len(record) == 2 for record in batch.records or ())
        batches.append(replace(batch, records=None, ids=ids) if bare else batch)
    return Recipes.join(batches)


@dataclass(frozen=True)
class SamplingJob:
    sampler: Sampler
    n: int
    start: int
    stop: int
    partial: Recipes | None = None
    grow: bool = False

    def batches(self, start: int, stop: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        if self.partial is None:
            return self.sampler.stretch(start, stop, finish)
        return self.sampler.completions(self.partial, self.grow, self.n, start, stop, finish)

    @property
    def table(self) -> WideTable:
        """The columns of a CSV."""
        model, given = self.sampler.model, [] if self.partial is None else [self.partial]
        named = any("name" in record for partial in given for record in partial.records or ())
        own = [name for partial in given for name in partial.setting_names()]
        drawn = () if self.sampler.drafter.masks_only else model.settings
        settings = list({fold(name): name for name in (*own, *drawn)}.values())
        keys = ["id", *["name"] * named, *["origin"] * isinstance(self.sampler.drafter, VariationSampler)]
        predicted = self.sampler.constraints.predicted
        return WideTable(
            keys,
            model.ingredients,
            settings,
            has_unit=bool(model.marks),
            predictions=predicted,
            remarks=["unfamiliar"] * bool(predicted),
        )

    @property
    def fingerprint(self) -> dict[str, Any]:
        """Everything that decides the bytes. A brief counts by its meaning, not by its spelling."""
        drafter, constraints = self.sampler.drafter, self.sampler.constraints
        arrays = [
            constraints.required,
            constraints.banned,
            constraints.fixed,
            np.array([drafter.masks_only, self.grow]),
        ]
        arrays += [np.append(a.values, a.guidance) for a in (drafter.mask_aim, drafter.score_aim) if a]
        arrays += [np.append(constraints.total.weights, constraints.total.low)] if constraints.total else []
        arrays += [constraints.step_sizes] * bool(constraints.steps) + [constraints.spans] * bool(
            constraints.spans.size
        )
        arrays += [np.array(drafter.forecaster.predictor.digest)] if drafter.forecaster else []
        arrays += [formula.values for formula in constraints.formulas if formula]
        if isinstance(drafter, VariationSampler):
            arrays += [
                np.array(drafter.level),
                drafter.originals.hashes(),
                drafter.own,
                np.array(repr(drafter.labels)),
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
