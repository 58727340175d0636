"""The oxidation states of a table's elements, and the net charge of a composition under them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from burgerctl.data.errors import listing
from burgerctl.data.recipes import Bools, Floats, Recipes

ANIONS = {"F": -1, "O": -2, "Cl": -1, "N": -3, "Br": -1, "I": -1, "S": -2, "Se": -2}
"""The elements that make a compound ionic, from the most electronegative, each with its state as an anion."""
MIN_ANION_SHARE = 0.1
"""With a smaller share of the atoms, such an element is a dopant or an impurity."""
TOLERANCE = 0.01
"""A measured composition is neutral if its net charge is within this share of all its charges."""
_FOLLOWING, _LEADING, _PRINCIPAL = range(3)


class Element(NamedTuple):
    """What is known of an element from mendeleev: its `main` oxidation states, and the `other` ones."""

    electronegativity: float
    main: tuple[int, ...]
    other: tuple[int, ...]
    is_transition_metal: bool


class Valence(msgspec.Struct, frozen=True):
    """An element's least and greatest mean oxidation state.

    Of the elements of mixed valence in a compound, one takes up the difference first, as copper does before
    bismuth. It has its `leading` range, and the others have their `following` one.
    """

    element: str
    leading: tuple[float, float]
    following: tuple[float, float]


class Charges(NamedTuple):
    """The least and the greatest oxidation state of each entry of some recipes, and their charges."""

    low: Floats
    high: Floats
    net: Floats
    """Each recipe's net charge nearest to zero that the states allow. That of an exempt recipe is zero."""
    gross: Floats
    """The sum of each recipe's charges, regardless of their signs."""

    def are_neutral(self, tolerance: float = TOLERANCE) -> Bools:
        return abs(self.net) <= tolerance * self.gross


class ChargeLaw(msgspec.Struct, frozen=True):
    """The law that a compound of one of these `anions` has no net charge.

    The earlier of two `valences` leads. `neutral_share` is that of the table's ionic rows.
    """

    valences: tuple[Valence, ...]
    anions: tuple[str, ...]
    exempts_alloys: bool = True
    """It is false for a table of ionic compounds alone, where a list without an anion is no recipe."""
    neutral_share: float | None = None
    hosts: tuple[str, ...] | None = None
    """The elements that the table has with a mere trace of an anion. Among others, a trace is too little of
    it, as in a cuprate whose count of oxygen was left out. None stands for all elements."""

    def are_ionic(self, recipes: Recipes) -> Bools:
        return self._are_ionic(recipes, *principal_anions(recipes))

    def _are_ionic(self, recipes: Recipes, is_principal: Bools, has_anion: Bools) -> Bools:
        is_listed = np.array([name in self.anions for name in recipes.names], bool)
        is_ionic = recipes.sum_rows(is_principal & recipes.look_up(is_listed)) > 0
        if self.hosts is None:
            return is_ionic & has_anion
        is_host = np.array([name in self.hosts for name in recipes.names], bool)
        return is_ionic & (has_anion | (recipes.sum_rows(recipes.look_up(is_host)) == 0))

    def charges(self, recipes: Recipes) -> Charges:
        """An ingredient that the law does not know gives NaN."""
        xp = recipes.xp
        ranks, states = _tables(self, recipes.names)
        is_principal, has_anion = principal_anions(recipes)
        roles = xp.where(is_principal, _PRINCIPAL, recipes.least(recipes.look_up(ranks)) * _LEADING)
        cells = roles * len(recipes.names) + recipes.indices
        low, high = (xp.asarray(ends).take(cells) for ends in states)
        least, most = (recipes.sum_rows(ends * recipes.amounts) for ends in (low, high))
        net = xp.maximum(least, 0) + xp.minimum(most, 0)
        if self.exempts_alloys:
            net = xp.where(self._are_ionic(recipes, is_principal, has_anion), net, 0)
        return Charges(low, high, net, recipes.sum_rows(xp.abs(low + high) / 2 * recipes.amounts))

    def description(self, subject: str) -> str:
        """What the law is, for the user. `subject` says what is made to obey it."""
        ranges = [(each.element, *each.leading) for each in self.valences]
        mixed = [f"{name} {low:g} to {high:g}" for name, low, high in ranges if low < high]
        share = (
            "the base model's" if self.neutral_share is None else f"{self.neutral_share:.0%} of the data's"
        )
        parts = [f"{share} compounds of {', '.join(self.anions)} are neutral"]
        if mixed:
            parts.append(f", with the mixed valences {listing(mixed, 5)}")
        parts.append(f". So {subject} are neutral too")
        if self.exempts_alloys:
            parts.append(", but for alloys and other compounds")
        return "".join(parts) + "; --no-patterns lifts that"


@lru_cache(maxsize=8)
def _tables(law: ChargeLaw, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Each name's rank, and its states as (least or greatest, role, names)."""
    known = {each.element: (rank, each) for rank, each in enumerate(law.valences)}
    ranks, states = np.full(len(names), np.inf), np.full((2, 3, len(names)), np.nan)
    for index, name in enumerate(names):
        states[:, _PRINCIPAL, index] = ANIONS.get(name, 0)
        if name in known:
            ranks[index], valence = known[name]
            states[:, _FOLLOWING, index], states[:, _LEADING, index] = valence.following, valence.leading
    return ranks, states


def principal_anions(recipes: Recipes) -> tuple[Bools, Bools]:
    """Marks the entries that are their recipe's principal anion, and the recipes where that is no mere trace.

    It is the most electronegative of the `ANIONS` that has its least share, or else of all that are there.
    """
    order = list(ANIONS)
    ranks = recipes.look_up(
        np.array([order.index(n) if n in ANIONS else np.inf for n in recipes.names], float)
    )
    is_trace = ~(recipes.amounts >= MIN_ANION_SHARE * recipes.sum_rows(recipes.amounts)[recipes.rows])
    is_principal = recipes.least(ranks + len(order) * is_trace) & (ranks < np.inf)
    return is_principal, recipes.sum_rows(is_principal & ~is_trace) > 0
