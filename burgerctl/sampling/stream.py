"""The endless, numbered stream of recipes that a plan gives.

The stream is cut into blocks, each drawn from its own random stream, so any range of it can be computed
alone. That is why the output does not depend on its length, the threads, the shards or a restart.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Recipes
from burgerctl.sampling.candidates import Candidates, describe_obstacle, draw, to_recipes
from burgerctl.sampling.plan import ACCEPTANCE, BLOCK, SamplingPlan

Result = TypeVar("Result")
_SMALL_ROUND = 60
"""If a round of candidates gives fewer recipes than this, a block takes several rounds."""
_MIN_ROUND_ROWS = 256
_MAX_ROUNDS = 1000


def block_size(plan: SamplingPlan) -> int:
    """The number of recipes in a block. It is so low that one round of candidates mostly fills it."""
    if not plan.may_reject:
        return plan.block_rows
    mean_kept = plan.kept_share * plan.block_rows
    if mean_kept < _SMALL_ROUND:  # The last round is half wasted, so several rounds share that loss.
        return max(4, int(3 * mean_kept))
    return int(mean_kept - 2 * math.sqrt(2 * mean_kept * (1 - plan.kept_share) + 4))


def draw_round(plan: SamplingPlan, block: int, number: int, rows: int) -> tuple[Candidates, Candidates]:
    """A round of candidates, and those that obey, thinned by their weights if the plan says so."""
    drawn = draw(plan, plan.streams(BLOCK, block, number), rows)
    is_kept = drawn.passed
    if plan.log_weight_cap is not None:
        log_uniform = -plan.model.stream(plan.seed, ACCEPTANCE, block, number).exponential(size=rows)
        is_kept &= log_uniform <= drawn.log_weights - plan.log_weight_cap
    return drawn, drawn if is_kept.all() else drawn.take(drawn.recipes.xp.flatnonzero(is_kept))


def _block(plan: SamplingPlan, number: int) -> Candidates:
    """At least `block_size` recipes. A later round is twice as large as the gap calls for."""
    rounds: list[Candidates] = []
    rows, missing = plan.block_rows, block_size(plan)
    while missing > 0:
        drawn, kept = draw_round(plan, number, len(rounds), rows)
        rounds.append(kept)
        missing -= len(kept.recipes)
        rows = min(plan.block_rows, _MIN_ROUND_ROWS + int(2 * missing / plan.kept_share))
        if len(rounds) > _MAX_ROUNDS:
            raise BurgerctlError(f"the brief is almost never met: {describe_obstacle([drawn])}")
    return Candidates.join(rounds)


def map_blocks(
    plan: SamplingPlan, size: int, start: int, stop: int, work: Callable[[int, slice], Result]
) -> Iterator[Result]:
    """Call `work` with each block of this size that reaches from `start` to `stop`, and its wanted rows.

    It may run in another process, so it must change nothing outside its result.
    """

    def work_on(block: int) -> Result:
        return work(block, slice(max(start - block * size, 0), min(stop - block * size, size)))

    blocks = range(start // size, (stop - 1) // size + 1) if start < stop else ()
    return plan.model.run(work_on, blocks, plan.threads, may_use_processes=True)


def map_candidates(
    plan: SamplingPlan, start: int, stop: int, finish: Callable[[Candidates, int], Result]
) -> Iterator[Result]:
    """Pass the recipes `start` to `stop` through `finish` on the device, with each batch's first id."""
    size = block_size(plan)

    def work(block: int, wanted: slice) -> Result:
        return finish(_block(plan, block).part(wanted.start, wanted.stop), block * size + wanted.start)

    return map_blocks(plan, size, start, stop, work)


def stretch(
    plan: SamplingPlan, start: int, stop: int, finish: Callable[[Recipes], Result]
) -> Iterator[Result]:
    """Yield the recipes `start` to `stop` in batches of records, each passed through `finish` on a worker."""
    return map_candidates(
        plan, start, stop, lambda batch, first: finish(to_recipes(plan, batch).numbered(first))
    )
