"""The shipped tables of the elements' oxidation states and weights, which `recipes/elements.py` writes."""

import csv
from collections.abc import Sequence
from functools import cache

from burgerctl.formats.stored import shipped
from burgerctl.laws.neutrality import Element

CHARGE = "charge"
"""The name of the net charge among a record's properties."""
_UNKNOWN_ELECTRONEGATIVITY = 1.15
"""The table has none for some of the f block, whose others lie near this."""


@cache
def elements() -> dict[str, Element]:
    """Each element up to curium by its symbol, and deuterium."""
    with (shipped.RECIPES / "oxidation-states.csv").open(encoding="utf-8") as file:
        return {
            symbol: Element(
                float(electronegativity or _UNKNOWN_ELECTRONEGATIVITY),
                tuple(map(int, main.split())),
                tuple(map(int, other.split())),
                is_transition_metal == "yes",
            )
            for symbol, electronegativity, main, other, is_transition_metal in list(csv.reader(file))[1:]
        }


@cache
def atomic_weights() -> dict[str, float]:
    """The grams in a mole of each element, and of deuterium."""
    with (shipped.RECIPES / "atomic-weights.csv").open(encoding="utf-8") as file:
        return {symbol: float(weight) for symbol, weight in list(csv.reader(file))[1:]}


def are_elements(names: Sequence[str]) -> bool:
    return bool(names) and all(len(name) <= 2 and name in elements() for name in names)
