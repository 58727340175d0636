"""The shipped tables of the elements: their electronegativities, weights and groups."""

import csv
from collections.abc import Sequence
from functools import cache

from burgerctl.formats.stored import shipped

CHARGE = "charge"
"""The name of the net charge among a record's properties."""
_UNKNOWN_ELECTRONEGATIVITY = 1.15
"""The table has none for some of the f block, whose others lie near this."""


@cache
def electronegativities() -> dict[str, float]:
    """That of each element up to curium by its symbol, and of deuterium, from mendeleev."""
    with (shipped.RECIPES / "elements.csv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file)
        return {row["element"]: float(row["electronegativity"] or _UNKNOWN_ELECTRONEGATIVITY) for row in rows}


@cache
def atomic_weights() -> dict[str, float]:
    """The grams in a mole of each element, and of deuterium."""
    with (shipped.RECIPES / "atomic-weights.csv").open(encoding="utf-8") as file:
        return {symbol: float(weight) for symbol, weight in list(csv.reader(file))[1:]}


@cache
def element_groups() -> dict[str, frozenset[str]]:
    """The members of each group, such as `lanthanide`."""
    with (shipped.RECIPES / "element-groups.csv").open(encoding="utf-8") as file:
        return {row["group"]: frozenset(row["elements"].split()) for row in csv.DictReader(file)}


def are_elements(names: Sequence[str]) -> bool:
    return bool(names) and all(len(name) <= 2 and name in electronegativities() for name in names)
