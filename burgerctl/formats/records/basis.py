"""Converting amounts between units, and between the bases of atoms, moles, mass and volume.

A conversion that would need a guess is refused, with a message that says what is missing.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import is_at, significant, tidied, with_unit
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import key_for, like
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.formats.stored.elements import atomic_weights
from burgerctl.formats.tables.cells.substances import are_formulas, factor_for, per_mole
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.units import (
    Unit,
    assumption,
    basis_of,
    conversion_problem,
    factor,
    in_base_units,
    total_of_shares,
    unit_named,
)

log = logging.getLogger(__name__)

DIGITS = 5
"""The significant digits of an amount that a molar mass or a sum went into."""


@lru_cache(maxsize=16)
def labels_of(names: tuple[str, ...]) -> tuple[Unit | None, ...]:
    """The unit that each name shows, as `flour (kg)` does. It holds where a record names none."""
    return tuple(parse_title(name).unit for name in names)


def commonest_label(names: Sequence[str]) -> Unit | None:
    counts = Counter(filter(None, labels_of(tuple(names))))
    return max(counts, key=counts.__getitem__, default=None)


def unlike_labels(names: Sequence[str]) -> tuple[str, str] | None:
    """Two names that show different units, if there are any."""
    labelled = [(name, label) for name, label in zip(names, labels_of(tuple(names))) if label]
    unlike = (name for name, label in labelled if factor(label, labelled[0][1]) != 1)
    return next(((labelled[0][0], name) for name in unlike), None)


def units_by_row(recipes: Recipes) -> dict[str, Bools]:
    """The rows that are in each unit. Those that name none are under the empty text."""
    if not recipes.units():
        return {"": np.ones(len(recipes), bool)}
    if len(named := recipes.by_column.under("unit")) == 1 and "unit" not in recipes.by_column.rows:
        return {named[0]: np.ones(len(recipes), bool)}
    units = np.array([unit if isinstance(unit, str) else "" for unit in recipes.by_column.each("unit")])
    return {unit: units == unit for unit in dict.fromkeys(units.tolist())}


def without_false_labels(recipes: Recipes, unit: Unit) -> Recipes:
    """Drop from the names any unit that the amounts are no longer in, unless two names would become equal."""
    names = [
        parse_title(name).short if label and factor(label, unit) != 1 else name
        for name, label in zip(recipes.names, labels_of(tuple(recipes.names)))
    ]
    if names == list(recipes.names) or len(set(map(key_for(recipes.names), names))) < len(names):
        return recipes
    renamed = replace(recipes, names=like(names, recipes.names))
    return renamed if recipes.records is None else renamed.with_keys(recipes)


def _refusal(unit: Unit, target: Unit, cause: str) -> BurgerctlError:
    return BurgerctlError(f"a recipe in {quote(str(unit))} is not a number of {target}: {cause}")


def _basis_factors(recipes: Recipes, unit: Unit, target: Unit) -> Floats:
    """For each entry, what takes it from the basis of `unit` to that of `target`, up to a common factor."""
    before, after = basis_of(unit), basis_of(target)
    used = recipes.used_names()
    if before is None and in_base_units(target) and are_formulas(used):
        raise _refusal(unit, target, "it may be by weight or by moles; write wt%, mol% or at% as its unit")
    if before is None or after is None or before == after:
        return np.ones(len(recipes.amounts))
    if "volume" in (before, after):
        raise _refusal(
            unit, target, f"one is by {before} and the other by {after}, and no density is guessed"
        )
    if unknown := [quote(name) for name in used if per_mole(name, "mass") is None]:
        cause = f"there is no molar mass for {listing(unknown, 4)}; name each ingredient by its formula"
        raise _refusal(unit, target, cause)
    factors = [(per_mole(name, after) or 1) / (per_mole(name, before) or 1) for name in recipes.names]
    return np.array(factors)[recipes.indices]


def require_whole(recipes: Recipes, unit: Unit, target: Unit, whole: float) -> None:
    """Refuse shares that leave a balance, since nobody can say what atoms that has."""
    sums = recipes.sum_rows(recipes.amounts)
    if (is_partial := (sums < whole) & ~is_at(sums, whole)).any():
        cause = f"it sums to {sums[is_partial][0]:g} of {whole:g}, and the balance is not named"
        raise _refusal(unit, target, f"{cause}; name it with `convert --balance NAME`")


def _by_proportions(recipes: Recipes, unit: Unit, target: Unit, total: float | None) -> Floats:
    """Convert amounts that only mean something beside the rest of their recipe, or are to become such."""
    if unit.kind is None or target.kind in (None, "phr"):
        raise BurgerctlError(f"a recipe in {quote(str(unit))} {conversion_problem(unit, target)}")
    factors = _basis_factors(recipes, unit, target)
    size = total_of_shares(target) or total
    if total is None and (unit.denominator or in_base_units(target)):
        raise _refusal(unit, target, "the size of the whole is missing; `convert --unit` takes it as --total")
    is_open = np.isnan(recipes.amounts)
    if (recipes.sum_rows(is_open) % np.maximum(recipes.sizes, 1)).any():
        raise _refusal(unit, target, "some of its amounts are missing")
    sums, amounts = recipes.sum_rows(recipes.amounts), recipes.amounts * factors
    wholes = recipes.sum_rows(amounts)
    if whole := total_of_shares(unit):
        if basis_of(unit) == basis_of(target) or None in (basis_of(unit), basis_of(target)):
            wholes = np.maximum(wholes, whole)
        else:
            require_whole(recipes, unit, target, whole)
    scales = (sums if size is None else size) / np.where(wholes == 0, 1, wholes)
    return np.where(is_open, np.nan, significant(np.nan_to_num(amounts * scales[recipes.rows]), DIGITS))


class UnitConverter:
    """Converts batches of recipes to one unit. An amount without any unit is taken to be in it already.

    `total` is the size that shares and formulas are given where that unit is a quantity, such as g. `names`
    are the ingredients of a model or a table, whose own labels say what is wanted if `unit` is empty.
    """

    def __init__(self, unit: str, total: float | None = None, names: Sequence[str] = ()) -> None:
        labels = {} if unit else dict(zip(names, labels_of(tuple(names))))
        different = set(filter(None, labels.values()))
        self.unit = str(different.pop()) if len(different) == 1 else unit
        self.total = total
        self._key = key_for(names)
        self._targets = {self._key(parse_title(name).short): label for name, label in labels.items() if label}
        self._assumptions: set[str] = set()

    def _factors(self, recipes: Recipes, units: Sequence[Unit | None], target: Unit | None) -> Floats:
        """Each name's own factor, or NaN where it has none."""
        factors = np.ones(len(recipes.names))
        for index in np.flatnonzero(recipes.counts()).tolist():
            name, unit = recipes.names[index], units[index]
            wanted = target or self._targets.get(self._key(parse_title(name).short))
            if unit is not None and wanted is not None:
                factors[index] = factor_for(name, unit, wanted) or np.nan
                assumed = assumption(unit, wanted) if factor(unit, wanted) not in (None, 1) else None
                if assumed and assumed not in self._assumptions:
                    self._assumptions.add(assumed)
                    log.warning("%s", assumed)
        return factors

    def amounts(self, recipes: Recipes, unit_name: str) -> Floats:
        """The converted amounts of recipes that are all in this unit, or else in those of their names."""
        names = tuple(recipes.names)
        units = (unit_named(unit_name),) * len(names) if unit_name else labels_of(names)
        target = unit_named(self.unit) if self.unit else None
        factors = self._factors(recipes, units, target)
        if not np.isnan(factors).any():
            return _scaled(recipes, factors)
        unit = unit_named(unit_name) if unit_name else commonest_label(recipes.used_names())
        assert unit is not None
        if target is not None:
            factors = self._factors(recipes, units, unit)
        if np.isnan(factors).any():
            index = int(np.isnan(factors).argmax())
            wanted = unit if target else self._targets[self._key(parse_title(names[index]).short)]
            raise BurgerctlError(f"{quote(names[index])} {conversion_problem(units[index] or unit, wanted)}")
        assert target is not None
        return _by_proportions(recipes.with_amounts(_scaled(recipes, factors)), unit, target, self.total)

    def __call__(self, batch: Recipes) -> Recipes:
        named, is_labelled = batch.units(), any(labels_of(tuple(batch.names)))
        if not (self.unit or self._targets) or named == [self.unit] or not (named or is_labelled):
            return batch
        amounts = batch.amounts.copy()
        bare = batch.with_amounts(batch.amounts)
        for unit, rows in units_by_row(batch).items():
            amounts[rows[batch.rows]] = self.amounts(bare.take(np.flatnonzero(rows)), unit)
        if ((np.abs(amounts) < limits.SMALLEST_AMOUNT) | (np.abs(amounts) > limits.LARGEST_AMOUNT)).any():
            raise BurgerctlError(f"in {quote(self.unit)}, an amount is {limits.amount_fault(0)}")
        converted = with_unit(replace(batch, amounts=amounts).with_keys(batch), self.unit or None)
        if self.unit:
            return without_false_labels(converted, unit_named(self.unit))
        return self._relabelled(converted)

    def _relabelled(self, recipes: Recipes) -> Recipes:
        """Let each name show the unit that its amounts are now in."""
        names = []
        for name, label in zip(recipes.names, labels_of(tuple(recipes.names))):
            short = parse_title(name).short
            wanted = self._targets.get(self._key(short), label)
            names.append(name if wanted == label else f"{short} ({wanted})")
        return replace(recipes, names=like(names, recipes.names)).with_keys(recipes)


def _scaled(recipes: Recipes, factors: Floats) -> Floats:
    by_entry = factors[recipes.indices]
    return np.where(by_entry == 1, recipes.amounts, tidied(recipes.amounts * by_entry))


def with_stated_unit(recipes: Recipes) -> Recipes:
    """Where only the names show units, convert to the commonest of those, and let the records name it.

    One name's unit says nothing of the names that have none.
    """
    names = tuple(recipes.used_names())
    labels = set(labels_of(names))
    if recipes.units() or labels <= {None} or (None in labels and len(labels) == 2):
        return recipes
    return UnitConverter(str(commonest_label(names)))(recipes)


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
