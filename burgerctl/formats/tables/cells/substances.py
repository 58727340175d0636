"""Ingredients whose names are chemical formulas, and which therefore have a molar mass."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from burgerctl.data.errors import BurgerctlError
from burgerctl.formats.stored.elements import atomic_weights
from burgerctl.formats.tables.cells.formula import DESIGNATION, parse_formula
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.units import Unit, basis_of, factor, in_base_units

_ABBREVIATION = re.compile(r"[A-Z]{2,}|[A-Z][a-z]?1|[A-Z][a-z]?\s*[0-9]{3,}|[0-9]+\s*[A-Z][a-z]?")
"""PVC, OPC, C1 and P123 spell elements, and are no formulas."""
_IN_CAPITALS = ("BN", "CO", "HCN", "HF", "HI", "KCN", "KF", "KI", "KOH", "KSCN", "NO", "WC")
"""These are formulas, although they have neither a count nor a small letter."""


def is_formula(text: str) -> bool:
    with suppress(BurgerctlError):
        return bool(parse_formula(text))
    return False


@lru_cache(maxsize=8192)
def atoms_in(name: str) -> dict[str, float] | None:
    """The count of each element in an ingredient, or None unless its name is an element or a formula."""
    text = parse_title(name).short
    if _ABBREVIATION.fullmatch(text) and text not in _IN_CAPITALS:
        return None
    try:
        atoms, interpretation = parse_formula(text)
    except BurgerctlError:
        return None
    return None if interpretation == DESIGNATION else atoms


def are_formulas(names: Sequence[str]) -> bool:
    return bool(names) and all(map(atoms_in, names))


def per_mole(name: str, basis: str | None) -> float | None:
    """The grams, the moles or the moles of atoms in one mole of an ingredient, if its name tells them."""
    atoms = atoms_in(name)
    if atoms is None or basis not in ("mass", "moles", "atoms"):
        return None
    if basis == "mass":
        return sum(atomic_weights()[element] * count for element, count in atoms.items())
    return sum(atoms.values()) if basis == "atoms" else 1.0


def factor_for(name: str, unit: Unit, target: Unit) -> float | None:
    """The number of `target` in one `unit` of this ingredient, whatever else its recipe holds, or None."""
    if (ratio := factor(unit, target)) is not None:
        return ratio
    sizes = in_base_units(unit), in_base_units(target)
    if sizes[0] is None or sizes[1] is None or unit.denominator != target.denominator:
        return None
    before, after = per_mole(name, basis_of(unit)), per_mole(name, basis_of(target))
    return None if before is None or after is None else sizes[0] / before * after / sizes[1]
