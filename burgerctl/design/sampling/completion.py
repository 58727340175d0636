"""`sample --complete`: partial recipes in, whole ones out."""

from collections.abc import Iterator

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.settings import codes_of
from burgerctl.data.steps import on_grid
from burgerctl.design.sampling.candidates import Candidates, CandidateSampler, Streams, obstacle
from burgerctl.engine.fast import conditioning


def with_known(lists: Recipes, known: Recipes, fixed: Floats | None = None) -> Recipes:
    """`lists`, with the amounts that `known` gives for the same recipes, or else those of `fixed`."""
    n = len(lists.names)
    amounts = np.full(len(lists.indices), np.nan) if fixed is None else fixed[lists.indices]
    given = ~np.isnan(known.amounts)
    at = np.searchsorted(lists.rows * n + lists.indices, (known.rows * n + known.indices)[given])
    amounts[at] = known.amounts[given]
    return lists.with_amounts(amounts)


class Completer:
    def __init__(self, drafter: CandidateSampler, partial: Recipes, grow: bool) -> None:
        self.drafter, self.grow = drafter, grow
        model, constraints = drafter.model, drafter.constraints
        self.own = codes_of(model.setting_ranges, partial)
        self.partial = partial = partial.with_amounts(partial.amounts).over(model.ingredients)
        if grow:
            model.fast_mask("--add-ingredients")
        elif drafter.masks_only:
            raise UsageError("--complete with --masks-only has nothing to fill in; add --add-ingredients")
        if not np.isnan(partial.amounts).all():
            model.fast_mask("completing a recipe that has amounts")
        if not grow and not constraints.required.any() and not partial.sizes.all():
            empty = np.argmin(partial.sizes) + 1
            raise BurgerctlError(f"partial recipe {empty} is empty; --add-ingredients would fill it")
        steps = constraints.step_sizes[partial.indices]
        clashes = {
            "is ruled out by the brief": constraints.banned[partial.indices],
            "has another amount in the brief": np.abs(constraints.fixed[partial.indices] - partial.amounts)
            > 0,
            "has an amount that is no multiple of its --step": (steps > 0)
            & ~np.isnan(partial.amounts)
            & ~on_grid(partial.amounts, np.where(steps > 0, steps, 1)),
            "has a negative amount": partial.amounts < 0,
        }
        for problem, entries in clashes.items():
            for entry in np.flatnonzero(entries)[:1]:
                name = quote(partial.names[partial.indices[entry]])
                raise BurgerctlError(f"partial recipe {partial.rows[entry] + 1}: {name} {problem}")

    def _draft(self, rows: Ints, streams: Streams, reach: float) -> Candidates:
        drafter, constraints = self.drafter, self.drafter.constraints
        known = self.partial.take(rows)
        lists = Recipes.from_masks(known.names, known.masks() | constraints.required)
        if self.grow:
            stage = drafter.model.fast_mask("--add-ingredients")
            lists = stage.recipes(
                conditioning.complete(stage, lists, drafter.given, drafter.mask_aim, streams[0])
            )
        return drafter.weigh(
            lists if drafter.masks_only else with_known(lists, known, constraints.fixed),
            streams[1:],
            reach,
            self.own[rows],
        )

    def complete(self, rows: Ints, wanted: slice, streams: Iterator[Streams]) -> Recipes:
        """One completion of each of `rows[wanted]`. The other rows take part, so that cuts change no byte."""
        source = np.full(len(rows), -1)
        accepted: list[Recipes] = []
        tried: dict[int, list[Candidates]] = {}
        short, idle = np.arange(len(rows)), 0
        while (source[wanted] < 0).any():
            # The recipes that are still short share a whole block of candidates.
            slots = np.resize(short, max(len(rows), 0 if self.grow else self.drafter.model.mask.block_rows))
            slots = slots if accepted or self.drafter.is_weighted else short
            # Amounts are moved only for a recipe that a whole block has failed.
            drafts = self._draft(rows[slots], pair := next(streams), self.drafter.farthest * (idle > 0))
            passed = np.flatnonzero(drafts.passed)
            if self.drafter.is_weighted:  # the largest of these keys is a draw in proportion to the weights
                passed = passed[np.argsort(-(drafts.log_weights + pair[1].gumbel(size=len(slots)))[passed])]
            done, first = np.unique(slots[passed], return_index=True)
            source[done] = sum(map(len, accepted)) + np.arange(len(done))
            accepted.append(self.drafter.recipes(drafts.take(passed[first])))
            short, idle = np.flatnonzero(source < 0), 0 if len(done) else idle + 1
            for slot in np.flatnonzero(source[wanted] < 0)[:1] + wanted.start:
                tried.setdefault(slot, []).append(drafts.take(np.flatnonzero(slots == slot)))
                if idle >= self.drafter.patience:
                    raise BurgerctlError(
                        f"partial recipe {rows[slot] + 1} almost never meets the brief: "
                        + obstacle(tried[slot])
                    )
        return Recipes.join(accepted).take(source[wanted])
