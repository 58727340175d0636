"""Completes partial recipes, for `sample --complete`."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.random import Generator

from burgerctl.data.digits import on_grid
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Record
from burgerctl.data.records.nearest import NEAREST_KNOWN
from burgerctl.data.records.results import CAVEATS, predicted_names
from burgerctl.data.settings import codes_of
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.mask import FastMask
from burgerctl.formats.records.templates import EXACT, NEAR, ROUNDED, PartialFormula
from burgerctl.machine.workers import Result
from burgerctl.sampling.candidates import Candidates, describe_obstacle, draw_amounts, finish, to_recipes
from burgerctl.sampling.plan import COMPLETION, SamplingPlan, Streams
from burgerctl.sampling.stream import map_blocks

log = logging.getLogger(__name__)

_SLOW_BLOCK_ROWS = 256


def _with_known_amounts(lists: Recipes, known: Recipes, fixed: Floats | None = None) -> Recipes:
    """`lists`, with the amounts that `known` gives for the same recipes, or else those of `fixed`."""
    n = len(lists.names)
    amounts = np.full(len(lists.indices), np.nan) if fixed is None else fixed[lists.indices]
    has_amount = ~np.isnan(known.amounts)
    entries = np.searchsorted(lists.rows * n + lists.indices, (known.rows * n + known.indices)[has_amount])
    amounts[entries] = known.amounts[has_amount]
    return lists.with_amounts(amounts)


class Completer:
    """Fills in the amounts that partial recipes lack, and with `grow` adds ingredients to them too.

    With a `formula`, its one partial recipe is completed so as to fill that template.
    """

    def __init__(
        self, plan: SamplingPlan, partial: Recipes, grow: bool, formula: PartialFormula | None = None
    ) -> None:
        self.plan, self.grow = plan, grow
        self.formula = None if plan.masks_only else formula
        model, constraints = plan.model, plan.constraints
        self.carried_settings = codes_of(model.setting_ranges, partial)
        self.partial = partial = partial.with_amounts(partial.amounts).over(model.ingredients)
        if grow:
            model.fast_mask("--add-ingredients")
        elif plan.masks_only:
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
        mask = self.plan.model.mask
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

    def _draw(self, rows: Ints, streams: Streams, is_hard: bool) -> Candidates:
        """Draw one candidate for each of these partial recipes.

        If they have proved hard, amounts may be moved, and a formula may have sites that no known one has.
        """
        plan, constraints = self.plan, self.plan.constraints
        known = self.partial.take(rows)
        lists = Recipes.from_masks(known.names, known.masks() | constraints.required)
        if self.grow:
            stage = plan.model.fast_mask("--add-ingredients")
            picks = conditioning.complete(stage, lists, plan.mask_condition, plan.mask_target, streams[0])
            lists = stage.recipes(picks)
        if not plan.masks_only:
            lists = _with_known_amounts(lists, known, constraints.fixed)
        fits = np.ones(len(rows), bool)
        if self.formula and plan.model.has_sites:
            recipes, fits = self._draw_counts(self.formula, lists, streams[1], is_hard)
            if constraints.total is not None:  # The whole formula is scaled, with its given counts.
                lists = lists.with_amounts(lists.look_up(constraints.fixed))
        else:
            recipes = draw_amounts(plan, lists, streams[1], any_shape=is_hard)
            if self.formula and not is_hard:  # Forcing a distant blend onto the template would distort it.
                fits = self.formula.filled(recipes, NEAR, may_scale=True)[1]
        plan = replace(plan, max_move=plan.move_limit if is_hard else 0.0)
        candidates = finish(
            plan, lists, recipes, streams[1], np.zeros(len(rows)), self.carried_settings[rows]
        )
        if self.formula is None:
            return candidates
        is_scaled = self.formula.is_scaled or constraints.total is not None
        fits &= self.formula.filled(candidates.recipes, ROUNDED, is_scaled)[1]
        return replace(candidates, satisfied=candidates.satisfied | {f"the form {self.formula.text}": fits})

    def _draw_counts(
        self, formula: PartialFormula, lists: Recipes, rng: Generator, is_hard: bool
    ) -> tuple[Recipes, Bools]:
        """Counts of atoms beside the template's own, and which of them fill it."""
        if self.plan.constraints.total is not None:
            lists = _with_known_amounts(lists, self.partial.take(np.zeros(len(lists), np.int64)))
        score = self.plan.model.score
        counts = (score.sample_any_shape if is_hard else score.sample)(rng, lists, self.plan.score_target)
        return formula.filled(counts, NEAR if is_hard else EXACT, may_scale=formula.is_ratio)

    def complete(self, rows: Ints, wanted: slice, streams: Iterator[Streams]) -> Recipes:
        """Return one completion of each of the partial recipes `rows[wanted]`.

        The other rows are drawn too, so that the output does not depend on where a run starts or stops.
        """
        plan = self.plan
        accepted: list[Recipes] = []
        source = np.full(len(rows), -1)  # the position of each row's completion among the accepted
        failures: dict[int, list[Candidates]] = {}
        pending = np.arange(len(rows))
        failed_rounds = 0
        while (source[wanted] < 0).any():
            if accepted or plan.is_weighted:
                # The recipes that are still pending share a whole block of candidates.
                slots = np.resize(pending, max(len(rows), 0 if self.grow else plan.pilot_rows))
            else:
                slots = pending
            round_streams = next(streams)
            # Amounts are moved only for a recipe that a whole block has failed.
            candidates = self._draw(rows[slots], round_streams, is_hard=failed_rounds > 0)
            passed = np.flatnonzero(candidates.passed)
            if plan.is_weighted:  # the Gumbel-max trick: the largest key is a draw by the weights
                keys = candidates.log_weights + round_streams[1].gumbel(size=len(slots))
                passed = passed[np.argsort(-keys[passed])]
            completed, first = np.unique(slots[passed], return_index=True)
            source[completed] = sum(map(len, accepted)) + np.arange(len(completed))
            accepted.append(to_recipes(plan, candidates.take(passed[first])))
            pending = np.flatnonzero(source < 0)
            failed_rounds = 0 if len(completed) else failed_rounds + 1
            for slot in np.flatnonzero(source[wanted] < 0)[:1] + wanted.start:
                failures.setdefault(slot, []).append(candidates.take(np.flatnonzero(slots == slot)))
                if failed_rounds >= plan.patience:
                    raise BurgerctlError(
                        f"partial recipe {rows[slot] + 1} almost never meets the brief: "
                        + describe_obstacle(failures[slot])
                    )
        return Recipes.join(accepted).take(source[wanted])


def _merge_records(partial: Record, completed: Record) -> Record:
    """A partial record with its completion laid over it. Settings that the model does not know are kept."""
    carried = partial.get("settings")
    if isinstance(carried, dict) and "settings" in completed:
        known = set(map(fold, completed["settings"]))
        unknown = {name: value for name, value in carried.items() if fold(name) not in known}
        completed = completed | {"settings": unknown | completed["settings"]}
    return partial | completed


def completions(
    completer: Completer, partial: Recipes, n: int, start: int, stop: int, encode: Callable[[Recipes], Result]
) -> Iterator[Result]:
    """Yield the completions `start` to `stop` of n in batches, each passed through `encode` on a worker.

    Number i completes the partial recipe i modulo their count, and keeps the other keys of its record.
    """
    plan = completer.plan
    is_slow = completer.grow or completer.formula or plan.constraints.bounds or plan.is_weighted
    size = _SLOW_BLOCK_ROWS if is_slow else plan.block_rows
    # Properties, predictions and steps describe a recipe as it was, and an id cannot serve twice.
    stale = {"properties", "failed", "censored", "step", NEAREST_KNOWN} | (
        {"id"} if n > len(partial) else set()
    )
    stale |= {"predictions", *CAVEATS} if predicted_names(partial) else set()

    def work(block: int, wanted: slice) -> Result:
        rows = np.arange(block * size, (block + 1) * size) % len(partial)
        partial_records = (
            {"id": i} | {key: value for key, value in record.items() if key not in stale}
            for i, record in enumerate(partial.take(rows[wanted]), block * size + wanted.start)
        )
        completed = completer.complete(rows, wanted, (plan.streams(COMPLETION, block, k) for k in count()))
        records = [_merge_records(*pair) for pair in zip(partial_records, completed)]
        return encode(replace(completed, records=records))

    return map_blocks(plan, size, start, stop, work)
