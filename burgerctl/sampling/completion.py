"""Completes partial recipes, for `sample --complete`."""

import logging
from collections.abc import Iterator

import numpy as np

from burgerctl.data.digits import on_grid
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.settings import codes_of
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.mask import FastMask
from burgerctl.sampling.candidates import Candidates, CandidateSampler, Streams, describe_obstacle

log = logging.getLogger(__name__)


def _with_known_amounts(lists: Recipes, known: Recipes, fixed: Floats | None = None) -> Recipes:
    """`lists`, with the amounts that `known` gives for the same recipes, or else those of `fixed`."""
    n = len(lists.names)
    amounts = np.full(len(lists.indices), np.nan) if fixed is None else fixed[lists.indices]
    has_amount = ~np.isnan(known.amounts)
    entries = np.searchsorted(lists.rows * n + lists.indices, (known.rows * n + known.indices)[has_amount])
    amounts[entries] = known.amounts[has_amount]
    return lists.with_amounts(amounts)


class Completer:
    """Fills in the amounts that partial recipes lack, and with `grow` adds ingredients to them too."""

    def __init__(self, sampler: CandidateSampler, partial: Recipes, grow: bool) -> None:
        self.sampler, self.grow = sampler, grow
        model, constraints = sampler.model, sampler.constraints
        self.carried_settings = codes_of(model.setting_ranges, partial)
        self.partial = partial = partial.with_amounts(partial.amounts).over(model.ingredients)
        if grow:
            model.fast_mask("--add-ingredients")
        elif sampler.masks_only:
            raise UsageError("--complete with --masks-only has nothing to fill in; add --add-ingredients")
        if not np.isnan(partial.amounts).all():
            model.fast_mask("completing a recipe that has amounts")
        if not grow and not constraints.required.any() and not partial.sizes.all():
            empty = np.argmin(partial.sizes) + 1
            raise BurgerctlError(f"partial recipe {empty} is empty; --add-ingredients would fill it")
        steps = constraints.step_sizes[partial.indices]
        differs = np.abs(constraints.fixed[partial.indices] - partial.amounts) > 0
        has_step = (steps > 0) & ~np.isnan(partial.amounts)
        off_grid = has_step & ~on_grid(partial.amounts, np.where(steps > 0, steps, 1))
        clashes = {
            "is ruled out by the brief": constraints.banned[partial.indices],
            "has another amount in the brief": differs,
            "has an amount that is no multiple of its --step": off_grid,
            "has a negative amount": partial.amounts < 0,
        }
        for problem, entries in clashes.items():
            for entry in np.flatnonzero(entries)[:1]:
                name = quote(partial.names[partial.indices[entry]])
                raise BurgerctlError(f"partial recipe {partial.rows[entry] + 1}: {name} {problem}")
        self._warn_of_outsize_lists()

    def _warn_of_outsize_lists(self) -> None:
        mask = self.sampler.model.mask
        if not isinstance(mask, FastMask):
            return
        most = np.flatnonzero(mask.size_chances(None))[-1] + mask.staples.sum()
        for row in np.flatnonzero(self.partial.sizes > most)[:1]:
            log.warning(
                "partial recipe %d has %d ingredients, counting any that are null, and no training recipe "
                "has over %d; its amounts are a guess",
                row + 1,
                self.partial.sizes[row],
                most,
            )

    def _draw(self, rows: Ints, streams: Streams, max_move: float) -> Candidates:
        """Draw one candidate for each of these partial recipes."""
        sampler, constraints = self.sampler, self.sampler.constraints
        known = self.partial.take(rows)
        lists = Recipes.from_masks(known.names, known.masks() | constraints.required)
        if self.grow:
            stage = sampler.model.fast_mask("--add-ingredients")
            picks = conditioning.complete(
                stage, lists, sampler.mask_condition, sampler.mask_target, streams[0]
            )
            lists = stage.recipes(picks)
        if not sampler.masks_only:
            lists = _with_known_amounts(lists, known, constraints.fixed)
        recipes, settings = sampler.draw_amounts(lists, streams[1]), self.carried_settings[rows]
        return sampler.finish(lists, recipes, streams[1], max_move, np.zeros(len(rows)), settings)

    def complete(self, rows: Ints, wanted: slice, streams: Iterator[Streams]) -> Recipes:
        """Return one completion of each of the partial recipes `rows[wanted]`.

        The other rows are drawn too, so that the output does not depend on where a run starts or stops.
        """
        sampler = self.sampler
        accepted: list[Recipes] = []
        source = np.full(len(rows), -1)  # the position of each row's completion among the accepted
        failures: dict[int, list[Candidates]] = {}
        pending = np.arange(len(rows))
        failed_rounds = 0
        while (source[wanted] < 0).any():
            if accepted or sampler.is_weighted:
                # The recipes that are still pending share a whole block of candidates.
                slots = np.resize(pending, max(len(rows), 0 if self.grow else sampler.pilot_rows))
            else:
                slots = pending
            round_streams = next(streams)
            # Amounts are moved only for a recipe that a whole block has failed.
            candidates = self._draw(rows[slots], round_streams, sampler.move_limit if failed_rounds else 0.0)
            passed = np.flatnonzero(candidates.passed)
            if sampler.is_weighted:  # the Gumbel-max trick: the largest key is a draw by the weights
                keys = candidates.log_weights + round_streams[1].gumbel(size=len(slots))
                passed = passed[np.argsort(-keys[passed])]
            completed, first = np.unique(slots[passed], return_index=True)
            source[completed] = sum(map(len, accepted)) + np.arange(len(completed))
            accepted.append(sampler.to_recipes(candidates.take(passed[first])))
            pending = np.flatnonzero(source < 0)
            failed_rounds = 0 if len(completed) else failed_rounds + 1
            for slot in np.flatnonzero(source[wanted] < 0)[:1] + wanted.start:
                failures.setdefault(slot, []).append(candidates.take(np.flatnonzero(slots == slot)))
                if failed_rounds >= sampler.patience:
                    raise BurgerctlError(
                        f"partial recipe {rows[slot] + 1} almost never meets the brief: "
                        + describe_obstacle(failures[slot])
                    )
        return Recipes.join(accepted).take(source[wanted])
