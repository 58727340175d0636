"""The members of each @group among some ingredients: the user's groups, and those of the foods."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import fold, positions
from burgerctl.data.recipes import Bools
from burgerctl.design.brief.request import Brief
from burgerctl.food import diets
from burgerctl.food.matching import Food, Matching, like_advice
from burgerctl.food.nutrition import are_foods
from burgerctl.formats.tables.cells.titles import unlabelled
from burgerctl.formats.tables.group_table import read_groups

log = logging.getLogger(__name__)


class Groups:
    """A user's group replaces the built-in one of its name, but for a diet it only adds to it."""

    def __init__(self, brief: Brief, names: Sequence[str], matching: Matching) -> None:
        self._brief, self._ingredients, self._matching = brief, names, matching
        self._own: dict[str, Bools] = {}
        for given in [brief.groups] if isinstance(brief.groups, Mapping) else brief.groups:
            self._add(given if isinstance(given, Mapping) else read_groups(given))

    def _add(self, groups: Mapping[str, Sequence[str]]) -> None:
        names, unknown = self._ingredients, dict[str, None]()
        for group, members in groups.items():
            if isinstance(members, str):
                raise UsageError(f"the members of the group {quote(group)} are a list, not a single string")
            places = [*map(max, positions(members, names), positions(members, unlabelled(names)))]
            satisfied = self._own.setdefault("@" + fold(group).removeprefix("@"), np.zeros(len(names), bool))
            satisfied[[at for at in places if at >= 0]] = True
            unknown |= {quote(name): None for name, at in zip(members, places) if at < 0}
        if unknown:
            log.warning(
                "the groups name ingredients that the model does not know: %s", listing(list(unknown))
            )

    @cached_property
    def _foods(self) -> list[Food]:
        return self._matching.of(self._ingredients)

    @cached_property
    def names(self) -> list[str]:
        is_food = self._matching.own or are_foods(unlabelled(self._ingredients))
        return [
            *dict.fromkeys([*self._own, *(f"@{name}" for name in diets.group_names(self._foods) if is_food)])
        ]

    def __contains__(self, key: str) -> bool:
        return key.startswith("@") and key in self.names

    def _of_foods(self, groups: Sequence[str], asker: str, hidden: bool) -> Bools:
        """Nothing is taken to be outside a group for want of knowing."""
        placed = np.any([np.array([food.groups is not None for food in self._foods]), *self._own.values()], 0)
        placed[[at for at in positions(self._brief.exclude, self._ingredients) if at >= 0]] = True
        if unknown := [self._ingredients[at] for at in np.flatnonzero(~placed).tolist()]:
            raise BurgerctlError(
                f"{asker} does not know what is in {listing(list(map(quote, unknown)))}; "
                f"{like_advice(unknown[0])}; or put them in --groups, or rule them out with --without"
            )
        return np.array([not diets.groups_of(food, hidden=hidden).isdisjoint(groups) for food in self._foods])

    def members(self, key: str, hidden: bool) -> Bools:
        """`hidden` adds the foods that may hold some of it, as mayonnaise does egg."""
        return self._own[key] if key in self._own else self._of_foods([key[1:]], key, hidden)

    def ruled_out(self, diet: str) -> Bools:
        groups = diets.ruled_out(diet)
        own = (
            satisfied for key, satisfied in self._own.items() if diets.WITHIN.get(key[1:], key[1:]) in groups
        )
        out = np.any([self._of_foods(groups, "--diet", hidden=True), *own], 0)
        unchecked = np.array([food.groups is None for food in self._foods]) & ~out
        unchecked[[at for at in positions(self._brief.exclude, self._ingredients) if at >= 0]] = False
        if names := [quote(self._ingredients[at]) for at in np.flatnonzero(unchecked).tolist()]:
            log.warning("--diet allows %s, of which it knows only your --groups", listing(names))
        return out
