"""Amounts of elements as counts of atoms."""

import numpy as np

from burgerctl.data.recipes import Recipes
from burgerctl.formats.records.basis import units_by_row
from burgerctl.formats.stored.elements import atomic_weights
from burgerctl.formats.units import basis_of, unit_named


def counts_atoms(unit: str) -> bool:
    """Whether amounts of elements in this unit are in proportion to their atoms."""
    return basis_of(unit_named(unit)) not in ("mass", "volume")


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
