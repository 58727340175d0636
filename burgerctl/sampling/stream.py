"""The endless, numbered stream of recipes that a plan gives.

The stream is cut into blocks, each drawn from its own random stream, so any range of it can be computed
alone. That is why the output does not depend on its length, the threads, the shards or a restart.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from burgerctl.data.errors import BurgerctlError
from burgerctl.sampling.candidates import (
    ACCEPTANCE,
    BLOCK,
    Candidates,
    CandidateSampler,
    SamplingPlan,
    describe_obstacle,
)

Result = TypeVar("Result")
_SMALL_ROUND = 60
"""If a round of candidates gives fewer recipes than this, a block takes several rounds."""
_MIN_ROUND_ROWS = 256
_MAX_ROUNDS = 1000


@dataclass(frozen=True)
class RecipeStream:
    """The candidates that a plan keeps, in the order of their drawing."""

    sampler: CandidateSampler
    plan: SamplingPlan
    seed: int

    @property
    def block_size(self) -> int:
        """The number of recipes in a block. It is so low that one round of candidates mostly fills it."""
        if not self.sampler.may_reject:
            return self.sampler.block_rows
        mean_kept = self.plan.kept_share * self.sampler.block_rows
        if mean_kept < _SMALL_ROUND:  # The last round is half wasted, so several rounds share that loss.
            return max(4, int(3 * mean_kept))
        return int(mean_kept - 2 * math.sqrt(2 * mean_kept * (1 - self.plan.kept_share) + 4))

    def draw_round(self, block: int, number: int, rows: int) -> tuple[Candidates, Candidates]:
        """A round of candidates, and those that obey, thinned by their weights if the plan says so."""
        drawn = self.sampler.draw(self.sampler.streams(self.seed, BLOCK, block, number), self.plan, rows)
        is_kept = drawn.passed
        if self.plan.log_weight_cap is not None:
            log_uniform = -self.sampler.model.stream(self.seed, ACCEPTANCE, block, number).exponential(
                size=rows
            )
            is_kept &= log_uniform <= drawn.log_weights - self.plan.log_weight_cap
        return drawn, drawn if is_kept.all() else drawn.take(drawn.recipes.xp.flatnonzero(is_kept))

    def block(self, number: int) -> Candidates:
        """At least `block_size` recipes. A later round is twice as large as the gap calls for."""
        rounds: list[Candidates] = []
        rows, missing = self.sampler.block_rows, self.block_size
        while missing > 0:
            drawn, kept = self.draw_round(number, len(rounds), rows)
            rounds.append(kept)
            missing -= len(kept.recipes)
            rows = min(self.sampler.block_rows, _MIN_ROUND_ROWS + int(2 * missing / self.plan.kept_share))
            if len(rounds) > _MAX_ROUNDS:
                raise BurgerctlError(f"the brief is almost never met: {describe_obstacle([drawn])}")
        return Candidates.join(rounds)

    def map(
        self, finish: Callable[[Candidates, int], Result], start: int, stop: int, threads: int
    ) -> Iterator[Result]:
        """Pass the recipes `start` to `stop` through `finish` on the workers, with each batch's first id.

        The batches are on the model's device.
        """
        size = self.block_size

        def work(number: int) -> Result:
            first, last = max(start, number * size), min(stop, (number + 1) * size)
            return finish(self.block(number).part(first - number * size, last - number * size), first)

        blocks = range(start // size, (stop - 1) // size + 1) if start < stop else ()
        return self.sampler.model.run(work, blocks, threads, may_use_processes=True)
