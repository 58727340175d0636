"""The --total and --unit of `convert`, and the one scale on which compounds are compared."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from burgerctl.data.digits import significant, to_total, with_unit
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import ExperimentTable
from burgerctl.data.recipes import Recipes
from burgerctl.formats.records.basis import (
    DIGITS,
    UnitConverter,
    labels_of,
    units_by_row,
    with_stated_unit,
    without_false_labels,
)
from burgerctl.formats.records.weighing import weighed, with_balance
from burgerctl.formats.stored.elements import are_elements
from burgerctl.formats.tables.cells.substances import are_formulas
from burgerctl.formats.units import ATOMS, Unit, basis_of, in_base_units, unit_at_total, unit_named

_USUAL_SIZE = 100.0
"""Without --total, shares and formulas become a batch of this many of the unit."""


def _scaled_to(recipes: Recipes, total: float) -> Recipes:
    """Scale each recipe to this sum. Its unit becomes one that keeps its basis."""
    scaled = to_total(with_stated_unit(recipes), total)
    labels = {name: unit_at_total(unit_named(name), total) for name in scaled.units()}
    if not labels:
        return scaled
    records = (r | {"unit": str(labels[r["unit"]])} if r.get("unit") in labels else r for r in scaled)
    return without_false_labels(scaled.with_keys(records), next(iter(labels.values())))


def _require_a_basis(unstated: Recipes, target: Unit, total: float | None) -> None:
    """Refuse to give a unit to chemicals that name none, where it may be meant as a conversion."""
    names = unstated.used_names()
    if not unstated.has_amounts or any(labels_of(tuple(names))):
        return
    may_be_formulas = basis_of(target) in ("mass", "volume") and are_elements(names)
    if may_be_formulas or (total is not None and in_base_units(target) and are_formulas(names)):
        raise BurgerctlError(
            "these amounts name no unit, so they may be by weight or by moles; first say which, with "
            "`convert --unit atoms` for formulas, or `convert TABLE --unit wt%` or `--unit mol%`"
        )


def _in_unit(batch: Recipes, name: str, total: float | None) -> Recipes:
    target = unit_named(name)
    batch = with_stated_unit(batch) if total is not None else batch
    by_unit = units_by_row(batch)
    if "" in by_unit:
        _require_a_basis(batch.take(np.flatnonzero(by_unit[""])), target, total)
    units = [unit_named(each) for each in by_unit if each]
    if basis_of(target) is None:  # A plain % or a word of the user's own only names what the sum is of.
        if total is not None and (target.kind is None or any(unit.kind is None for unit in units)):
            return with_unit(to_total(batch, total), name)
        if target.kind == "share" and units and (basis := basis_of(units[0])):
            name = str(target.of_basis(basis))
    if total is not None and in_base_units(target):
        return to_total(weighed(batch, name, total), total)
    if total is not None:
        return with_unit(to_total(UnitConverter(name, total)(batch), total), name)
    if not in_base_units(target) or target.denominator or any(unit.denominator for unit in units):
        return with_unit(UnitConverter(name)(batch), name)
    return with_unit(with_balance(batch, UnitConverter(name, _USUAL_SIZE)(batch), _USUAL_SIZE), name)


def rescaled(batches: Iterable[Recipes], total: float | None, unit: str | None) -> Iterator[Recipes]:
    """Apply the --total and --unit of `convert`, which change each recipe's sum and its unit."""
    for batch in batches:
        if unit is not None:
            yield _in_unit(batch, unit, total)
        else:
            yield batch if total is None else _scaled_to(batch, total)


class FirstUnit:
    """Converts batches to the first unit that any of them names, so that their amounts compare."""

    def __init__(self) -> None:
        self._converter = UnitConverter("")

    def __call__(self, batch: Recipes) -> Recipes:
        if not self._converter.unit and (units := batch.units()):
            self._converter = UnitConverter(units[0])
        return self._converter(batch)


def formulas_at(recipes: Recipes, total: float) -> Recipes:
    """Formulas with each scaled to this many atoms, so that a compound has one spelling. Others stay."""
    if recipes.units() != [ATOMS.symbol] or not (recipes.amounts > 0).all():
        return recipes
    amounts = significant(recipes.amounts * total / recipes.sum_rows(recipes.amounts)[recipes.rows], DIGITS)
    return with_unit(replace(recipes, amounts=amounts), str(unit_at_total(ATOMS, total)))


def with_formulas_at(table: ExperimentTable, total: float = 100.0) -> ExperimentTable:
    """The table and its related campaigns, with `formulas_at` applied to their recipes."""
    related = tuple(replace(each, table=with_formulas_at(each.table, total)) for each in table.related)
    return replace(table, recipes=formulas_at(table.recipes, total), related=related)


def comparable(recipes: Recipes) -> Recipes:
    """The amounts that a distance is taken between, in which CdTe, Cd0.5Te0.5 and Cd2Te2 are equal.

    Formulas count by their atomic percentages, and so do elements without a unit.
    """
    by_unit = units_by_row(recipes)
    is_formula = by_unit.get(ATOMS.symbol, np.zeros(len(recipes), bool))
    if "" in by_unit and are_elements(recipes.names):
        is_formula = is_formula | by_unit[""]
    sums = recipes.sum_rows(np.abs(recipes.amounts))
    factors = np.divide(100, sums, out=np.ones(len(sums)), where=is_formula & (sums > 0))
    return replace(recipes, amounts=recipes.amounts * factors[recipes.rows], records=None)
