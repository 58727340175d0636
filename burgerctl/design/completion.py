"""`sample --complete`: partial recipes in, whole ones out."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.design.candidates import Drafter, Drafts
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
    def __init__(self, drafter: Drafter, partial: Recipes, grow: bool) -> None:
        self.drafter, self.grow = drafter, grow
        model, terms = drafter.model, drafter.terms
        self.partial = partial = partial.with_amounts(partial.amounts).over(model.ingredients)
        if grow:
            model.fast_mask("--add-ingredients")
        elif drafter.masks_only:
            raise UsageError("--complete with --masks-only has nothing to fill in; add --add-ingredients")
        if not np.isnan(partial.amounts).all():
            model.fast_mask("completing a recipe that has amounts")
        if not grow and not terms.required.any() and not partial.sizes.all():
            empty = np.argmin(partial.sizes) + 1
            raise BurgerctlError(f"partial recipe {empty} is empty; --add-ingredients would fill it")
        clashes = {
            "is ruled out by the brief": terms.banned[partial.indices],
            "has another amount in the brief": np.abs(terms.fixed[partial.indices] - partial.amounts) > 0,
            "has a negative amount": partial.amounts < 0,
        }
        for problem, entries in clashes.items():
            for entry in np.flatnonzero(entries)[:1]:
                name = quote(partial.names[partial.indices[entry]])
                raise BurgerctlError(f"partial recipe {partial.rows[entry] + 1}: {name} {problem}")

    def _draft(self, rows: Ints, streams: tuple[Generator, Generator]) -> Drafts:
        drafter, terms = self.drafter, self.drafter.terms
        known = self.partial.take(rows)
        lists = Recipes.from_masks(known.names, known.masks() | terms.required)
        if self.grow:
            stage = drafter.model.fast_mask("--add-ingredients")
            lists = stage.recipes(
                conditioning.complete(stage, lists, terms.banned, drafter.mask_aim, streams[0])
            )
        return drafter.weigh(
            lists if drafter.masks_only else with_known(lists, known, terms.fixed), streams[1:]
        )

    def complete(self, rows: Ints, wanted: slice, streams: Iterator[tuple[Generator, Generator]]) -> Recipes:
        """One completion of each of `rows[wanted]`. The other rows take part, so that cuts change no byte."""
        source = np.full(len(rows), -1)
        accepted: list[Recipes] = []
        tried: dict[int, list[Drafts]] = {}
        short, idle = np.arange(len(rows)), 0
        while (source[wanted] < 0).any():
            # The recipes that are still short share a whole block of candidates.
            slots = np.resize(short, max(len(rows), 0 if self.grow else self.drafter.model.mask.block_rows))
            slots = slots if accepted else short
            drafts = self._draft(rows[slots], next(streams))
            passed = np.flatnonzero(drafts.passed)
            done, first = np.unique(slots[passed], return_index=True)
            source[done] = sum(map(len, accepted)) + np.arange(len(done))
            accepted.append(drafts.recipes.take(passed[first]))
            short, idle = np.flatnonzero(source < 0), 0 if len(done) else idle + 1
            for slot in np.flatnonzero(source[wanted] < 0)[:1] + wanted.start:
                own = np.flatnonzero(slots == slot)
                mine = Drafts(
                    drafts.recipes.take(own), {text: held[own] for text, held in drafts.held.items()}
                )
                tried.setdefault(slot, []).append(mine)
                if idle >= self.drafter.patience:
                    raise BurgerctlError(
                        f"partial recipe {rows[slot] + 1} almost never meets the brief: "
                        + self.drafter.obstacle(tried[slot])
                    )
        return Recipes.join(accepted).take(source[wanted])
