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
from burgerctl.formats.labels import LabelledNames, unlabelled
from burgerctl.formats.tables.group_table import read_groups

log = logging.getLogger(__name__)


class Groups:
    """The @groups that a brief can name, and their members.

    A user's group replaces the built-in one of the same name, but for a diet it only adds to it.
    """

    def __init__(self, brief: Brief, names: Sequence[str], matching: Matching) -> None:
        self._brief, self._ingredients, self._matching = brief, names, matching
        self._user_groups: dict[str, Bools] = {}
        for source in [brief.groups] if isinstance(brief.groups, Mapping) else brief.groups:
            self._add(source if isinstance(source, Mapping) else read_groups(source))

    def _add(self, groups: Mapping[str, Sequence[str]]) -> None:
        names = self._ingredients
        unknown: dict[str, None] = {}
        for group, members in groups.items():
            if isinstance(members, str):
                raise UsageError(f"the members of the group {quote(group)} are a list, not a single string")
            indices = list(map(LabelledNames(names).position, members))
            key = "@" + fold(group).removeprefix("@")
            is_member = self._user_groups.setdefault(key, np.zeros(len(names), bool))
            is_member[[index for index in indices if index is not None]] = True
            unknown |= {quote(name): None for name, index in zip(members, indices) if index is None}
        if unknown:
            log.warning(
                "the groups name ingredients that the model does not know: %s", listing(list(unknown))
            )

    @cached_property
    def _foods(self) -> list[Food]:
        return self._matching.of(self._ingredients)

    @cached_property
    def names(self) -> list[str]:
        """The user's groups, and then the built-in ones if the ingredients are foods. Each starts with @."""
        is_food = self._matching.own or are_foods(unlabelled(self._ingredients))
        built_in = [f"@{name}" for name in diets.group_names(self._foods) if is_food]
        return list(dict.fromkeys([*self._user_groups, *built_in]))

    def __contains__(self, key: str) -> bool:
        return key.startswith("@") and key in self.names

    def _excluded(self) -> list[int]:
        """Return the positions of the ingredients that --without names."""
        return [index for index in positions(self._brief.exclude, self._ingredients) if index >= 0]

    def _built_in_members(self, groups: Sequence[str], needed_by: str, hidden: bool) -> Bools:
        """Mark the ingredients that belong to any of these built-in groups.

        An ingredient whose groups are unknown is an error, instead of being taken for a non-member.
        """
        is_known_food = np.array([food.groups is not None for food in self._foods])
        classified = np.any([is_known_food, *self._user_groups.values()], 0)
        classified[self._excluded()] = True
        if unknown := [self._ingredients[index] for index in np.flatnonzero(~classified).tolist()]:
            raise BurgerctlError(
                f"{needed_by} does not know what is in {listing(list(map(quote, unknown)))}; "
                f"{like_advice(unknown[0])}; or put them in --groups, or rule them out with --without"
            )
        return np.array([not diets.groups_of(food, hidden=hidden).isdisjoint(groups) for food in self._foods])

    def members(self, key: str, hidden: bool) -> Bools:
        """Mark a group's members. `hidden` adds foods that may hold some of it, as mayonnaise does egg."""
        return (
            self._user_groups[key]
            if key in self._user_groups
            else self._built_in_members([key[1:]], key, hidden)
        )

    def ruled_out(self, diet: str) -> Bools:
        """Mark the ingredients that a diet forbids."""
        groups = diets.ruled_out(diet)
        user_members = (
            is_member
            for key, is_member in self._user_groups.items()
            if diets.WITHIN.get(key[1:], key[1:]) in groups
        )
        forbidden = np.any([self._built_in_members(groups, "--diet", hidden=True), *user_members], 0)
        unchecked = np.array([food.groups is None for food in self._foods]) & ~forbidden
        unchecked[self._excluded()] = False
        if names := [quote(self._ingredients[index]) for index in np.flatnonzero(unchecked).tolist()]:
            log.warning("--diet allows %s, of which it knows only your --groups", listing(names))
        return forbidden
