"""The @groups of a brief: the user's own, and the built-in ones of foods and of elements."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from functools import cached_property
from typing import cast

import numpy as np

from burgerctl.brief.expressions import unquoted
from burgerctl.brief.request import Brief
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools
from burgerctl.food import matching as food_matching
from burgerctl.food.matching import Food, Matching, like_advice
from burgerctl.food.nutrition import are_foods
from burgerctl.formats.labels import LabelledNames, unlabelled
from burgerctl.formats.records.formulas import elements_in
from burgerctl.formats.stored.elements import element_groups

log = logging.getLogger(__name__)

_PIECES_OF_A_NAME = 12


def split_names(text: str, is_known: Callable[[str], bool]) -> Iterator[str]:
    """Yield the names of a comma-separated list. A known name may hold commas, and the longest wins."""
    pieces = re.findall(r"(?:`[^`]*`|[^,])+", text)
    if is_known(text):
        pieces = [text]
    while pieces:
        longest_first = range(min(len(pieces), _PIECES_OF_A_NAME), 1, -1)
        count = next((k for k in longest_first if is_known(",".join(pieces[:k]))), 1)
        if name := ",".join(pieces[:count]).strip():
            yield name
        pieces = pieces[count:]


class Groups:
    """The @groups that a brief can name, and their members.

    A user's group replaces the built-in one of the same name, but for a diet it only adds to it.
    """

    def __init__(self, brief: Brief, names: Sequence[str], matching: Matching) -> None:
        self._brief, self._ingredients, self._matching = brief, names, matching
        self._user_groups: dict[str, Bools] = {}
        for groups in cast(Sequence[Mapping[str, Sequence[str]]], brief.groups):
            self._add(groups)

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
    def _elements(self) -> list[frozenset[str] | None]:
        return list(map(elements_in, unlabelled(self._ingredients)))

    @property
    def has_formulas(self) -> bool:
        """Whether any ingredient is named by its element or its formula."""
        return any(self._elements)

    @cached_property
    def names(self) -> list[str]:
        """The user's groups, and then the built-in ones that suit the ingredients. Each starts with @."""
        built_in = list(element_groups()) if self.has_formulas else []
        if self._matching.own or are_foods(unlabelled(self._ingredients)):
            built_in = [*food_matching.group_names(self._foods), *built_in]
        return list(dict.fromkeys([*self._user_groups, *(f"@{name}" for name in built_in)]))

    def __contains__(self, key: str) -> bool:
        return key.startswith("@") and key in self.names

    @cached_property
    def _excluded(self) -> Bools:
        """Marks the ingredients that --without names, themselves or by a group of the user's."""
        position = LabelledNames(self._ingredients).position
        excluded = np.zeros(len(self._ingredients), bool)
        for text in self._brief.exclude:
            for name in map(unquoted, split_names(text, lambda name: position(name) is not None)):
                if (index := position(name)) is not None:
                    excluded[index] = True
                excluded |= self._user_groups.get(fold(name), False)
        return excluded

    def holding(self, symbols: Set[str]) -> Bools:
        """Mark the ingredients whose formulas have any of these elements."""
        return np.array([not symbols.isdisjoint(elements or ()) for elements in self._elements], bool)

    def all_holding(self, symbols: Set[str], needed_by: str) -> Bools:
        """As `holding`, but an ingredient that is no formula is an error, since it may hold any element."""
        members = self.holding(symbols)
        is_unknown = np.array([elements is None for elements in self._elements])
        names = unlabelled(self._ingredients)
        if all(map(str.isupper, names)):  # In a table of capitals, PB3O4 is no compound of P and B.
            capitals = [symbol.upper() for symbol in symbols]
            is_unknown |= ~members & [any(symbol in name for symbol in capitals) for name in names]
        if unknown := [quote(names[index]) for index in np.flatnonzero(is_unknown & ~self._excluded)]:
            raise BurgerctlError(
                f"{needed_by} does not know which elements are in {listing(unknown)}; name each by its "
                "formula, rule it out with --without, or list the ingredients that you mean in --groups"
            )
        return members

    def _food_members(self, groups: Sequence[str], needed_by: str, hidden: bool) -> Bools:
        """Mark the ingredients that belong to any of these built-in groups of foods.

        An ingredient whose groups are unknown is an error, instead of being taken for a non-member.
        """
        is_known_food = np.array([food.groups is not None for food in self._foods])
        classified = np.any([is_known_food, self._excluded, *self._user_groups.values()], 0)
        if unknown := [self._ingredients[index] for index in np.flatnonzero(~classified).tolist()]:
            raise BurgerctlError(
                f"{needed_by} does not know what is in {listing(list(map(quote, unknown)))}; "
                f"{like_advice(unknown[0])}; or put them in --groups, or rule them out with --without"
            )
        return np.array(
            [not food_matching.groups_of(food, hidden=hidden).isdisjoint(groups) for food in self._foods]
        )

    def members(self, key: str, hidden: bool) -> Bools:
        """Mark a group's members. `hidden` adds foods that may hold some of it, as mayonnaise does egg."""
        if key in self._user_groups:
            return self._user_groups[key]
        if key[1:] in element_groups() and self.has_formulas:
            return self.all_holding(element_groups()[key[1:]], key)
        return self._food_members([key[1:]], key, hidden)

    def elements_of(self, key: str) -> frozenset[str]:
        """The elements of a built-in group that no group of the user's replaces. Any other has none."""
        is_built_in = key.startswith("@") and key not in self._user_groups
        return element_groups().get(key[1:], frozenset()) if is_built_in else frozenset()

    def ruled_out(self, diet: str) -> Bools:
        """Mark the ingredients that a diet forbids."""
        groups = food_matching.ruled_out(diet)
        user_members = (
            is_member
            for key, is_member in self._user_groups.items()
            if food_matching.WITHIN.get(key[1:], key[1:]) in groups
        )
        forbidden = np.any([self._food_members(groups, "--diet", hidden=True), *user_members], 0)
        unchecked = np.array([food.groups is None for food in self._foods]) & ~forbidden & ~self._excluded
        if names := [quote(self._ingredients[index]) for index in np.flatnonzero(unchecked).tolist()]:
            log.warning("--diet allows %s, of which it knows only your --groups", listing(names))
        return forbidden
