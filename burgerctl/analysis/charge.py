"""The net charge of a composition, as a property that `annotate`, `rank` and a brief can use."""

import math
from functools import cache

import msgspec
import numpy as np

from burgerctl.data.laws.charges import ChargeLaw
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.neutrality import textbook_law
from burgerctl.formats.records.basis import units_by_row
from burgerctl.formats.stored.elements import CHARGE, atomic_weights, elements
from burgerctl.formats.tables.property_table import DerivedIndex, Property
from burgerctl.formats.units import basis_of, unit_named

_ROUNDING = 1e-3
"""Amounts of four digits leave less than this share of all the charges, which is given as zero."""


@cache
def law_for_any_element(law: ChargeLaw | None) -> ChargeLaw:
    """A table's law, with the textbook's states for the elements that it lacks; or else the textbook's."""
    textbook = textbook_law(elements())
    if law is None:
        return textbook
    known = {valence.element for valence in law.valences}
    others = (valence for valence in textbook.valences if valence.element not in known)
    return msgspec.structs.replace(law, valences=(*law.valences, *others))


def in_atoms(recipes: Recipes, unit: str = "") -> Recipes:
    """Amounts of elements that are in proportion to their atoms. `unit` holds for records that name none.

    Volumes cannot be converted, and become NaN.
    """
    amounts = recipes.amounts.copy()
    for name, rows in units_by_row(recipes).items():
        if (basis := basis_of(unit_named(name or unit))) in ("mass", "volume"):
            weights = [
                atomic_weights().get(each, np.nan) if basis == "mass" else np.nan for each in recipes.names
            ]
            amounts /= np.where(rows[recipes.rows], np.array(weights)[recipes.indices], 1)
    return recipes.with_amounts(amounts)


def charge_property(law: ChargeLaw | None, unit: str = "") -> Property:
    """The net charge nearest to zero that the oxidation states allow, in elementary charges."""

    def net_charge(recipes: Recipes) -> Floats:
        charges = law_for_any_element(law).charges(in_atoms(recipes, unit))
        net = np.where(charges.are_neutral(_ROUNDING), 0.0, charges.net)
        return np.where(np.isnan(charges.gross), np.nan, net)

    index = DerivedIndex(net_charge, -math.inf, math.inf, takes_recipes=True)
    values = np.zeros((len(elements()), 1))
    return Property(CHARGE, "the table of elements", tuple(elements()), values, built_in=True, index=index)
