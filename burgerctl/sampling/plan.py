"""The plan of a run of sampling, which is built once and frozen. `candidates.draw` carries it out."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from burgerctl.brief.constraints import Constraints
from burgerctl.brief.repair import Repair
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.rare_events import Tilt
from burgerctl.engine.stage import GuidanceTarget
from burgerctl.machine.workers import Job, Result
from burgerctl.models.model import Model
from burgerctl.sampling.predictions import SamplePredictor

Streams = tuple[Generator, Generator]
"""One stream for the lists and one for the amounts, so that --masks-only gives a seed's very same lists."""
# The keys of the random streams.
BLOCK, PILOT, COMPLETION, ACCEPTANCE, SEARCH, BAND, REFERENCE = range(7)
_MAX_PILOT_ROWS = 8192
_MAX_VARIATION_ROWS = 512


class Originals(NamedTuple):
    """The recipes to vary over a model's ingredients, with the codes of their settings, and their labels."""

    recipes: Recipes
    settings: Floats
    labels: Sequence[object]

    def take(self, rows: Ints) -> "Originals":
        return Originals(self.recipes.take(rows), self.settings[rows], [self.labels[row] for row in rows])


class Variation(Protocol):
    """A way to draw lists and amounts from given recipes, as --near does."""

    @property
    def originals(self) -> Originals: ...

    def vary(self, plan: "SamplingPlan", originals: Recipes, streams: Streams) -> tuple[Recipes, Recipes]:
        """For each original, a list with the brief's fixed amounts, and the same with all amounts."""

    def meaning(self) -> bytes:
        """Bytes that identify it, besides its originals."""


@dataclass(frozen=True, eq=False)
class SamplingPlan:
    """What is drawn, on the device of the `model`, and which candidates are kept.

    The fields from `scale` on are set by a pilot run. Their defaults are plain rejection.
    """

    model: Model
    constraints: Constraints
    seed: int
    threads: int
    mask_target: GuidanceTarget | None = None
    score_target: GuidanceTarget | None = None
    masks_only: bool = False
    predictor: SamplePredictor | None = None
    variation: Variation | None = None
    targets_without_goals: tuple[GuidanceTarget | None, GuidanceTarget | None] | None = None
    """The brief's own targets for the two stages, if those above also aim at goals."""
    scale: float = 1.0
    """How much --total is expected to scale by. The model sees a fixed amount divided by it."""
    tilt: Tilt | None = None
    max_move: float = 0.0
    """How far outside its bounds a candidate may be, in log amount, and still be moved inside."""
    log_weight_cap: float | None = None
    """A candidate that obeys is kept with the chance exp(its log weight - this). None keeps them all."""
    kept_share: float = 1.0
    """The share of candidates that the plan is expected to keep."""

    def streams(self, *key: int) -> Streams:
        return self.model.stream(self.seed, *key, 0), self.model.stream(self.seed, *key, 1)

    def run(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        return self.model.run(work, jobs, self.threads)

    @cached_property
    def repair(self) -> Repair | None:
        return None if self.masks_only else Repair(self.constraints, self.model.score)

    @cached_property
    def block_rows(self) -> int:
        rows = self.model.block_rows
        return rows if self.variation is None else min(rows, _MAX_VARIATION_ROWS)

    @property
    def pilot_rows(self) -> int:
        """The candidates in a block that is drawn only to be looked at. A GPU has no more than a CPU."""
        return min(self.block_rows, self.model.mask.block_rows, _MAX_PILOT_ROWS)

    @property
    def setting_ranges(self) -> Sequence[SettingRange]:
        return () if self.masks_only else self.model.setting_ranges

    @property
    def last_keys(self) -> Mapping[str, str]:
        """The keys that end every record."""
        total = self.constraints.total
        return self.model.record_keys(total.low if total and (total.weights == 1).all() else None)

    @cached_property
    def is_conditioned(self) -> bool:
        """Whether lists are drawn given the required and banned ingredients and the allowed sizes."""
        constraints = self.constraints
        limits_sizes = self.model.is_fast and not constraints.sizes[1:].all()
        return bool(constraints.required.any() or constraints.banned.any() or limits_sizes)

    @property
    def list_cost(self) -> int:
        """A conditioned list is picked from several, and costs about three plain ones."""
        return 3 if self.is_conditioned else 1

    @property
    def mask_condition(self) -> conditioning.MaskCondition:
        return conditioning.MaskCondition(
            self.constraints.required, self.constraints.banned, self.constraints.sizes
        )

    @property
    def may_reject(self) -> bool:
        """Whether the brief has any clause that a candidate could fail."""
        if not self.masks_only and self.model.has_sites:
            return True
        return self.constraints.needs_amounts or bool(self.constraints.bounds or self.constraints.neutrality)

    @property
    def scales_formulas(self) -> bool:
        """Whether counts are drawn in formula units, and then scaled to the brief's total."""
        return not self.masks_only and self.model.has_sites and self.constraints.total is not None

    @property
    def is_weighted(self) -> bool:
        """Whether even the model's own candidates differ in weight, as they do for a fixed setting."""
        return self.variation is None and bool(np.isfinite(self.constraints.spans).any())

    @property
    def patience(self) -> int:
        """The number of blocks after which a brief is given up. They take a few seconds."""
        if not self.model.is_fast:
            return 3
        return 10 if self.is_conditioned else 24

    @property
    def move_limit(self) -> float:
        """The largest `max_move`. A sample that is moved further is no longer one of the model's."""
        return 0.1 if self.variation is None else 3.0
